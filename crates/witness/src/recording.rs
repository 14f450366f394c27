//! A backend that notes what it takes from another.

use crate::{ExecutionWitness, update};
use alloy_primitives::map::{B256Map, B256Set, HashMap};
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_account_state::{Account, Backend, Commit, Error, ProofTarget, Result};
use erastate_trie::{NodeSource, Owner};
use hash_db::Prefix;
use parking_lot::Mutex;
use std::{collections::BTreeSet, fmt, sync::Arc};

/// Records the nodes and code that a `State` needs from `B`, over any number of commits.
///
/// Every read walks the trie: `B`'s caches of values are neither asked nor filled. Commits stay here, so `B` never
/// changes, and what they create is no part of the record. Clones add to one record.
#[derive(Clone)]
#[doc(alias = "Proving")]
pub struct RecordingBackend<B> {
    base: B,
    root: B256,
    record: Arc<Mutex<Recorded>>,
}

#[derive(Default)]
struct Recorded {
    nodes: B256Map<Bytes>,
    code: BTreeSet<Bytes>,
    addresses: BTreeSet<Address>,
    slots: BTreeSet<U256>,
    new_nodes: HashMap<(Owner, B256), Bytes>,
    new_code: B256Map<Bytes>,
    new_roots: B256Set,
}

impl<B: Backend> RecordingBackend<B> {
    /// Starts a record at the root of `base`.
    pub fn new(base: B) -> Self {
        Self { root: base.root(), base, record: Arc::default() }
    }

    /// What doing the same again needs, starting from the first root. It has no headers, of which a state knows nothing.
    pub fn witness(&self) -> ExecutionWitness {
        let record = self.record.lock();
        let addresses = record.addresses.iter().map(|address| Bytes::from(address.into_array()));
        let slots = record.slots.iter().map(|slot| Bytes::from(slot.to_be_bytes::<32>()));
        ExecutionWitness::new(sorted(record.nodes.values().cloned()), record.code.iter().cloned().collect())
            .with_keys(sorted(addresses.chain(slots)))
    }
}

fn sorted(entries: impl Iterator<Item = Bytes>) -> Vec<Bytes> {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_unstable();
    entries
}

struct Nodes<'a, S> {
    base: S,
    owner: Owner,
    record: &'a Mutex<Recorded>,
}

impl<S: NodeSource> NodeSource for Nodes<'_, S> {
    type Error = S::Error;

    /// A node that no commit here has made lies where it lay in the base, so `prefix` is right for that too.
    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, S::Error> {
        let record = self.record.lock();
        if let Some(node) = record.new_nodes.get(&(self.owner, hash)).or_else(|| record.nodes.get(&hash)) {
            return Ok(Some(node.to_vec()));
        }
        drop(record);
        let node = self.base.node(hash, prefix)?;
        self.record.lock().nodes.extend(node.clone().map(|node| (hash, node.into())));
        Ok(node)
    }
}

impl<B: Backend> Backend for RecordingBackend<B> {
    fn root(&self) -> B256 {
        self.root
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        Ok(root == self.base.root() || self.record.lock().new_roots.contains(&root))
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        self.root = self.has_root(root)?.then_some(root).ok_or(Error::UnknownRoot(root))?;
        Ok(())
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = Error> {
        Nodes { base: self.base.nodes(owner), owner, record: &self.record }
    }

    fn fetch_proofs(&self, targets: impl Iterator<Item = ProofTarget>) -> Result<()> {
        self.base.fetch_proofs(targets)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        if let Some(code) = self.record.lock().new_code.get(&hash) {
            return Ok(Some(code.clone()));
        }
        let code = self.base.code(hash)?;
        self.record.lock().code.extend(code.clone());
        Ok(code)
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        self.base.preimage(key)
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let updated = update::apply(self, commit)?;
        let mut record = self.record.lock();
        record.slots.extend(commit.accounts().iter().flat_map(|change| &change.slots).map(|(slot, _)| slot));
        record.new_nodes.extend(updated.nodes.into_iter().map(|node| ((node.owner, node.hash), node.bytes)));
        record.new_code.extend(commit.code().iter().cloned());
        record.new_roots.insert(updated.root);
        self.root = updated.root;
        Ok(())
    }

    /// Always a miss. This is where the backend learns the address, before the state hashes it.
    fn get_cached_account(&self, address: Address) -> Option<Option<Account>> {
        self.record.lock().addresses.insert(address);
        None
    }

    /// Always a miss, as for accounts.
    fn get_cached_storage(&self, _address: Address, slot: U256) -> Option<U256> {
        self.record.lock().slots.insert(slot);
        None
    }
}

impl<B: fmt::Debug> fmt::Debug for RecordingBackend<B> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("RecordingBackend").field("base", &self.base).field("root", &self.root).finish_non_exhaustive()
    }
}
