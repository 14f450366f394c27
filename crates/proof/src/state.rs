//! Proofs of one account and its slots (EIP-1186), and their verification.

pub(crate) mod key;
pub(crate) mod multi;
pub(crate) mod range;
#[cfg(feature = "serde")]
mod slim;

use crate::account::decode_slot;
use crate::trie::{self, EMPTY_ROOT, TrieSpec, verify_proof};
use crate::{Account, AccountInfo, EMPTY_CODE_HASH, Error, Result, StorageKey};
use alloc::{format, string::ToString, vec::Vec};
use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use core::fmt::LowerHex;

/// An account and some of its slots, with the nodes that tie them to a state root.
///
/// Its fields are claims until [`verify`](Self::verify) has passed. With the `serde` feature, it reads and writes
/// the result of `eth_getProof` as geth spells it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "camelCase"))]
#[doc(alias = "EIP1186AccountProofResponse", alias = "eth_getProof")]
pub struct AccountProof {
    /// The account.
    pub address: Address,
    /// The nodes of the account trie, root first.
    pub account_proof: Vec<Bytes>,
    /// In wei.
    pub balance: U256,
    /// The hash of its code. For a missing account geth gives zero, and other clients that of empty code.
    pub code_hash: B256,
    /// Its nonce.
    #[cfg_attr(feature = "serde", serde(with = "quantity"))]
    pub nonce: u64,
    /// The root of its storage. For a missing account geth gives zero, and other clients the empty root.
    pub storage_hash: B256,
    /// One entry for each slot that was asked for.
    pub storage_proof: Vec<StorageProof>,
}

/// One slot of an [`AccountProof`]. EIP-1186 fixes the fields of both.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct StorageProof {
    /// The slot.
    pub key: StorageKey,
    /// Its value; zero if it is not set.
    pub value: U256,
    /// The nodes of the storage trie, root first. Empty storage has none.
    pub proof: Vec<Bytes>,
}

/// What a proof has shown of one account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProvenAccount {
    /// Its address.
    pub address: Address,
    /// The account; `None` if it does not exist.
    pub account: Option<Account>,
    /// Slots with their values, in the proof's order.
    pub storage: Vec<(U256, U256)>,
}

impl AccountProof {
    /// The root that the proof was made for, by its own word. That is no reason to trust it.
    pub fn claimed_root(&self) -> B256 {
        root_of(&self.account_proof)
    }

    /// Checks every field against a state root that the caller trusts.
    pub fn verify(&self, root: B256) -> Result<ProvenAccount> {
        self.verify_with(TrieSpec::Secure, root)
    }

    /// As [`verify`](Self::verify), for a state with another kind of trie than Ethereum's.
    pub fn verify_with(&self, spec: TrieSpec, root: B256) -> Result<ProvenAccount> {
        let value = verify_proof(root, &spec.key(&self.address[..]), &self.account_proof);
        let account = proven_account("accountProof", value)?;
        self.check_claims(account)?;

        let mut storage = Vec::with_capacity(self.storage_proof.len());
        for (index, StorageProof { key, value, proof }) in self.storage_proof.iter().enumerate() {
            let found = verify_proof(storage_root(account), &spec.key(&key.slot().to_be_bytes::<32>()), proof);
            let proven = proven_slot(&format!("storageProof[{index}].proof"), found)?;
            check_claim(&format!("storageProof[{index}].value"), *value, proven)?;
            storage.push((key.slot(), proven));
        }
        Ok(ProvenAccount { address: self.address, account, storage })
    }

    fn check_claims(&self, account: Option<Account>) -> Result<()> {
        let proven = account.unwrap_or(AccountInfo::default().with_storage_root(EMPTY_ROOT));
        let spelled_out = |hash: B256, empty| if account.is_none() && hash.is_zero() { empty } else { hash };
        check_claim("balance", self.balance, proven.balance)?;
        check_claim("nonce", self.nonce, proven.nonce)?;
        check_claim("codeHash", spelled_out(self.code_hash, EMPTY_CODE_HASH), proven.code_hash)?;
        check_claim("storageHash", spelled_out(self.storage_hash, EMPTY_ROOT), proven.storage_root)
    }
}

fn root_of(nodes: &[Bytes]) -> B256 {
    nodes.first().map_or(EMPTY_ROOT, keccak256)
}

pub(crate) fn storage_root(account: Option<Account>) -> B256 {
    account.map_or(EMPTY_ROOT, |account| account.storage_root)
}

type Verified<'a> = Result<Option<&'a [u8]>, trie::Error>;

/// `list` names the field that holds the nodes.
fn proven_account(list: &str, value: Verified) -> Result<Option<Account>> {
    let decode = |value| Account::from_rlp(value).ok_or_else(|| invalid(list, "leads to a value that is no account"));
    value.map_err(|error| in_list(list, error))?.map(decode).transpose()
}

fn proven_slot(list: &str, value: Verified) -> Result<U256> {
    let decode = |value| decode_slot(value).ok_or_else(|| invalid(list, "leads to a value that no slot can have"));
    value.map_err(|error| in_list(list, error))?.map_or(Ok(U256::ZERO), decode)
}

fn check_claim<T: PartialEq + LowerHex>(field: &str, claimed: T, proven: T) -> Result<()> {
    match claimed == proven {
        true => Ok(()),
        false => Err(invalid(field, format!("is {claimed:#x}, but the nodes prove {proven:#x}"))),
    }
}

fn in_list(list: &str, error: trie::Error) -> Error {
    match error {
        trie::Error::BadProof { index, fault } => invalid(&format!("{list}[{index}]"), fault),
        other => other.into(),
    }
}

fn invalid(field: &str, reason: impl ToString) -> Error {
    Error::InvalidProof { field: field.into(), reason: reason.to_string() }
}

/// A `u64` as JSON-RPC spells numbers.
#[cfg(feature = "serde")]
mod quantity {
    use alloy_primitives::U64;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<S: Serializer>(number: &u64, serializer: S) -> Result<S::Ok, S::Error> {
        U64::from(*number).serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
        U64::deserialize(deserializer).map(|number| number.to())
    }
}
