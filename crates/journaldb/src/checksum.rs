//! The checksum that the journal's stored values end in. Columns above the journal's can use it too, so that damage to
//! them is found on any backend.
//!
//! ```
//! use erastate_journaldb::checksum;
//!
//! let stored = checksum::appended(b"key", b"value".to_vec());
//! assert_eq!(checksum::verified(b"key", &stored), Some(&b"value"[..]));
//! assert_eq!(checksum::verified(b"other key", &stored), None);
//! ```

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// The checksum covers the key too, so that a value cannot pass for another's.
fn of(key: &[u8], body: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(body, xxh3_64(key)).to_le_bytes()
}

pub(crate) fn append(key: &[u8], body: &mut Vec<u8>) {
    body.extend(of(key, body));
}

/// `body` with its checksum, to be stored under `key`.
pub fn appended(key: &[u8], mut body: Vec<u8>) -> Vec<u8> {
    append(key, &mut body);
    body
}

/// The body of what is stored under `key`, if its checksum is right.
pub fn verified<'a>(key: &[u8], stored: &'a [u8]) -> Option<&'a [u8]> {
    stored.split_last_chunk().filter(|(body, sum)| **sum == of(key, body)).map(|(body, _)| body)
}
