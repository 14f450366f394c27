//! A handle as the backend of a `State`.

use crate::StateDB;
use crate::columns::{CODE, PREIMAGES};
use crate::shards::ENTRIES_PER_THREAD;
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_account_state::{Account, Backend, Commit, Error, Result, SlotKey};
use erastate_journaldb::JournalDB;
use erastate_trie::paged::PageNodes;
use erastate_trie::{NodeSource, Owner, TrieRef};
use hash_db::Prefix;

fn fault(error: impl Into<crate::Error>) -> Error {
    Error::Backend(Box::new(error.into()))
}

struct Nodes<'a>(PageNodes<'a, JournalDB>);

impl NodeSource for Nodes<'_> {
    type Error = Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>> {
        self.0.node(hash, prefix).map_err(fault)
    }
}

impl StateDB {
    /// A root does not say which block to read, so this prefers the handle's own.
    fn journal_at_root(&self, root: B256) -> Result<Option<JournalDB>> {
        let own = Some(self.journal.unchanged()).filter(|own| own.top_trie().root == root && own.check_kept().is_ok());
        own.map_or_else(|| self.journal.at_root(root).map_err(fault), |own| Ok(Some(own)))
    }

    /// Reads a value that is stored under its hash, and checks it.
    fn by_hash(&self, column: u32, what: &str, hash: B256) -> Result<Option<Vec<u8>>> {
        match self.journal.store().get(column, &hash[..]).map_err(fault)? {
            Some(value) if erastate_keccak::keccak256(&value) != hash => {
                Err(fault(crate::Error::Corrupt(format!("the {what} stored under {hash} has another hash"))))
            }
            value => Ok(value),
        }
    }
}

/// The roots that a handle has are its own and those of kept blocks, not those between its commits.
/// Its faults are [`Error::Backend`] around this crate's [`Error`](crate::Error).
impl Backend for StateDB {
    fn root(&self) -> B256 {
        self.journal.top_trie().root
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        Ok((root == self.root() && self.journal.check_kept().is_ok()) || self.journal_at_root(root)?.is_some())
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        if root != self.root() || self.journal.check_kept().is_err() {
            let journal = self.journal_at_root(root)?.ok_or(Error::UnknownRoot(root))?;
            self.block_cache.take();
            *self = Self::pinned(self.shared.clone(), journal, std::mem::take(&mut self.block_cache));
        }
        Ok(())
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = Error> {
        Nodes(PageNodes::new(&self.journal, owner))
    }

    #[inline]
    fn value<T>(&self, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        self.journal.get_with(trie, key, read).map_err(fault)
    }

    fn prefetch(&self, trie: TrieRef, keys: &[&[u8]]) -> Result<()> {
        self.journal.prefetch(trie, keys).map_err(fault)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        match self.journal.attached(CODE, hash) {
            Some(code) => Ok(Some(code.clone())),
            None => Ok(self.by_hash(CODE, "code", hash)?.map(Bytes::from)),
        }
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        match self.journal.attached(PREIMAGES, key) {
            Some(preimage) => Ok(Some(preimage.to_vec())),
            None => self.by_hash(PREIMAGES, "preimage", key),
        }
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let is_large =
            commit.accounts().iter().map(|change| 1 + change.slots.len()).sum::<usize>() >= ENTRIES_PER_THREAD;
        let (mut staged, method) = (self.journal.stage(), commit.method());
        let mut apply = || commit.apply(|updates| staged.update(updates, method).map_err(fault));
        // Run from the pool, a commit wakes its threads once and not for each of its rounds.
        if is_large { rayon::scope(|_| apply()) } else { apply() }?;
        staged.apply();

        self.block_cache.writes.add(commit);
        commit.code().iter().for_each(|(hash, code)| self.journal.attach(CODE, *hash, code.clone()));
        commit.for_each_preimage(|key, preimage| self.journal.attach(PREIMAGES, key, Bytes::copy_from_slice(preimage)));
        Ok(())
    }

    #[inline]
    fn get_cached_account(&self, address: Address) -> Option<Option<Account>> {
        let writes = Some(&self.block_cache.writes).filter(|writes| !writes.overflowed)?;
        writes.account(address).or_else(|| self.shared.account(self.generation?, address))
    }

    #[inline]
    fn add_to_account_cache(&self, address: Address, account: Option<Account>) {
        self.block_cache.note_read(|reads| reads.accounts.push((address, account)));
    }

    #[inline]
    fn get_cached_storage(&self, address: Address, slot: U256) -> Option<U256> {
        let writes = Some(&self.block_cache.writes).filter(|writes| !writes.overflowed)?;
        writes
            .slot(&SlotKey { address, slot })
            .or_else(|| self.shared.slot(self.generation?, &SlotKey { address, slot }))
    }

    #[inline]
    fn add_to_storage_cache(&self, address: Address, slot: U256, value: U256) {
        self.block_cache.note_read(|reads| reads.slots.push((SlotKey { address, slot }, value)));
    }

    fn get_cached_code(&self, hash: B256) -> Option<Bytes> {
        self.shared.code.get(hash)
    }

    fn cache_code(&self, hash: B256, code: &Bytes) {
        // The writer runs what is cached, so a reader is not taken at its word.
        let is_trusted = || !self.journal.is_read_only() || erastate_keccak::keccak256(code) == hash;
        if self.journal.attached(CODE, hash).is_none() && is_trusted() {
            self.shared.code.insert(hash, code.clone());
        }
    }
}
