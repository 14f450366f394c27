//! The state at each step of a block, as the block's access list claims it.

use alloy_eips::eip7928::{AccountChanges, BlockAccessIndex, StorageChange};
use alloy_primitives::{
    Address, B256, Bytes, U256, keccak256,
    map::{AddressMap, B256Map, U256Map},
};
use erastate_account_state::{Account, AccountInfo, Backend, Commit, Error, NodeSource, Owner, Prefix, Result, State};
use rayon::prelude::*;

/// How many accounts, or slots of one account, a thread reads in one batch.
const READS_PER_BATCH: usize = 128;

/// All that a list names: its values before the block, and its changes.
pub(super) struct ListedState<'a, B: Backend> {
    accounts: AddressMap<ListedAccount<'a>>,
    /// The code that the list sets.
    new_code: B256Map<&'a Bytes>,
    /// Code is read from this on demand, because most listed accounts are never run.
    parent: State<B>,
}

struct ListedAccount<'a> {
    changes: &'a AccountChanges,
    /// Empty if the account is missing.
    before: Account,
    /// The hash of each of the account's changes of code.
    code_hashes: Vec<B256>,
    slots: U256Map<ListedSlot<'a>>,
}

struct ListedSlot<'a> {
    before: U256,
    changes: &'a [StorageChange],
}

impl<'a, B: Backend + Clone> ListedState<'a, B> {
    /// Reads all that `list` names from `state`, on all cores.
    ///
    /// `None` if one of the accounts is empty, since no list shows that a block removes it. No chain has such accounts after
    /// the merge (EIP-7523), but a genesis can. Any other account that a block removes has no storage.
    pub(super) fn prefetch(state: &State<B>, list: &'a [AccountChanges]) -> Result<Option<Self>> {
        let read_batch = |batch: &'a [AccountChanges]| {
            let infos = state.account_many(&Vec::from_iter(batch.iter().map(|account| account.address)))?;
            batch.iter().zip(infos).map(|(changes, info)| ListedAccount::read(state, changes, info)).collect()
        };
        let batches: Option<Vec<Vec<_>>> = list.par_chunks(READS_PER_BATCH).map(read_batch).collect::<Result<_>>()?;
        let Some(batches) = batches else { return Ok(None) };
        let (mut accounts, mut new_code) = (AddressMap::default(), B256Map::default());
        accounts.reserve(list.len());
        for account in batches.into_iter().flatten() {
            let codes = account.changes.code_changes.iter().map(|change| change.new_code());
            new_code.extend(account.code_hashes.iter().copied().zip(codes));
            accounts.insert(account.changes.address, account);
        }
        Ok(Some(Self { accounts, new_code, parent: state.copy() }))
    }

    /// The state before the step with this index. Reading what the list does not name is an error.
    pub(super) fn before(&self, step: u64) -> State<impl Backend> {
        State::new(BeforeStep { listed: self, step })
    }

    /// Writes to `state` what the list ends with.
    pub(super) fn apply(&self, state: &mut State<B>) -> Result<()> {
        for (&address, account) in &self.accounts {
            if let Some(change) = account.changes.code_changes.last() {
                state.set_code(address, change.new_code().clone())?;
            }
            let info = account.info_before(u64::MAX);
            if info != account.before.info() {
                state.set_account(address, info);
            }
            for (slot, value) in account.changes.storage_post_states() {
                state.set_storage(address, slot, value)?;
            }
        }
        Ok(())
    }
}

impl<'a> ListedAccount<'a> {
    fn read(
        state: &State<impl Backend>,
        changes: &'a AccountChanges,
        info: Option<AccountInfo>,
    ) -> Result<Option<Self>> {
        if info == Some(AccountInfo::default()) {
            return Ok(None);
        }
        let before = info.unwrap_or_default().with_storage_root(state.storage_root(changes.address)?);
        let written = changes.storage_changes.iter().map(|slot| (slot.slot, &slot.changes[..]));
        let (keys, writes): (Vec<_>, Vec<_>) =
            written.chain(changes.storage_reads.iter().map(|&slot| (slot, &[][..]))).unzip();
        let values = keys.par_chunks(READS_PER_BATCH).map(|keys| state.storage_many(changes.address, keys));
        let values = values.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let mut slots = U256Map::with_capacity_and_hasher(keys.len(), Default::default());
        slots.extend(keys.into_iter().zip(values.zip(writes).map(|(before, changes)| ListedSlot { before, changes })));
        let code_hashes = changes.code_changes.iter().map(|change| keccak256(change.new_code())).collect();
        Ok(Some(Self { changes, before, code_hashes, slots }))
    }

    fn info_before(&self, step: u64) -> AccountInfo {
        let AccountChanges { balance_changes: balances, nonce_changes: nonces, code_changes: codes, .. } = self.changes;
        let balance = last_before(step, balances, |change| change.block_access_index);
        let nonce = last_before(step, nonces, |change| change.block_access_index);
        let code = last_before(step, codes, |change| change.block_access_index);
        AccountInfo {
            nonce: nonce.map_or(self.before.nonce, |at| nonces[at].new_nonce),
            balance: balance.map_or(self.before.balance, |at| balances[at].post_balance),
            code_hash: code.map_or(self.before.code_hash, |at| self.code_hashes[at]),
        }
    }
}

/// The position of the last of `changes` that was made before `step`. If they are out of order, it is any.
fn last_before<T>(step: u64, changes: &[T], step_of: impl Fn(&T) -> BlockAccessIndex) -> Option<usize> {
    changes.partition_point(|change| step_of(change) < BlockAccessIndex::new(step)).checked_sub(1)
}

/// A backend with no tries, which has every listed account and slot as if it were cached.
struct BeforeStep<'s, 'a, B: Backend> {
    listed: &'s ListedState<'a, B>,
    step: u64,
}

fn unlisted<T>() -> Result<T> {
    Err(Error::Backend("the block needs more than its access list has".into()))
}

impl<B: Backend> Backend for BeforeStep<'_, '_, B> {
    /// The storage root stays the parent's. A block asks for it only where it creates a contract, and an account whose
    /// storage has changed has code or a nonce, which rules that out.
    fn get_cached_account(&self, address: Address) -> Option<Option<Account>> {
        let account = self.listed.accounts.get(&address)?;
        let info = Some(account.info_before(self.step)).filter(|info| *info != AccountInfo::default());
        Some(info.map(|info| info.with_storage_root(account.before.storage_root)))
    }

    fn get_cached_storage(&self, address: Address, slot: U256) -> Option<U256> {
        let ListedSlot { before, changes } = self.listed.accounts.get(&address)?.slots.get(&slot)?;
        let last = last_before(self.step, changes, |change| change.block_access_index);
        Some(last.map_or(*before, |at| changes[at].new_value))
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        self.listed
            .new_code
            .get(&hash)
            .map_or_else(|| self.listed.parent.code_by_hash(hash), |&code| Ok(code.clone()))
            .map(Some)
    }

    fn root(&self) -> B256 {
        self.listed.parent.backend().root()
    }

    fn nodes(&self, _: Owner) -> impl NodeSource<Error = Error> {
        NoNodes
    }

    fn has_root(&self, _: B256) -> Result<bool> {
        unlisted()
    }

    fn set_root(&mut self, _: B256) -> Result<()> {
        unlisted()
    }

    fn preimage(&self, _: B256) -> Result<Option<Vec<u8>>> {
        unlisted()
    }

    fn commit(&mut self, _: &mut Commit) -> Result<()> {
        unlisted()
    }
}

struct NoNodes;

impl NodeSource for NoNodes {
    type Error = Error;

    fn node(&self, _: B256, _: Prefix) -> Result<Option<Vec<u8>>> {
        unlisted()
    }
}
