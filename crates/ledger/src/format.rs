//! The keys and values of the ledger's column, and the trie's leaves.
//!
//! A field's key is `0x01`, the address's length as LEB128, the address, a tag, and for data the datastore key. No
//! address's prefix starts another's, so an entry's fields are adjacent: the balance, the bytecode, then the data.

use crate::{Address, Error, Field, Head, Result, Slot};
use alloy_primitives::{B256, keccak256};
use erastate_kv::DBKey;
use std::ops::Range;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// The version of everything in this file.
const VERSION: u8 = 1;

pub(crate) const HEAD_KEY: &[u8] = &[0];
const FIELDS: u8 = 1;

const BALANCE: u8 = 0;
const BYTECODE: u8 = 1;
const DATA: u8 = 2;

pub(crate) const CHECKSUM_LEN: usize = 8;

/// What the keys of one address's fields start with.
pub(crate) struct Prefix(DBKey);

impl Prefix {
    pub(crate) fn of(address: &impl Address) -> Self {
        let address = address.to_bytes();
        let (mut prefix, mut len) = (DBKey::from_slice(&[FIELDS]), address.as_ref().len());
        while len >= 0x80 {
            prefix.push(len as u8 | 0x80);
            len >>= 7;
        }
        prefix.push(len as u8);
        prefix.extend_from_slice(address.as_ref());
        Self(prefix)
    }

    pub(crate) fn key(&self, field: Field) -> DBKey {
        match field {
            Field::Balance => self.join(BALANCE, &[]),
            Field::Bytecode => self.join(BYTECODE, &[]),
            Field::Data(key) => self.join(DATA, key),
        }
    }

    /// Reverses [`key`](Self::key).
    pub(crate) fn field<'k>(&self, key: &'k [u8]) -> Option<Field<'k>> {
        match key.strip_prefix(&self.0[..])? {
            [BALANCE] => Some(Field::Balance),
            [BYTECODE] => Some(Field::Bytecode),
            [DATA, key @ ..] => Some(Field::Data(key)),
            _ => None,
        }
    }

    /// The keys of the whole entry.
    pub(crate) fn entry(&self) -> Range<DBKey> {
        self.key(Field::Balance)..self.join(DATA + 1, &[])
    }

    /// The keys of the datastore from `start` up to `end`, or to its last.
    pub(crate) fn data(&self, start: &[u8], end: Option<&[u8]>) -> Range<DBKey> {
        self.join(DATA, start)..end.map_or_else(|| self.join(DATA + 1, &[]), |end| self.join(DATA, end))
    }

    fn join(&self, tag: u8, rest: &[u8]) -> DBKey {
        let mut key = DBKey::with_capacity(self.0.len() + 1 + rest.len());
        [&self.0[..], &[tag], rest].into_iter().for_each(|part| key.extend_from_slice(part));
        key
    }
}

/// A field's leaf is the digest of its value under the digest of its key, so an empty value has a leaf too.
pub(crate) fn digest(bytes: &[u8]) -> B256 {
    keccak256(bytes)
}

/// The checksum covers the key too, so that a value cannot pass for another's.
fn checksum(key: &[u8], value: &[u8]) -> [u8; CHECKSUM_LEN] {
    xxh3_64_with_seed(value, xxh3_64(key)).to_le_bytes()
}

/// The form in which every value is stored.
pub(crate) fn with_checksum(key: &[u8], value: &[u8]) -> Vec<u8> {
    [value, &checksum(key, value)].concat()
}

/// Reverses [`with_checksum`]; `None` if `stored` is damaged.
pub(crate) fn without_checksum<'a>(key: &[u8], stored: &'a [u8]) -> Option<&'a [u8]> {
    stored.split_last_chunk().filter(|(value, sum)| **sum == checksum(key, value)).map(|(value, _)| value)
}

impl Head {
    pub(crate) fn encode(self) -> Vec<u8> {
        let block = self.slot.block.as_ref().map_or(&[][..], |block| &block[..]);
        with_checksum(HEAD_KEY, &[&[VERSION], &self.slot.number.to_be_bytes()[..], &self.root[..], block].concat())
    }

    pub(crate) fn decode<A>(stored: &[u8]) -> Result<Self, A> {
        match without_checksum(HEAD_KEY, stored) {
            Some([VERSION, body @ ..]) => Self::parse(body).ok_or_else(|| Error::damaged(HEAD_KEY)),
            Some(&[found, ..]) if found > VERSION => Err(Error::NewerFormat { found, supported: VERSION }),
            _ => Err(Error::damaged(HEAD_KEY)),
        }
    }

    fn parse(body: &[u8]) -> Option<Self> {
        let (number, rest) = body.split_first_chunk()?;
        let (root, block) = rest.split_first_chunk::<32>()?;
        let block = if block.is_empty() { None } else { Some(B256::try_from(block).ok()?) };
        Some(Self { slot: Slot { number: u64::from_be_bytes(*number), block }, root: root.into() })
    }
}
