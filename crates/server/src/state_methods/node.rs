//! What the node is, and where its chain stands.

use alloy_primitives::{Address, U64};
use erastate_chain::ChainHeader;

use super::Context;
use crate::Methods;

const CLIENT_VERSION: &str = concat!("erastate/v", env!("CARGO_PKG_VERSION"));

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add("eth_blockNumber", |context, ()| Ok(U64::from(context.chain.view().head().number())));
    methods.add("eth_chainId", |context, ()| Ok(U64::from(context.chain.manifest().chain_id())));
    methods.add("net_version", |context, ()| Ok(context.chain.manifest().chain_id().to_string()));
    methods.add("web3_clientVersion", |_, ()| Ok(CLIENT_VERSION));
    // With no peers, it knows of no block above its head. It holds no keys either.
    methods.add("eth_syncing", |_, ()| Ok(false));
    methods.add("net_peerCount", |_, ()| Ok(U64::ZERO));
    methods.add("net_listening", |_, ()| Ok(true));
    methods.add("eth_accounts", |_, ()| Ok(Vec::<Address>::new()));
}
