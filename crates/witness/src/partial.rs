//! A state of which only a part is known.

use crate::update::{self, Updated};
use crate::{Error, ExecutionWitness};
use alloy_primitives::map::{B256Map, B256Set};
use alloy_primitives::{B256, Bytes};
use erastate_account_state::{self as state, AccountProof, Backend, Commit, MultiProof};
use erastate_trie::{NodeSource, Owner, UntrustedNodes};
use hash_db::Prefix;
use parking_lot::RwLock;
use std::{fmt, sync::Arc};

/// A backend made of proofs or of a witness, for a state with hashed keys as in Ethereum.
///
/// A `State` on it reads and writes what they cover, and gives the new root. A write outside them fails when it is
/// committed, as does a delete that needs a sibling which they lack. Add what was missing, at any time, and try again.
///
/// Clones share what is known, and move between roots on their own.
///
/// ```
/// use erastate_account_state::{Address, EmptyAccounts, MemoryBackend, State, U256};
/// use erastate_witness::PartialBackend;
///
/// let [alice, bob] = [0xa, 0xb].map(Address::with_last_byte);
/// let mut full = State::new(MemoryBackend::new());
/// full.add_balance(alice, U256::from(1))?;
/// full.add_balance(bob, U256::from(2))?;
/// let root = full.commit(EmptyAccounts::Remove)?;
///
/// let partial = State::new(PartialBackend::new(root));
/// partial.backend().add_proof(&full.prove(alice, [U256::ZERO])?)?;
/// assert_eq!(partial.balance(alice)?, U256::from(1));
/// assert!(partial.balance(bob).is_err_and(|error| error.is_incomplete()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[doc(alias = "StatelessBackend", alias = "ProofCheck", alias = "from_proof")]
pub struct PartialBackend {
    known: Arc<RwLock<Known>>,
    root: B256,
}

#[derive(Default)]
struct Known {
    nodes: UntrustedNodes,
    code: B256Map<Bytes>,
    /// The first root, and those of commits.
    roots: B256Set,
}

impl PartialBackend {
    /// The state with a `root` that the caller trusts, of which nothing else is known yet.
    pub fn new(root: B256) -> Self {
        Self { known: Arc::new(RwLock::new(Known { roots: [root].into_iter().collect(), ..Known::default() })), root }
    }

    /// The state with `root`, with the nodes and code of `witness`. Entries that are never needed do no harm, even if
    /// they are not nodes: each is checked when a read reaches it.
    pub fn from_witness(root: B256, witness: &ExecutionWitness) -> Result<Self, Error> {
        let backend = Self::new(root);
        backend.add_nodes(&witness.state)?;
        witness.codes.iter().for_each(|code| backend.add_code(code.clone()));
        Ok(backend)
    }

    /// Adds a proof that holds under the first root, or under that of a commit.
    #[doc(alias = "add_proof_data")]
    pub fn add_proof(&self, proof: &AccountProof) -> Result<(), Error> {
        proof.verify(self.trusted(proof.claimed_root()))?;
        self.add_proof_unchecked(proof)
    }

    /// Adds the nodes of a proof, whatever its root and its claims.
    ///
    /// This cannot make a read wrong. A proof of another root helps as far as the two states share nodes.
    pub fn add_proof_unchecked(&self, proof: &AccountProof) -> Result<(), Error> {
        let mut nodes = checked("accountProof", &proof.account_proof)?;
        for (index, slot) in proof.storage_proof.iter().enumerate() {
            nodes.append(checked(&format!("storageProof[{index}].proof"), &slot.proof)?);
        }
        self.known.write().nodes.append(nodes);
        Ok(())
    }

    /// As [`add_proof`](Self::add_proof), for many accounts.
    pub fn add_multi_proof(&self, proof: &MultiProof) -> Result<(), Error> {
        proof.verify(self.trusted(proof.claimed_root()))?;
        self.add_nodes(&proof.nodes)
    }

    /// Adds nodes of any of the tries, in any order, without checking them against the root. An entry that is not a
    /// node fails only a read that reaches it.
    pub fn add_nodes(&self, nodes: &[Bytes]) -> Result<(), Error> {
        self.add_unchecked(nodes);
        Ok(())
    }

    pub(crate) fn add_unchecked(&self, nodes: &[Bytes]) {
        let mut added = UntrustedNodes::default();
        nodes.iter().for_each(|node| added.insert_unchecked(node.clone()));
        self.known.write().nodes.append(added);
    }

    /// Adds code, which no proof carries.
    pub fn add_code(&self, code: Bytes) {
        let hash = erastate_keccak::keccak256(&code).into();
        self.known.write().code.insert(hash, code);
    }

    /// Moves to the root of a commit that has been computed.
    pub(crate) fn keep(&mut self, updated: Updated, commit: &Commit) -> state::Result<()> {
        let mut known = self.known.write();
        updated.nodes.into_iter().try_for_each(|node| known.nodes.insert(node.bytes))?;
        known.code.extend(commit.code().iter().cloned());
        known.roots.insert(updated.root);
        self.root = updated.root;
        Ok(())
    }

    fn trusted(&self, claimed: B256) -> B256 {
        if self.known.read().roots.contains(&claimed) { claimed } else { self.root }
    }
}

fn checked(list: &str, nodes: &[Bytes]) -> Result<UntrustedNodes, Error> {
    let mut checked = UntrustedNodes::default();
    for (index, node) in nodes.iter().enumerate() {
        checked.insert(node.clone()).map_err(|cause| Error::Node { list: list.into(), index, cause: cause.into() })?;
    }
    Ok(checked)
}

struct Nodes<'a>(&'a RwLock<Known>);

impl NodeSource for Nodes<'_> {
    type Error = state::Error;

    fn node(&self, hash: B256, prefix: Prefix) -> state::Result<Option<Vec<u8>>> {
        Ok(self.0.read().nodes.node(hash, prefix)?)
    }
}

impl Backend for PartialBackend {
    fn root(&self) -> B256 {
        self.root
    }

    fn has_root(&self, root: B256) -> state::Result<bool> {
        Ok(self.known.read().roots.contains(&root))
    }

    fn set_root(&mut self, root: B256) -> state::Result<()> {
        self.root = self.has_root(root)?.then_some(root).ok_or(state::Error::UnknownRoot(root))?;
        Ok(())
    }

    fn nodes(&self, _owner: Owner) -> impl NodeSource<Error = state::Error> {
        Nodes(&self.known)
    }

    fn code(&self, hash: B256) -> state::Result<Option<Bytes>> {
        Ok(self.known.read().code.get(&hash).cloned())
    }

    fn preimage(&self, _key: B256) -> state::Result<Option<Vec<u8>>> {
        Ok(None)
    }

    fn commit(&mut self, commit: &mut Commit) -> state::Result<()> {
        self.keep(update::apply(self, commit)?, commit)
    }
}

impl fmt::Debug for PartialBackend {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("PartialBackend").field("root", &self.root).finish_non_exhaustive()
    }
}
