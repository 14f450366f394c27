//! Reads the pages column from end to end, for what a walk from the root does not meet.

use super::states::Walked;
use super::stored_state::StoredState;
use super::{Finding, JournalCheck, Part, Values, unless_damaged};
use crate::Result;
use crate::block::BlockState;
use crate::encoding::parse_stored;
use crate::eras::FLUSH_MARKER;
use crate::key::{hash_key, page_id};
use alloy_primitives::{B256, hex};
use erastate_trie::paged::{Lookup, PageId, audit};
use erastate_trie::{EMPTY_ROOT, Owner, TrieRef};

impl JournalCheck<'_, '_> {
    pub(super) fn check_pages_column(&mut self, block: BlockState, state: StoredState, walked: Walked) -> Result<()> {
        // Under damage, or halfway through a rewind, there is no telling which pages belong.
        let is_known = state.is_flushed() && !walked.is_damaged;
        let (blamed, mut stored) = (&self.blamed, 0);
        self.audit.scan(Part::Pages, self.pages, &[], |audit, key, value| {
            let (id, is_by_hash) = (page_id(key), is_by_hash(key));
            stored += u64::from(!is_by_hash && key != FLUSH_MARKER);
            if is_by_hash {
                audit.count(Part::Pages);
                audit.attempt(Part::Pages, parse_stored("the value", key, value, |_| Some(())))?;
            } else if let Some(id) = id.filter(|id| !is_known && !blamed.contains(id))
                && parse_stored("", key, value, |_| Some(())).is_err()
            {
                audit.found(Finding::new(Part::Pages, format!("{id} is not what was written")).at_page(Some(id)));
            }
            Ok(())
        })?;
        if !is_known || stored == walked.pages {
            return Ok(());
        }

        let (pages, values) = (self.pages, &*self.values);
        let mut tries = Tries { state, values, root: block.root, key_len: walked.key_len, last: None };
        let scanned = self.audit.scan(Part::Pages, pages, &[], |audit, key, _| {
            let id = page_id(key);
            let message = match id {
                None if is_by_hash(key) || key == FLUSH_MARKER => return Ok(()),
                None => format!("key {} among the pages is no page's", hex::encode_prefixed(key)),
                Some(id) if unless_damaged(tries.have(id))? != Some(false) => return Ok(()),
                Some(id) => format!("{id} is an orphan: the state of block {} does not lead to it", block.era),
            };
            let finding = Finding::new(Part::Pages, message).at_block(block.era).at_page(id);
            audit.mendable(finding, |batch| batch.delete(pages, key)).map(drop)
        });
        scanned.map(drop)
    }
}

fn is_by_hash(key: &[u8]) -> bool {
    key.last_chunk().is_some_and(|hash| hash_key(hash)[..] == *key)
}

/// The tries of a sound state.
struct Tries<'a> {
    state: StoredState<'a>,
    values: &'a dyn Values,
    root: B256,
    key_len: usize,
    /// The last trie asked for, and whether it has keys. A trie's pages lie together.
    last: Option<(Owner, bool)>,
}

impl Tries<'_> {
    fn have(&mut self, id: PageId) -> Result<bool> {
        let has_keys = match self.last {
            Some((owner, has_keys)) if owner == id.owner => has_keys,
            _ => self.root_of(id.owner)?.is_some_and(|root| root != EMPTY_ROOT),
        };
        self.last = Some((id.owner, has_keys));
        Ok(has_keys && audit::leads_to(&self.state, id)?)
    }

    fn root_of(&self, owner: Owner) -> Result<Option<B256>> {
        let Owner::Sub(owner) = owner else { return Ok(Some(self.root)) };
        let key = &owner[..self.key_len];
        if self.root == EMPTY_ROOT || B256::right_padding_from(key) != owner {
            return Ok(None);
        }
        let lookup = Lookup::new(TrieRef::new(Owner::Top, self.root), key);
        Ok(lookup.run(&self.state, |value| self.values.sub_root(value))?.flatten())
    }
}
