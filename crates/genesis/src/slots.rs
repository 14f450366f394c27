//! The slots of one account in a JSON file. They wait here, because its name and its root may come after them.
//!
//! `geth dump` writes each slot and its value. `geth snapshot dump` writes the slot's hash and the value's RLP, which
//! look the same. Only an account's root tells the two apart.

use std::{
    io,
    path::{Path, PathBuf},
};

use alloy_primitives::{B256, U256};
use alloy_trie::{HashBuilder, Nibbles};
use erastate_state_db::Name;

use crate::{
    GenesisError, Result,
    records::slot_key,
    sort::{Entry, Sorter},
    temporary::TemporaryFile,
};

/// A flag byte, the name and the value.
const SLOT_BYTES: usize = 65;

/// So many bytes are written or read back at once.
const CHUNK_BYTES: usize = SLOT_BYTES << 10;

const HASHED: u8 = 1;
const HAS_RLP_PREFIX: u8 = 2;

/// What the members of a file's `storage` objects are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    Plain,
    HashesAndRlp,
}

/// A member of `storage`, as far as it can be read before the [`Reading`] is known.
#[derive(Clone, Copy)]
pub(crate) struct GivenSlot {
    pub(crate) name: Name<U256>,
    pub(crate) word: U256,
    /// Whether the word came after the byte that RLP puts before 32 bytes.
    pub(crate) has_rlp_prefix: bool,
}

impl GivenSlot {
    /// Its name and its value, unless it cannot be read in this way.
    pub(crate) fn read(self, reading: Reading) -> Option<(Name<U256>, U256)> {
        match (reading, self.name) {
            (Reading::Plain, name) => (!self.has_rlp_prefix).then_some((name, self.word)),
            (Reading::HashesAndRlp, Name::Hashed(_)) => None,
            (Reading::HashesAndRlp, Name::Plain(key)) => {
                let rlp = &self.word.to_be_bytes::<32>()[32 - self.word.byte_len()..];
                let value = if self.has_rlp_prefix { self.word } else { alloy_rlp::decode_exact(rlp).ok()? };
                Some((Name::Hashed(key.into()), value))
            }
        }
    }
}

pub(crate) struct WaitingSlots {
    folder: PathBuf,
    /// Whole chunks, once there is one.
    earlier: Option<TemporaryFile>,
    latest: Vec<u8>,
}

impl WaitingSlots {
    pub(crate) fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), earlier: None, latest: Vec::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.earlier.is_none() && self.latest.is_empty()
    }

    pub(crate) fn clear(&mut self) {
        self.earlier = None;
        self.latest.clear();
    }

    pub(crate) fn push(&mut self, GivenSlot { name, word, has_rlp_prefix }: GivenSlot) -> Result<()> {
        let (flag, name) = match name {
            Name::Plain(slot) => (0, slot.into()),
            Name::Hashed(key) => (HASHED, key),
        };
        self.latest.push(flag | if has_rlp_prefix { HAS_RLP_PREFIX } else { 0 });
        self.latest.extend_from_slice(&name[..]);
        self.latest.extend_from_slice(&word.to_be_bytes::<32>());
        if self.latest.len() == CHUNK_BYTES {
            let earlier = self.earlier.get_or_insert_with(|| TemporaryFile::new(&self.folder));
            earlier.append(&self.latest).map_err(GenesisError::TemporaryFile)?;
            self.latest.clear();
        }
        Ok(())
    }

    /// Visits them in the order in which they were given.
    pub(crate) fn for_each(&mut self, mut visit: impl FnMut(GivenSlot) -> Result<()>) -> Result<()> {
        let mut visit_chunk = |chunk: &[u8]| {
            chunk.chunks_exact(SLOT_BYTES).try_for_each(|bytes| {
                let (flags, name, word) =
                    (bytes[0], B256::from_slice(&bytes[1..33]), U256::from_be_slice(&bytes[33..]));
                let name = if flags & HASHED == 0 { Name::Plain(name.into()) } else { Name::Hashed(name) };
                visit(GivenSlot { name, word, has_rlp_prefix: flags & HAS_RLP_PREFIX != 0 })
            })
        };
        if let Some(earlier) = &mut self.earlier {
            let mut chunk = vec![0; CHUNK_BYTES];
            for position in (0..earlier.len()).step_by(CHUNK_BYTES) {
                earlier.read_at(position, &mut chunk).map_err(GenesisError::TemporaryFile)?;
                visit_chunk(&chunk)?;
            }
        }
        visit_chunk(&self.latest)
    }

    /// How they are to be read if their root is `root`. A file in which neither reading gives it is refused later.
    pub(crate) fn reading(&mut self, root: B256) -> Result<Reading> {
        let (mut plain, mut may_be_rlp) = (Sorter::new(&self.folder), true);
        self.for_each(|slot| {
            may_be_rlp &= slot.read(Reading::HashesAndRlp).is_some();
            let Some((name, value)) = slot.read(Reading::Plain).filter(|_| may_be_rlp) else { return Ok(()) };
            plain.insert(&slot_key(name)[..], &alloy_rlp::encode(value)).map_err(GenesisError::TemporaryFile)
        })?;
        let is_plain = !may_be_rlp || trie_root(plain).map_err(GenesisError::TemporaryFile)? == root;
        Ok(if is_plain { Reading::Plain } else { Reading::HashesAndRlp })
    }
}

fn trie_root(leaves: Sorter) -> io::Result<B256> {
    let (mut leaves, mut trie) = (leaves.finish()?.entries()?, HashBuilder::default());
    while let Some(Entry { key, value }) = leaves.next()? {
        trie.add_leaf(Nibbles::unpack(key), value.unwrap_or_default());
    }
    Ok(trie.root())
}
