//! Receipts, and the index that finds blocks by what is in them.
//!
//! A block's receipts lie beside its body, together with its terms. An entry of the index says that some block with a
//! number has a term, and not which. So no reorg and no rewind changes the index, and an entry that is left over costs a
//! reader one look at the canonical block. Entries go when the bodies with their number do.

use std::{ops::RangeInclusive, sync::Arc};

use alloy_primitives::{B256, Bytes};
use erastate_kv::DBTransaction;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    BlockInfo, ChainHeader, Error, Result, View,
    block_store::{BlockStore, body_key},
    records,
    tip::Tip,
};

/// Receipts are in the column of bodies, under their body's key and this byte.
const RECEIPTS_SUFFIX: u8 = b'r';

/// The index is in the column of canonical hashes, after all of them.
const INDEX_PREFIX: u8 = 0xfe;

/// How many deletions one write has when receipts are turned off.
const DELETED_AT_ONCE: usize = 4096;

const NUMBER: usize = size_of::<u64>();

/// Something by which a block can be [found](View::indexed), such as a transaction's hash or a log's address.
///
/// It is a short hash, so the index may also give blocks that do not have the thing itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Term([u8; 8]);

impl Term {
    /// The term of `value`. The caller numbers the kinds of things that it indexes.
    pub fn new(kind: u8, value: &[u8]) -> Self {
        Self(xxh3_64_with_seed(value, kind.into()).to_be_bytes())
    }

    pub(crate) fn index_key(self, number: u64) -> [u8; 17] {
        let mut key = [INDEX_PREFIX; 17];
        key[1..9].copy_from_slice(&self.0);
        key[9..].copy_from_slice(&number.to_be_bytes());
        key
    }
}

/// What executing a block gave, in an encoding that the chain does not read, and the terms that find the block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipts {
    encoded: Vec<u8>,
    /// Sorted, with no repeats.
    pub(crate) terms: Vec<Term>,
}

/// Checks that encoded receipts are those that a header and its body commit to, and returns their terms, or else what
/// is wrong. [Audits](crate::audit) take one.
pub type ReceiptsCheck<H> = fn(header: &H, body: &[u8], receipts: &[u8]) -> Result<Vec<Term>, String>;

impl Receipts {
    /// `terms` may be in any order, with repeats.
    pub fn new(encoded: Vec<u8>, mut terms: Vec<Term>) -> Self {
        terms.sort_unstable();
        terms.dedup();
        Self { encoded, terms }
    }

    pub(crate) fn encoded(&self) -> &[u8] {
        &self.encoded
    }

    fn to_record(&self) -> Vec<u8> {
        let mut record = Vec::with_capacity(NUMBER * (2 + self.terms.len()) + self.encoded.len());
        record.extend((self.terms.len() as u64).to_be_bytes());
        self.terms.iter().for_each(|term| record.extend(term.0));
        record.extend_from_slice(&self.encoded);
        record
    }

    pub(crate) fn from_record(record: &[u8]) -> Option<Self> {
        let (terms, encoded) = split_record(record)?;
        Some(Self { encoded: encoded.to_vec(), terms: terms.iter().copied().map(Term).collect() })
    }
}

/// The terms and the encoded receipts.
fn split_record(record: &[u8]) -> Option<(&[[u8; 8]], &[u8])> {
    let (count, rest) = record.split_first_chunk()?;
    let (terms, encoded) = rest.split_at_checked(usize::try_from(u64::from_be_bytes(*count)).ok()?.checked_mul(8)?)?;
    Some((terms.as_chunks().0, encoded))
}

pub(crate) fn receipts_key(block: &BlockInfo<impl ChainHeader>) -> Vec<u8> {
    [body_key(block), vec![RECEIPTS_SUFFIX]].concat()
}

/// The block's number, if `key` in the column of bodies is that of receipts.
fn number_in_receipts_key(key: &[u8]) -> Option<u64> {
    let (number, rest) = key.split_first_chunk()?;
    matches!(rest.get(size_of::<B256>()..), Some([RECEIPTS_SUFFIX])).then(|| u64::from_be_bytes(*number))
}

impl<H: ChainHeader> BlockStore<H> {
    pub(crate) fn insert_receipts(&self, batch: &mut DBTransaction, block: &BlockInfo<H>, receipts: &Receipts) {
        records::put(batch, self.columns.bodies(), &receipts_key(block), receipts.to_record());
        batch.ops.reserve(receipts.terms.len());
        receipts
            .terms
            .iter()
            .for_each(|term| batch.put(self.columns.canonical(), &term.index_key(block.number()), &[]));
    }

    /// What `parse` makes of the block's record of receipts, if it has one.
    pub(crate) fn receipts<T>(
        &self,
        block: &BlockInfo<H>,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<Option<T>> {
        let name = || format!("the record of the receipts of block {}", block.hash());
        records::get(&*self.store, self.columns.bodies(), &receipts_key(block), name, parse)
    }

    /// Deletes an entry of the column of bodies, and its entries of the index. Damaged receipts leave theirs.
    pub(crate) fn delete_from_bodies(&self, batch: &mut DBTransaction, key: &[u8], stored: &[u8]) {
        batch.delete(self.columns.bodies(), key);
        let Some(number) = number_in_receipts_key(key) else { return };
        let terms = records::verified(key, stored).and_then(split_record).map_or(&[][..], |(terms, _)| terms);
        terms.iter().for_each(|&term| batch.delete(self.columns.canonical(), &Term(term).index_key(number)));
    }

    /// Whether the index has any entry.
    pub(crate) fn has_index(&self) -> Result<bool> {
        Ok(self.store.get_by_prefix(self.columns.canonical(), &[INDEX_PREFIX])?.is_some())
    }

    /// Deletes all receipts, and then the index.
    pub(crate) fn delete_receipts(&self) -> Result<()> {
        let mut batch = DBTransaction::new();
        for entry in self.store.iter(self.columns.bodies()) {
            let (key, _) = entry?;
            if number_in_receipts_key(&key).is_some() {
                batch.delete(self.columns.bodies(), &key);
            }
            if batch.ops.len() == DELETED_AT_ONCE {
                self.store.write(std::mem::take(&mut batch))?;
            }
        }
        batch.delete_prefix(self.columns.canonical(), &[INDEX_PREFIX]);
        Ok(self.store.write(batch)?)
    }

    /// The lowest number that no stored block has. A side fork may reach above the head.
    pub(crate) fn number_above_all(&self, tip: &Tip<H>) -> Result<u64> {
        let mut number = tip.head.number() + 1;
        while !self.blocks_at(tip, number)?.is_empty() {
            number += 1;
        }
        Ok(number)
    }

    /// The blocks with this number, on all forks, that have a body and have not been rewound.
    pub(crate) fn blocks_at(&self, tip: &Tip<H>, number: u64) -> Result<Vec<Arc<BlockInfo<H>>>> {
        let mut blocks = Vec::new();
        for entry in self.store.iter_with_prefix(self.columns.bodies(), &number.to_be_bytes()) {
            if let Ok(hash) = B256::try_from(&entry?.0[NUMBER..]) {
                blocks.extend(tip.stored(self, hash)?);
            }
        }
        Ok(blocks)
    }
}

impl<H: ChainHeader> View<H> {
    /// The number of the oldest block from which on all have their receipts; `None` if the store
    /// [keeps none](crate::Settings::receipts).
    pub fn oldest_receipts(&self) -> Option<u64> {
        self.settings().receipts().then(|| self.tip.oldest.receipts.max(self.oldest_block()))
    }

    /// The newest block that lacks its receipts, if it can still be executed to [fill them in](crate::Writer::fill_receipts).
    pub fn unfilled_receipts(&self) -> Option<u64> {
        let number = self.oldest_receipts()?.checked_sub(1)?;
        (number > self.oldest_state() && number >= self.oldest_block()).then_some(number)
    }

    /// A block's encoded receipts, also after a reorg or a rewind has dropped the block. Those of the genesis are empty.
    pub fn receipts(&self, block: &BlockInfo<H>) -> Result<Bytes> {
        let (number, oldest) = (block.number(), self.oldest_receipts().ok_or(Error::ReceiptsOff)?);
        if number == 0 {
            return Ok(Bytes::new());
        }
        self.check_body_kept(number)?;
        match self.blocks.receipts(block, |record| Some(Bytes::copy_from_slice(split_record(record)?.1)))? {
            Some(receipts) => Ok(receipts),
            None if number < oldest || !self.is_canonical(block)? => Err(Error::NoReceipts { number, oldest }),
            None => Err(Error::Corrupt(format!("the receipts of block {} are missing", block.hash()))),
        }
    }

    /// Fails unless the index covers every block from `number` on.
    ///
    /// It goes by the store as it is now, and not by this view. So call it after a search too: the writer may have
    /// pruned entries meanwhile.
    pub fn check_indexed_from(&self, number: u64) -> Result<()> {
        let mut oldest = self.oldest_receipts().ok_or(Error::ReceiptsOff)?;
        if self.settings().keep_blocks().is_some() {
            oldest = oldest.max(Tip::read(&self.blocks)?.oldest.block);
        }
        if number.max(1) < oldest { Err(Error::NoReceipts { number, oldest }) } else { Ok(()) }
    }

    /// The first `most` of `numbers` at which a block of any fork may have `term`, ascending.
    pub fn indexed(&self, term: Term, numbers: RangeInclusive<u64>, most: usize) -> Result<Vec<u64>> {
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let (start, last) = (term.index_key(*numbers.start()), term.index_key(*numbers.end()));
        let entries =
            self.blocks.store.range(self.blocks.columns.canonical(), &start, Some(&[&last[..], &[0]].concat()));
        let number_in = |key: &[u8]| key.last_chunk().copied().map(u64::from_be_bytes).unwrap_or_default();
        entries.take(most).map(|entry| Ok(number_in(&entry?.0))).collect()
    }
}
