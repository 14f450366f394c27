//! A slot as `eth_getProof` takes and returns it.

use crate::Error;
use alloy_primitives::{B256, U256};
use core::{fmt, str::FromStr};

const WORD_DIGITS: usize = 64;

/// A slot that remembers how it was asked for. As in geth, 32 bytes come back whole, and anything shorter as a
/// number with no leading zeros.
///
/// ```
/// use erastate_proof::StorageKey;
///
/// assert_eq!("0x05".parse::<StorageKey>()?.to_string(), "0x5");
/// # Ok::<(), erastate_proof::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StorageKey {
    slot: U256,
    is_whole: bool,
}

impl StorageKey {
    /// The slot.
    pub fn slot(&self) -> U256 {
        self.slot
    }
}

impl From<U256> for StorageKey {
    fn from(slot: U256) -> Self {
        Self { slot, is_whole: false }
    }
}

impl From<B256> for StorageKey {
    fn from(word: B256) -> Self {
        Self { slot: word.into(), is_whole: true }
    }
}

/// Up to 64 hex digits, with or without `0x`.
impl FromStr for StorageKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
        if digits.len() > WORD_DIGITS || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(Error::InvalidStorageKey);
        }
        let slot = U256::from_str_radix(digits, 16).map_err(|_| Error::InvalidStorageKey)?;
        Ok(Self { slot, is_whole: digits.len().div_ceil(2) == B256::len_bytes() })
    }
}

impl fmt::Display for StorageKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_whole { write!(f, "{}", B256::from(self.slot)) } else { write!(f, "{:#x}", self.slot) }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for StorageKey {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for StorageKey {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        alloc::string::String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
