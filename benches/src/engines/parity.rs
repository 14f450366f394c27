//! The classic Parity design: `trie-db` over nodes keyed by hash in `kvdb-rocksdb`.
//!
//! Archive mode: nothing is pruned, so every root stays readable and pruning costs nothing.
//! One write batch per block goes to the write-ahead log, without fsync.

use super::parity_codec::{EMPTY_ROOT, EthereumLayout, NULL_NODE};
use crate::engine::{Engine, Reader};
use crate::workload::{Account, Address, Changes, Word, ZERO};
use hash_db::{AsHashDB, HashDB, HashDBRef, Hasher, Prefix};
use keccak_hasher::KeccakHasher;
use kvdb_rocksdb::{Database, DatabaseConfig};
use memory_db::{HashKey, MemoryDB};
use rlp::{Rlp, RlpStream};
use rustc_hash::FxHashMap;
use std::{path::Path, sync::Mutex};
use trie_db::{DBValue, Trie, TrieDBBuilder, TrieDBMutBuilder, TrieMut};

const COLUMN: u32 = 0;
const ROOT_KEY: &[u8] = b"root";
/// `kvdb-rocksdb` gives a third of this to the block cache and a quarter to each memtable.
const MEMORY_BUDGET_MIB: usize = 2048;

/// Every node read or written, until it is replaced. Bounded only by the size of the state.
pub type NodeCache = Mutex<FxHashMap<Word, DBValue>>;

pub struct Parity {
    nodes: Nodes,
    root: Word,
    /// Accounts read in this block, so that a slot read need not walk the account trie again.
    accounts: FxHashMap<Address, Option<StoredAccount>>,
}

impl Parity {
    pub fn open(dir: &Path, cache: Option<NodeCache>) -> Self {
        let mut config = DatabaseConfig::with_columns(1);
        config.memory_budget.insert(COLUMN, MEMORY_BUDGET_MIB);
        let db = Database::open(&config, dir).expect("open database");
        let root = db.get(COLUMN, ROOT_KEY).expect("read root");
        Self {
            // `MemoryDB::default()` would take 0x00 as the null node; Ethereum's is 0x80.
            nodes: Nodes { db, overlay: MemoryDB::new(NULL_NODE), cache },
            root: root.map_or(EMPTY_ROOT, |root| root.try_into().expect("32-byte root")),
            accounts: FxHashMap::default(),
        }
    }

    fn stored_account(&mut self, address: &Address) -> Option<StoredAccount> {
        let read = || self.nodes.lookup(&self.root, address).map(|rlp| StoredAccount::decode(&rlp));
        *self.accounts.entry(*address).or_insert_with(read)
    }
}

impl Reader for Parity {
    fn account(&mut self, address: &Address) -> Option<Account> {
        self.stored_account(address).map(|stored| stored.account)
    }

    fn slot(&mut self, address: &Address, key: &Word) -> Word {
        let mut value = ZERO;
        if let Some(stored) = self.stored_account(address)
            && let Some(rlp) = self.nodes.lookup(&stored.storage_root, key)
        {
            let bytes = Rlp::new(&rlp).data().expect("slot value");
            value[32 - bytes.len()..].copy_from_slice(bytes);
        }
        value
    }
}

impl Engine for Parity {
    fn commit(&mut self, changes: &Changes) -> Word {
        let mut dirty = FxHashMap::default();
        for &(address, account) in &changes.accounts {
            let storage_root = self.stored_account(&address).map_or(EMPTY_ROOT, |old| old.storage_root);
            dirty.insert(address, StoredAccount { account, storage_root });
        }
        for (address, slots) in &changes.storage {
            let stored = dirty.entry(*address).or_insert_with(|| self.stored_account(address).expect("contract"));
            let leaves = slots.iter().map(|(key, value)| (&key[..], encode_slot(value)));
            self.nodes.update(&mut stored.storage_root, leaves);
        }
        self.nodes.update(&mut self.root, dirty.iter().map(|(address, stored)| (&address[..], stored.encode())));
        self.nodes.write_batch(&self.root);
        self.accounts.clear();
        self.root
    }

    fn root(&self) -> Word {
        self.root
    }

    fn finish(self: Box<Self>) {}
}

#[derive(Clone, Copy)]
struct StoredAccount {
    account: Account,
    storage_root: Word,
}

impl StoredAccount {
    fn encode(&self) -> Vec<u8> {
        let mut list = RlpStream::new_list(4);
        list.append(&self.account.nonce).append(&self.account.balance);
        list.append(&&self.storage_root[..]).append(&&self.account.code_hash[..]);
        list.out().into()
    }

    fn decode(bytes: &[u8]) -> Self {
        let list = Rlp::new(bytes);
        let word = |index| list.at(index).and_then(|item| item.data()).expect("hash").try_into().expect("32 bytes");
        let (nonce, balance) = (list.val_at(0).expect("nonce"), list.val_at(1).expect("balance"));
        let storage_root = word(2);
        Self { account: Account { nonce, balance, code_hash: word(3) }, storage_root }
    }
}

/// Zero becomes the empty value, which `trie-db` takes as a removal.
fn encode_slot(value: &Word) -> Vec<u8> {
    value.iter().position(|&byte| byte != 0).map_or(Vec::new(), |start| rlp::encode(&&value[start..]).into())
}

/// The current block's new nodes over the database.
struct Nodes {
    db: Database,
    overlay: MemoryDB<KeccakHasher, HashKey<KeccakHasher>, DBValue>,
    cache: Option<NodeCache>,
}

impl Nodes {
    fn lookup(&self, root: &Word, key: &[u8]) -> Option<DBValue> {
        TrieDBBuilder::<EthereumLayout>::new(self, root).build().get(&KeccakHasher::hash(key)).expect("trie read")
    }

    fn update<'a>(&mut self, root: &mut Word, leaves: impl Iterator<Item = (&'a [u8], Vec<u8>)>) {
        let mut trie = TrieDBMutBuilder::<EthereumLayout>::from_existing(self, root).build();
        for (key, value) in leaves {
            trie.insert(&KeccakHasher::hash(key), &value).expect("trie write");
        }
        trie.commit();
    }

    fn write_batch(&mut self, root: &Word) {
        let mut batch = self.db.transaction();
        let mut cache = self.cache.as_mut().map(|cache| cache.get_mut().expect("cache lock"));
        for (hash, (node, references)) in self.overlay.drain() {
            if references > 0 {
                batch.put(COLUMN, &hash, &node);
            }
            match &mut cache {
                Some(cache) if references > 0 => cache.insert(hash, node),
                Some(cache) => cache.remove(&hash),
                None => None,
            };
        }
        batch.put(COLUMN, ROOT_KEY, root);
        // RocksDB fills its memtable faster in key order.
        batch.ops.sort_unstable_by(|a, b| a.key().cmp(b.key()));
        self.db.write(batch).expect("write batch");
    }

    fn read(&self, hash: &Word) -> Option<DBValue> {
        let from_disk = || self.db.get(COLUMN, hash).expect("read node");
        let Some(cache) = &self.cache else { return from_disk() };
        let mut cache = cache.lock().expect("cache lock");
        if let Some(node) = cache.get(hash) {
            return Some(node.clone());
        }
        from_disk().inspect(|node| drop(cache.insert(*hash, node.clone())))
    }
}

impl HashDB<KeccakHasher, DBValue> for Nodes {
    fn get(&self, hash: &Word, prefix: Prefix) -> Option<DBValue> {
        HashDB::get(&self.overlay, hash, prefix).or_else(|| self.read(hash))
    }

    fn contains(&self, hash: &Word, prefix: Prefix) -> bool {
        HashDB::get(self, hash, prefix).is_some()
    }

    fn insert(&mut self, prefix: Prefix, node: &[u8]) -> Word {
        self.overlay.insert(prefix, node)
    }

    fn emplace(&mut self, hash: Word, prefix: Prefix, node: DBValue) {
        self.overlay.emplace(hash, prefix, node);
    }

    fn remove(&mut self, hash: &Word, prefix: Prefix) {
        self.overlay.remove(hash, prefix);
    }
}

impl HashDBRef<KeccakHasher, DBValue> for Nodes {
    fn get(&self, hash: &Word, prefix: Prefix) -> Option<DBValue> {
        HashDB::get(self, hash, prefix)
    }

    fn contains(&self, hash: &Word, prefix: Prefix) -> bool {
        HashDB::contains(self, hash, prefix)
    }
}

impl AsHashDB<KeccakHasher, DBValue> for Nodes {
    fn as_hash_db(&self) -> &dyn HashDB<KeccakHasher, DBValue> {
        self
    }

    fn as_hash_db_mut<'a>(&'a mut self) -> &'a mut (dyn HashDB<KeccakHasher, DBValue> + 'a) {
        self
    }
}
