//! Finds the block files in a folder and puts them in order.

use std::{
    io,
    path::{Path, PathBuf},
};

use crate::{BlockFileError, OpenFile};

const EXTENSIONS: [&str; 4] = ["rlp", "gz", "era1", "ere"];

/// The block files of a folder, or else `path` itself.
pub(crate) fn block_files(path: &Path) -> Result<Vec<PathBuf>, BlockFileError> {
    let cannot_open = |error| BlockFileError::Open { path: path.into(), error };
    if !path.metadata().map_err(cannot_open)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>());
    let entries: Vec<PathBuf> = entries.map_err(cannot_open)?;
    let mut entries: Vec<_> = entries.into_iter().map(|file| (content_of(&file), file)).collect();
    // Among saved blocks, a failed request stands for a block that is missing. Elsewhere it is just another file.
    let has_hex = entries.iter().any(|(content, _)| *content == Content::HexBlocks);
    entries.retain(|(content, _)| *content != Content::Other && (has_hex || *content != Content::FailedRequest));
    let mut files: Vec<_> = entries.into_iter().map(|(_, file)| file).collect();
    if files.is_empty() {
        return Err(BlockFileError::Empty { path: path.into() });
    }
    files.sort_by_cached_key(|file| (natural_key(&name(file)), file.clone()));
    Ok(files)
}

#[derive(PartialEq, Eq)]
enum Content {
    Blocks,
    HexBlocks,
    FailedRequest,
    Other,
}

/// A file that is named like a block file counts whatever it holds, so that its damage is reported.
fn content_of(file: &Path) -> Content {
    if name(file).starts_with('.') || file.is_dir() {
        return Content::Other;
    }
    let named_so =
        file.extension().is_some_and(|found| EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known)));
    if named_so || !file.is_file() {
        return if named_so { Content::Blocks } else { Content::Other };
    }
    match OpenFile::open(file) {
        Ok(OpenFile::Hex(_)) => Content::HexBlocks,
        Err(BlockFileError::FailedRequest { .. }) => Content::FailedRequest,
        Err(BlockFileError::UnknownFormat { .. } | BlockFileError::Empty { .. }) => Content::Other,
        Ok(_) | Err(_) => Content::Blocks,
    }
}

fn name(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Run {
    /// Without leading zeros, a longer number is a larger one.
    Number {
        length: usize,
        digits: Vec<u8>,
    },
    Text(Vec<u8>),
}

fn natural_key(name: &str) -> Vec<Run> {
    let run = |bytes: &[u8]| {
        if !bytes[0].is_ascii_digit() {
            return Run::Text(bytes.to_vec());
        }
        let digits: Vec<u8> = bytes.iter().copied().skip_while(|&digit| digit == b'0').collect();
        Run::Number { length: digits.len(), digits }
    };
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(run).collect()
}
