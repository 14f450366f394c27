//! A ledger's prices and limits.

use crate::{Amount, Error, Result};

/// A ledger's prices and limits; Massa's by default. They are not stored, so they may differ at the next opening.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub(crate) byte_price: Amount,
    pub(crate) entry_price: Amount,
    data_overhead: u32,
    max_key_len: usize,
    max_value_len: usize,
    max_bytecode_len: usize,
    pub(crate) max_listed_keys: usize,
    pub(crate) cache_bytes: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            byte_price: Amount::from_nanos(100_000),
            entry_price: Amount::from_nanos(1_000_000),
            data_overhead: 4,
            max_key_len: 255,
            max_value_len: 10_000_000,
            max_bytecode_len: 10_000_000,
            max_listed_keys: 500,
            cache_bytes: 256 << 20,
        }
    }
}

impl Options {
    /// What a byte of bytecode or data costs; 0.0001 by default.
    #[must_use]
    pub fn byte_price(self, byte_price: Amount) -> Self {
        Self { byte_price, ..self }
    }

    /// What a new address costs; 0.001 by default.
    #[must_use]
    pub fn entry_price(self, entry_price: Amount) -> Self {
        Self { entry_price, ..self }
    }

    /// The bytes that a data entry is charged for beyond its key and value; 4 by default.
    #[must_use]
    pub fn data_overhead(self, data_overhead: u32) -> Self {
        Self { data_overhead, ..self }
    }

    /// The longest datastore key; 255 bytes by default.
    #[must_use]
    pub fn max_key_len(self, max_key_len: usize) -> Self {
        Self { max_key_len, ..self }
    }

    /// The longest datastore value; 10,000,000 bytes by default.
    #[must_use]
    pub fn max_value_len(self, max_value_len: usize) -> Self {
        Self { max_value_len, ..self }
    }

    /// The longest bytecode; 10,000,000 bytes by default.
    #[must_use]
    pub fn max_bytecode_len(self, max_bytecode_len: usize) -> Self {
        Self { max_bytecode_len, ..self }
    }

    /// The most keys in one page of a listing, whatever its count; 500 by default, and at least 1.
    #[must_use]
    pub fn max_listed_keys(self, keys: usize) -> Self {
        Self { max_listed_keys: keys.max(1), ..self }
    }

    /// The memory for the Merkle trie's pages; 256 MiB by default.
    #[must_use]
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// The bytes that a data entry is charged for.
    pub(crate) fn data_size(&self, key: &[u8], value: &[u8]) -> u64 {
        u64::from(self.data_overhead) + key.len() as u64 + value.len() as u64
    }

    /// What `bytes` cost, on top of `base`.
    pub(crate) fn cost<A: Clone>(&self, address: &A, base: Amount, bytes: u64) -> Result<Amount, A> {
        let cost = self.byte_price.checked_mul(bytes).and_then(|cost| cost.checked_add(base));
        cost.ok_or_else(|| Error::CostOverflow { address: address.clone(), bytes, price: self.byte_price })
    }

    pub(crate) fn check_bytecode<A: Clone>(&self, address: &A, bytecode: &[u8]) -> Result<(), A> {
        let (len, limit) = (bytecode.len(), self.max_bytecode_len);
        if len > limit { Err(Error::BytecodeTooLong { address: address.clone(), len, limit }) } else { Ok(()) }
    }

    pub(crate) fn check_data<A: Clone>(&self, address: &A, key: &[u8], value: &[u8]) -> Result<(), A> {
        if !(1..=self.max_key_len).contains(&key.len()) {
            Err(Error::KeyLength { address: address.clone(), len: key.len(), limit: self.max_key_len })
        } else if value.len() > self.max_value_len {
            Err(Error::ValueTooLong { address: address.clone(), len: value.len(), limit: self.max_value_len })
        } else {
            Ok(())
        }
    }
}
