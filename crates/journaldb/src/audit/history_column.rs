//! Checks the history's entries, and its index against them.

use super::stored_state::StoredState;
use super::{Finding, JournalCheck, Mode, Part, unless_damaged};
use crate::Result;
use crate::checksum;
use crate::columns::HISTORY;
use crate::encoding::push_bytes;
use crate::history::{INDEX, decode_index, entry_key, index_key, undo};
use crate::key::page_id;
use alloy_primitives::hex;
use std::collections::{BTreeMap, BTreeSet};
use xxhash_rust::xxh3::xxh3_64;

/// Entries and indexes are compared by a sum of their keys' hashes, in this many groups of eras. Only a group that
/// disagrees is searched.
const GROUPS: u64 = 1024;
/// How many indexes one pass over the entries rebuilds.
const ERAS_PER_PASS: usize = 256;

impl JournalCheck<'_, '_> {
    pub(super) fn check_history_column(&mut self, flushed: u64) -> Result<()> {
        let (store, group) = (self.audit.store, |era| (era % GROUPS) as usize);
        let (mut unlisted, mut wrong_indexes) = ([0_u64; GROUPS as usize], BTreeSet::new());
        // Outside these eras, and during a rewind, what follows an entry need not be there.
        let summary = self.summary;
        let is_settled = |era| summary.rewinding_to.is_none() && summary.earliest < era && era <= flushed;
        let (newest, blamed) = (self.state_at(flushed, flushed), &self.blamed);
        let is_read = self.audit.scan(Part::History, HISTORY, &[], |audit, stored_key, stored| {
            audit.count(Part::History);
            match split(stored_key) {
                Some((INDEX, era)) => {
                    let keys = decode_index(stored_key, stored);
                    wrong_indexes.extend(keys.is_err().then_some(era));
                    for key in keys.into_iter().flatten() {
                        match unless_damaged(store.has_key(HISTORY, &entry_key(key, era)))? {
                            Some(false) => audit.found(entry_finding(key, era, "is missing")),
                            _ => unlisted[group(era)] ^= xxh3_64(&entry_key(key, era)),
                        }
                    }
                }
                Some((key, era)) => {
                    unlisted[group(era)] ^= xxh3_64(stored_key);
                    if undo(stored_key, stored, 0).is_err() {
                        audit.found(entry_finding(key, era, "is not what was written"));
                    } else if is_settled(era)
                        && page_id(key).is_none_or(|id| !blamed.contains(&id))
                        && let Some(then) = unless_damaged(StoredState { era, ..newest }.value(key))?
                        && then != undo(stored_key, stored, era)?.value
                    {
                        audit.found(entry_finding(key, era, "does not lead to the value that follows it"));
                    }
                }
                None => {
                    let message = format!("key {} in the history is no entry's", hex::encode_prefixed(stored_key));
                    audit.mendable(Finding::new(Part::History, message), |batch| batch.delete(HISTORY, stored_key))?;
                }
            }
            Ok(())
        })?;

        if is_read && unlisted.iter().any(|&sum| sum != 0) {
            self.for_each_entry(|key, era| {
                if unlisted[group(era)] != 0 && !wrong_indexes.contains(&era) {
                    let index = store.get(HISTORY, &index_key(era))?;
                    let listed = index.as_ref().map(|index| decode_index(&index_key(era), index)).transpose()?;
                    wrong_indexes.extend(listed.is_none_or(|listed| !listed.contains(&key)).then_some(era));
                }
                Ok(())
            })?;
        }
        for era in (summary.earliest..=flushed).rev().take_while(|&era| is_read && is_settled(era)) {
            match unless_damaged(store.has_key(HISTORY, &index_key(era)))? {
                Some(true) => {}
                // The era table has a finding for this gap. Past it, only the summary says that there are eras.
                _ if self.canonical(era)?.is_none() => break,
                is_there => wrong_indexes.extend(is_there.map(|_| era)),
            }
        }
        let eras = Vec::from_iter(wrong_indexes);
        eras.chunks(ERAS_PER_PASS).try_for_each(|eras| self.mend_indexes(eras))
    }

    /// Each index is written whole, since a rewind would trust a part of one.
    fn mend_indexes(&mut self, eras: &[u64]) -> Result<()> {
        let mut indexes: BTreeMap<_, _> = eras.iter().map(|&era| (era, Vec::new())).collect();
        let is_rebuilt = self.audit.mode == Mode::Repair
            && self.for_each_entry(|key, era| {
                indexes.entry(era).and_modify(|index| push_bytes(index, key));
                Ok(())
            })?;
        for (era, keys) in indexes {
            let message = format!("the history's index of block {era} is damaged, missing or incomplete");
            let (finding, key) = (Finding::new(Part::History, message).at_block(era), index_key(era));
            if is_rebuilt {
                self.audit.mendable(finding, |batch| batch.put_vec(HISTORY, &key, checksum::appended(&key, keys)))?;
            } else {
                self.audit.found(finding);
            }
        }
        Ok(())
    }

    /// Gives `visit` the key and era of each entry. Returns whether it got to the end.
    fn for_each_entry(&mut self, mut visit: impl FnMut(&[u8], u64) -> Result<()>) -> Result<bool> {
        self.audit.scan(Part::History, HISTORY, &[], |_, key, _| match split(key) {
            Some((INDEX, _)) | None => Ok(()),
            Some((key, era)) => visit(key, era),
        })
    }
}

/// The value's key and the era of an entry, or [`INDEX`] and the era of an index.
fn split(stored_key: &[u8]) -> Option<(&[u8], u64)> {
    let (key, era) = stored_key.split_last_chunk()?;
    (!key.is_empty() && key <= INDEX).then(|| (key, u64::from_be_bytes(*era)))
}

fn entry_finding(key: &[u8], era: u64, fault: &str) -> Finding {
    let id = page_id(key);
    let what = id.map_or_else(|| format!("key {}", hex::encode_prefixed(key)), |id| id.to_string());
    Finding::new(Part::History, format!("the history entry of {what} at block {era} {fault}")).at_block(era).at_page(id)
}
