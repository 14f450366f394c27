//! The accounts of a first state, and their way into a store.

use std::{collections::BTreeMap, fmt, iter, sync::Arc};

use alloy_primitives::{Address, B256, U256, keccak256, map::B256Map};
use erastate_account_state::{AccountInfo, EMPTY_CODE_HASH, EMPTY_ROOT, GenesisAccount};
use erastate_state_db::{LoadError, LoadStats, Loader, Name};

use crate::{
    GenesisError, Result,
    fields::{join, refusal},
    records::{AccountRecord, Mention, REPEATED, Record, Recorder, Records, SlotRecord, slot_key},
};

/// How many accounts and slots are loaded between two reports of progress.
const REPORT_INTERVAL: u64 = 1 << 12;

/// The first state of a chain. Collect it from accounts in memory, or read it from a genesis file or a
/// [dump](crate::StateDump).
///
/// What is read from a file is sorted in a temporary one, so memory does not grow with it. An address or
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
    File(Records, Origin),
}

/// What a file says around its accounts.
#[derive(Default)]
pub(crate) struct Origin {
    /// That of the object that holds the accounts.
    pub(crate) path: String,
    /// The state root.
    pub(crate) root: Option<B256>,
}

impl Alloc {
    pub(crate) fn recorded(recorder: Recorder, origin: Origin) -> Result<Self> {
        Ok(Self { source: Arc::new(Source::File(recorder.finish()?, origin)), report: None })
    }

    /// How many accounts are given, repeats included.
    pub fn len(&self) -> u64 {
        match &*self.source {
            Source::Memory(accounts) => accounts.len() as u64,
            Source::File(records, _) => records.counts.accounts,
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
            Source::File(records, _) => records.counts.slots,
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
        let (mut codes, mut accounts) = (B256Map::default(), BTreeMap::<u64, (Address, GenesisAccount, Vec<_>)>::new());
        let hashed = |account| refusal(self.path_of(account), "only the hash of its address or of a slot is given");
        for record in self.records()? {
            match record? {
                Record::Code(code) => _ = codes.insert(keccak256(&code), code),
                Record::Account(AccountRecord { mention, address, info, .. }) => {
                    let address = address.ok_or_else(|| hashed(Name::Hashed(mention.key)))?;
                    let (code, hash) = (codes.get(&info.code_hash).cloned(), info.code_hash);
                    let missing = || refusal(join(&self.path_of(Name::Plain(address)), "code"), "missing");
                    let code = code.or((hash == EMPTY_CODE_HASH).then(Default::default)).ok_or_else(missing)?;
                    let account =
                        GenesisAccount { nonce: info.nonce, balance: info.balance, code, ..Default::default() };
                    accounts.insert(mention.occurrence, (address, account, Vec::new()));
                }
                Record::Slot(SlotRecord { owner, name, place, value }) => {
                    match (accounts.get_mut(&owner.occurrence), name) {
                        (Some((.., slots)), Name::Plain(slot)) => slots.push((place, slot, value)),
                        (Some((address, ..)), _) => return Err(hashed(Name::Plain(*address))),
                        (None, _) => return Err(hashed(Name::Hashed(owner.key))),
                    }
                }
            }
        }
        let in_order = accounts.into_values().map(|(address, account, mut slots)| {
            slots.sort_unstable();
            let storage = slots.into_iter().map(|(_, slot, value)| (slot, value)).collect();
            (address, GenesisAccount { storage, ..account })
        });
        Ok(in_order.collect())
    }

    /// Gives every account to `loader`, checks all that the file says of them, and returns the state root.
    pub fn load(&self, loader: &mut Loader) -> Result<B256, AllocError> {
        let report = |stats| self.report.iter().for_each(|report| report(stats));
        let (explain, mut records, mut accounts) = (|error| self.explain(error), self.records()?.peekable(), 0_u64);
        while let Some(record) = records.next() {
            let record = match record? {
                Record::Account(account) => account,
                Record::Code(code) => {
                    loader.code(&code).map_err(explain)?;
                    continue;
                }
                // geth's snapshot may keep the slots of an account that is gone. The state root shows if it is not.
                Record::Slot(_) => continue,
            };
            let mut stats = loader.stats();
            let mut account = loader.account(record.name()).map_err(explain)?;
            // It may also keep those of an account that has come back without any.
            let has_slots = record.mention.occurrence > 0 || record.storage_root != Some(EMPTY_ROOT);
            let is_own = |next: &Result<_>| matches!(next, Ok(Record::Slot(slot)) if slot.owner == record.mention);
            while has_slots && let Some(Ok(Record::Slot(slot))) = records.next_if(is_own) {
                account.slot(slot.name, slot.value).map_err(explain)?;
                stats.slots += 1;
                if stats.slots.is_multiple_of(REPORT_INTERVAL) {
                    report(stats);
                }
            }
            records.next_if(Result::is_err).transpose()?;
            account.finish(record.info, record.storage_root).map_err(explain)?;
            accounts += 1;
            if accounts.is_multiple_of(REPORT_INTERVAL) {
                report(loader.stats());
            }
        }
        let root = loader.root().map_err(explain)?;
        report(loader.stats());
        match &*self.source {
            Source::File(_, Origin { root: Some(given), .. }) if *given != root => {
                let reason = format!(
                    "the accounts have the root {root}, not {given}; so the dump is partial, cut short or changed. \
                     To start a new chain from it as it is, remove this field"
                );
                Err(refusal("root".into(), reason).into())
            }
            _ => Ok(root),
        }
    }

    /// Accounts and their slots come in the order of their hashed keys, and code before the accounts that have it.
    fn records(&self) -> Result<Box<dyn Iterator<Item = Result<Record>> + '_>> {
        let accounts = match &*self.source {
            Source::File(records, _) => return Ok(Box::new(records.iter()?)),
            Source::Memory(accounts) => accounts,
        };
        let mentions = accounts.iter().zip(1..).map(|((address, account), occurrence)| {
            (Mention { key: keccak256(address), occurrence }, *address, account)
        });
        let mut mentions = Vec::from_iter(mentions);
        mentions.sort_by_key(|(mention, ..)| mention.key);
        Ok(Box::new(mentions.into_iter().flat_map(|(mention, address, account)| {
            let info =
                AccountInfo { nonce: account.nonce, balance: account.balance, code_hash: keccak256(&account.code) };
            let code = match account.code_hash {
                Some(given) if given != info.code_hash => {
                    Err(refusal(join(&self.path_of(Name::Plain(address)), "codeHash"), "not the hash of its code"))
                }
                _ => Ok(Record::Code(account.code.clone())),
            };
            let mut slots = account.storage.clone();
            slots.sort_by_cached_key(|&(slot, _)| slot_key(Name::Plain(slot)));
            let slot = move |(slot, value)| {
                Record::Slot(SlotRecord { owner: mention, name: Name::Plain(slot), place: 0, value })
            };
            let account = Record::Account(AccountRecord { mention, address: Some(address), info, storage_root: None });
            iter::once(code).chain(iter::once(account).chain(slots.into_iter().map(slot)).map(Ok))
        })))
    }

    /// Names the field that is at fault, if one is.
    fn explain(&self, error: LoadError) -> AllocError {
        match error {
            LoadError::RepeatedAccount(account) => refusal(self.path_of(account), REPEATED),
            LoadError::RepeatedSlot { account, slot } => {
                refusal(format!("{}.storage.{}", self.path_of(account), key_text(slot)), REPEATED)
            }
            LoadError::StorageRoot { account, given, found } => refusal(
                join(&self.path_of(account), "root"),
                format!(
                    "its slots have the root {found}, not {given}; so some are missing or were changed. \
                     The file may be cut short, and `geth dump` leaves out the slots whose preimages it lacks"
                ),
            ),
            LoadError::MissingCode { account, hash } => refusal(
                join(&self.path_of(account), "code"),
                format!("missing: no file has the code with hash {hash}. geth writes it with `geth db export code`"),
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
            Source::File(_, origin) => join(&origin.path, &key_text(account)),
        }
    }
}

pub(crate) fn key_text(name: Name<impl fmt::LowerHex>) -> String {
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
