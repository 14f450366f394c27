//! The methods that need Ethereum's blocks or its EVM.

mod blocks;
mod call;
mod fees;
mod receipts;
mod replay;
mod storage_range;

use erastate_server::Methods;

use crate::context::Context;

pub(crate) fn all(context: Context) -> Methods<Context> {
    let mut methods = Methods::new(context);
    blocks::register(&mut methods);
    call::register(&mut methods);
    fees::register(&mut methods);
    receipts::register(&mut methods);
    replay::register(&mut methods);
    storage_range::register(&mut methods);
    methods
}
