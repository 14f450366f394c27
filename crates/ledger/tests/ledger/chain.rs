//! A chain whose addresses are text, and short ways to drive it.

use erastate_kv::{Adapter, DBTransaction, Store};
use erastate_ledger::columns::ENTRIES;
use erastate_ledger::{
    ActiveHistory, Address, AddressKind, Amount, B256, COLUMNS, Change, Entry, Error, FinalLedger, Finalization,
    KeyQuery, Options, Slot, SpeculativeLedger, View,
};
use std::sync::Arc;

pub(crate) type Result<T = ()> = erastate_ledger::Result<T, Name>;
pub(crate) type History = ActiveHistory<Name>;
pub(crate) type Ledger = SpeculativeLedger<Name, &'static str>;

/// A contract's name starts with `#`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name(pub(crate) &'static str);

impl Address for Name {
    fn to_bytes(&self) -> impl AsRef<[u8]> {
        self.0
    }

    fn kind(&self) -> AddressKind {
        if self.0.starts_with('#') { AddressKind::Contract } else { AddressKind::User }
    }
}

pub(crate) const ALICE: Name = Name("alice");
pub(crate) const BOB: Name = Name("bob");
pub(crate) const CONTRACT: Name = Name("#contract");
pub(crate) const NO_USER: Name = Name("nobody");
pub(crate) const NO_CONTRACT: Name = Name("#nothing");

/// An amount in the price of one byte, 0.0001. An entry costs 10 of these.
pub(crate) fn units(units: u64) -> Amount {
    Amount::from_nanos(units * 100_000)
}

pub(crate) fn store() -> Arc<dyn Store> {
    erastate_kv::in_memory(COLUMNS)
}

/// A store that can neither seek nor take snapshots.
pub(crate) fn plain_store() -> Arc<dyn Store> {
    Arc::new(Adapter::new(kvdb_memorydb::create(COLUMNS)))
}

pub(crate) fn open_with(store: Arc<dyn Store>, options: Options) -> Result<History> {
    FinalLedger::open(store, options).map(ActiveHistory::new)
}

pub(crate) fn open(store: Arc<dyn Store>) -> Result<History> {
    open_with(store, Options::default())
}

/// The main chain's slot of `number`.
pub(crate) fn slot(number: u64) -> Slot {
    Slot::new(number, B256::left_padding_from(&number.to_be_bytes()))
}

/// Executes the next slot.
pub(crate) fn execute(history: &History, run: impl FnOnce(&mut Ledger) -> Result) -> Result<Slot> {
    let mut ledger = history.speculate();
    let next = slot(ledger.slot().map_or(0, |last| last.number + 1));
    run(&mut ledger)?;
    history.push(next, &ledger.take()).map(|()| next)
}

pub(crate) fn finalize(history: &History, slot: Slot) -> Result {
    history.finalize(slot).map(|outcome| assert_eq!(outcome, Finalization::Applied))
}

/// Executes the next slot and makes it final.
pub(crate) fn settle(history: &History, run: impl FnOnce(&mut Ledger) -> Result) -> Result {
    finalize(history, execute(history, run)?)
}

/// Slot 0: Alice has 1,000 units, Bob 20, and the contract none, with `code` and `key = value`.
pub(crate) fn genesis(ledger: &mut Ledger) -> Result {
    ledger.apply(&ALICE, &Change::Set(Entry::new(units(1000), [])))?;
    ledger.apply(&BOB, &Change::Set(Entry::new(units(20), [])))?;
    ledger.apply(&CONTRACT, &Change::Set(Entry::new(Amount::ZERO, b"code").with_data(b"key", b"value")))
}

/// A history in which the genesis is final.
pub(crate) fn started_with(store: Arc<dyn Store>, options: Options) -> Result<History> {
    let history = open_with(store, options)?;
    settle(&history, genesis).map(|()| history)
}

pub(crate) fn started() -> Result<History> {
    started_with(store(), Options::default())
}

/// The error of an operation that must be refused and must change nothing.
pub(crate) fn refusal(ledger: &mut Ledger, operation: impl FnOnce(&mut Ledger) -> Result) -> Error<Name> {
    let before = ledger.clone().take();
    let error = operation(ledger).expect_err("the operation is refused");
    let after = ledger.clone().take();
    assert_eq!((before.changes, before.transfers), (after.changes, after.transfers), "after: {error}");
    assert!(!error.is_fault(), "{error}");
    error
}

pub(crate) fn data(view: &View<Name>, address: Name, key: &[u8]) -> Result<Option<Vec<u8>>> {
    Ok(view.data(&address, key)?.map(|value| value.to_vec()))
}

/// One page of the keys of an address that exists.
pub(crate) fn keys(view: &View<Name>, address: Name, query: KeyQuery) -> Result<Vec<Vec<u8>>> {
    Ok(view.keys(&address, query)?.expect("the address exists").keys.iter().map(|key| key.to_vec()).collect())
}

/// All that the ledger's column holds.
pub(crate) fn stored(store: &dyn Store) -> Vec<(Vec<u8>, Vec<u8>)> {
    store.iter(ENTRIES).map(|entry| entry.map(|(key, value)| (key.to_vec(), value)).unwrap()).collect()
}

/// Writes to the ledger's column behind its back.
pub(crate) fn overwrite(store: &dyn Store, key: &[u8], value: Option<&[u8]>) {
    let mut batch = DBTransaction::new();
    match value {
        Some(value) => batch.put(ENTRIES, key, value),
        None => batch.delete(ENTRIES, key),
    }
    store.write(batch).unwrap();
}
