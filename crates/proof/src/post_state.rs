//! The root that a list of changes leads to, from a witness alone.

use crate::trie::{self, EMPTY_ROOT, KeyWrite, Path, SparseNodes, UntrustedNodes, update_root};
use crate::{Account, AccountInfo, Change, EmptyAccounts, Error, ExecutionWitness, Result, encode_slot_into};
use alloc::{borrow::Cow, collections::BTreeMap, vec::Vec};
use alloy_primitives::{Address, B256, U256, keccak256};

/// The new values of hashed keys. An empty one removes its key.
type Writes = Vec<(B256, Vec<u8>)>;

impl ExecutionWitness {
    /// The state root after `changes`, which are applied in order to the state with the trusted `root`.
    ///
    /// `empty` says what becomes of an account that the changes leave empty. Only the witness's nodes are used. If it
    /// lacks one, such as the sibling of a deleted key, the error is [incomplete](Error::is_incomplete). Keys are hashed
    /// and new accounts start at nonce 0, as in Ethereum.
    pub fn root_after(&self, root: B256, changes: &[Change], empty: EmptyAccounts) -> Result<B256> {
        let mut nodes = UntrustedNodes::default();
        self.state.iter().for_each(|node| nodes.insert_unchecked(node.clone()));
        let mut by_account = BTreeMap::<Address, Vec<&Change>>::new();
        changes.iter().for_each(|change| by_account.entry(change.address()).or_default().push(change));

        let mut writes = Writes::new();
        for (address, changes) in by_account {
            let key = keccak256(address);
            let decode = |value: Vec<u8>| Account::from_rlp(&value).ok_or(Error::MalformedEntry(key));
            let mut account = ChangedAccount::new(nodes.value(root, key)?.map(decode).transpose()?);
            changes.into_iter().for_each(|change| account.apply(change));
            let value = match account
                .info
                .filter(|info| empty == EmptyAccounts::Keep || *info != AccountInfo::default())
            {
                Some(info) => info.with_storage_root(update(&nodes, account.storage_root, account.writes())?).to_rlp(),
                None => Vec::new(),
            };
            writes.push((key, value));
        }
        update(&nodes, root, writes)
    }
}

/// Drops the new nodes, which nothing reads, and so saves hashing them again.
struct OldNodes<'a>(&'a UntrustedNodes);

impl SparseNodes for OldNodes<'_> {
    type Error = trie::Error;

    fn get(&self, hash: B256, path: Path) -> Result<Option<Cow<'_, [u8]>>, trie::Error> {
        self.0.get(hash, path)
    }
}

fn update(nodes: &UntrustedNodes, root: B256, writes: Writes) -> Result<B256> {
    Ok(update_root(
        &mut OldNodes(nodes),
        root,
        writes.iter().map(|(key, value)| KeyWrite { key: &key[..], value }).collect(),
    )?)
}

struct ChangedAccount {
    /// `None` while it does not exist.
    info: Option<AccountInfo>,
    /// The storage that `slots` are written to.
    storage_root: B256,
    slots: BTreeMap<U256, U256>,
}

impl ChangedAccount {
    fn new(account: Option<Account>) -> Self {
        let storage_root = account.map_or(EMPTY_ROOT, |account| account.storage_root);
        Self { info: account.map(|account| account.info()), storage_root, slots: BTreeMap::new() }
    }

    fn apply(&mut self, change: &Change) {
        match *change {
            Change::Balance(_, balance) => self.info.get_or_insert_default().balance = balance,
            Change::Nonce(_, nonce) => self.info.get_or_insert_default().nonce = nonce,
            Change::Code(_, ref code) => self.info.get_or_insert_default().code_hash = keccak256(code),
            Change::Slot { slot, value, .. } => {
                self.info.get_or_insert_default();
                self.slots.insert(slot, value);
            }
            Change::ClearStorage(_) => *self = Self { info: self.info, ..Self::new(None) },
            Change::Delete(_) => *self = Self::new(None),
        }
    }

    fn writes(&self) -> Writes {
        let write = |(slot, &value): (&U256, &U256)| {
            let mut rlp = Vec::new();
            encode_slot_into(value, &mut rlp);
            (keccak256(slot.to_be_bytes::<32>()), rlp)
        };
        self.slots.iter().map(write).collect()
    }
}
