//! The accounts of a first state, and their way into a store.

use std::{fmt, io, sync::Arc};

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use erastate_account_state::{AccountInfo, GenesisAccount};
use erastate_state_db::{LoadError, LoadStats, Loader, Name};

use crate::{
    GenesisError, Result,
    fields::{join, refusal},
    spool::{Place, Spool, SpoolWriter},
};

/// How many accounts and slots are loaded between two reports of progress.
const REPORT_INTERVAL: u64 = 1 << 12;

/// The first state of a chain. Collect it from accounts in memory, or read it from a genesis file or a
/// [dump](crate::StateDump).
///
/// What is read from a file waits in a temporary one, so memory does not grow with it. An address or
/// slot may be given again with the same contents; with others, [`load`](Self::load) refuses it.
#[derive(Clone)]
pub struct Alloc {
    source: Arc<Source>,
    report: Option<Arc<dyn Fn(LoadStats) + Send + Sync>>,
}

/// Why an [`Alloc`] could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum AllocError {
    /// The fault is in the accounts, or in their file.
    #[error(transparent)]
    Accounts(#[from] GenesisError),
    /// The fault is the loader's, or its store's.
    #[error(transparent)]
    Loader(#[from] LoadError),
}

enum Source {
    Memory(Vec<(Address, GenesisAccount)>),
    File(Recorded),
}

struct Recorded {
    /// That of the object that holds the accounts.
    path: String,
    accounts: Spool<AccountRecord>,
    /// Kept apart, because in JSON Lines an account's name comes only after its slots.
    slots: Spool<SlotRecord>,
    /// What the file says that the state root is.
    root: Option<B256>,
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
pub(crate) struct AccountRecord {
    pub(crate) name: NameRecord,
    pub(crate) nonce: u64,
    pub(crate) balance: U256,
    pub(crate) code: Bytes,
    /// How many of the next slots are its own.
    pub(crate) slots: u64,
    pub(crate) storage_root: Option<B256>,
}

#[derive(RlpEncodable, RlpDecodable)]
pub(crate) struct SlotRecord {
    pub(crate) name: NameRecord,
    pub(crate) value: U256,
}

/// An address or a slot, or the hash of one.
#[derive(Clone, Copy, RlpEncodable, RlpDecodable)]
pub(crate) struct NameRecord {
    is_hashed: bool,
    word: U256,
}

impl NameRecord {
    pub(crate) fn of_account(name: Name<Address>) -> Self {
        Self::of_slot(match name {
            Name::Plain(address) => Name::Plain(address.into_word().into()),
            Name::Hashed(key) => Name::Hashed(key),
        })
    }

    pub(crate) fn of_slot(name: Name<U256>) -> Self {
        match name {
            Name::Plain(word) => Self { is_hashed: false, word },
            Name::Hashed(key) => Self { is_hashed: true, word: key.into() },
        }
    }

    fn account(self) -> Name<Address> {
        if self.is_hashed { Name::Hashed(self.word.into()) } else { Name::Plain(Address::from_word(self.word.into())) }
    }

    fn slot(self) -> Name<U256> {
        if self.is_hashed { Name::Hashed(self.word.into()) } else { Name::Plain(self.word) }
    }
}

/// Takes each account after its slots.
pub(crate) struct Recorder {
    pub(crate) accounts: SpoolWriter<AccountRecord>,
    pub(crate) slots: SpoolWriter<SlotRecord>,
}

impl Recorder {
    pub(crate) fn new(place: Place<'_>) -> Self {
        Self { accounts: SpoolWriter::new(place), slots: SpoolWriter::new(place) }
    }

    pub(crate) fn finish(self, path: String, root: Option<B256>) -> Result<Alloc> {
        let accounts = self.accounts.finish().map_err(GenesisError::TemporaryFile)?;
        let slots = self.slots.finish().map_err(GenesisError::TemporaryFile)?;
        Ok(Alloc { source: Arc::new(Source::File(Recorded { path, accounts, slots, root })), report: None })
    }
}

type Slots<'a> = &'a mut dyn Iterator<Item = io::Result<SlotRecord>>;

impl Alloc {
    /// How many accounts are given, repeats included.
    pub fn len(&self) -> u64 {
        match &*self.source {
            Source::Memory(accounts) => accounts.len() as u64,
            Source::File(recorded) => recorded.accounts.len(),
        }
    }

    /// Whether there is no account.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many slots are given, repeats and zeros included.
    pub fn slots(&self) -> u64 {
        match &*self.source {
            Source::Memory(accounts) => accounts.iter().map(|(_, account)| account.storage.len() as u64).sum(),
            Source::File(recorded) => recorded.slots.len(),
        }
    }

    /// Has [`load`](Self::load) say how much it has loaded: now and then, and once at the end.
    pub fn on_progress(&mut self, report: impl Fn(LoadStats) + Send + Sync + 'static) {
        self.report = Some(Arc::new(report));
    }

    /// Brings the accounts into memory, as and in the order in which they are given. A hashed key is refused.
    pub fn to_vec(&self) -> Result<Vec<(Address, GenesisAccount)>> {
        if let Source::Memory(accounts) = &*self.source {
            return Ok(accounts.clone());
        }
        let mut accounts = Vec::new();
        self.for_each(|AccountRecord { name, nonce, balance, code, .. }, slots| {
            let hashed = || refusal(self.path_of(name.account()), "only the hash of its address or of a slot is given");
            let Name::Plain(address) = name.account() else { return Err(hashed()) };
            let storage = slots.map(|slot| match slot.map_err(GenesisError::TemporaryFile)? {
                SlotRecord { name, .. } if name.is_hashed => Err(hashed()),
                SlotRecord { name, value } => Ok((name.word, value)),
            });
            let storage = storage.collect::<Result<_>>()?;
            accounts.push((address, GenesisAccount { nonce, balance, code, code_hash: None, storage }));
            Ok(())
        })?;
        Ok(accounts)
    }

    /// Gives every account to `loader`, checks all that the file says of them, and returns the state root.
    pub fn load(&self, loader: &mut Loader) -> Result<B256, AllocError> {
        let report = |stats| self.report.iter().for_each(|report| report(stats));
        let explain = |error| self.explain(error);
        let mut accounts = 0;
        self.for_each(
            |AccountRecord { name, nonce, balance, code, storage_root, .. }, slots| -> Result<(), AllocError> {
                let code_hash = loader.code(&code).map_err(explain)?;
                let mut stats = loader.stats();
                let mut account = loader.account(name.account()).map_err(explain)?;
                for slot in slots {
                    let SlotRecord { name, value } = slot.map_err(GenesisError::TemporaryFile)?;
                    account.slot(name.slot(), value).map_err(explain)?;
                    stats.slots += 1;
                    if stats.slots.is_multiple_of(REPORT_INTERVAL) {
                        report(stats);
                    }
                }
                account.finish(AccountInfo { nonce, balance, code_hash }, storage_root).map_err(explain)?;
                accounts += 1_u64;
                if accounts.is_multiple_of(REPORT_INTERVAL) {
                    report(loader.stats());
                }
                Ok(())
            },
        )?;
        let root = loader.root().map_err(explain)?;
        report(loader.stats());
        match &*self.source {
            Source::File(Recorded { root: Some(given), .. }) if *given != root => {
                let reason = format!(
                    "the accounts have the root {root}, not {given}; so the dump is partial or was changed. \
                     To load it as it is, remove this field"
                );
                Err(refusal("root".into(), reason).into())
            }
            _ => Ok(root),
        }
    }

    /// `visit` must use up the slots that it is given.
    fn for_each<E: From<GenesisError>>(
        &self,
        mut visit: impl FnMut(AccountRecord, Slots<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        match &*self.source {
            Source::Memory(accounts) => accounts.iter().try_for_each(|(address, account)| {
                let GenesisAccount { nonce, balance, ref code, code_hash, ref storage } = *account;
                let name = Name::Plain(*address);
                if code_hash.is_some_and(|given| given != alloy_primitives::keccak256(code)) {
                    return Err(refusal(join(&self.path_of(name), "codeHash"), "not the hash of its code").into());
                }
                let (name, code, slots) = (NameRecord::of_account(name), code.clone(), storage.len() as u64);
                let slot = |&(slot, value)| Ok(SlotRecord { name: NameRecord::of_slot(Name::Plain(slot)), value });
                visit(
                    AccountRecord { name, nonce, balance, code, slots, storage_root: None },
                    &mut storage.iter().map(slot),
                )
            }),
            Source::File(recorded) => {
                let mut slots = recorded.slots.iter();
                recorded.accounts.iter().try_for_each(|account| {
                    let account = account.map_err(GenesisError::TemporaryFile)?;
                    let mut own = (0..account.slots).map_while(|_| slots.next());
                    visit(account, &mut own)
                })
            }
        }
    }

    /// Names the field that is at fault, if one is.
    fn explain(&self, error: LoadError) -> AllocError {
        const REPEATED: &str = "given twice, with different contents";
        match error {
            LoadError::RepeatedAccount(account) => refusal(self.path_of(account), REPEATED),
            LoadError::RepeatedSlot { account, slot } => {
                refusal(format!("{}.storage.{}", self.path_of(account), key_text(slot)), REPEATED)
            }
            LoadError::StorageRoot { account, given, found } => refusal(
                join(&self.path_of(account), "root"),
                format!(
                    "its slots have the root {found}, not {given}; so some are missing or were changed. \
                     geth leaves out the slots whose preimages it lacks"
                ),
            ),
            LoadError::MissingPreimage(key) => refusal(
                key_text(Name::<U256>::Hashed(key)),
                "only the hashed key is given, and a store made with --fat-db needs every address and slot",
            ),
            other => return other.into(),
        }
        .into()
    }

    fn path_of(&self, account: Name<Address>) -> String {
        match &*self.source {
            Source::Memory(_) => join("alloc", &key_text(account)),
            Source::File(recorded) => join(&recorded.path, &key_text(account)),
        }
    }
}

fn key_text(name: Name<impl fmt::LowerHex>) -> String {
    match name {
        Name::Plain(name) => format!("{name:#x}"),
        Name::Hashed(key) => format!("pre({key})"),
    }
}

impl FromIterator<(Address, GenesisAccount)> for Alloc {
    fn from_iter<I: IntoIterator<Item = (Address, GenesisAccount)>>(accounts: I) -> Self {
        Self { source: Arc::new(Source::Memory(accounts.into_iter().collect())), report: None }
    }
}

impl Default for Alloc {
    fn default() -> Self {
        Self::from_iter([])
    }
}

impl fmt::Debug for Alloc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Alloc").field("accounts", &self.len()).field("slots", &self.slots()).finish_non_exhaustive()
    }
}
