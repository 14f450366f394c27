//! Executing a block while its parent's root is computed and its parent is written.

use std::time::Instant;

use alloy_primitives::B256;
use erastate_account_state::{EmptyAccounts, State};
use erastate_state_db::StateDB;

use super::Writer;
use crate::{BlockId, BlockInfo, ChainHeader, Draft, Error, NewBlock, Result, SealedBlock};

/// What [`Writer::seal_while`] has done.
#[derive(Debug)]
#[non_exhaustive]
pub struct Pipelined<H: ChainHeader = alloy_consensus::Header, E = Error> {
    /// The block that it has stored.
    pub sealed: SealedBlock,
    /// A draft on that block with the child's changes, which are not committed yet. An error here is the child's alone.
    pub child: Result<State<Draft<H>>, E>,
}

impl<H: ChainHeader> Writer<'_, H> {
    /// [Commits](State::commit) and [seals](Self::seal) `state` on rayon's pool, while this thread executes the block's
    /// child. Use it when the next block is at hand. Pass the draft that it returns to the next call, and commit and seal
    /// the last one as usual.
    ///
    /// `block` is given the state root, and returns what is sealed. `execute_child` gets a state that reads as the sealed
    /// one will. It must close its checkpoints, and must not commit that state, as `erastate-evm`'s `execute_block`
    /// would. `block` and `is_better` run on another thread, and must not ask for this chain's writer.
    ///
    /// The block is stored before anyone can see it, and before this returns. If it is refused, as for a wrong root,
    /// nothing is written and all that `execute_child` has done is dropped.
    ///
    /// ```
    /// # use erastate_chain::*;
    /// # let genesis = Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
    /// # let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default())?;
    /// let (alice, empty) = (Address::repeat_byte(0xa), EmptyAccounts::Remove);
    /// let header = |parent: &BlockInfo| Header { number: parent.number() + 1, parent_hash: parent.hash(), ..Header::default() };
    ///
    /// let mut writer = chain.writer()?;
    /// let mut state = writer.draft(BlockId::Latest)?;
    /// state.add_balance(alice, U256::ONE)?;
    /// for _ in 0..9 {
    ///     let header = header(state.backend().parent());
    ///     let block = |state_root| Header { state_root, ..header };
    ///     let execute_child = |child: &mut State<StateDB>| Ok::<_, Error>(child.add_balance(alice, U256::ONE)?);
    ///     state = writer.seal_while(state, empty, block, fork_choice::longest, execute_child)?.child?;
    /// }
    /// let last = Header { state_root: state.commit(empty)?, ..header(state.backend().parent()) };
    /// writer.seal(state, last, fork_choice::longest)?;
    ///
    /// assert_eq!(chain.query(BlockId::Number(10), |_, state| Ok(state.balance(alice)?))?, U256::from(10));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn seal_while<B: Into<NewBlock<H>>, E: From<Error>>(
        &mut self,
        mut state: State<Draft<H>>,
        empty: EmptyAccounts,
        block: impl FnOnce(B256) -> B + Send,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool + Send,
        execute_child: impl FnOnce(&mut State<StateDB>) -> Result<(), E>,
    ) -> Result<Pipelined<H, E>> {
        let span = tracing::debug_span!("seal", number = state.backend().parent().number() + 1);
        let mut child = state.child(state.backend().db.clone_canon().into_read_only(), empty)?;
        let write = || {
            let (_span, started, earlier) = (span.enter(), Instant::now(), state.backend().root_time);
            let block = block(state.commit(empty)?).into();
            Ok::<_, Error>((self.write_block(state, block, is_better)?, earlier + started.elapsed()))
        };
        // The child reads the state before the block, which a write prunes at once if no reorg is allowed.
        let (executed, written) = match self.chain.view().settings().reorg_depth() {
            0 => (execute_child(&mut child), write()),
            _ => beside(|| execute_child(&mut child), write),
        };
        // Only now does the shared cache move, as the child has been reading it.
        let (mut written, time) = written?;
        written.db.adopt_reads(child.backend());
        let sealed = span.in_scope(|| self.finish(written, time));
        let draft = || self.draft(BlockId::Hash(sealed.hash)).and_then(|draft| Ok(child.rebase(draft.into_backend())?));
        Ok(Pipelined { child: executed.and_then(|()| Ok(draft()?)), sealed })
    }
}

/// Runs `here` on this thread, and `there` on the pool.
fn beside<A, B: Send>(here: impl FnOnce() -> A, there: impl FnOnce() -> B + Send) -> (A, B) {
    let mut result = None;
    let own = rayon::in_place_scope(|scope| {
        scope.spawn(|_| result = Some(there()));
        here()
    });
    (own, result.expect("a scope ends after its tasks"))
}
