//! A block's journal record: its parent, its root, the tries that it wiped, and a patch for each value that it changed.

use crate::block::BlockState;
use crate::checksum;
use crate::columns::JOURNAL;
use crate::encoding::{Reader, parse_stored, push_bytes};
use crate::key::{era_in, with_era};
use crate::overlay::{Overlay, Part};
use crate::wipes::Owners;
use crate::{Error, Result};
use alloy_primitives::B256;
use erastate_kv::Store;

pub(crate) const RECORD: &[u8] = b"R";

pub(crate) fn record_key(era: u64, id: B256) -> Vec<u8> {
    with_era(RECORD, era, Some(id))
}

pub(crate) fn encode(state: BlockState, parent: B256, overlay: &mut Overlay) -> Vec<u8> {
    let overlay = overlay.merged();
    let parts = overlay.parts();
    let mut record = Vec::with_capacity(
        parts.iter().map(|part| part.encoded_keys.len() + part.patches.len() + 8).sum::<usize>() + 80,
    );
    record.extend(parent.into_iter().chain(state.root));
    if !overlay.wiped().is_empty() {
        push_bytes(&mut record, &[]);
        push_bytes(&mut record, &overlay.wiped().0.iter().flat_map(|owner| owner.0).collect::<Vec<_>>());
    }
    for part in parts {
        push_bytes(&mut record, &part.encoded_keys);
        push_bytes(&mut record, &part.patches);
    }
    checksum::append(&record_key(state.era, state.id), &mut record);
    record
}

pub(crate) struct BlockRecord {
    pub(crate) state: BlockState,
    pub(crate) parent: B256,
    pub(crate) wiped: Owners,
    /// Without their old values.
    pub(crate) parts: Vec<Part>,
    /// Its stored size.
    pub(crate) bytes: usize,
}

impl BlockRecord {
    pub(crate) fn read(store: &dyn Store, era: u64, id: B256) -> Result<Option<Self>> {
        let key = record_key(era, id);
        store.get_pinned(JOURNAL, &key)?.map(|stored| Self::decode(&key, &stored)).transpose()
    }

    pub(crate) fn decode(key: &[u8], stored: &[u8]) -> Result<Self> {
        parse_stored("the journal record", key, stored, |mut body| {
            let (era, id) = (era_in(key, RECORD.len())?, Reader(key.get(RECORD.len() + 8..)?).hash()?);
            let (parent, root) = (body.hash()?, body.hash()?);
            // The owners come in the form of a part with no keys.
            let owners = if { body }.bytes() == Some(&[]) { body.bytes().and(body.bytes())? } else { &[] };
            let wiped = Owners(Reader(owners).all(Reader::hash)?.into_iter().collect());
            let parts = body.all(|item| Part::decode(item.bytes()?, item.bytes()?))?;
            Some(Self { state: BlockState { era, id, root }, parent, wiped, parts, bytes: stored.len() })
        })
    }

    pub(crate) fn missing(era: u64) -> Error {
        Error::Corrupt(format!("a journal record of block {era} is missing"))
    }
}
