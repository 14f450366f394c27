//! Building a whole state from a stream of accounts: a genesis, a dump or a snapshot.

use crate::columns::{BLOOM, CODE, PREIMAGES};
use alloy_primitives::map::{B256Map, B256Set};
use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{Account, AccountInfo, EMPTY_CODE_HASH};
use erastate_journaldb::Options;
use erastate_keccak::keccak256;
use erastate_kv::{DBTransaction, Store};
use erastate_trie::paged::{self, MemoryPages, PageWrite};
use erastate_trie::{CommitMethod, EMPTY_ROOT, Owner, TrieFactory, TrieRef, TrieSpec, TrieUpdate};
use std::sync::Arc;
use std::{fmt, io, mem};

/// How many accounts and slots wait in memory for one write.
const BATCH_ENTRIES: usize = 1 << 16;
/// Code counts as an entry for each so many bytes.
const CODE_BYTES_PER_ENTRY: usize = 256;
/// About how many codes are remembered, so that they need not be read and hashed for each account that has them.
const KNOWN_CODES: usize = 1 << 19;

type Result<T> = std::result::Result<T, LoadError>;

/// An address or a slot, or only its key in the trie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name<T> {
    /// The address or slot itself.
    Plain(T),
    /// Its Keccak-256.
    Hashed(B256),
}

impl<T: fmt::LowerHex> fmt::Display for Name<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Plain(name) => write!(f, "{name:#x}"),
            Self::Hashed(key) => write!(f, "with key {key}"),
        }
    }
}

/// Why a state could not be loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// An account is given twice with different contents.
    #[error("account {0} is given twice with different contents")]
    RepeatedAccount(Name<Address>),
    /// A slot is given twice with different values.
    #[error("slot {slot} of account {account} is given twice with different values")]
    RepeatedSlot {
        /// The account.
        account: Name<Address>,
        /// The slot.
        slot: Name<U256>,
    },
    /// An account's slots do not have the root that was given with them.
    #[error("the storage of account {account} has root {found}, not {given}")]
    StorageRoot {
        /// The account.
        account: Name<Address>,
        /// The root that was given.
        given: B256,
        /// The root of its slots.
        found: B256,
    },
    /// An account names code that was not given before it.
    #[error("the code of account {account}, with hash {hash}, is not given")]
    MissingCode {
        /// The account.
        account: Name<Address>,
        /// The hash of its code.
        hash: B256,
    },
    /// A fat trie is given only this hash of an address or a slot.
    #[error("a fat DB needs every address and slot, and only the hash of one is given: {0}")]
    MissingPreimage(B256),
    /// The trie does not hash its keys.
    #[error("only tries with hashed keys can be loaded")]
    GenericTrie,
    /// The journal or its store failed.
    #[error(transparent)]
    Journal(#[from] crate::Error),
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        Self::Journal(error.into())
    }
}

/// How much a [`Loader`] has taken, without repeats and zero slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadStats {
    /// Accounts.
    pub accounts: u64,
    /// Slots.
    pub slots: u64,
}

/// Builds a state from accounts in any order, and then makes it the store's only one.
///
/// Its memory is bounded but for the account bloom. The store's old state stays whole until [`finish`](Self::finish), and
/// no `StateDB` may be open on it meanwhile. After an error, drop the loader.
///
/// ```
/// use erastate_state_db::{AccountInfo, Address, B256, State, TrieFactory, U256};
/// use erastate_state_db::{COLUMNS, JournalDB, JournalOptions, Loader, Name, StateDB, in_memory};
///
/// let (store, contract) = (in_memory(COLUMNS), Address::with_last_byte(0xc));
/// let mut loader = Loader::new(store.clone(), JournalOptions::default(), TrieFactory::default())?;
/// let code_hash = loader.code(&[0x00])?;
/// let mut account = loader.account(Name::Plain(contract))?;
/// account.slot(Name::Plain(U256::ONE), U256::from(7))?;
/// account.finish(AccountInfo { code_hash, ..AccountInfo::default() }, None)?;
/// loader.finish(Default::default(), 0, B256::repeat_byte(1))?;
///
/// let db = StateDB::new(JournalDB::open(store, JournalOptions::default())?, 1 << 20)?;
/// assert_eq!(State::new(db).storage(contract, U256::ONE)?, U256::from(7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Loader {
    store: Arc<dyn Store>,
    pages: erastate_journaldb::Loader,
    trie: TrieFactory,
    batch: Batch,
    /// Hashes of code that is whole in the store or in the batch. All of the batch's are here.
    known_code: B256Set,
    stats: LoadStats,
}

/// What waits to be written.
#[derive(Default)]
struct Batch {
    entries: usize,
    accounts: B256Map<Waiting>,
    /// The slots of those accounts.
    storage: Vec<TrieUpdate>,
    code_and_preimages: DBTransaction,
}

struct Waiting {
    name: Name<Address>,
    /// Its storage root leaves out the slots in the batch.
    account: Account,
    given_root: Option<B256>,
}

impl Loader {
    /// Begins an empty state in `store`, whose journal has or will have `options`.
    pub fn new(store: Arc<dyn Store>, options: Options, trie: TrieFactory) -> Result<Self> {
        if trie.spec() == TrieSpec::Generic {
            return Err(LoadError::GenericTrie);
        }
        let pages = erastate_journaldb::Loader::with_bloom(store.clone(), options, BLOOM)?;
        Ok(Self {
            store,
            pages,
            trie,
            batch: Batch::default(),
            known_code: B256Set::default(),
            stats: LoadStats::default(),
        })
    }

    /// Adds code, for the accounts that follow, and returns its hash.
    pub fn code(&mut self, code: &[u8]) -> Result<B256> {
        let hash = keccak256(code).into();
        if !code.is_empty() && self.known_code.insert(hash) {
            self.batch.code_and_preimages.put(CODE, &hash[..], code);
            self.add_entries(1 + code.len() / CODE_BYTES_PER_ENTRY)?;
        }
        Ok(hash)
    }

    /// Begins an account. One that is given again must have the same contents.
    pub fn account(&mut self, name: Name<Address>) -> Result<AccountLoader<'_>> {
        let key = self.key_of(name, |address| address.into_array())?;
        if self.batch.accounts.contains_key(&key) {
            self.write_batch()?;
        }
        let earlier = self.pages.get(self.pages.top_trie(), &key[..])?;
        let (slots, written) = (B256Map::default(), TrieRef::new(Owner::Sub(key), EMPTY_ROOT));
        Ok(AccountLoader { loader: self, name, key, earlier, slots, written, highest_written: None })
    }

    /// How much has been given so far.
    pub fn stats(&self) -> LoadStats {
        self.stats
    }

    /// The root of the accounts so far. It hashes all that waits, so ask once.
    pub fn root(&mut self) -> Result<B256> {
        self.write_batch()?;
        Ok(self.pages.top_trie().root)
    }

    /// Makes the state that of the block `id`, the store's only block, atomically with `batch`, and syncs.
    pub fn finish(mut self, batch: DBTransaction, era: u64, id: B256) -> Result<()> {
        self.write_batch()?;
        Ok(self.pages.finish(batch, era, id)?)
    }

    fn key_of<T, const N: usize>(&mut self, name: Name<T>, bytes: impl FnOnce(T) -> [u8; N]) -> Result<B256> {
        let is_fat = self.trie.spec() == TrieSpec::Fat;
        match name {
            Name::Hashed(key) if is_fat => Err(LoadError::MissingPreimage(key)),
            Name::Hashed(key) => Ok(key),
            Name::Plain(name) => {
                let bytes = bytes(name);
                let key = keccak256(&bytes);
                if is_fat {
                    self.batch.code_and_preimages.put(PREIMAGES, &key[..], &bytes);
                }
                Ok(key.into())
            }
        }
    }

    fn has_code(&mut self, hash: B256) -> Result<bool> {
        if hash == EMPTY_CODE_HASH || self.known_code.contains(&hash) {
            return Ok(true);
        }
        let is_stored = self.store.get_pinned(CODE, &hash[..])?.is_some_and(|code| keccak256(&code) == hash);
        self.known_code.extend(is_stored.then_some(hash));
        Ok(is_stored)
    }

    fn add_entries(&mut self, entries: usize) -> Result<()> {
        self.batch.entries += entries;
        if self.batch.entries >= BATCH_ENTRIES { self.write_batch() } else { Ok(()) }
    }

    fn write_batch(&mut self) -> Result<()> {
        let Batch { mut accounts, storage, code_and_preimages, .. } = mem::take(&mut self.batch);
        if !code_and_preimages.ops.is_empty() {
            self.store.write(code_and_preimages)?;
        }
        if self.known_code.len() >= KNOWN_CODES {
            self.known_code.clear();
        }
        for (update, root) in storage.iter().zip(self.write_tries(&storage)?) {
            if let Owner::Sub(key) = update.trie().owner {
                accounts.entry(key).and_modify(|waiting| waiting.account.storage_root = root);
            }
        }
        let mut top = TrieUpdate::new(self.pages.top_trie());
        for (key, Waiting { name, account, given_root }) in accounts {
            check_root(name, given_root, account.storage_root)?;
            top.insert(&key[..], &account.to_rlp());
        }
        self.write_tries(&[top]).map(drop)
    }

    fn write_tries(&mut self, updates: &[TrieUpdate]) -> Result<Vec<B256>> {
        if updates.iter().all(TrieUpdate::is_empty) {
            return Ok(updates.iter().map(|update| update.trie().root).collect());
        }
        Ok(self.pages.update(updates, self.trie.commit_method())?)
    }
}

fn check_root(account: Name<Address>, given: Option<B256>, found: B256) -> Result<()> {
    given.filter(|&given| given != found).map_or(Ok(()), |given| Err(LoadError::StorageRoot { account, given, found }))
}

/// One account on its way into a [`Loader`]: its slots first, then the rest.
#[must_use = "an account must be finished"]
pub struct AccountLoader<'a> {
    loader: &'a mut Loader,
    name: Name<Address>,
    key: B256,
    /// Its value in the account trie, if it was given before. Then nothing of it is written again.
    earlier: Option<Vec<u8>>,
    slots: B256Map<U256>,
    /// The slots that were too many to wait.
    written: TrieRef,
    highest_written: Option<B256>,
}

impl AccountLoader<'_> {
    /// Adds a slot. A zero is left out, and a slot that is given again must have the same value.
    pub fn slot(&mut self, slot: Name<U256>, value: U256) -> Result<()> {
        let key = self.loader.key_of(slot, |slot| slot.to_be_bytes::<32>())?;
        let is_same = match self.slots.get(&key) {
            Some(&earlier) => Some(earlier == value),
            None if Some(key) > self.highest_written => None,
            None => self.loader.pages.get(self.written, &key[..])?.map(|stored| stored == alloy_rlp::encode(value)),
        };
        match is_same {
            Some(true) => return Ok(()),
            Some(false) => return Err(LoadError::RepeatedSlot { account: self.name, slot }),
            None => self.slots.insert(key, value),
        };
        if self.slots.len() >= BATCH_ENTRIES && self.earlier.is_none() {
            self.highest_written = self.highest_written.max(self.slots.keys().max().copied());
            let update = self.take_slots();
            self.written.root = self.loader.write_tries(&[update])?[0];
            self.loader.write_batch()?;
        }
        Ok(())
    }

    /// Ends the account. Its code must have been [given](Loader::code), and its slots must have `storage_root` if that
    /// is given, which may be found out only by a later call.
    pub fn finish(mut self, info: AccountInfo, storage_root: Option<B256>) -> Result<()> {
        let update = self.take_slots();
        let Self { loader, name, key, earlier, written, .. } = self;
        if let Some(earlier) = earlier {
            let commit = paged::commit::<_, Vec<PageWrite>>(&MemoryPages::default(), &[update], CommitMethod::Batch);
            let root = commit.map_err(crate::Error::from)?.roots[0];
            check_root(name, storage_root, root)?;
            let is_same = info.with_storage_root(root).to_rlp() == earlier;
            return if is_same { loader.add_entries(1) } else { Err(LoadError::RepeatedAccount(name)) };
        } else if !loader.has_code(info.code_hash)? {
            return Err(LoadError::MissingCode { account: name, hash: info.code_hash });
        }
        loader.stats.accounts += 1;
        let account = info.with_storage_root(written.root);
        loader.batch.accounts.insert(key, Waiting { name, account, given_root: storage_root });
        let entries = 1 + update.len();
        loader.batch.storage.extend(Some(update).filter(|update| !update.is_empty()));
        loader.add_entries(entries)
    }

    fn take_slots(&mut self) -> TrieUpdate {
        let mut update = TrieUpdate::new(self.written);
        for (key, value) in self.slots.drain().filter(|(_, value)| !value.is_zero()) {
            update.insert(&key[..], &alloy_rlp::encode(value));
        }
        if self.earlier.is_none() {
            self.loader.stats.slots += update.len() as u64;
        }
        update
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Loader").field("stats", &self.stats).finish_non_exhaustive()
    }
}

impl fmt::Debug for AccountLoader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("AccountLoader").field("name", &self.name).finish_non_exhaustive()
    }
}
