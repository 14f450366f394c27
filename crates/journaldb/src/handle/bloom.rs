//! A handle's use of the journal's bloom.

use super::JournalDB;
use crate::Result;
use crate::bloom::{Fingerprint, KeptBloom};

impl JournalDB {
    /// Keeps a bloom filter of the top trie's keys in `column`, one of the caller's, so that reading an absent key
    /// rarely needs the disk. It serves all handles until the journal is dropped, and takes two to six bytes a key.
    ///
    /// Call it on each opening, before the first block at the latest: a store that has blocks and no bloom goes on
    /// without one. If blocks were stored without the bloom, their keys are added now, which may take a scan of the top
    /// trie. This does nothing on a read-only handle, or if the journal has its bloom already.
    pub fn keep_bloom(&self, column: u32) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        let (journal, writer) = (&self.journal, &mut *self.journal.writer.lock());
        if journal.bloom.get().is_none() {
            writer.join()?;
            let blocks = journal.tree.read().covered();
            if let Some(bloom) = KeptBloom::open(&journal.shared, column, blocks)? {
                journal.bloom.get_or_init(|| bloom);
            }
        }
        Ok(())
    }

    /// False if the bloom proves that the top trie has `key` neither in a kept block nor in this handle.
    #[inline]
    pub fn may_have_key(&self, key: &[u8]) -> bool {
        // A handle with new keys of its own is rarely read again, so searching them would not pay.
        !self.new_keys.is_empty() || self.journal.bloom.get().is_none_or(|bloom| bloom.may_contain(key))
    }

    /// Adds `key` to the bloom at this handle's next commit. An update of the top trie does so for its own keys.
    pub fn note_key(&mut self, key: &[u8]) {
        self.new_keys.push(Fingerprint::of(key));
    }
}
