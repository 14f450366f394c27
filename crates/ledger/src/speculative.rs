//! The ledger that an execution works on.
//!
//! Every operation reads, then checks, then pays, and changes the entry last. Nothing can fail after the payment's own
//! checks, so a refusal leaves nothing to undo.

use crate::transfer::{Party, set_balance};
use crate::view::{Tip, balance_of};
use crate::{Address, Amount, Cause, Change, Changes, Entry, EntryUpdate, Error, Field, Result, Transfer, View};
use alloy_primitives::Bytes;
use imbl::Vector;
use std::mem;
use std::ops::Deref;

/// An execution's changes on top of an [`ActiveHistory`](crate::ActiveHistory). It never writes to the store.
///
/// It is read as the [`View`] that it dereferences to. `C` is the context with which the chain records its transfers.
/// The ledger checks no permissions: who may spend from an address or write to it is for the chain to say.
#[derive(Clone, Debug)]
pub struct SpeculativeLedger<A: Address, C: Clone = ()> {
    view: View<A>,
    transfers: Vector<Transfer<A, C>>,
}

/// A [`SpeculativeLedger`] as it was at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot<A: Address, C: Clone = ()>(SpeculativeLedger<A, C>);

/// What an execution did.
#[derive(Clone, Debug)]
pub struct Effects<A: Address, C = ()> {
    /// The changes to the entries.
    pub changes: Changes<A>,
    /// Every transfer, charge and refund, in order.
    pub transfers: Vec<Transfer<A, C>>,
    /// The state that it was executed on.
    pub(crate) base: Tip,
}

impl<A: Address, C: Clone> SpeculativeLedger<A, C> {
    pub(crate) fn new(view: View<A>) -> Self {
        Self { view, transfers: Vector::new() }
    }

    /// The added changes and transfers as they are now, in O(1).
    pub fn snapshot(&self) -> Snapshot<A, C> {
        Snapshot(self.clone())
    }

    /// Goes back, or forward, to a snapshot.
    pub fn reset(&mut self, snapshot: Snapshot<A, C>) {
        *self = snapshot.0;
    }

    /// Returns the added changes and transfers, and clears them.
    pub fn take(&mut self) -> Effects<A, C> {
        let transfers = mem::take(&mut self.transfers).into_iter().collect();
        Effects { changes: mem::take(&mut self.view.added), transfers, base: self.view.tip.clone() }
    }

    /// The transfers, charges and refunds since the last [`take`](Self::take), in order.
    pub fn transfers(&self) -> impl Iterator<Item = &Transfer<A, C>> {
        self.transfers.iter()
    }

    /// Moves coins. No sender mints them, and no recipient burns them.
    ///
    /// A user with no entry is created, and the entry's price is burnt from the amount.
    pub fn transfer(&mut self, from: Option<&A>, to: Option<&A>, amount: Amount, context: C) -> Result<(), A> {
        let (from, to) = match (from, to) {
            (Some(from), Some(to)) => self.parties(from, to).map(|[from, to]| (Some(from), Some(to)))?,
            _ => {
                let party = |address| self.balance(address).map(|balance| Party { address, balance });
                (from.map(party).transpose()?, to.map(party).transpose()?)
            }
        };
        self.pay(from, to, amount, Cause::Requested(context))
    }

    /// Gives `address` a new entry with `bytecode` and no coins. The creator pays for the entry and the bytes.
    pub fn create_contract(&mut self, creator: &A, address: &A, bytecode: impl Into<Bytes>) -> Result<(), A> {
        let (options, bytecode) = (self.options, bytecode.into());
        options.check_bytecode(address, &bytecode)?;
        let cost = options.cost(address, options.entry_price, bytecode.len() as u64)?;
        let [creator, target] = self.parties(creator, address)?;
        if target.balance.is_some() {
            return Err(Error::AlreadyExists(address.clone()));
        }
        self.pay(Some(creator), None, cost, Cause::ContractCreation)?;
        self.view.added.add(address, &Change::Set(Entry::new(Amount::ZERO, bytecode)));
        Ok(())
    }

    /// Replaces the bytecode of `address`. The caller pays for the bytes that it grows by, or is refunded.
    pub fn set_bytecode(&mut self, caller: &A, address: &A, bytecode: impl Into<Bytes>) -> Result<(), A> {
        let bytecode = bytecode.into();
        self.options.check_bytecode(address, &bytecode)?;
        let (caller, old) = {
            let [balance, old] = self.get_each([(caller, Field::Balance), (address, Field::Bytecode)])?;
            let old = old.ok_or_else(|| Error::MissingTarget(address.clone()))?;
            (Party { address: caller, balance: balance_of(caller, balance)? }, old.len() as u64)
        };
        let size = Resize { old, new: bytecode.len() as u64 };
        self.update(caller, address, size, Cause::Bytecode, EntryUpdate::default().with_bytecode(bytecode))
    }

    /// Sets a key in the datastore of `address`. The caller pays for the bytes that it grows by, or is refunded.
    pub fn set_data(&mut self, caller: &A, address: &A, key: &[u8], value: impl Into<Bytes>) -> Result<(), A> {
        let value = value.into();
        self.options.check_data(address, key, &value)?;
        let (caller, old) = self.caller_and_data_size(caller, address, key)?;
        let size = Resize { old: old.unwrap_or(0), new: self.options.data_size(key, &value) };
        let update = EntryUpdate::default().with_data(Bytes::copy_from_slice(key), value);
        self.update(caller, address, size, Cause::Data, update)
    }

    /// Deletes a key from the datastore of `address`, and refunds its cost to the caller.
    pub fn delete_data(&mut self, caller: &A, address: &A, key: &[u8]) -> Result<(), A> {
        let (caller, old) = self.caller_and_data_size(caller, address, key)?;
        let key = Bytes::copy_from_slice(key);
        let Some(old) = old else { return Err(Error::MissingKey { address: address.clone(), key }) };
        self.update(caller, address, Resize { old, new: 0 }, Cause::Data, EntryUpdate::default().without_data(key))
    }

    /// Makes a change that the protocol itself decrees, such as a genesis entry or the removal of an address.
    ///
    /// The size limits hold, but no one is charged and no transfer is recorded.
    pub fn apply(&mut self, address: &A, change: &Change) -> Result<(), A> {
        self.options.check_bytecode(address, change.bytecode().map_or(&[], |bytecode| bytecode))?;
        for (key, value) in change.data(&[], None) {
            value.map(|value| self.options.check_data(address, key, value)).transpose()?;
        }
        self.view.added.add(address, change);
        Ok(())
    }

    fn parties<'a>(&self, first: &'a A, second: &'a A) -> Result<[Party<'a, A>; 2], A> {
        let [one, other] = self.get_each([(first, Field::Balance), (second, Field::Balance)])?;
        let party = |address, value| balance_of(address, value).map(|balance| Party { address, balance });
        Ok([party(first, one)?, party(second, other)?])
    }

    /// The caller, and the size of the data entry if there is one. Fails unless `address` exists.
    fn caller_and_data_size<'a>(
        &self,
        caller: &'a A,
        address: &A,
        key: &[u8],
    ) -> Result<(Party<'a, A>, Option<u64>), A> {
        let [balance, target, old] =
            self.get_each([(caller, Field::Balance), (address, Field::Balance), (address, Field::Data(key))])?;
        target.ok_or_else(|| Error::MissingTarget(address.clone()))?;
        let caller = Party { address: caller, balance: balance_of(caller, balance)? };
        Ok((caller, old.map(|old| self.options.data_size(key, &old))))
    }

    /// Settles the change in size with `caller`, and then updates `address`.
    fn update(
        &mut self,
        caller: Party<A>,
        address: &A,
        size: Resize,
        cause: Cause<C>,
        update: EntryUpdate,
    ) -> Result<(), A> {
        let cost = self.options.cost(address, Amount::ZERO, size.new.abs_diff(size.old))?;
        if cost > Amount::ZERO {
            let (from, to) = if size.new > size.old { (Some(caller), None) } else { (None, Some(caller)) };
            self.pay(from, to, cost, cause)?;
        }
        self.view.added.add(address, &Change::Update(update));
        Ok(())
    }

    fn pay(
        &mut self,
        from: Option<Party<A>>,
        mut to: Option<Party<A>>,
        amount: Amount,
        cause: Cause<C>,
    ) -> Result<(), A> {
        let left = from.as_ref().map(|from| from.debit(amount)).transpose()?;
        let from = from.map(|from| from.address);
        if let Some(oneself) = to.as_mut().filter(|to| Some(to.address) == from) {
            oneself.balance = left;
        }
        let credit = to.as_ref().map(|to| to.credit(amount, self.options.entry_price)).transpose()?;
        let to = to.map(|to| to.address);

        if let Some((from, left)) = from.zip(left) {
            self.view.added.add(from, &set_balance(left));
        }
        if let Some((to, credit)) = to.zip(credit.as_ref()) {
            self.view.added.add(to, &credit.change);
        }
        let received = credit.map_or(Amount::ZERO, |credit| credit.received);
        self.transfers.push_back(Transfer { from: from.cloned(), to: to.cloned(), amount, received, cause });
        Ok(())
    }
}

/// The bytes that a field is charged for, before and after a change.
struct Resize {
    old: u64,
    new: u64,
}

impl<A: Address, C: Clone> Deref for SpeculativeLedger<A, C> {
    type Target = View<A>;

    fn deref(&self) -> &View<A> {
        &self.view
    }
}
