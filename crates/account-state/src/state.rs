//! The life of a state: checkpoints, transactions, commits and roots.

mod accounts;
mod change_list;
mod child;
mod code;
mod committed;
pub(crate) mod diff;
pub(crate) mod genesis;
pub(crate) mod listing;
mod proving;
mod ranges;
mod storage;

use crate::cache::LocalCache;
use crate::changes::{ChangedAccount, Changes};
use crate::{
    Account, AccountChange, Backend, Commit, CopyCaches, EmptyAccounts, Error, Result, Savepoint, StateOptions,
};
use alloy_primitives::{Address, B256};
use diff::Recording;
use erastate_trie::EMPTY_ROOT;
use parking_lot::Mutex;
use std::fmt;

/// The RIPEMD-160 precompile. A client's bug let a reverted touch delete it in mainnet's block
/// 2,675,119, and so that became the rule.
const RIPEMD: Address = Address::with_last_byte(3);

/// Accounts, code and storage, with changes that [`commit`](Self::commit) writes to the tries.
///
/// A read looks at the changes, then in the state's own cache, then in the backend's, then in the store.
/// Every write creates its account if that is missing, and touches it.
pub struct State<B: Backend> {
    backend: B,
    options: StateOptions,
    changes: Changes,
    /// Locked only for a map operation, never across a call to the backend.
    cache: Mutex<LocalCache>,
    recording: Option<Box<Recording<B>>>,
}

impl<B: Backend> State<B> {
    /// The state at the backend's root, with Ethereum's options.
    #[doc(alias = "from_existing")]
    pub fn new(backend: B) -> Self {
        Self::with_options(backend, StateOptions::default())
    }

    /// The state at the backend's root.
    pub fn with_options(backend: B, options: StateOptions) -> Self {
        let cache = Mutex::new(LocalCache::new(&options));
        Self { backend, options, changes: Changes::default(), cache, recording: None }
    }

    /// An independent state at the last commit. No account or node is copied.
    #[doc(alias = "shallow_copy")]
    pub fn copy(&self) -> Self
    where
        B: Clone,
    {
        self.copy_with(CopyCaches::FullSize)
    }

    /// As [`copy`](Self::copy), with the choice of how much the copy may cache.
    #[doc(alias = "downlevel_caches")]
    pub fn copy_with(&self, caches: CopyCaches) -> Self
    where
        B: Clone,
    {
        Self::with_options(self.backend.clone(), self.options.for_copy(caches))
    }

    /// The backend, which stands at the last commit.
    pub fn backend(&self) -> &B {
        &self.backend
    }

    /// Gives up the backend, dropping uncommitted changes.
    #[doc(alias = "drop")]
    pub fn into_backend(self) -> B {
        self.backend
    }

    /// Opens a checkpoint inside any that are open.
    #[doc(alias = "savepoint")]
    pub fn checkpoint(&mut self) -> Savepoint {
        self.changes.checkpoint()
    }

    /// Closes the innermost checkpoint and keeps its changes, which an outer one can still undo.
    #[doc(alias = "discard_checkpoint")]
    pub fn commit_checkpoint(&mut self) -> Result<()> {
        self.changes.commit_checkpoint()
    }

    /// Closes the innermost checkpoint and undoes its changes.
    #[doc(alias = "revert_to_checkpoint")]
    pub fn revert_checkpoint(&mut self) -> Result<()> {
        self.rollback(self.changes.innermost()?)
    }

    /// Undoes all changes since an open checkpoint, and closes it and those inside it.
    pub fn rollback(&mut self, savepoint: Savepoint) -> Result<()> {
        self.changes.rollback(savepoint)
    }

    /// The number of open checkpoints.
    pub fn checkpoint_depth(&self) -> usize {
        self.changes.depth()
    }

    /// Settles the accounts that were touched and left empty, and makes the current values of slots
    /// their original ones. An open checkpoint can undo this too.
    #[doc(alias = "kill_garbage")]
    pub fn end_transaction(&mut self, empty: EmptyAccounts) -> Result<()> {
        if empty == EmptyAccounts::Remove {
            let mut doomed = Vec::new();
            for address in self.changes.touched().chain(self.changes.ripemd_touched.then_some(RIPEMD)) {
                if self.account(address)?.is_some_and(|info| self.is_empty(&info)) {
                    doomed.push(address);
                }
            }
            doomed.into_iter().for_each(|address| self.kill_account(address));
        }
        self.changes.end_transaction();
        Ok(())
    }

    /// Ends the transaction, writes all changes to the tries and returns the new root.
    #[doc(alias = "flush")]
    pub fn commit(&mut self, empty: EmptyAccounts) -> Result<B256> {
        self.require_no_checkpoints()?;
        self.atomically(|state| {
            state.end_transaction(empty)?;
            let mut commit = state.prepare_commit()?;
            state.backend.commit(&mut commit)
        })?;
        self.cache.get_mut().follow_commit(&self.changes);
        if let Some(recording) = &mut self.recording {
            recording.note(&self.changes);
        }
        self.changes = Changes::default();
        Ok(self.backend.root())
    }

    /// The state root. An error while a checkpoint is open or a change is uncommitted.
    pub fn root(&self) -> Result<B256> {
        self.require_no_checkpoints()?;
        if self.changes.is_empty() { Ok(self.backend.root()) } else { Err(Error::Uncommitted) }
    }

    /// Whether [`set_root`](Self::set_root) would accept `root`. An error while a checkpoint is open.
    pub fn has_root(&self, root: B256) -> Result<bool> {
        self.require_no_checkpoints()?;
        self.backend.has_root(root)
    }

    /// Moves to another state of the backend, dropping uncommitted changes and any diff being recorded.
    /// An error while a checkpoint is open.
    pub fn set_root(&mut self, root: B256) -> Result<()> {
        self.require_no_checkpoints()?;
        self.backend.set_root(root)?;
        (self.changes, self.recording) = (Changes::default(), None);
        self.cache.get_mut().leave_root();
        Ok(())
    }

    /// Forgets what the state has read. Changes stay.
    pub fn clear_caches(&mut self) {
        *self.cache.get_mut() = LocalCache::new(&self.options);
    }

    fn require_no_checkpoints(&self) -> Result<()> {
        match self.changes.depth() {
            0 => Ok(()),
            depth => Err(Error::CheckpointsOpen(depth)),
        }
    }

    /// Undoes the changes of `operation` if it fails.
    fn atomically<T>(&mut self, operation: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.checkpoint();
        let result = operation(self);
        if result.is_ok() { self.commit_checkpoint() } else { self.rollback(savepoint) }?;
        result
    }

    fn prepare_commit(&self) -> Result<Commit> {
        self.backend.fetch_proofs(self.changes.accounts.iter().map(|(&address, changed)| changed.target(address)))?;
        let (mut accounts, mut code) = (Vec::with_capacity(self.changes.accounts.len()), Vec::new());
        for (&address, changed) in &self.changes.accounts {
            let change = self.account_change(address, changed)?;
            if let Some(hash) = change.after.map(|account| account.code_hash) {
                code.extend(self.changes.code_changes.get(&hash).map(|bytes| (hash, bytes.clone())));
            }
            if change.before != change.after || change.changes_storage() {
                accounts.push(change);
            }
        }
        Ok(Commit::new(self.options.trie, self.backend.root(), accounts, code))
    }

    fn account_change(&self, address: Address, changed: &ChangedAccount) -> Result<AccountChange> {
        let before = self.committed_account(address)?;
        let storage_root = storage_root(before);
        Ok(AccountChange {
            address,
            before,
            after: changed.info.map(|info| info.with_storage_root(storage_root)),
            storage_cleared: changed.storage_cleared && storage_root != EMPTY_ROOT,
            slots: changed.storage_changes.iter().map(|(&slot, changed)| (slot, changed.value)).collect(),
        })
    }
}

fn storage_root(account: Option<Account>) -> B256 {
    account.map_or(EMPTY_ROOT, |account| account.storage_root)
}

impl<B: Backend> fmt::Debug for State<B> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("State")
            .field("committed_root", &self.backend.root())
            .field("changed_accounts", &self.changes.accounts.len())
            .field("checkpoints", &self.changes.depth())
            .finish_non_exhaustive()
    }
}
