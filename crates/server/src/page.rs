//! Where a page of accounts or slots starts.

use alloy_primitives::{B256, hex};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Deserializer, de};

/// The key that a page starts at: a prefix of it in hex, or the base64 in which geth gives an account cursor.
#[derive(Clone, Copy, Debug, Default)]
pub struct PageStart(pub B256);

impl<'de> Deserialize<'de> for PageStart {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let bytes = match text.strip_prefix("0x") {
            // The base64 of 32 bytes ends in padding, and may begin with anything.
            _ if text.ends_with('=') => BASE64_STANDARD.decode(&text).ok().filter(|key| key.len() == B256::len_bytes()),
            Some(digits) => hex::decode(format!("{digits}{}", "0".repeat(digits.len() % 2))).ok(),
            None => text.is_empty().then(Vec::new),
        };
        let key = bytes.filter(|bytes| bytes.len() <= B256::len_bytes()).map(|bytes| B256::right_padding_from(&bytes));
        key.map(Self).ok_or_else(|| de::Error::custom("expected a key of at most 32 bytes, in hex after 0x"))
    }
}
