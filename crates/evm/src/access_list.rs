//! Records what a block reads and changes, as its access list (EIP-7928).
//!
//! A block is a series of steps: the system calls before its transactions, each transaction, and all that follows them.
//! The list has a change where a value after a step is not the value before it, whatever happened in between.

use std::collections::{BTreeMap, btree_map::Entry};

use alloy_eips::eip7928::{
    AccountChanges, BalanceChange, BlockAccessIndex, BlockAccessList, CodeChange, NonceChange, SlotChanges,
    StorageChange,
};
use alloy_primitives::{
    Address, KECCAK256_EMPTY, U256,
    map::{AddressMap, U256Map},
};
use erastate_account_state::{AccountInfo, Backend, Result, State};
use revm::state::Account;

#[derive(Default)]
pub(crate) struct Recorder {
    /// The index of the step that is under way.
    step: u64,
    /// The accounts that this step has reached, as they were before it.
    before_step: AddressMap<Before>,
    accounts: BTreeMap<Address, Accessed>,
}

struct Before {
    info: AccountInfo,
    /// Only the slots that the step has written.
    slots: U256Map<U256>,
}

struct Accessed {
    /// All but its storage.
    changes: AccountChanges,
    /// A slot with no changes has only been read.
    slots: BTreeMap<U256, Vec<StorageChange>>,
}

impl Recorder {
    /// For the steps from this one on.
    pub(crate) fn starting_at(step: u64) -> Self {
        Self { step, ..Self::default() }
    }

    /// Adds the steps of `later`, which starts where this one has ended.
    pub(crate) fn append(&mut self, later: Self) {
        self.step = later.step;
        for (address, added) in later.accounts {
            match self.accounts.entry(address) {
                Entry::Vacant(first) => _ = first.insert(added),
                Entry::Occupied(earlier) => {
                    let Accessed { changes, slots } = earlier.into_mut();
                    changes.balance_changes.extend(added.changes.balance_changes);
                    changes.nonce_changes.extend(added.changes.nonce_changes);
                    changes.code_changes.extend(added.changes.code_changes);
                    added.slots.into_iter().for_each(|(slot, writes)| slots.entry(slot).or_default().extend(writes));
                }
            }
        }
    }

    /// Notes that the step accesses an account. Call it before the account changes in `state`.
    pub(crate) fn note_account(&mut self, state: &State<impl Backend>, address: Address) -> Result<()> {
        self.reach(state, address).map(drop)
    }

    /// Notes an account that the EVM has loaded, with its slots. Call it before the changes are applied to `state`.
    pub(crate) fn note_loaded(
        &mut self,
        state: &State<impl Backend>,
        address: Address,
        loaded: &Account,
    ) -> Result<()> {
        let (before, accessed) = self.reach(state, address)?;
        for (&slot, value) in &loaded.storage {
            accessed.slots.entry(slot).or_default();
            if value.is_changed() {
                before.slots.entry(slot).or_insert(value.original_value());
            }
        }
        Ok(())
    }

    fn reach(&mut self, state: &State<impl Backend>, address: Address) -> Result<(&mut Before, &mut Accessed)> {
        let info = info_of(state, address)?;
        let accessed = || Accessed { changes: AccountChanges::new(address), slots: BTreeMap::new() };
        Ok((
            self.before_step.entry(address).or_insert(Before { info, slots: U256Map::default() }),
            self.accounts.entry(address).or_insert_with(accessed),
        ))
    }

    /// Records how `state` differs from what the step found, and begins the next step.
    pub(crate) fn end_step(&mut self, state: &State<impl Backend>) -> Result<()> {
        let index = BlockAccessIndex::new(self.step);
        self.step += 1;
        for (address, before) in self.before_step.drain() {
            let Accessed { changes, slots } = self.accounts.get_mut(&address).expect("`reach` adds it to both maps");
            let after = info_of(state, address)?;
            if after.balance != before.info.balance {
                changes.balance_changes.push(BalanceChange::new(index, after.balance));
            }
            if after.nonce != before.info.nonce {
                changes.nonce_changes.push(NonceChange::new(index, after.nonce));
            }
            if after.code_hash != before.info.code_hash {
                changes.code_changes.push(CodeChange::new(index, state.code(address)?));
            }
            for (slot, old) in before.slots {
                let new = state.storage(address, slot)?;
                if new != old {
                    slots.entry(slot).or_default().push(StorageChange::new(index, new));
                }
            }
        }
        Ok(())
    }

    /// The list of the steps that have ended.
    pub(crate) fn finish(self) -> BlockAccessList {
        let complete = |Accessed { mut changes, slots }| {
            for (slot, writes) in slots {
                match writes.is_empty() {
                    true => changes.storage_reads.push(slot),
                    false => changes.storage_changes.push(SlotChanges::new(slot, writes)),
                }
            }
            changes
        };
        self.accounts.into_values().map(complete).collect()
    }
}

/// The list does not tell an account that is missing from one that is empty.
fn info_of(state: &State<impl Backend>, address: Address) -> Result<AccountInfo> {
    Ok(state.account(address)?.unwrap_or(AccountInfo { nonce: 0, balance: U256::ZERO, code_hash: KECCAK256_EMPTY }))
}
