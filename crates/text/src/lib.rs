//! What erastate's file readers share: text encodings, hex as nodes' answers get saved, and bounds on size.
//!
//! Memory does not grow with a file unless a limit says how far, and text that is quoted in a message stays on one line.
//!
//! It serves erastate's other crates, and its API may change in any release.
//!
//! ```
//! use std::io::read_to_string;
//!
//! let utf16 = [0xff, 0xfe, b'{', 0, b'}', 0];
//! assert_eq!(read_to_string(erastate_text::as_utf8(&utf16[..])?)?, "{}");
//! # Ok::<(), std::io::Error>(())
//! ```

mod hex;
mod limits;
mod quoting;

use std::io::{self, Read};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

pub use crate::{
    hex::{HexFault, HexText, Start},
    limits::{Allowance, Watched, read_at_most},
    quoting::{node_message, shortened, without_position},
};

/// The first bytes of a gzipped file.
pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The first `length` bytes of a file, or all if it is shorter, and the whole file to be read from its start.
pub fn peek(mut reader: impl Read, length: u64) -> io::Result<(Vec<u8>, impl Read)> {
    let mut opening = Vec::new();
    reader.by_ref().take(length).read_to_end(&mut opening)?;
    Ok((opening.clone(), io::Cursor::new(opening).chain(reader)))
}

/// The bytes of a file that may be gzipped.
pub fn unzipped<'a>(reader: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (opening, bytes) = peek(reader, 2)?;
    Ok(if opening == GZIP_MAGIC { Box::new(MultiGzDecoder::new(bytes)) } else { Box::new(bytes) })
}

/// The text of a file that may be gzipped.
pub fn unzipped_utf8<'a>(reader: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    Ok(Box::new(as_utf8(unzipped(reader)?)?))
}

/// The text of a file in UTF-8 or UTF-16, without its byte order mark.
///
/// JSON and hex open with an ASCII character, so UTF-16 shows itself even without that mark.
pub fn as_utf8(reader: impl Read) -> io::Result<impl Read> {
    let (opening, bytes) = peek(reader, 2)?;
    let encoding = match opening[..] {
        [0, _] => UTF_16BE,
        [_, 0] => UTF_16LE,
        _ => UTF_8,
    };
    Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).strip_bom(true).build(bytes))
}
