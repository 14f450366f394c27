//! A `State` as revm's database.

use std::{
    fmt,
    time::{Duration, Instant},
};

use alloy_primitives::{
    Address, B256, U256,
    map::{AddressMap, HashMap},
};
use erastate_account_state::{AccountInfo, Backend, State};
use revm::{
    Database, DatabaseCommit, DatabaseRef,
    bytecode::Bytecode,
    state::{self as vm, Account},
};

use crate::{BlockRules, BoxError, Error, Fork, Result, access_list::Recorder, analysis::AnalysisCache, revm_changes};

/// The hashes of a block's ancestors, for `BLOCKHASH`. Closures implement it.
pub trait BlockHashes {
    /// The hash of the ancestor with this number, which is one of the 256 before the block.
    fn block_hash(&self, number: u64) -> Result<B256, BoxError>;
}

impl<F: Fn(u64) -> Result<B256, BoxError>> BlockHashes for F {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        self(number)
    }
}

/// What lies beneath the slots that a call's overrides give an account.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Underlying {
    /// The chain has no slots there, or the overrides replace them all.
    Nothing,
    /// The chain has slots there.
    Slots,
}

/// revm's [`Database`], [`DatabaseRef`] and [`DatabaseCommit`] on a [`State`], from
/// [`VmFactory::database`](crate::VmFactory::database).
///
/// [`DatabaseCommit::commit`] has no way to fail, so its error is kept: every later read fails,
/// [`finish`](Self::finish) returns it, and the state refuses to compute a root.
pub struct StateDatabase<'a, B: Backend> {
    pub(crate) state: &'a mut State<B>,
    pub(crate) rules: BlockRules,
    pub(crate) read_time: Duration,
    /// In a call, the accounts whose slots in `state` are overridden.
    pub(crate) overridden_storage: Option<&'a AddressMap<Underlying>>,
    /// Only while a block that has an access list is executed.
    pub(crate) recorder: Option<Recorder>,
    hashes: &'a dyn BlockHashes,
    /// `BLOCKHASH` is too cheap for each call to reach a disk.
    seen_hashes: HashMap<u64, B256>,
    analysis: &'a AnalysisCache,
    failed_commit: Option<Error>,
}

impl<'a, B: Backend> StateDatabase<'a, B> {
    pub(crate) fn new(
        state: &'a mut State<B>,
        hashes: &'a dyn BlockHashes,
        rules: BlockRules,
        analysis: &'a AnalysisCache,
    ) -> Self {
        let (read_time, seen_hashes) = (Duration::ZERO, HashMap::default());
        Self {
            state,
            rules,
            read_time,
            overridden_storage: None,
            recorder: None,
            hashes,
            seen_hashes,
            analysis,
            failed_commit: None,
        }
    }

    /// The state, with every committed transaction applied.
    pub fn state(&self) -> &State<B> {
        self.state
    }

    /// Gives the state back, with the error of a failed [`DatabaseCommit::commit`] if there was one.
    pub fn finish(self) -> Result<()> {
        self.failed_commit.map_or(Ok(()), Err)
    }

    /// Puts in the block's access list an account that the protocol is about to read or change by itself.
    pub(crate) fn note_access(&mut self, address: Address) -> Result<()> {
        Ok(self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.note_account(self.state, address))?)
    }

    /// Ends a step of the block's access list.
    pub(crate) fn end_step(&mut self) -> Result<()> {
        Ok(self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.end_step(self.state))?)
    }

    /// Applies one transaction's changes and ends the transaction.
    pub(crate) fn apply(&mut self, changes: AddressMap<Account>) -> Result<()> {
        if let Some(recorder) = &mut self.recorder {
            changes.iter().try_for_each(|(&address, account)| recorder.note_loaded(self.state, address, account))?;
        }
        for (address, account) in changes.iter().filter(|(_, account)| account.is_touched()) {
            let is_swept = account.is_empty() && self.rules.is_active(Fork::SpuriousDragon);
            revm_changes::write_account(self.state, *address, account, account.is_selfdestructed() || is_swept)?;
        }
        Ok(self.state.end_transaction(self.rules.empty_accounts())?)
    }

    fn timed<T>(&mut self, read: impl FnOnce(&Self) -> T) -> T {
        let started = Instant::now();
        let value = read(self);
        self.read_time += started.elapsed();
        value
    }

    fn intact_state(&self) -> Result<&State<B>> {
        match &self.failed_commit {
            None => Ok(self.state),
            Some(error) => Err(Error::CommitFailed(error.to_string())),
        }
    }
}

/// revm loads the code by its hash, if it needs it.
pub(crate) fn for_revm(AccountInfo { nonce, balance, code_hash }: AccountInfo) -> vm::AccountInfo {
    vm::AccountInfo { nonce, balance, code_hash, account_id: None, code: None }
}

pub(crate) fn bytecode(
    state: &State<impl Backend>,
    hash: B256,
    rules: &BlockRules,
    analysis: &AnalysisCache,
) -> Result<Bytecode> {
    // The state is asked even when the analysis is cached, so that a backend which records reads sees this one.
    let code = state.code_by_hash(hash)?;
    // Before Prague, code that looks like a delegation is ordinary code.
    if rules.is_active(Fork::Prague)
        && let Ok(delegation) = Bytecode::new_eip7702_raw(code.clone())
    {
        return Ok(delegation);
    }
    Ok(analysis.analyse(hash, code))
}

impl<B: Backend> DatabaseRef for StateDatabase<'_, B> {
    type Error = Error;

    fn basic_ref(&self, address: Address) -> Result<Option<vm::AccountInfo>> {
        Ok(self.intact_state()?.account(address)?.map(for_revm))
    }

    fn code_by_hash_ref(&self, hash: B256) -> Result<Bytecode> {
        bytecode(self.intact_state()?, hash, &self.rules, self.analysis)
    }

    fn storage_ref(&self, address: Address, slot: U256) -> Result<U256> {
        Ok(self.intact_state()?.storage(address, slot)?)
    }

    fn block_hash_ref(&self, number: u64) -> Result<B256> {
        self.hashes.block_hash(number).map_err(|cause| Error::BlockHash { number, cause })
    }
}

impl<B: Backend> Database for StateDatabase<'_, B> {
    type Error = Error;

    fn basic(&mut self, address: Address) -> Result<Option<vm::AccountInfo>> {
        self.timed(|db| db.basic_ref(address))
    }

    fn code_by_hash(&mut self, hash: B256) -> Result<Bytecode> {
        self.timed(|db| db.code_by_hash_ref(hash))
    }

    fn storage(&mut self, address: Address, slot: U256) -> Result<U256> {
        self.timed(|db| db.storage_ref(address, slot))
    }

    fn block_hash(&mut self, number: u64) -> Result<B256> {
        if let Some(&hash) = self.seen_hashes.get(&number) {
            return Ok(hash);
        }
        let hash = self.block_hash_ref(number)?;
        self.seen_hashes.insert(number, hash);
        Ok(hash)
    }
}

impl<B: Backend> DatabaseCommit for StateDatabase<'_, B> {
    fn commit(&mut self, changes: AddressMap<Account>) {
        if self.failed_commit.is_none()
            && let Err(error) = self.apply(changes)
        {
            // A state with an open checkpoint gives no root, so the failure shows even if `finish` is never called.
            self.state.checkpoint();
            self.failed_commit = Some(error);
        }
    }
}

impl<B: Backend> fmt::Debug for StateDatabase<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StateDatabase")
            .field("rules", &self.rules)
            .field("failed_commit", &self.failed_commit)
            .finish_non_exhaustive()
    }
}
