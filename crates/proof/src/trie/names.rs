//! How tries, their keys and their pages are named.

use super::Path;
use alloy_primitives::{B256, keccak256};
use core::fmt;
use smallvec::SmallVec;

/// How a caller's keys become the trie's keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrieSpec {
    /// Keys are used as they are. Whoever chooses keys chooses the trie's depth.
    Generic,
    /// Keys are hashed with Keccak-256, as in Ethereum.
    #[default]
    Secure,
    /// As `Secure`, and each key is kept under its hash so that listings can name it.
    Fat,
}

impl TrieSpec {
    pub(crate) fn key(self, key: &[u8]) -> SmallVec<[u8; 32]> {
        match self {
            Self::Generic => SmallVec::from_slice(key),
            Self::Secure | Self::Fat => SmallVec::from_buf(keccak256(key).0),
        }
    }
}

/// Which of the tries in one store is meant. There will be no third kind: a `Sub` can name any trie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Owner {
    /// The trie whose root stands for the whole state: Ethereum's account trie.
    Top,
    /// A trie under it, by any unique name: an account's storage, by the account's key.
    Sub(B256),
}

/// Where a page lies: one of the records that `erastate-trie` packs a trie into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PageId {
    /// The trie.
    pub owner: Owner,
    /// The place in it.
    pub path: Path,
}

impl PageId {
    /// The page at the root of `owner`'s trie.
    pub fn root(owner: Owner) -> Self {
        Self { owner, path: Path::ROOT }
    }
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.owner {
            Owner::Top => write!(f, "page {:?} of the top trie", self.path),
            Owner::Sub(owner) => write!(f, "page {:?} of trie {owner}", self.path),
        }
    }
}
