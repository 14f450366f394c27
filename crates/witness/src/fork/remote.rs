//! Fetching, checking and keeping the parts of the forked block's state.

use super::siblings::{self, QUICK_SEARCH};
use super::{ForkError, ForkOptions, ProofSource, WantedNode};
use crate::PartialBackend;
use alloy_primitives::{Address, B256, Bytes, U256, map::B256Map};
use erastate_account_state::{Account, Backend, Error, ProofTarget, Result};
use erastate_keccak::keccak256;
use erastate_trie::{self as trie, NodeSource, NodeView, Owner, Path};
use hash_db::Prefix;
use parking_lot::Mutex;
use std::{collections::BTreeMap, slice, sync::Arc};

pub(super) struct Remote {
    /// Stays at the forked block's root.
    known: PartialBackend,
    source: Arc<dyn ProofSource>,
    options: ForkOptions,
    /// Never locked across a call to the source.
    names: Mutex<Names>,
}

/// A source is asked by address and slot, and a trie knows only their hashes.
#[derive(Default)]
struct Names {
    addresses: BTreeMap<B256, Address>,
    /// By the keys of the account and of the slot.
    slots: BTreeMap<(B256, B256), U256>,
    /// An account of the forked block for each hash of code.
    code_owners: B256Map<Address>,
}

/// The nodes that need no request.
impl NodeSource for &Remote {
    type Error = Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>> {
        self.known_node(hash, prefix)
    }
}

impl Remote {
    pub(super) fn new(known: PartialBackend, source: Arc<dyn ProofSource>, options: ForkOptions) -> Self {
        Self { known, source, options, names: Mutex::default() }
    }

    /// A node from memory or from disk.
    pub(super) fn known_node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>> {
        let in_memory = || self.known.nodes(Owner::Top).node(hash, prefix);
        if let Some(node) = in_memory()? {
            return Ok(Some(node));
        }
        let Some(node) = self.cached(hash)? else { return Ok(None) };
        self.known.add_unchecked(&[node]);
        in_memory()
    }

    fn cached(&self, hash: B256) -> Result<Option<Bytes>> {
        self.options.cache.as_ref().map_or(Ok(None), |cache| cache.get(hash))
    }

    fn cache(&self, entries: &[Bytes]) -> Result<()> {
        self.options.cache.as_ref().map_or(Ok(()), |cache| cache.put(entries))
    }

    fn keep_nodes(&self, nodes: &[Bytes]) -> Result<()> {
        self.cache(nodes).map(|()| self.known.add_unchecked(nodes))
    }

    /// Makes the nodes on the way to `targets` known, with one call to the source at most.
    pub(super) fn cover(&self, targets: impl Iterator<Item = ProofTarget>) -> Result<()> {
        let lacking = targets.filter_map(|target| self.lacking(target).transpose()).collect::<Result<Vec<_>>>()?;
        if lacking.is_empty() {
            return Ok(());
        }
        tracing::debug!(accounts = lacking.len(), "fetching proofs for the forked state");
        let mut nodes = Vec::new();
        for proof in self.source.proofs(&lacking).map_err(source_fault)? {
            let wrong = |cause| ForkError::WrongProof { address: proof.address, cause: Box::new(cause) };
            proof.verify(self.known.root()).map_err(|cause| wrong(cause).into_state_error())?;
            nodes.extend(proof.account_proof);
            nodes.extend(proof.storage_proof.into_iter().flat_map(|slot| slot.proof));
        }
        self.keep_nodes(&nodes)?;
        lacking.into_iter().try_for_each(|target| match self.lacking(target)? {
            Some(target) => Err(ForkError::MissingProof(target.address).into_state_error()),
            None => Ok(()),
        })
    }

    /// The part of `target` that has to be fetched. This also notes its names.
    fn lacking(&self, target: ProofTarget) -> Result<Option<ProofTarget>> {
        let (address, key) = (target.address, B256::from(keccak256(&target.address[..])));
        self.names.lock().addresses.insert(key, address);
        let Lookup::Known(value) = self.look_up(self.known.root(), key)? else { return Ok(Some(target)) };
        let Some(value) = value else { return Ok(None) };
        let account = Account::from_rlp(&value).ok_or(Error::MalformedEntry(key))?;
        self.names.lock().code_owners.insert(account.code_hash, address);

        let mut slots = Vec::new();
        for slot in target.slots {
            let slot_key = B256::from(keccak256(&slot.to_be_bytes::<32>()));
            self.names.lock().slots.insert((key, slot_key), slot);
            if let Lookup::Lacking = self.look_up(account.storage_root, slot_key)? {
                slots.push(slot);
            }
        }
        Ok((!slots.is_empty()).then(|| ProofTarget::new(address, slots)))
    }

    fn look_up(&self, root: B256, key: B256) -> Result<Lookup> {
        match NodeView::new(self).get(root, &key[..]) {
            Err(Error::Trie(trie::Error::MissingNode(_))) => Ok(Lookup::Lacking),
            value => value.map(Lookup::Known),
        }
    }

    pub(super) fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        if let Some(code) = self.known.code(hash)? {
            return Ok(Some(code));
        }
        let owner = self.names.lock().code_owners.get(&hash).copied();
        let code = match (self.cached(hash)?, owner) {
            (Some(code), _) => code,
            (None, None) => return Ok(None),
            (None, Some(address)) => {
                let code = self.source.code(address, hash).map_err(source_fault)?;
                if keccak256(&code) != hash {
                    return Err(ForkError::WrongCode(address).into_state_error());
                }
                self.cache(slice::from_ref(&code)).map(|()| code)?
            }
        };
        self.known.add_code(code.clone());
        Ok(Some(code))
    }

    /// Gets a node that no proof of a known key has shown.
    pub(super) fn fetch_node(&self, owner: Owner, hash: B256, path: Path) -> Result<Vec<u8>> {
        let wanted = WantedNode { hash, owner, path, neighbour: self.neighbour(owner, path) };
        let can_search = path.len() <= self.options.search_nibbles;
        let mut found = None;
        if path.len() > QUICK_SEARCH || !can_search {
            let candidates = self.source.find_node(&wanted).map_err(source_fault)?;
            found = candidates.iter().find_map(|candidate| siblings::recover(hash, candidate));
        }
        match found {
            Some(node) => self.keep_nodes(&[node])?,
            None if can_search => self.cover(self.search(owner, path).into_iter())?,
            None => {}
        }
        self.known_node(hash, path.as_prefix())?
            .ok_or_else(|| ForkError::NodeUnavailable(wanted.into()).into_state_error())
    }

    /// A target whose proof leads through `path`.
    fn search(&self, owner: Owner, path: Path) -> Option<ProofTarget> {
        if path.len() > QUICK_SEARCH {
            tracing::info!(?path, "searching for a key under a sibling that the node does not give");
        }
        match owner {
            Owner::Sub(key) => {
                let address = *self.names.lock().addresses.get(&key)?;
                Some(ProofTarget::new(address, [U256::from_be_bytes(siblings::preimage_under::<32>(path)?)]))
            }
            _ => Some(Address::from(siblings::preimage_under::<20>(path)?).into()),
        }
    }

    fn neighbour(&self, owner: Owner, path: Path) -> Option<ProofTarget> {
        let (names, branch) = (self.names.lock(), path.parent()?);
        let first = B256::from(*branch.padded());
        match owner {
            Owner::Sub(account) => {
                let (&(found_in, key), &slot) = names.slots.range((account, first)..).next()?;
                let address = *names.addresses.get(&account)?;
                (found_in == account && branch.leads_to(&key[..])).then(|| ProofTarget::new(address, [slot]))
            }
            _ => names
                .addresses
                .range(first..)
                .next()
                .filter(|(key, _)| branch.leads_to(&key[..]))
                .map(|(_, &address)| address.into()),
        }
    }
}

enum Lookup {
    /// The key's value, if it has one.
    Known(Option<Vec<u8>>),
    Lacking,
}

fn source_fault(error: super::BoxError) -> Error {
    ForkError::Source(error).into_state_error()
}
