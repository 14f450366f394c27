//! Accounts and slots as the tries hold them.

use alloy_primitives::{Address, B256, U256};
use rlp::Rlp;
use std::hash::{Hash, Hasher};

/// The code hash of an account without code.
pub const EMPTY_CODE_HASH: B256 = alloy_primitives::KECCAK256_EMPTY;

/// The fields of an account that a caller may set. Its storage root follows from its storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AccountInfo {
    /// The number of transactions sent, or of contracts created.
    pub nonce: u64,
    /// In wei.
    pub balance: U256,
    /// The Keccak-256 of its code.
    pub code_hash: B256,
}

impl Default for AccountInfo {
    fn default() -> Self {
        Self { nonce: 0, balance: U256::ZERO, code_hash: EMPTY_CODE_HASH }
    }
}

impl AccountInfo {
    /// Whether it has code.
    pub fn has_code(&self) -> bool {
        self.code_hash != EMPTY_CODE_HASH
    }

    /// The account with these fields and the storage under `storage_root`.
    pub fn with_storage_root(self, storage_root: B256) -> Account {
        Account { nonce: self.nonce, balance: self.balance, storage_root, code_hash: self.code_hash }
    }
}

/// An account as the account trie holds it. The encoding fixes its fields, so no release adds one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Account {
    /// The number of transactions sent, or of contracts created.
    pub nonce: u64,
    /// In wei.
    pub balance: U256,
    /// The root of its storage trie.
    pub storage_root: B256,
    /// The Keccak-256 of its code.
    pub code_hash: B256,
}

impl Account {
    /// All but the storage root.
    pub fn info(&self) -> AccountInfo {
        AccountInfo { nonce: self.nonce, balance: self.balance, code_hash: self.code_hash }
    }

    /// Its value in the account trie.
    pub fn to_rlp(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode_into(&mut out);
        out
    }

    /// Reads a value of the account trie; `None` unless it is the canonical encoding of an account.
    pub fn from_rlp(bytes: &[u8]) -> Option<Self> {
        let [LONG_LIST, len, ref fields @ ..] = *bytes else { return None };
        let mut fields = Some(fields).filter(|fields| fields.len() == len.into())?;
        let account = Self {
            nonce: take_number(&mut fields)?.try_into().ok()?,
            balance: take_number(&mut fields)?,
            storage_root: take_string(&mut fields)?.try_into().ok()?,
            code_hash: take_string(&mut fields)?.try_into().ok()?,
        };
        fields.is_empty().then_some(account)
    }

    /// Replaces the content of `out`. `RlpStream` would allocate for each account.
    pub(crate) fn encode_into(&self, out: &mut Vec<u8>) {
        out.clear();
        out.extend([LONG_LIST, 0]);
        push_number(out, &self.nonce.to_be_bytes());
        push_number(out, &self.balance.to_be_bytes::<32>());
        push_string(out, &self.storage_root[..]);
        push_string(out, &self.code_hash[..]);
        out[1] = (out.len() - 2) as u8;
    }
}

/// One slot of one account, as caches key it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotKey {
    /// The account.
    pub address: Address,
    /// The slot.
    pub slot: U256,
}

/// As whole words, which is several times quicker than as two strings of bytes.
impl Hash for SlotKey {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let address = self.address.into_word();
        address.as_chunks().0[1..].iter().for_each(|word| hasher.write_u64(u64::from_le_bytes(*word)));
        self.slot.as_limbs().iter().for_each(|&limb| hasher.write_u64(limb));
    }
}

/// RLP's start of a list of 56 to 255 bytes, as every account is.
const LONG_LIST: u8 = 0xf8;
const STRING: u8 = 0x80;

/// Replaces the content of `out` with a slot's value in a storage trie: nothing, for zero.
pub(crate) fn encode_slot_into(value: U256, out: &mut Vec<u8>) {
    out.clear();
    if !value.is_zero() {
        push_number(out, &value.to_be_bytes::<32>());
    }
}

pub(crate) fn decode_slot(mut bytes: &[u8]) -> Option<U256> {
    take_number(&mut bytes).filter(|value| bytes.is_empty() && !value.is_zero())
}

fn push_number(out: &mut Vec<u8>, big_endian: &[u8]) {
    push_string(out, &big_endian[big_endian.iter().take_while(|&&byte| byte == 0).count()..]);
}

/// `bytes` are at most 32.
fn push_string(out: &mut Vec<u8>, bytes: &[u8]) {
    if !matches!(bytes, [0..STRING]) {
        out.push(STRING + bytes.len() as u8);
    }
    out.extend_from_slice(bytes);
}

fn take_number(bytes: &mut &[u8]) -> Option<U256> {
    U256::try_from_be_slice(take_string(bytes).filter(|digits| digits.first() != Some(&0))?)
}

fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let item = Rlp::new(bytes);
    let info = item.payload_info().ok().filter(|_| item.is_data())?;
    let string = &bytes.split_off(..info.total())?[info.header_len..];
    (info.header_len == 0 || !matches!(string, [0..STRING])).then_some(string)
}
