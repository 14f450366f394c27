//! A block's journal record: its parent, its root, and a patch for each value that it changed.

use crate::block::BlockState;
use crate::encoding::{Reader, push_bytes, seal, unseal};
use crate::key::{Key, Value, bytes_of, era_in, with_era};
use crate::{Error, Result, patch};
use alloy_primitives::B256;
use hashbrown::DefaultHashBuilder;
use indexmap::IndexMap;
use rayon::prelude::*;

pub(crate) const RECORD: &[u8] = b"R";
/// Fewer changes than this are not worth waking another thread for.
pub(crate) const CHANGES_PER_THREAD: usize = 512;

/// A value at a block's parent, and after the block.
#[derive(Clone)]
pub(crate) struct Change {
    pub(crate) old: Value,
    pub(crate) new: Value,
}

/// A handle's changes that are not yet part of any block.
pub(crate) type Overlay = IndexMap<Key, Change, DefaultHashBuilder>;

pub(crate) fn record_key(era: u64, id: B256) -> Vec<u8> {
    with_era(RECORD, era, Some(id))
}

pub(crate) fn encode(state: BlockState, parent: B256, changes: &Overlay) -> Vec<u8> {
    let parts: Vec<Vec<u8>> = (0..changes.len().div_ceil(CHANGES_PER_THREAD))
        .into_par_iter()
        .map(|part| {
            let changes = &changes[part * CHANGES_PER_THREAD..changes.len().min((part + 1) * CHANGES_PER_THREAD)];
            let (mut out, mut patch) = (Vec::with_capacity(changes.len() * 128), Vec::new());
            for (key, Change { old, new }) in changes {
                patch.clear();
                patch::diff(bytes_of(old), bytes_of(new), &mut patch);
                if !patch.is_empty() {
                    push_bytes(&mut out, key);
                    push_bytes(&mut out, &patch);
                }
            }
            out
        })
        .collect();
    let mut record = Vec::with_capacity(parts.iter().map(Vec::len).sum::<usize>() + 80);
    record.extend(parent.into_iter().chain(state.root));
    parts.iter().for_each(|part| record.extend_from_slice(part));
    seal(&record_key(state.era, state.id), &mut record);
    record
}

pub(crate) struct Record<'a> {
    pub(crate) state: BlockState,
    pub(crate) parent: B256,
    pub(crate) patches: Vec<KeyedPatch<'a>>,
}

pub(crate) struct KeyedPatch<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) patch: &'a [u8],
}

impl<'a> Record<'a> {
    pub(crate) fn decode(key: &[u8], stored: &'a [u8]) -> Result<Self> {
        unseal("the journal record", key, stored, |mut body| {
            let (era, id) = (era_in(key, RECORD.len())?, Reader(key.get(RECORD.len() + 8..)?).hash()?);
            let (parent, root) = (body.hash()?, body.hash()?);
            let patches = body.all(|item| Some(KeyedPatch { key: item.bytes()?, patch: item.bytes()? }))?;
            Some(Self { state: BlockState { era, id, root }, parent, patches })
        })
    }

    pub(crate) fn missing(era: u64) -> Error {
        Error::Corrupt(format!("a journal record of block {era} is missing"))
    }
}
