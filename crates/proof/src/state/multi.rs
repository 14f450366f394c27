//! Many accounts in one proof.

use super::{ProvenAccount, in_list, proven_account, proven_slot, root_of, storage_root};
use crate::Result;
use crate::trie::{ProofReader, TrieSpec};
use alloc::vec::Vec;
use alloy_primitives::{Address, B256, Bytes, U256};

const NODES: &str = "nodes";

/// An account and the slots of it that are to be proven.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ProofTarget {
    /// The account.
    pub address: Address,
    /// Its slots.
    pub slots: Vec<U256>,
}

impl ProofTarget {
    /// The account with these slots.
    pub fn new(address: Address, slots: impl IntoIterator<Item = U256>) -> Self {
        Self { address, slots: slots.into_iter().collect() }
    }
}

impl From<Address> for ProofTarget {
    fn from(address: Address) -> Self {
        Self::new(address, [])
    }
}

/// The proofs of many accounts and slots, with each node once. It claims no values: verifying it reads them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct MultiProof {
    /// What is proven.
    pub targets: Vec<ProofTarget>,
    /// The nodes of all tries, in the order in which each account and then its slots first need them.
    pub nodes: Vec<Bytes>,
}

impl MultiProof {
    /// A proof from its parts, as they came from elsewhere.
    pub fn new(targets: Vec<ProofTarget>, nodes: Vec<Bytes>) -> Self {
        Self { targets, nodes }
    }

    /// The root that the proof was made for, by its own word. That is no reason to trust it.
    pub fn claimed_root(&self) -> B256 {
        root_of(&self.nodes)
    }

    /// What each target holds under a state root that the caller trusts.
    pub fn verify(&self, root: B256) -> Result<Vec<ProvenAccount>> {
        self.verify_with(TrieSpec::Secure, root)
    }

    /// As [`verify`](Self::verify), for a state with another kind of trie than Ethereum's.
    pub fn verify_with(&self, spec: TrieSpec, root: B256) -> Result<Vec<ProvenAccount>> {
        let mut reader = ProofReader::new(&self.nodes);
        let mut proven = Vec::with_capacity(self.targets.len());
        for &ProofTarget { address, ref slots } in &self.targets {
            let account = proven_account(NODES, reader.get(root, &spec.key(&address[..])))?;
            let storage = slots.iter().map(|&slot| {
                let value = reader.get(storage_root(account), &spec.key(&slot.to_be_bytes::<32>()));
                Ok((slot, proven_slot(NODES, value)?))
            });
            proven.push(ProvenAccount { address, account, storage: storage.collect::<Result<_>>()? });
        }
        reader.finish().map_err(|error| in_list(NODES, error))?;
        Ok(proven)
    }
}
