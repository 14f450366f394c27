//! The methods that every chain has: those that need nothing but its states and its head.

mod accounts;
mod node;
mod ranges;
mod snap;

use erastate_chain::{Chain, ChainHeader, Sealed, State, StateDB};

use crate::{BlockRef, Limits, MaxLag, Methods, failure::Result};

pub(crate) fn all<H: ChainHeader>(chain: Chain<H>, limits: Limits, max_lag: MaxLag) -> Methods<Context<H>> {
    let mut methods = Methods::new(Context { chain, limits, max_lag });
    accounts::register(&mut methods);
    node::register(&mut methods);
    ranges::register(&mut methods);
    snap::register(&mut methods);
    methods
}

pub(crate) struct Context<H> {
    chain: Chain<H>,
    limits: Limits,
    max_lag: MaxLag,
}

impl<H: ChainHeader> Context<H> {
    /// Runs `read` on the header and state of a block, or of the head. It runs again if the writer got in its way.
    fn query<T>(
        &self,
        block: Option<BlockRef>,
        read: impl FnMut(&Sealed<H>, &State<StateDB>) -> erastate_chain::Result<T>,
    ) -> Result<T> {
        Ok(self.chain.query(block.unwrap_or_default().id(&self.chain)?, read)?)
    }
}
