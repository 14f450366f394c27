//! What is staged of one reply, once it has been proven.

use alloy_primitives::{B256, Bytes, U256};
use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable, decode_exact};
use erastate_account_state::{Account, AccountInfo, EMPTY_ROOT};

/// Each range of accounts is staged as the code that it is the first to need, then the accounts, and then all their slots.
/// That is the order in which a loader takes them.
pub(super) enum Record {
    Code(Vec<Bytes>),
    Accounts(Accounts),
    Slots(Slots),
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
pub(super) struct Accounts {
    pub(super) entries: Vec<AccountEntry>,
    /// The start of the part's next range, if it has more accounts.
    pub(super) next: Option<B256>,
}

#[derive(Clone, Copy, RlpEncodable, RlpDecodable)]
pub(super) struct AccountEntry {
    pub(super) key: B256,
    nonce: u64,
    balance: U256,
    pub(super) storage_root: B256,
    pub(super) code_hash: B256,
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
pub(super) struct Slots {
    /// A list for each of the next accounts that have storage.
    pub(super) lists: Vec<Vec<SlotEntry>>,
    /// If the last list's account has more slots, the next record's first list has those from this key on.
    pub(super) next: Option<B256>,
}

#[derive(RlpEncodable, RlpDecodable)]
pub(super) struct SlotEntry {
    pub(super) key: B256,
    pub(super) value: U256,
}

impl Record {
    /// Its kind and its RLP.
    pub(super) fn encode(&self) -> Vec<u8> {
        let (kind, content): (u8, &dyn Encodable) = match self {
            Self::Code(code) => (b'C', code),
            Self::Accounts(accounts) => (b'A', accounts),
            Self::Slots(slots) => (b'S', slots),
        };
        let mut bytes = vec![kind];
        content.encode(&mut bytes);
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        match bytes.split_first()? {
            (b'C', rlp) => decode_exact(rlp).map(Self::Code).ok(),
            (b'A', rlp) => decode_exact(rlp).map(Self::Accounts).ok(),
            (b'S', rlp) => decode_exact(rlp).map(Self::Slots).ok(),
            _ => None,
        }
    }
}

impl AccountEntry {
    pub(super) fn new(key: B256, Account { nonce, balance, storage_root, code_hash }: Account) -> Self {
        Self { key, nonce, balance, storage_root, code_hash }
    }

    pub(super) fn info(&self) -> AccountInfo {
        AccountInfo { nonce: self.nonce, balance: self.balance, code_hash: self.code_hash }
    }

    pub(super) fn has_storage(&self) -> bool {
        self.storage_root != EMPTY_ROOT
    }
}
