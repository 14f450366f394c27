//! `erastate-block-file`.

use alloy_primitives::Bytes;
use erastate_block_file::{BlockFile, BlockFileError, Location, MAX_BLOCK_BYTES, RawBlock};
use std::{fmt::Debug, fmt::Display, path::Path, path::PathBuf};

use super::is;

implements!(BlockFile: Debug + Send + Sync);
fn block_file_open(path: impl AsRef<Path>) -> Result<BlockFile, BlockFileError> { BlockFile::open(path) }
fn block_file_open_all(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> BlockFile { BlockFile::open_all(paths) }
fn block_file_total_bytes(it: &BlockFile) -> Option<u64> { BlockFile::total_bytes(it) }

implements!(BlockFileError: Debug + Display + std::error::Error + Send + Sync);
fn block_file_error_variants(it: BlockFileError) { match it {
    BlockFileError::Open { path, error } => is::<(PathBuf, std::io::Error)>((path, error)),
    BlockFileError::Empty { path } => is::<PathBuf>(path),
    BlockFileError::UnknownFormat { path } => is::<PathBuf>(path),
    BlockFileError::Cut { at, length } => is::<(Location, u64)>((at, length)),
    BlockFileError::TooLarge { at } => is::<Location>(at),
    BlockFileError::Malformed { at, reason } => is::<(Location, String)>((at, reason)),
    BlockFileError::Read { at, error } => is::<(Location, std::io::Error)>((at, error)),
    BlockFileError::FailedRequest { at, reason } => is::<(Location, String)>((at, reason)),
    _ => {}
} }

implements!(Location: Clone + Debug + Display + Eq + PartialEq + Send + Sync);
fn location_path<'s>(it: &'s Location) -> &'s Path { Location::path(it) }
fn location_offset(it: &Location) -> u64 { Location::offset(it) }

const _: u64 = MAX_BLOCK_BYTES;

implements!(RawBlock: Clone + Debug + Send + Sync);
fn raw_block_rlp_field(it: &mut RawBlock, value: Bytes) { it.rlp = value }
fn raw_block_location_field(it: &mut RawBlock, value: Location) { it.location = value }
fn raw_block_progress_field(it: &mut RawBlock, value: u64) { it.progress = value }
