//! Finds test files in folders and archives.

use std::{
    fs::File,
    io::{self, BufReader, Read},
    path::{Component, Path, PathBuf},
};

use lzma_rust2::XzReader;
use walkdir::WalkDir;

use erastate_text::{Allowance, read_at_most};

/// The largest test file, and the largest member of an archive.
const MAX_FILE_BYTES: u64 = 512 << 20;

/// The most that an archive may hold between two members. Long names are kept there.
const MAX_TAR_HEADER_BYTES: u64 = 1 << 20;

/// `xz -9` takes a dictionary of 64 MiB.
const MAX_XZ_MEMORY_KIB: u32 = 256 << 10;

pub(super) struct TestFile {
    pub(super) path: PathBuf,
    pub(super) contents: io::Result<Vec<u8>>,
}

/// Gives `found` each test file at `path`, or one error if there is none.
pub(super) fn read(path: &Path, found: &mut dyn FnMut(TestFile)) {
    let mut count = 0;
    let mut counted = |file| {
        count += 1;
        found(file);
    };
    let result = if path.is_dir() {
        read_folder(path, &mut counted)
    } else if path.extension().is_some_and(|extension| extension == "xz") {
        read_archive(path, &mut counted)
    } else {
        counted(TestFile { path: path.to_owned(), contents: File::open(path).and_then(read_bounded) });
        Ok(())
    };
    let error = result.err().or_else(|| (count == 0).then(|| io::Error::other("it holds no JSON files")));
    if let Some(error) = error {
        found(TestFile { path: path.to_owned(), contents: Err(error) });
    }
}

fn read_folder(folder: &Path, found: &mut dyn FnMut(TestFile)) -> io::Result<()> {
    for entry in WalkDir::new(folder).follow_links(true).sort_by_file_name() {
        let path = entry?.into_path();
        if path.strip_prefix(folder).is_ok_and(is_test) && path.is_file() {
            found(TestFile { contents: File::open(&path).and_then(read_bounded), path });
        }
    }
    Ok(())
}

fn read_archive(archive: &Path, found: &mut dyn FnMut(TestFile)) -> io::Result<()> {
    let unpacked = XzReader::new_mem_limit(BufReader::new(File::open(archive)?), true, MAX_XZ_MEMORY_KIB);
    let allowance = Allowance::new(MAX_TAR_HEADER_BYTES);
    let refusal = format!("the headers of a member may take at most {} MiB", MAX_TAR_HEADER_BYTES >> 20);
    let mut tar = tar::Archive::new(allowance.watch(unpacked, refusal));
    for entry in tar.entries()? {
        let entry = entry?;
        if entry.size() > MAX_FILE_BYTES {
            return Err(too_large());
        }
        allowance.renew(entry.size() + MAX_TAR_HEADER_BYTES);
        let member = entry.path()?.into_owned();
        if entry.header().entry_type().is_file() && is_test(&member) {
            found(TestFile { path: archive.join(member), contents: Ok(read_bounded(entry)?) });
        }
    }
    Ok(())
}

/// Releases keep indexes in hidden folders, and those are JSON too.
fn is_test(relative: &Path) -> bool {
    let is_hidden = |part| matches!(part, Component::Normal(name) if name.as_encoded_bytes().starts_with(b"."));
    relative.extension().is_some_and(|extension| extension == "json") && !relative.components().any(is_hidden)
}

fn read_bounded(reader: impl Read) -> io::Result<Vec<u8>> {
    read_at_most(reader, MAX_FILE_BYTES)?.ok_or_else(too_large)
}

fn too_large() -> io::Error {
    io::Error::other(format!("a test file may take at most {} MiB", MAX_FILE_BYTES >> 20))
}
