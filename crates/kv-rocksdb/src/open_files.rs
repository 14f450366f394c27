//! How many table files an instance keeps open, given the process's limit on open files.

/// The most table files that a writer keeps open. Their indexes stay in memory, so this also bounds that.
const MOST_CACHED_TABLES: u64 = 512;
/// Files that a follower leaves for logs, sockets and the rest of the program.
const SPARE_FILES: u64 = 32;

/// Raises this process's soft limit on open files to its hard limit.
///
/// A follower keeps every table file open if the limit allows it, because an open file stays readable when the writer
/// deletes it. A program that follows a large store should therefore call this before it opens the store.
pub fn raise_open_file_limit() -> std::io::Result<()> {
    rlimit::increase_nofile_limit(u64::MAX).map(drop)
}

/// How many table files a writer keeps open: half of the limit.
pub(crate) fn for_writer() -> i32 {
    (limit() / 2).min(MOST_CACHED_TABLES) as i32
}

/// How many table files a read-only instance keeps open: a quarter of the limit, as a catch-up briefly has two.
pub(crate) fn for_read_only() -> i32 {
    (limit() / 4).min(MOST_CACHED_TABLES) as i32
}

/// Whether the process may keep this many table files open at once.
pub(crate) fn has_room_for(tables: usize) -> bool {
    tables as u64 + SPARE_FILES <= limit()
}

#[cfg(unix)]
fn limit() -> u64 {
    rlimit::Resource::NOFILE.get_soft().unwrap_or(u64::MAX)
}

#[cfg(not(unix))]
fn limit() -> u64 {
    u64::MAX
}
