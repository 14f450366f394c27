//! What the node is, and where its chain stands.

use alloy_primitives::{Address, U64};
use erastate_chain::ChainHeader;
use serde_json::{Value, json};

use super::Context;
use crate::{Methods, readiness::Standing};

const CLIENT_VERSION: &str = concat!("erastate/v", env!("CARGO_PKG_VERSION"));

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add("eth_blockNumber", |context, ()| Ok(U64::from(context.chain.view().head().number())));
    methods.add("eth_chainId", |context, ()| Ok(U64::from(context.chain.manifest().chain_id())));
    methods.add("net_version", |context, ()| Ok(context.chain.manifest().chain_id().to_string()));
    methods.add("web3_clientVersion", |_, ()| Ok(CLIENT_VERSION));
    methods.add("eth_syncing", |context, ()| Ok(syncing(context)));
    // It has no peers, and holds no keys.
    methods.add("net_peerCount", |_, ()| Ok(U64::ZERO));
    methods.add("net_listening", |_, ()| Ok(true));
    methods.add("eth_accounts", |_, ()| Ok(Vec::<Address>::new()));
}

fn syncing(context: &Context<impl ChainHeader>) -> Value {
    let standing = Standing::of(&context.chain);
    let Some(highest) = standing.sync.source_head.filter(|_| standing.is_syncing(&context.max_lag)) else {
        return false.into();
    };
    let [starting, current, highest] =
        [standing.sync.starting_block.min(standing.number), standing.number, highest].map(U64::from);
    json!({ "startingBlock": starting, "currentBlock": current, "highestBlock": highest })
}
