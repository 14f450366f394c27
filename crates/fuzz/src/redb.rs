//! The file of a store in redb, after damage. A read gives what was written, or an error.

use std::{fs, sync::LazyLock};

use erastate_kv_redb::{Access, DBTransaction, Error, KeyValueDB, Options, RedbStore};

use crate::Verdict;

const FILE: &str = "store.redb";
/// A page and its checksum.
const STRIDE: usize = 4104;

fn entries() -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
    (0..60).map(|index| (vec![index], vec![index; usize::from(index).pow(2) * 2]))
}

static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (folder, mut batch) = (tempfile::tempdir().unwrap(), DBTransaction::new());
    entries().for_each(|(key, value)| batch.put_vec(0, &key, value));
    RedbStore::open(&folder, &Options::new(1).access(Access::Create)).unwrap().write(batch).unwrap();
    fs::read(folder.path().join(FILE)).unwrap()
});

/// Each four bytes are one fault: its kind, a place in two bytes, and an operand.
pub(super) fn run(input: &[u8]) -> Verdict {
    let mut file = SOUND.clone();
    for &[kind, page, offset, operand] in input.as_chunks().0.iter().take(8) {
        let start = |page: u8| usize::from(page).checked_sub(1).map_or(0, |index| 4096 + index * STRIDE);
        let (at, len) = (start(page % 64) + usize::from(offset) * 16, file.len());
        let span = |start: usize| start.min(len)..(start + STRIDE).min(len);
        match kind % 5 {
            0 => file.iter_mut().skip(at + usize::from(kind / 16)).take(1).for_each(|byte| *byte ^= operand),
            1 => file[span(at)].fill(operand),
            2 => file.truncate(at),
            3 => file.resize(len + usize::from(offset) * 513, operand),
            _ if start(page % 64) + STRIDE <= len => file.copy_within(span(start(operand % 64)), start(page % 64)),
            _ => {}
        }
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(FILE), file).unwrap();
    let read = || {
        let store = RedbStore::open(&folder, &Options::new(1).cache_bytes(1 << 20))?;
        let listed = store.iter(0).map(|entry| entry.map(|(key, value)| (key.to_vec(), value)));
        assert!(listed.collect::<Result<Vec<_>, _>>()?.into_iter().eq(entries()));
        Ok::<_, Error>(())
    };
    Verdict::of(read().is_ok())
}

/// Each has faults that change nothing.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    vec![vec![0, 0, 1, 0], vec![0, 1, 0, 0, 4, 2, 0, 2], vec![3, 0, 0, 0, 0, 9, 200, 0]]
}
