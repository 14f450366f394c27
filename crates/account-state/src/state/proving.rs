//! Proofs of the last commit.

use super::State;
use super::storage_root;
use crate::commit::account_trie_key;
use crate::{Account, AccountProof, Backend, Error, MultiProof, ProofTarget, Result, StorageKey, StorageProof};
use alloy_primitives::map::DefaultHashBuilder;
use alloy_primitives::{Address, B256, U256};
use erastate_proof::decode_slot;
use erastate_trie::{NodeView, Owner, Proof};
use indexmap::IndexSet;

/// Proofs read the tries, so each is an error while a change is uncommitted. They leave all caches of values alone.
impl<B: Backend> State<B> {
    /// Proves an account and some of its slots, whether they are there or not.
    ///
    /// A slot is a [`U256`], a [`B256`] or a [`StorageKey`]; that decides only how it is spelled in JSON.
    /// For no slots, see [`prove_account`](Self::prove_account).
    ///
    /// ```
    /// use erastate_account_state::{Address, EmptyAccounts, MemoryBackend, State, U256};
    ///
    /// let alice = Address::with_last_byte(0xa);
    /// let mut state = State::new(MemoryBackend::new());
    /// state.add_balance(alice, U256::from(10))?;
    /// let root = state.commit(EmptyAccounts::Remove)?;
    ///
    /// let mut proof = state.prove(alice, [U256::ONE])?;
    /// assert_eq!(proof.verify(root)?.account.map(|account| account.balance), Some(U256::from(10)));
    /// proof.balance = U256::from(11);
    /// assert!(proof.verify(root).is_err());
    /// # Ok::<(), erastate_account_state::Error>(())
    /// ```
    #[doc(alias = "get_proof", alias = "prove_storage")]
    pub fn prove(&self, address: Address, slots: impl IntoIterator<Item: Into<StorageKey>>) -> Result<AccountProof> {
        self.require_committed()?;
        let slots: Vec<StorageKey> = slots.into_iter().map(Into::into).collect();
        self.fetch_proof(address, slots.iter().map(StorageKey::slot))?;
        let key = self.account_key(address);
        let Proof { value, nodes, .. } = NodeView::new(self.backend.nodes(Owner::Top))
            .prove(self.backend.root(), account_trie_key(self.options.trie, &key))?;
        let account = value.map(|value| Account::from_rlp(&value).ok_or(Error::MalformedEntry(key))).transpose()?;

        let storage = NodeView::new(self.backend.nodes(Owner::Sub(key)));
        let storage_proof = slots.into_iter().map(|key| {
            let trie_key = self.options.trie.key(&key.slot().to_be_bytes::<32>());
            let Proof { value, nodes, .. } = storage.prove(storage_root(account), &trie_key)?;
            let value = value.map_or(Some(U256::ZERO), |value| decode_slot(&value));
            let value = value.ok_or_else(|| Error::MalformedEntry(B256::from_slice(&trie_key)))?;
            Ok(StorageProof { key, value, proof: nodes })
        });
        Ok(AccountProof {
            address,
            account_proof: nodes,
            balance: account.map_or(U256::ZERO, |account| account.balance),
            code_hash: account.map_or(B256::ZERO, |account| account.code_hash),
            nonce: account.map_or(0, |account| account.nonce),
            storage_hash: account.map_or(B256::ZERO, |account| account.storage_root),
            storage_proof: storage_proof.collect::<Result<_>>()?,
        })
    }

    /// Proves an account, whether it is there or not, and none of its slots.
    pub fn prove_account(&self, address: Address) -> Result<AccountProof> {
        self.prove(address, None::<StorageKey>)
    }

    /// Proves many accounts and their slots at once, with each node that they share listed once.
    #[doc(alias = "multiproof")]
    pub fn prove_many(&self, targets: impl IntoIterator<Item: Into<ProofTarget>>) -> Result<MultiProof> {
        self.require_committed()?;
        let targets: Vec<ProofTarget> = targets.into_iter().map(Into::into).collect();
        self.backend.fetch_proofs(targets.iter().cloned())?;
        let mut nodes = IndexSet::with_hasher(DefaultHashBuilder::default());
        for ProofTarget { address, slots, .. } in &targets {
            let proof = self.prove(*address, slots.iter().copied())?;
            nodes.extend(proof.account_proof);
            nodes.extend(proof.storage_proof.into_iter().flat_map(|slot| slot.proof));
        }
        Ok(MultiProof::new(targets, nodes.into_iter().collect()))
    }
}
