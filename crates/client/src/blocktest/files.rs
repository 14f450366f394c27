//! Finds test files in folders and archives.

use std::{
    fs::File,
    io::{self, BufReader, Read},
    path::{Component, Path, PathBuf},
};

use lzma_rust2::XzReader;
use walkdir::WalkDir;

/// The largest file that is read. The published ones stay far below it.
const MAX_FILE_BYTES: u64 = 1 << 30;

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
    let mut tar = tar::Archive::new(XzReader::new(BufReader::new(File::open(archive)?), true));
    for entry in tar.entries()? {
        let entry = entry?;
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
    let mut contents = Vec::new();
    match reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut contents)? as u64 {
        ..=MAX_FILE_BYTES => Ok(contents),
        _ => Err(io::Error::other(format!("a test file may take at most {MAX_FILE_BYTES} bytes"))),
    }
}
