//! Merges a writer's small table files, so that their number follows the size of the data.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use rocksdb::{BottommostLevelCompaction, CompactOptions, DB, LiveFile};

use crate::merge_plan::{self, TableFile};

/// A pass is due each time that this much has been written.
const BYTES_BETWEEN_PASSES: usize = 16 << 20;
/// A pass starts no further merge once it has rewritten this much. It leaves the rest to the next pass.
const BYTES_PER_PASS: u64 = 256 << 20;

/// The thread that merges files while the writer runs.
pub(crate) struct Merger {
    written_since_pass: AtomicUsize,
    /// Holds at most one request for a pass. The thread ends when this is dropped.
    requests: SyncSender<()>,
    thread: JoinHandle<()>,
}

impl Merger {
    /// Makes the first pass before it returns, so that the files are merged even if every run is short or is killed.
    pub(crate) fn start(db: Arc<DB>, columns: Vec<String>) -> io::Result<Self> {
        merge_small_files(&db, &columns);
        let (requests, passes) = mpsc::sync_channel(1);
        let work = move || passes.iter().for_each(|()| merge_small_files(&db, &columns));
        let thread = thread::Builder::new().name("erastate-merge".into()).spawn(work)?;
        Ok(Self { written_since_pass: AtomicUsize::new(0), requests, thread })
    }

    /// Counts a write, and asks for a pass if one is due. It never waits.
    pub(crate) fn count_write(&self, bytes: usize) {
        if self.written_since_pass.fetch_add(bytes, Relaxed) + bytes >= BYTES_BETWEEN_PASSES {
            self.request_pass();
        }
    }

    pub(crate) fn request_pass(&self) {
        self.written_since_pass.store(0, Relaxed);
        // If the channel is full, a pass is already asked for.
        let _ = self.requests.try_send(());
    }

    /// Waits for the thread to end. Cancel RocksDB's background work first, or this waits for a whole pass.
    pub(crate) fn stop(self) {
        drop(self.requests);
        let _ = self.thread.join();
    }
}

/// One pass, which starts with the merges that rewrite the least for each file that they remove.
///
/// A merge that fails changes nothing. As after any failed compaction, RocksDB reports the cause at the next write.
fn merge_small_files(db: &DB, columns: &[String]) {
    let Ok(files) = db.live_files() else { return };
    let mut merges = Vec::new();
    for (name, family) in columns.iter().filter_map(|name| Some((name, db.cf_handle(name)?))) {
        let files = files.iter().filter(|file| file.column_family_name == *name).map(table_file).collect();
        merges.extend(merge_plan::plan(files).into_iter().map(|merge| (family, merge)));
    }
    merges.sort_by_key(|(_, merge)| merge.bytes / merge.files as u64);

    let mut settings = CompactOptions::default();
    settings.set_exclusive_manual_compaction(false);
    // By default, RocksDB does not rewrite files that are already in the last level.
    settings.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    let mut rewritten = 0;
    for (family, merge) in merges {
        db.compact_range_cf_opt(family, Some(merge.first_key), Some(merge.last_key), &settings);
        tracing::debug!(files = merge.files, bytes = merge.bytes, "merged small table files");
        rewritten += merge.bytes;
        if rewritten >= BYTES_PER_PASS {
            break;
        }
    }
}

fn table_file(file: &LiveFile) -> TableFile {
    TableFile {
        level: file.level,
        first_key: file.start_key.clone().unwrap_or_default(),
        last_key: file.end_key.clone().unwrap_or_default(),
        bytes: file.size as u64,
    }
}
