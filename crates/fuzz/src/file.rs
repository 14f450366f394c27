//! Inputs for the parsers that take a path.

use std::{
    io::{Seek, Write},
    path::PathBuf,
};

use tempfile::NamedTempFile;

/// A file that holds `content` until this thread's next call.
pub(super) fn holding(content: &[u8]) -> PathBuf {
    thread_local!(static FILE: NamedTempFile = NamedTempFile::new().unwrap());
    FILE.with(|named| {
        // Emptying the file first would make some file systems write it to the disk.
        let mut file = named.as_file();
        file.rewind().and_then(|()| file.write_all(content)).and_then(|()| file.set_len(content.len() as u64)).unwrap();
        named.path().into()
    })
}
