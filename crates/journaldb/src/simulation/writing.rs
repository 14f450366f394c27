//! The steps of the simulated writer and its flush. None of them may fail.

use super::model::{KEYS, OWNER, is_in_top, sub_trie, trie_key};
use super::store::{self, FlushGate};
use super::{BLOOM, Busy, Process, Simulation};
use crate::{B256, CommitMethod, DBTransaction, JournalDB, TrieUpdate};

impl Simulation {
    pub(super) fn begin_chain(&self) {
        self.open_writer();
        self.db().keep_bloom(BLOOM).unwrap();
        // The other keys are new to the bloom when a later block sets them.
        let (mut first, batch) = self.journal_block(None, (0..KEYS / 2).collect());
        first.commit(batch).unwrap();
    }

    pub(super) fn write(&self) {
        let may_restart = !self.is(Busy::Reading(Process::Writer));
        match self.below(100) {
            0..40 => {
                let (block, batch) = self.journal_child();
                self.commit(block, batch);
            }
            40..65 => self.mark(),
            65..72 => self.start_flush(),
            72..95 => (0..self.below(4)).for_each(|_| _ = self.advance_flush()),
            95 => self.rewind(),
            96 if may_restart => {
                let batch = self.journal_child().1;
                self.disk.write(batch).unwrap();
                self.restart();
            }
            97 if may_restart => self.restart(),
            _ if !self.is_flush_held() => self.db().keep_bloom(BLOOM).unwrap(),
            _ => {}
        }
    }

    fn db(&self) -> JournalDB {
        self.journal(Process::Writer).unwrap()
    }

    /// A child of the newest block, or a rival of any.
    fn journal_child(&self) -> (JournalDB, DBTransaction) {
        let parents = self.model.borrow().parents();
        let parent = if self.one_in(2) { self.pick(&parents) } else { parents[parents.len() - 1] };
        self.journal_block(Some(parent), (0..self.below(6)).map(|_| self.below(KEYS)).collect())
    }

    fn journal_block(&self, parent: Option<B256>, keys: Vec<usize>) -> (JournalDB, DBTransaction) {
        let mut block = parent.map_or_else(|| self.db(), |parent| self.db().at(parent).unwrap());
        let (mut writes, mut batch) = (self.update(&mut block, keys), DBTransaction::new());
        while self.one_in(4) {
            writes.extend(self.update(&mut block, vec![self.below(KEYS)]));
        }
        let id = self.model.borrow_mut().add(parent, &writes);
        let era = self.model.borrow().era(id);
        block.journal_under(&mut batch, era, id).unwrap();
        (block, batch)
    }

    /// Writes `keys`, now and then after clearing the trie under the top one or with many more, and returns all writes.
    fn update(&self, block: &mut JournalDB, mut keys: Vec<usize>) -> Vec<(usize, Vec<u8>)> {
        let (mut top, mut sub) = (TrieUpdate::new(block.top_trie()), TrieUpdate::new(sub_trie(block).unwrap()));
        let (sub_keys, mut writes) = ((0..KEYS).filter(|&key| !is_in_top(key)), Vec::new());
        if self.one_in(8) {
            sub.clear();
            writes.extend(sub_keys.clone().map(|key| (key, Vec::new())));
        }
        if self.one_in(8) {
            keys.extend(sub_keys);
        }
        for key in keys {
            let value = vec![self.below(256) as u8; self.pick(&[0, 1, 8, 8, 8, 40])];
            if is_in_top(key) { &mut top } else { &mut sub }.insert(&trie_key(key), &value);
            writes.push((key, value));
        }
        let (method, mut staged) = (self.pick(&[CommitMethod::Batch, CommitMethod::TrieDb]), block.stage());
        top.insert(&OWNER[..], &staged.update(&[sub], method).unwrap()[0][..]);
        staged.update(&[top], CommitMethod::Batch).unwrap();
        staged.apply();
        writes
    }

    fn mark(&self) {
        let era = self.model.borrow().canonical.len() as u64;
        let mut candidates = self.model.borrow().undecided.clone();
        candidates.retain(|&id| self.model.borrow().era(id) == era);
        if !candidates.is_empty() {
            let (winner, mut db, mut batch) = (self.pick(&candidates), self.db(), DBTransaction::new());
            db.mark_canonical(&mut batch, era, winner).unwrap();
            self.commit(db, batch);
            self.model.borrow_mut().mark(winner, self.options.pruning);
        }
    }

    fn commit(&self, mut db: JournalDB, batch: DBTransaction) {
        // The commit would wait for the flush, which waits for the simulation.
        if db.journal.flushes_due(&db.journal.writer.lock()) >= 2 || db.touches_wiped_trie() {
            self.finish_flush();
        }
        if db.touches_wiped_trie() {
            db.journal.keep_flushing(&mut db.journal.writer.lock()).unwrap();
            self.finish_flush();
        }
        db.commit(batch).unwrap();
        self.is_flush_held();
    }

    fn rewind(&self) {
        let era = self.model.borrow().era(self.pick(&self.model.borrow().kept()));
        self.finish_flush();
        self.db().rewind(DBTransaction::new(), era).unwrap();
        self.model.borrow_mut().rewind(era);
    }

    fn is_flush_held(&self) -> bool {
        let db = self.db();
        self.flush.borrow_mut().settle(|| db.journal.writer.lock().is_flushing())
    }

    fn start_flush(&self) {
        if !self.is_flush_held() {
            let db = self.db();
            let mut writer = db.journal.writer.lock();
            writer.join().and_then(|()| db.journal.start_flush(&mut writer)).unwrap();
            drop(writer);
            self.is_flush_held();
        }
    }

    /// Lets the flush go on to its next pause, and says whether it has one.
    fn advance_flush(&self) -> bool {
        self.flush.borrow_mut().release();
        self.is_flush_held()
    }

    fn finish_flush(&self) {
        while self.advance_flush() {}
    }

    fn kill_writer(&self) {
        self.flush.replace(FlushGate::default());
        self.held.borrow_mut().retain(|(process, _)| *process != Process::Writer);
        self.writer.take();
    }

    /// Now and then the new writer goes without the bloom for a while, and leaves it behind.
    fn restart(&self) {
        self.kill_writer();
        self.open_writer();
        if !self.one_in(3) {
            self.db().keep_bloom(BLOOM).unwrap();
        }
    }

    fn open_writer(&self) {
        let (store, gate) = store::for_writer(&self.disk, self.has_checksums);
        self.flush.replace(gate);
        let db = JournalDB::open(store, self.options()).unwrap();
        self.writer.replace(Some(db));
    }
}
