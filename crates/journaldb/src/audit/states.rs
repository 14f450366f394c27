//! Checks a state against its root: the flushed one whole, and each other where it differs from its neighbour.

use super::stored_state::StoredState;
use super::{Coverage, Finding, JournalCheck, Mode, Part};
use crate::block::BlockState;
use crate::checksum;
use crate::key::{Key, page_key};
use crate::{Error, Result};
use alloy_primitives::B256;
use erastate_kv::DBTransaction;
use erastate_trie::paged::PageId;
use erastate_trie::paged::audit::{self, Damage, Visitor};
use erastate_trie::{Owner, TrieRef};
use hashbrown::HashSet;

/// Past this many, a page may be counted again for each state that has it.
const MAX_BLAMED: usize = 1 << 16;

/// What a walk has seen.
#[derive(Clone, Copy, Default)]
pub(super) struct Walked {
    pub(super) pages: u64,
    pub(super) is_damaged: bool,
    /// The length of the top trie's keys.
    pub(super) key_len: usize,
}

impl<'s> JournalCheck<'_, 's> {
    pub(super) fn state_at(&self, era: u64, flushed: u64) -> StoredState<'s> {
        StoredState { store: self.audit.store, pages: self.pages, era, flushed, changes: &[] }
    }

    /// Walks what `state` does not share with `checked`, and takes the pages that it meets out of `unmet`.
    pub(super) fn check_state(
        &mut self,
        block: BlockState,
        state: StoredState,
        checked: Option<StoredState>,
        unmet: Option<&mut HashSet<Key>>,
    ) -> Result<Walked> {
        let part = match (checked, state.changes) {
            (None, _) => Part::Pages,
            (Some(_), []) => Part::History,
            (Some(_), _) => Part::Journal,
        };
        let mut walk = Walk { journal: self, part, era: block.era, state, checked, unmet, walked: Walked::default() };
        walk.trie(TrieRef::new(Owner::Top, block.root))?;
        Ok(walk.walked)
    }

    pub(super) fn check_older_states(&mut self, base: BlockState, flushed: u64) -> Result<()> {
        for era in (self.summary.earliest..base.era).rev() {
            let Some(block) = self.canonical(era)? else { break };
            self.check_state(block, self.state_at(era, flushed), Some(self.state_at(era + 1, flushed)), None)?;
        }
        Ok(())
    }

    /// Whether the page has not been named before.
    pub(super) fn blame(&mut self, id: PageId) -> bool {
        if self.blamed.len() < MAX_BLAMED { self.blamed.insert(id) } else { !self.blamed.contains(&id) }
    }
}

struct Walk<'w, 'a, 's> {
    journal: &'w mut JournalCheck<'a, 's>,
    /// Where the pages that are particular to this state come from.
    part: Part,
    era: u64,
    state: StoredState<'w>,
    checked: Option<StoredState<'w>>,
    unmet: Option<&'w mut HashSet<Key>>,
    walked: Walked,
}

impl Walk<'_, '_, '_> {
    fn trie(&mut self, trie: TrieRef) -> Result<()> {
        let (state, checked) = (self.state, self.checked);
        audit::check(&state, checked.as_ref(), trie, self)
    }

    fn mend(&self, damage: &Damage) -> Result<bool> {
        let StoredState { store, pages, .. } = self.state;
        damage.mend(&self.state, |id, page| {
            let (key, mut batch) = (page_key(&id), DBTransaction::new());
            batch.put_vec(pages, &key, checksum::appended(&key, page.to_vec()));
            Ok(store.write(batch)?)
        })
    }
}

impl Visitor<Error> for Walk<'_, '_, '_> {
    fn page(&mut self, id: PageId) {
        self.walked.pages += 1;
        self.journal.audit.count(self.part);
        if let Some(unmet) = &mut self.unmet {
            unmet.remove(&page_key(&id));
        }
    }

    fn value(&mut self, owner: Owner, key: &[u8], value: &[u8]) -> Result<()> {
        self.journal.values.check_value(self.journal.audit, owner, key, value)?;
        if owner != Owner::Top {
            return Ok(());
        }
        self.walked.key_len = key.len();
        let root = self.journal.values.sub_root(value);
        root.map_or(Ok(()), |root| self.trie(TrieRef::new(Owner::Sub(B256::right_padding_from(key)), root)))
    }

    fn damage(&mut self, damage: &Damage) -> Result<bool> {
        let (id, era) = (damage.page(), self.era);
        let message = format!("{id} {}, in the state of block {era}", damage.fault());
        let finding = Finding::new(self.part, message).at_block(era).at_page(Some(id));
        if self.journal.audit.mode == Mode::Repair && self.state.is_flushed() && self.mend(damage)? {
            self.journal.audit.report.add_mended(finding);
            return Ok(true);
        }
        (self.walked.is_damaged, self.journal.coverage) = (true, Coverage::Partial);
        if self.journal.blame(id) {
            self.journal.audit.found(finding);
        }
        Ok(false)
    }
}
