//! Chooses which small table files to merge.
//!
//! RocksDB moves a file that overlaps no other down a level without merging it. A column with ascending keys would
//! therefore keep one file for each flush, however small. Level 0 is left to RocksDB, which limits its files.
//!
//! A file is merged only with neighbours that together are at least as large, unless it is tiny. So a byte is rewritten
//! at most once each time that its file doubles, until the file is large.

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// A file of this size is not worth merging.
const LARGE_FILE: u64 = 16 * MIB;
/// Rewriting this much costs about as much as the syncs of a merge.
const TINY_FILE: u64 = 256 * KIB;
/// The fewest files that are merged at once.
const MIN_FILES: usize = 4;
/// From this many on, files are merged even if that rewrites up to as many large ones in other levels.
const MANY_FILES: usize = 32;
/// A longer series of small files is merged in parts.
const MAX_MERGE_BYTES: u64 = 256 * MIB;

/// A table file of one column.
pub(crate) struct TableFile {
    pub(crate) level: i32,
    pub(crate) first_key: Vec<u8>,
    pub(crate) last_key: Vec<u8>,
    pub(crate) bytes: u64,
}

/// A range of keys to compact. Both ends are included.
#[derive(Debug, PartialEq)]
pub(crate) struct Merge {
    pub(crate) first_key: Vec<u8>,
    pub(crate) last_key: Vec<u8>,
    /// How many small files become one.
    pub(crate) files: usize,
    /// The size of all files that the compaction may rewrite, in any level.
    pub(crate) bytes: u64,
}

/// The merges that are due in a column that consists of `files`.
pub(crate) fn plan(mut files: Vec<TableFile>) -> Vec<Merge> {
    files.sort_by(|a, b| (a.level, &a.first_key).cmp(&(b.level, &b.first_key)));
    let levels: Vec<_> = files.chunk_by(|a, b| a.level == b.level).collect();
    let sorted_levels = levels.iter().filter(|level| level[0].level > 0);
    let small_neighbours = sorted_levels.flat_map(|level| level.split(|file| file.bytes >= LARGE_FILE));
    let groups = small_neighbours.flat_map(parts_of_bounded_size).flat_map(balanced_groups);
    groups.filter_map(|group| merge_if_worthwhile(group, &levels)).collect()
}

fn parts_of_bounded_size(files: &[TableFile]) -> impl Iterator<Item = &[TableFile]> {
    let mut bytes = 0;
    files.split_inclusive(move |file| {
        bytes += file.bytes;
        let is_full = bytes >= MAX_MERGE_BYTES;
        if is_full {
            bytes = 0;
        }
        is_full
    })
}

/// The groups of neighbours in which no file is larger than the others together, unless it is tiny.
fn balanced_groups(files: &[TableFile]) -> Vec<&[TableFile]> {
    let largest = files.iter().enumerate().max_by_key(|(_, file)| file.bytes);
    match largest.filter(|_| files.len() >= MIN_FILES) {
        None => Vec::new(),
        Some((_, file)) if file.bytes <= TINY_FILE.max(total_bytes(files) / 2) => vec![files],
        Some((at, _)) => [balanced_groups(&files[..at]), balanced_groups(&files[at + 1..])].concat(),
    }
}

/// RocksDB compacts a range in all levels, so merging `group` also rewrites the files above and below it.
fn merge_if_worthwhile(group: &[TableFile], levels: &[&[TableFile]]) -> Option<Merge> {
    let (first_key, last_key) = (&group.first()?.first_key, &group.last()?.last_key);
    let (own, bytes) = (total_bytes(group), overlapping_bytes(first_key, last_key, levels));
    let allowed = if group.len() >= MANY_FILES { MANY_FILES as u64 * LARGE_FILE } else { own.max(TINY_FILE) };
    let merge = Merge { first_key: first_key.clone(), last_key: last_key.clone(), files: group.len(), bytes };
    (bytes <= own + allowed).then_some(merge)
}

/// The size of the files that overlap a range, where each such file widens the range for its own level and those below.
fn overlapping_bytes<'a>(mut first: &'a [u8], mut last: &'a [u8], levels: &[&'a [TableFile]]) -> u64 {
    let mut bytes = 0;
    for level in levels {
        bytes += loop {
            let (before, mut level_bytes) = ((first, last), 0);
            for file in level.iter().filter(|file| *file.first_key <= *before.1 && *file.last_key >= *before.0) {
                (first, last) = (first.min(&file.first_key), last.max(&file.last_key));
                level_bytes += file.bytes;
            }
            if (first, last) == before {
                break level_bytes;
            }
        };
    }
    bytes
}

fn total_bytes(files: &[TableFile]) -> u64 {
    files.iter().map(|file| file.bytes).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(level: i32, first: u32, last: u32, bytes: u64) -> TableFile {
        TableFile { level, first_key: first.to_be_bytes().into(), last_key: last.to_be_bytes().into(), bytes }
    }

    #[test]
    fn appending_keeps_few_files_and_rewrites_each_byte_a_few_times() {
        for flush_bytes in [KIB, 100 * KIB, 3 * MIB, 20 * MIB] {
            let (mut sizes, mut rewritten) = (Vec::new(), 0);
            for flushes in 1..=2000 {
                sizes.push(flush_bytes);
                let files = (0..).zip(&sizes).map(|(key, &bytes)| file(6, key, key, bytes)).collect();
                for merge in plan(files).iter().rev() {
                    let first = u32::from_be_bytes(merge.first_key[..].try_into().unwrap()) as usize;
                    let merged: Vec<u64> = sizes.splice(first..first + merge.files, [merge.bytes]).collect();
                    assert!(merged.iter().all(|&bytes| bytes < LARGE_FILE));
                    rewritten += merged.iter().sum::<u64>();
                }
                assert!(sizes.len() as u64 <= 12 + 2 * flushes * flush_bytes / LARGE_FILE, "{flush_bytes}: {sizes:?}");
            }
            assert!(rewritten <= 2000 * (6 * flush_bytes + TINY_FILE / 3), "{flush_bytes}: {rewritten}");
        }
    }

    #[test]
    fn a_large_file_in_another_level_is_rewritten_only_for_many_small_ones() {
        let over_large = |small| (0..small).map(|key| file(5, key, key, KIB)).chain([file(6, 0, 99, 400 * MIB)]);
        assert_eq!(plan(over_large(31).collect()), []);
        assert_eq!(plan(over_large(32).collect()).len(), 1);

        // Level 0 ties the small files to the large one beside them.
        let beside_large = || (0..4).map(|key| file(6, key, key, KIB)).chain([file(6, 50, 99, 400 * MIB)]);
        assert_eq!(plan(beside_large().collect()).len(), 1);
        assert_eq!(plan(beside_large().chain([file(0, 3, 9, KIB), file(0, 9, 50, KIB)]).collect()), []);
    }
}
