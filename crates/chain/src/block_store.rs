//! Headers, bodies, access lists and the canonical index on disk. Only bodies, and what lies beside them, are ever pruned.

use std::{any::type_name, marker::PhantomData, ops::Range, sync::Arc};

use alloy_eips::eip7928::EMPTY_BLOCK_ACCESS_LIST_HASH;
use alloy_primitives::{B256, Bytes, U256, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use erastate_kv::{DBTransaction, Store};

use crate::{BlockInfo, ChainHeader, Columns, Error, Manifest, Result, records};

/// An access list is in the column of bodies, under its body's key and this byte.
const ACCESS_LIST_SUFFIX: u8 = b'a';

/// A [`BlockInfo`] as it is stored.
#[derive(RlpEncodable, RlpDecodable)]
struct HeaderRecord<H: ChainHeader> {
    header: H,
    total_difficulty: U256,
    ommers: Vec<B256>,
    epoch: u64,
}

/// Reads blocks from a store, and adds them to batches.
#[derive(Clone)]
pub(crate) struct BlockStore<H> {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) columns: Columns,
    header: PhantomData<H>,
}

impl<H: ChainHeader> BlockStore<H> {
    pub(crate) fn new(store: Arc<dyn Store>, columns: Columns) -> Self {
        Self { store, columns, header: PhantomData }
    }

    /// The block with this hash, even if it has been rewound.
    pub(crate) fn info(&self, hash: B256) -> Result<Option<Arc<BlockInfo<H>>>> {
        let name = || format!("the header of block {hash}");
        records::get(&*self.store, self.columns.headers(), &hash[..], name, |bytes| decode(hash, bytes).map(Arc::new))
    }

    /// A block that another record points to, and that must therefore exist.
    pub(crate) fn linked_info(&self, hash: B256) -> Result<Arc<BlockInfo<H>>> {
        self.info(hash)?.ok_or_else(|| Error::Corrupt(format!("the header of block {hash} is missing")))
    }

    /// The manifest of a store that must hold a chain with headers of this type.
    pub(crate) fn manifest(&self) -> Result<Manifest> {
        let manifest = self.stored_manifest()?;
        self.check_header_type(&manifest)?;
        if manifest.awaits_state { Err(Error::AwaitsState) } else { Ok(manifest) }
    }

    /// The manifest of a store that must hold a chain.
    pub(crate) fn stored_manifest(&self) -> Result<Manifest> {
        Manifest::read(&*self.store, self.columns)?.ok_or(Error::NotInitialized)
    }

    /// Fails if the record of the genesis is whole and yet no `H`. Damage to it is for other reads to report.
    pub(crate) fn check_header_type(&self, manifest: &Manifest) -> Result<()> {
        let Some(genesis) = manifest.genesis else { return Ok(()) };
        let is_readable = |bytes: &[u8]| Some(decode::<H>(genesis, bytes).is_some());
        match records::get(&*self.store, self.columns.headers(), &genesis[..], String::new, is_readable) {
            Ok(Some(false)) => Err(Error::OtherHeaderType(type_name::<H>())),
            Err(Error::Io(error)) if error.kind() != std::io::ErrorKind::InvalidData => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// The canonical hash at `number`, which must not be above the head.
    pub(crate) fn canonical_hash(&self, number: u64) -> Result<B256> {
        let (key, name) = (number.to_be_bytes(), || format!("the canonical hash of block {number}"));
        records::require(&*self.store, self.columns.canonical(), &key, name, |bytes| bytes.try_into().ok())
    }

    pub(crate) fn has_body(&self, block: &BlockInfo<H>) -> Result<bool> {
        Ok(self.store.has_key(self.columns.bodies(), &body_key(block))?)
    }

    /// The body of a block that must have one.
    pub(crate) fn body(&self, block: &BlockInfo<H>) -> Result<Bytes> {
        let (key, name) = (body_key(block), || format!("the body of block {}", block.hash()));
        records::require(&*self.store, self.columns.bodies(), &key, name, |body| Some(Bytes::copy_from_slice(body)))
    }

    /// `None` if the block has no access list, or was stored without it.
    pub(crate) fn access_list(&self, block: &BlockInfo<H>) -> Result<Option<Bytes>> {
        let name = || format!("the access list of block {}", block.hash());
        let parse = |rlp: &[u8]| is_access_list_of(block.header.inner(), rlp).then(|| Bytes::copy_from_slice(rlp));
        match block.header.access_list_hash() {
            None => Ok(None),
            // A genesis has this one, and stores none.
            Some(EMPTY_BLOCK_ACCESS_LIST_HASH) => Ok(Some(Bytes::from_static(&[alloy_rlp::EMPTY_LIST_CODE]))),
            Some(_) => records::get(&*self.store, self.columns.bodies(), &access_list_key(block), name, parse),
        }
    }

    pub(crate) fn insert_access_list(&self, batch: &mut DBTransaction, block: &BlockInfo<H>, rlp: Vec<u8>) {
        records::put(batch, self.columns.bodies(), &access_list_key(block), rlp);
    }

    pub(crate) fn insert_body(&self, batch: &mut DBTransaction, block: &BlockInfo<H>, body: Vec<u8>) {
        records::put(batch, self.columns.bodies(), &body_key(block), body);
    }

    /// Deletes the bodies, access lists and receipts of all blocks with these numbers.
    pub(crate) fn delete_bodies(&self, batch: &mut DBTransaction, numbers: Range<u64>) -> Result<()> {
        for number in numbers {
            for entry in self.store.iter_with_prefix(self.columns.bodies(), &number.to_be_bytes()) {
                entry.map(|(key, stored)| self.delete_from_bodies(batch, &key, &stored))?;
            }
        }
        Ok(())
    }

    pub(crate) fn insert_header(&self, batch: &mut DBTransaction, block: &BlockInfo<H>) {
        let record = HeaderRecord {
            header: block.header.inner().clone(),
            total_difficulty: block.total_difficulty,
            ommers: block.ommers.clone(),
            epoch: block.epoch,
        };
        records::put(batch, self.columns.headers(), block.hash().as_slice(), alloy_rlp::encode(record));
    }

    pub(crate) fn set_canonical(&self, batch: &mut DBTransaction, number: u64, hash: B256) {
        records::put(batch, self.columns.canonical(), &number.to_be_bytes(), hash.to_vec());
    }
}

/// `None` unless `bytes` are the record of the block with this hash.
fn decode<H: ChainHeader>(hash: B256, bytes: &[u8]) -> Option<BlockInfo<H>> {
    let HeaderRecord { header, total_difficulty, ommers, epoch } = alloy_rlp::decode_exact(bytes).ok()?;
    let block = BlockInfo { total_difficulty, ommers, epoch, ..BlockInfo::new(header, U256::ZERO) };
    (block.hash() == hash).then_some(block)
}

pub(crate) fn body_key(block: &BlockInfo<impl ChainHeader>) -> Vec<u8> {
    [&block.number().to_be_bytes(), block.hash().as_slice()].concat()
}

pub(crate) fn access_list_key(block: &BlockInfo<impl ChainHeader>) -> Vec<u8> {
    [body_key(block), vec![ACCESS_LIST_SUFFIX]].concat()
}

pub(crate) fn is_access_list_of(header: &impl ChainHeader, rlp: &[u8]) -> bool {
    header.access_list_hash() == Some(keccak256(rlp))
}

/// Fails if `header` could be stored and never read again.
pub(crate) fn check_readable<H: ChainHeader>(header: &H) -> Result<()> {
    match alloy_rlp::decode_exact::<H>(alloy_rlp::encode(header)) {
        Ok(decoded) if decoded == *header => Ok(()),
        _ => Err(Error::UnreadableHeader(header.number())),
    }
}
