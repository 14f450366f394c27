//! Streams blocks out of files: concatenated RLP (as `geth export` writes it), era1, ere or hex text, each of them
//! plain or gzipped. A file's content decides how it is read, never its name.
//!
//! Hex may have `0x` and quotes, and be in a JSON array or in saved replies to `debug_getRawBlock`.
//!
//! ```
//! use alloy_consensus::{Block, TxEnvelope};
//! use erastate_block_file::BlockFile;
//!
//! let (block, file) = (alloy_rlp::encode(Block::<TxEnvelope>::default()), tempfile::NamedTempFile::new()?);
//! std::fs::write(&file, alloy_primitives::hex::encode_prefixed(&block))?;
//! let read = BlockFile::open(&file)?.collect::<Result<Vec<_>, _>>()?;
//! assert_eq!(read[0].as_ref(), block);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod era;
mod folder;
mod hex;
mod input;
mod rlp;
#[cfg(test)]
mod tests;

use std::{
    collections::VecDeque,
    fmt, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use alloy_primitives::Bytes;

use crate::{era::Era, hex::HexBlocks, input::Input};

/// The most bytes that a block, or a record of an era1 or ere file, may take once it is decompressed.
///
/// Mainnet allows a block 10 MiB (EIP-7934).
pub const MAX_BLOCK_BYTES: u64 = 32 << 20;

/// The blocks of one or more files, in order.
///
/// One block is in memory at a time, beside the headers of one ere file. Every whole block before a fault is yielded,
/// then the fault, then nothing.
#[derive(Debug)]
pub struct BlockFile {
    waiting: VecDeque<Result<PathBuf, BlockFileError>>,
    current: Option<OpenFile>,
    bytes_of_finished_files: u64,
    total_bytes: Option<u64>,
}

impl BlockFile {
    /// Opens a file, or the block files in a folder.
    ///
    /// A folder is read in natural name order, so `2.rlp` comes before `10.rlp`. Its subfolders,
    /// hidden files and files of other kinds (a genesis file, checksums) are passed over.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, BlockFileError> {
        Ok(Self::from_files(folder::block_files(path.as_ref())?.into_iter().map(Ok).collect()))
    }

    /// Reads several files or folders one after another.
    ///
    /// One that is missing is reported in its turn, after the blocks of those before it.
    pub fn open_all(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let mut files = VecDeque::new();
        for path in paths {
            match folder::block_files(path.as_ref()) {
                Ok(found) => files.extend(found.into_iter().map(Ok)),
                Err(error) => files.push_back(Err(error)),
            }
        }
        Self::from_files(files)
    }

    fn from_files(waiting: VecDeque<Result<PathBuf, BlockFileError>>) -> Self {
        let size = |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        let total_bytes = waiting.iter().flatten().map(size).sum();
        Self { waiting, current: None, bytes_of_finished_files: 0, total_bytes }
    }

    /// The size of all the files as they are stored. A pipe has none.
    pub fn total_bytes(&self) -> Option<u64> {
        self.total_bytes
    }

    fn read_block(&mut self) -> Result<Option<RawBlock>, BlockFileError> {
        loop {
            let file = match &mut self.current {
                Some(file) => file,
                None => match self.waiting.pop_front() {
                    Some(path) => self.current.insert(OpenFile::open(&path?)?),
                    None => return Ok(None),
                },
            };
            let block = file.read_block()?;
            let progress = self.bytes_of_finished_files + file.stored_bytes_read();
            if let Some((location, rlp)) = block {
                return Ok(Some(RawBlock { rlp: rlp.into(), location, progress }));
            }
            self.bytes_of_finished_files = progress;
            self.current = None;
        }
    }
}

impl Iterator for BlockFile {
    type Item = Result<RawBlock, BlockFileError>;

    fn next(&mut self) -> Option<Self::Item> {
        let block = self.read_block();
        if block.is_err() {
            self.waiting.clear();
            self.current = None;
        }
        block.transpose()
    }
}

#[derive(Debug)]
enum OpenFile {
    Rlp(Input),
    Era(Input, Era),
    Hex(HexBlocks),
}

impl OpenFile {
    fn open(path: &Path) -> Result<Self, BlockFileError> {
        let input = Input::open(path)?;
        match input.opening() {
            [] => Err(BlockFileError::Empty { path: path.into() }),
            opening if era::starts_file(opening) => Ok(Self::Era(input, Era::default())),
            opening if rlp::starts_block(opening) => Ok(Self::Rlp(input)),
            _ => HexBlocks::open(input).map(Self::Hex),
        }
    }

    fn read_block(&mut self) -> Result<Option<(Location, Vec<u8>)>, BlockFileError> {
        match self {
            Self::Rlp(input) => rlp::read_block(input),
            Self::Era(input, era) => era.read_block(input),
            Self::Hex(blocks) => blocks.read_block(),
        }
    }

    fn stored_bytes_read(&self) -> u64 {
        match self {
            Self::Rlp(input) | Self::Era(input, _) => input.stored_bytes_read(),
            Self::Hex(blocks) => blocks.stored_bytes_read(),
        }
    }
}

/// A block that has been read but not yet decoded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RawBlock {
    /// The block's RLP: a list of its header, transactions, ommers and, from Shanghai on, withdrawals.
    pub rlp: Bytes,
    /// Where the block starts.
    pub location: Location,
    /// How many of [`BlockFile::total_bytes`] have been read once this block has.
    pub progress: u64,
}

impl AsRef<[u8]> for RawBlock {
    fn as_ref(&self) -> &[u8] {
        &self.rlp
    }
}

/// A place in a block file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    path: Arc<Path>,
    offset: u64,
    /// In hex text, the line, from 1.
    line: Option<u64>,
    gzipped: bool,
}

impl Location {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Bytes from the start of the file; in a gzipped file, from the start of what it unpacks to. Text is counted as
    /// UTF-8 with no byte order mark.
    pub fn offset(&self) -> u64 {
        self.offset
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}", self.path.display())?,
            None => write!(f, "{}, byte offset {}", self.path.display(), self.offset)?,
        }
        if self.gzipped { f.write_str(" after unpacking") } else { Ok(()) }
    }
}

/// Why no more blocks could be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BlockFileError {
    /// A file or folder is missing or may not be read.
    #[error("cannot open {}: {error}", path.display())]
    Open {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system said.
        error: io::Error,
    },
    /// A file is empty, or a folder has no block files.
    #[error("{} holds no blocks", path.display())]
    Empty {
        /// The file or folder.
        path: PathBuf,
    },
    /// A file opens like none of the formats.
    #[error("{} is not a block file: byte offset 0 starts no block in RLP or hex, era1 or ere", path.display())]
    UnknownFormat {
        /// The file.
        path: PathBuf,
    },
    /// A file ends too early.
    #[error("{at}: the file is cut short: its whole blocks end here and it ends at byte {length}")]
    Cut {
        /// The start of what is incomplete.
        at: Location,
        /// The length of the file; of a gzipped file, as it is stored.
        length: u64,
    },
    /// A block or record is larger than [`MAX_BLOCK_BYTES`].
    #[error("{at}: the block is larger than the limit of {} MiB", MAX_BLOCK_BYTES >> 20)]
    TooLarge {
        /// The start of the block or record.
        at: Location,
    },
    /// A file breaks the rules of its format.
    #[error("{at}: {reason}")]
    Malformed {
        /// The start of the block or record.
        at: Location,
        /// The rule that is broken.
        reason: String,
    },
    /// The disk failed, or gzip data is damaged.
    #[error("{at}: cannot read on: {error}")]
    Read {
        /// The start of what was being read.
        at: Location,
        /// The cause.
        error: io::Error,
    },
    /// A saved JSON-RPC reply has an error or `null` in place of a block.
    #[error("{at}: {reason}")]
    FailedRequest {
        /// The place in the reply.
        at: Location,
        /// What the node said.
        reason: String,
    },
}
