//! `eth_subscribe`, for heads and logs.

use alloy_primitives::U128;
use alloy_rpc_types_eth::Header;
use erastate_chain::Chain;
use erastate_server::{Caller, Failure, Limits, Methods};

use super::logs::Query;
use crate::{
    arguments::AnyCase,
    context::Result,
    feeds::{self, LogFeed},
};

/// About how many notifications are made before the subscriber has to take them.
const AT_ONCE: usize = 64;

const UNKNOWN_METHOD: i32 = -32601;

pub(super) fn register(methods: &mut Methods<Chain>, limits: Limits) {
    methods.add_heavy_if(
        "eth_subscribe",
        |_| false,
        move |chain, params, caller| subscribe(chain, params, limits, caller),
    );
    methods.add_heavy_if(
        "eth_unsubscribe",
        |_| false,
        |_, (id,), caller| match caller.unsubscribe(id)? {
            true => Ok(true),
            false => Err(Failure::refused("subscription not found")),
        },
    );
}

fn subscribe(
    chain: &Chain,
    (kind, query): (String, Option<AnyCase<Query>>),
    limits: Limits,
    caller: &Caller,
) -> Result<U128> {
    let (chain, mut cursor) = (chain.clone(), feeds::at_head(chain));
    match &kind[..] {
        "newHeads" => caller.subscribe(1, move |_| {
            let blocks = feeds::next_blocks(&chain, &mut cursor, AT_ONCE)?.into_iter();
            Ok(blocks.map(|block| Header::from_sealed(block.header.clone())).collect())
        }),
        "logs" => {
            let feed = LogFeed::new(&chain, query.unwrap_or_default().0)?;
            caller.subscribe(feed.weight(), move |_| Ok(feed.next(&chain, &mut cursor, AT_ONCE, &limits)?))
        }
        _ => Err(Failure::new(UNKNOWN_METHOD, format!("no {kind:?} subscription; there are newHeads and logs"))),
    }
}
