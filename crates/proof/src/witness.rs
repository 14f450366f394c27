use alloc::vec::Vec;
use alloy_primitives::Bytes;

/// All of its parent's state and chain that executing a block needs.
///
/// With the `serde` feature, it reads and writes the result of `debug_executionWitness`. The lists that erastate
/// makes are sorted and have no repeats; those that it reads need not be, and may have spare entries of any content.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[doc(alias = "debug_executionWitness")]
#[non_exhaustive]
pub struct ExecutionWitness {
    /// Nodes of the account trie and of storage tries, with the siblings that deletes need.
    pub state: Vec<Bytes>,
    /// The code that was read.
    pub codes: Vec<Bytes>,
    /// The addresses and slots that were read or written, unhashed. Execution does not need them.
    #[cfg_attr(feature = "serde", serde(default, deserialize_with = "or_null"))]
    pub keys: Vec<Bytes>,
    /// The RLP of consecutive headers, oldest first and ending with the parent's.
    pub headers: Vec<Bytes>,
}

impl ExecutionWitness {
    /// A witness with these nodes and this code, and no keys or headers.
    pub fn new(state: Vec<Bytes>, codes: Vec<Bytes>) -> Self {
        Self { state, codes, ..Self::default() }
    }

    /// Sets the [`keys`](Self::keys).
    #[must_use]
    pub fn with_keys(self, keys: Vec<Bytes>) -> Self {
        Self { keys, ..self }
    }

    /// Sets the [`headers`](Self::headers).
    #[must_use]
    pub fn with_headers(self, headers: Vec<Bytes>) -> Self {
        Self { headers, ..self }
    }
}

/// Go writes a list that it never filled as `null`.
#[cfg(feature = "serde")]
fn or_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<Bytes>, D::Error> {
    serde::Deserialize::deserialize(deserializer).map(Option::unwrap_or_default)
}
