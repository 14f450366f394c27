//! The methods that need Ethereum's blocks or its EVM.

mod access_lists;
mod blocks;
mod call;
mod fees;
pub(crate) mod headers;
mod receipts;
mod replay;
mod storage_range;

use erastate_server::Methods;

use crate::context::Context;

pub(crate) fn all(context: Context) -> Methods<Context> {
    let mut methods = Methods::new(context);
    methods.add("eth_config", |context, ()| Ok(context.client.fork_configs()?));
    access_lists::register(&mut methods);
    blocks::register(&mut methods);
    call::register(&mut methods);
    fees::register(&mut methods);
    receipts::register(&mut methods);
    replay::register(&mut methods);
    storage_range::register(&mut methods);
    methods
}
