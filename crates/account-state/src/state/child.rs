//! Going on to the next block while this one is still being committed.

use super::State;
use crate::{Backend, EmptyAccounts, Error, Result};

impl<B: Backend> State<B> {
    /// Ends the transaction, and gives a state for the next block, which can be used while this one is committed.
    ///
    /// `backend` must stand at this state's last commit. The child starts with a copy of this state's uncommitted changes,
    /// so it reads what this state will commit. [Rebase](Self::rebase) it once that is done.
    pub fn child<C: Backend>(&mut self, backend: C, empty: EmptyAccounts) -> Result<State<C>> {
        self.require_no_checkpoints()?;
        if backend.root() != self.backend.root() {
            return Err(Error::UnknownRoot(self.backend.root()));
        }
        self.end_transaction(empty)?;
        Ok(State { changes: self.changes.inherited(), ..State::with_options(backend, self.options) })
    }

    /// Moves a [child](Self::child)'s own changes to `backend`, which must stand at the root that its parent has committed.
    ///
    /// It is an error if a checkpoint is open, or if the child has been committed or moved to another root.
    pub fn rebase<C: Backend>(self, backend: C) -> Result<State<C>> {
        self.require_no_checkpoints()?;
        // What the child has read of the accounts that its parent left alone still holds, and its commit needs that.
        let (mut old, mut state) = (self.cache.into_inner(), State::with_options(backend, self.options));
        let cache = state.cache.get_mut();
        cache.accounts.reserve(self.changes.accounts.len());
        for (address, _) in self.changes.accounts.iter().filter(|(_, account)| !account.is_inherited) {
            old.accounts.get(address).inspect(|&account| cache.accounts.insert(*address, account));
        }
        Ok(State { changes: self.changes.into_own().ok_or(Error::NotChild)?, ..state })
    }
}
