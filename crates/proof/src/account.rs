//! Accounts and slots as the tries hold them.

use alloc::vec::Vec;
use alloy_primitives::{B256, U256};
use rlp::Rlp;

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
    #[inline]
    pub fn has_code(&self) -> bool {
        self.code_hash != EMPTY_CODE_HASH
    }

    /// The account with these fields and the storage under `storage_root`.
    #[inline]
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
    #[inline]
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
    #[inline]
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

    /// As [`to_rlp`](Self::to_rlp), replacing the content of `out`.
    #[inline]
    pub fn encode_into(&self, out: &mut Vec<u8>) {
        out.clear();
        out.extend([LONG_LIST, 0]);
        push_number(out, &self.nonce.to_be_bytes());
        push_number(out, &self.balance.to_be_bytes::<32>());
        push_string(out, &self.storage_root[..]);
        push_string(out, &self.code_hash[..]);
        out[1] = (out.len() - 2) as u8;
    }
}

/// RLP's start of a list of 56 to 255 bytes, as every account is.
const LONG_LIST: u8 = 0xf8;
const STRING: u8 = 0x80;

/// Replaces the content of `out` with a slot's value in a storage trie: nothing, for zero.
#[inline]
pub fn encode_slot_into(value: U256, out: &mut Vec<u8>) {
    out.clear();
    if !value.is_zero() {
        push_number(out, &value.to_be_bytes::<32>());
    }
}

/// Reads a value of a storage trie; `None` unless it is the canonical encoding of a number other than zero.
#[inline]
pub fn decode_slot(mut bytes: &[u8]) -> Option<U256> {
    take_number(&mut bytes).filter(|value| bytes.is_empty() && !value.is_zero())
}

#[inline]
fn push_number(out: &mut Vec<u8>, big_endian: &[u8]) {
    push_string(out, &big_endian[big_endian.iter().take_while(|&&byte| byte == 0).count()..]);
}

/// `bytes` are at most 32.
#[inline]
fn push_string(out: &mut Vec<u8>, bytes: &[u8]) {
    if !matches!(bytes, [0..STRING]) {
        out.push(STRING + bytes.len() as u8);
    }
    out.extend_from_slice(bytes);
}

#[inline]
fn take_number(bytes: &mut &[u8]) -> Option<U256> {
    U256::try_from_be_slice(take_string(bytes).filter(|digits| digits.first() != Some(&0))?)
}

#[inline]
fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let item = Rlp::new(bytes);
    let info = item.payload_info().ok().filter(|_| item.is_data())?;
    let string = &bytes.split_off(..info.total())?[info.header_len..];
    (info.header_len == 0 || !matches!(string, [0..STRING])).then_some(string)
}
