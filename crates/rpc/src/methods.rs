//! The methods that need Ethereum's blocks or its EVM.

mod access_lists;
mod blocks;
mod call;
mod capabilities;
mod fees;
mod filters;
pub(crate) mod headers;
pub(crate) mod logs;
mod receipts;
mod recent;
mod replay;
mod simulate;
mod storage_range;
mod subscriptions;
mod traces;

use erastate_chain::Chain;
use erastate_server::{Limits, Methods};

use crate::context::Context;

pub(crate) fn all(context: Context) -> Methods<Context> {
    let (chain, limits) = (context.client.chain().clone(), context.limits);
    let mut methods = Methods::new(context);
    methods.extend(of_any_store(chain, limits));
    methods.add("eth_config", |context, ()| Ok(context.client.fork_configs()?));
    access_lists::register(&mut methods);
    blocks::register(&mut methods);
    call::register(&mut methods);
    fees::register(&mut methods);
    receipts::register(&mut methods);
    replay::register(&mut methods);
    simulate::register(&mut methods);
    storage_range::register(&mut methods);
    traces::register(&mut methods);
    methods
}

/// Those that need no rules. In a store with no receipts, the ones for logs say so.
fn of_any_store(chain: Chain, limits: Limits) -> Methods<Chain> {
    let mut methods = Methods::new(chain);
    methods.add("eth_capabilities", |chain, ()| Ok(capabilities::of(chain)));
    filters::register(&mut methods, limits);
    logs::register(&mut methods, limits);
    subscriptions::register(&mut methods, limits);
    methods
}
