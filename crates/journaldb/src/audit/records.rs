//! Replays the records above the flushed block, and checks the state that each gives.

use super::stored_state::{Changes, StoredState};
use super::{Coverage, Finding, JournalCheck, Part, unless_damaged};
use crate::block::BlockState;
use crate::columns::JOURNAL;
use crate::encoding::Reader;
use crate::key::{Key, Value, bytes_of, era_in, page_id, pages_of};
use crate::record::{BlockRecord, RECORD, record_key};
use crate::{Result, patch};
use alloy_primitives::B256;
use hashbrown::{HashMap, HashSet};

/// The blocks that have records, by their parent's era and id.
type Children = HashMap<(u64, B256), Vec<BlockState>>;

/// A step of the walk through the tree of records.
enum Step {
    Apply(BlockState),
    /// Puts back what a record replaced among the changes, for the sake of its rivals.
    Undo(Vec<(Key, Option<Option<Value>>)>),
}

impl JournalCheck<'_, '_> {
    pub(super) fn check_records(&mut self, base: BlockState, state: StoredState) -> Result<()> {
        let mut children = self.link_records(base)?;
        let mut after =
            |block: BlockState| children.remove(&(block.era, block.id)).into_iter().flatten().map(Step::Apply);
        let (mut steps, mut changes): (Vec<_>, _) = (after(base).collect(), Changes::new());
        while let Some(step) = steps.pop() {
            match step {
                Step::Apply(block) => {
                    let own = self.replay(block, state, &changes)?;
                    let undo = own.into_iter().map(|(key, value)| (key.clone(), changes.insert(key, value))).collect();
                    if !steps.is_empty() {
                        steps.push(Step::Undo(undo));
                    }
                    steps.extend(after(block));
                }
                Step::Undo(undo) => undo.into_iter().for_each(|(key, old)| match old {
                    Some(old) => drop(changes.insert(key, old)),
                    None => drop(changes.remove(&key)),
                }),
            }
        }
        Ok(())
    }

    /// Checks that the records decode, that each has its parent, and that each canonical era has just its own.
    fn link_records(&mut self, base: BlockState) -> Result<Children> {
        // Those outside are left from a flush or a rewind, and the next opening deletes them unread.
        let needed = base.era.saturating_add(1)..=self.summary.rewinding_to.unwrap_or(u64::MAX);
        let (mut stored, mut decoded) = (HashSet::<_>::from([record_key(base.era, base.id)]), Vec::new());
        let is_read = self.audit.scan(Part::Journal, JOURNAL, RECORD, |audit, key, value| {
            let era = era_in(key, RECORD.len());
            if era.is_none_or(|era| needed.contains(&era)) {
                audit.count(Part::Journal);
                stored.insert(key.to_vec());
                match (BlockRecord::decode(key, value), era) {
                    (Ok(record), _) => decoded.push((record.state, record.parent)),
                    (Err(_), Some(era)) => {
                        let id = alloy_primitives::hex::encode_prefixed(&key[RECORD.len() + 8..]);
                        let message = format!("the journal record of block {era} ({id}) is not what was written");
                        audit.found(Finding::new(Part::Journal, message).at_block(era));
                    }
                    (error, None) => drop(audit.attempt(Part::Journal, error)?),
                }
            }
            Ok(())
        })?;
        if !is_read || decoded.len() + 1 < stored.len() {
            self.coverage = Coverage::Partial;
        }

        let missing = |era, id| {
            Finding::new(Part::Journal, format!("the journal record of block {era} ({id}) is missing")).at_block(era)
        };
        let mut children = Children::new();
        for (block @ BlockState { era, id, .. }, parent) in decoded {
            let winner = if era <= self.summary.canonical { self.canonical(era)? } else { None };
            if winner.is_some_and(|winner| winner != block) {
                let message = format!("the journal record of block {era} ({id}) contradicts the canonical block");
                self.obstacle(Finding::new(Part::Journal, message).at_block(era));
            } else if !stored.contains(&record_key(era - 1, parent)) {
                self.obstacle(missing(era - 1, parent));
            }
            self.tell_of(block)?;
            children.entry((era - 1, parent)).or_default().push(block);
        }
        // Each record vouches for its parent, so only the newest canonical one could be missing unseen.
        if let Some(BlockState { era, id, .. }) = self.canonical(self.summary.canonical)?
            && !stored.contains(&record_key(era, id))
        {
            self.obstacle(missing(era, id));
        }
        Ok(children)
    }

    /// Checks one record on the `earlier` changes to `base`, and returns its own.
    fn replay(&mut self, block: BlockState, base: StoredState, earlier: &Changes) -> Result<Changes> {
        let (era, key) = (block.era, record_key(block.era, block.id));
        let record = BlockRecord::decode(&key, &base.store.get(JOURNAL, &key)?.unwrap_or_default())?;
        let (mut own, mut unmet) = (Changes::new(), HashSet::new());
        let parent = StoredState { changes: &[earlier], ..base };
        for &owner in &record.wiped.0 {
            let prefix = pages_of(owner);
            let stored = base.store.range(base.pages, &prefix, erastate_kv::end_prefix(&prefix).as_deref());
            // Damage among the pages has been named.
            let stored =
                stored.map_while(|page| unless_damaged(page.map(|(key, _)| Key::from_slice(&key))).transpose());
            for key in stored.chain(earlier.keys().filter(|key| key.starts_with(&prefix)).cloned().map(Ok)) {
                own.insert(key?, Some(None));
            }
        }
        for (key, patch) in record.parts.iter().flat_map(|part| part.keys.iter().zip(Reader(&part.patches).items())) {
            let old = if record.wiped.has_page(key) { Some(None) } else { unless_damaged(parent.value(key))? };
            let id = page_id(key);
            let new = old.as_ref().and_then(|old| patch::applied(bytes_of(old), [patch]));
            if old.is_some() && new.is_none() && id.is_none_or(|id| self.blame(id)) {
                let what = id.map_or_else(|| "a value".to_owned(), |id| id.to_string());
                let message = format!("the journal record of block {era} has a patch that does not fit {what}");
                self.obstacle(Finding::new(Part::Journal, message).at_block(era).at_page(id));
            }
            if id.is_some() && matches!(new, Some(Some(_))) {
                unmet.insert(key.clone());
            }
            own.insert(key.clone(), new);
        }
        self.check_state(block, StoredState { changes: &[&own, earlier], ..base }, Some(parent), Some(&mut unmet))?;
        if self.blamed.is_empty()
            && let Some(id) = unmet.iter().filter_map(|key| page_id(key)).min()
        {
            let message =
                format!("the journal record of block {era} changes {id}, which its root does not account for");
            self.audit.found(Finding::new(Part::Journal, message).at_block(era).at_page(Some(id)));
        }
        Ok(own)
    }
}
