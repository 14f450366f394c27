//! Checks the table of canonical eras and the flush marker. Both follow from the blocks.

use super::stored_state::StoredState;
use super::{Finding, JournalCheck, KeptBlock, Part, unless_damaged};
use crate::Result;
use crate::block::BlockState;
use crate::columns::JOURNAL;
use crate::eras::{BY_ERA, BY_ID, BY_ROOT, FLUSH_MARKER, SUMMARY};
use crate::key::era_in;
use crate::record::RECORD;
use alloy_primitives::{B256, hex};
use erastate_kv::{DBOp, DBTransaction};
use erastate_trie::paged::audit;
use erastate_trie::{Owner, TrieRef};
use hashbrown::HashSet;

/// Tells whether pages are those of a trie.
type RootTest<'s> = fn(&StoredState<'s>, TrieRef) -> Result<bool>;

impl<'s> JournalCheck<'_, 's> {
    /// The canonical block of `era`, by the best word that there is.
    pub(super) fn canonical(&self, era: u64) -> Result<Option<BlockState>> {
        if let Some(KeptBlock { era, id, root }) = self.blocks.canonical(era)? {
            return Ok(Some(BlockState { era, id, root }));
        }
        Ok(unless_damaged(BlockState::by_era(self.audit.store, era))?.flatten().filter(|block| block.era == era))
    }

    pub(super) fn check_era_table(&mut self) -> Result<()> {
        // The keys that must be there are counted, so that others need looking for only if there are any.
        let (mut wrong, mut present) = (HashSet::new(), 0);
        for era in (self.summary.earliest..=self.summary.canonical).rev() {
            let Some(block) = self.canonical(era)? else {
                let message = format!("the era table has no sound entry for block {era}, so older ones go unchecked");
                self.obstacle(Finding::new(Part::Journal, message).at_block(era));
                return Ok(());
            };
            self.tell_of(block)?;
            for (key, value) in entries_of(block) {
                self.audit.count(Part::Journal);
                let stored = unless_damaged(self.audit.store.get(JOURNAL, &key))?;
                let is_absent = stored == Some(None);
                let mut is_mended = false;
                if stored.flatten().as_ref() != Some(&value) {
                    let (at, fault) = (hex::encode_prefixed(&key), if is_absent { "missing" } else { "wrong" });
                    let message = format!("the era table's entry for block {era}, at key {at}, is {fault}");
                    let finding = Finding::new(Part::Journal, message).at_block(era);
                    is_mended = self.audit.mendable(finding, |batch| batch.put(JOURNAL, &key, &value))?;
                    wrong.insert(key);
                }
                present += u64::from(!is_absent || is_mended);
            }
        }
        self.check_for_strays(&wrong, present)
    }

    fn check_for_strays(&mut self, wrong: &HashSet<Vec<u8>>, present: u64) -> Result<()> {
        let in_table = |key: &[u8]| key != SUMMARY && !key.starts_with(RECORD);
        let (store, mut stored) = (self.audit.store, 0);
        let is_read = self.audit.scan(Part::Journal, JOURNAL, &[], |_, key, _| {
            stored += u64::from(in_table(key));
            Ok(())
        })?;
        if !is_read || stored == present {
            return Ok(());
        }
        for entry in store.range(JOURNAL, &[], None) {
            let (key, _) = entry?;
            if in_table(&key) && !wrong.contains(&key[..]) && !self.belongs(&key)? {
                let message = format!("key {} in the era table is no kept block's", hex::encode_prefixed(&key));
                self.audit.mendable(Finding::new(Part::Journal, message), |batch| batch.delete(JOURNAL, &key))?;
            }
        }
        Ok(())
    }

    fn belongs(&self, key: &[u8]) -> Result<bool> {
        let era = match key.split_at_checked(1) {
            Some((BY_ERA, _)) => era_in(key, BY_ERA.len()),
            Some((BY_ROOT, _)) => era_in(key, BY_ROOT.len() + 32).map(|inverted| !inverted),
            Some((BY_ID, id)) if id.len() == B256::len_bytes() => {
                unless_damaged(BlockState::by_id(self.audit.store, B256::from_slice(id)))?
                    .flatten()
                    .map(|block| block.era)
            }
            _ => None,
        };
        let Some(era) = era.filter(|&era| era >= self.summary.earliest) else { return Ok(false) };
        if era > self.summary.canonical {
            return Ok(self.summary.rewinding_to.is_some());
        }
        Ok(self.canonical(era)?.is_some_and(|block| entries_of(block).any(|(own, _)| own == key)))
    }

    /// The block whose state the pages hold, if that can be told.
    pub(super) fn check_marker(&mut self) -> Result<Option<BlockState>> {
        let mut marked = unless_damaged(BlockState::flushed(self.audit.store, self.pages))?;
        let finding = Finding::new(Part::Pages, "the flush marker, which names the pages' block, is missing or wrong");
        if self.summary.rewinding_to.is_none() {
            if let Some(block) = marked
                && (block.era > self.summary.canonical || self.canonical(block.era)?.is_some_and(|own| own != block))
            {
                marked = None;
            }
            let found = match marked {
                Some(block) if self.pages_pass(audit::has_root, block)? => None,
                Some(_) => self.find_flushed(audit::has_root)?,
                None => match self.find_flushed(audit::has_root)? {
                    None => self.find_flushed(audit::adds_up_to_root)?,
                    found => found,
                },
            };
            if let Some(block) = found {
                let (pages, marker) = (self.pages, block.encode(FLUSH_MARKER));
                self.audit.mendable(finding.at_block(block.era), |batch| batch.put_vec(pages, FLUSH_MARKER, marker))?;
                return Ok(Some(block));
            }
        }
        if marked.is_none() {
            self.audit.found(finding);
        }
        Ok(marked)
    }

    fn pages_pass(&self, test: RootTest<'s>, block: BlockState) -> Result<bool> {
        test(&self.state_at(block.era, block.era), TrieRef::new(Owner::Top, block.root))
    }

    /// The oldest block that has the pages' root, and records for all that follow it.
    fn find_flushed(&self, test: RootTest<'s>) -> Result<Option<BlockState>> {
        let end = erastate_kv::end_prefix(RECORD);
        let oldest =
            unless_damaged(self.audit.store.range(JOURNAL, RECORD, end.as_deref()).next().transpose())?.flatten();
        let oldest = oldest.and_then(|(key, _)| era_in(&key, RECORD.len())?.checked_sub(1));
        for era in oldest.unwrap_or(self.summary.canonical)..=self.summary.canonical {
            let Some(block) = self.canonical(era)? else { break };
            if self.pages_pass(test, block)? {
                return Ok(Some(block));
            }
        }
        Ok(None)
    }
}

/// The keys and values that the table has for a canonical block.
fn entries_of(block: BlockState) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
    let mut batch = DBTransaction::new();
    block.put_canonical(&mut batch);
    batch.ops.into_iter().filter_map(|op| match op {
        DBOp::Insert { key, value, .. } => Some((key.to_vec(), value)),
        _ => None,
    })
}
