//! What a chain needs to know of a header.

use std::fmt::Debug;

use alloy_primitives::{B256, U256, keccak256};
use alloy_rlp::{Decodable, Encodable};

/// A block's header. Ethereum's [`Header`](crate::Header) is one, and a chain may bring its own.
///
/// It is stored in its RLP encoding, which `alloy_rlp` can derive. Decoding must give back what was encoded.
pub trait ChainHeader: Encodable + Decodable + Clone + Debug + PartialEq + Send + Sync + 'static {
    /// The block's number: 0 for the genesis, and otherwise one more than its parent's.
    fn number(&self) -> u64;

    /// The [hash](Self::block_hash) of its parent. For the genesis, any value will do.
    fn parent_hash(&self) -> B256;

    /// The root of the state after the block.
    fn state_root(&self) -> B256;

    /// The hash that names the block. It must cover the three fields above, and is by default the Keccak-256 of the
    /// encoding.
    fn block_hash(&self) -> B256 {
        keccak256(alloy_rlp::encode(self))
    }

    /// What the block adds to its chain's [total difficulty](crate::BlockInfo::total_difficulty); by default nothing.
    fn difficulty(&self) -> U256 {
        U256::ZERO
    }

    /// When the block was made, in seconds since 1970, if the header says so. Metrics and timed forks use it.
    fn timestamp(&self) -> Option<u64> {
        None
    }

    /// The Keccak-256 of the block's [access list](crate::NewBlock::access_list), if it has one.
    fn access_list_hash(&self) -> Option<B256> {
        None
    }
}

impl ChainHeader for alloy_consensus::Header {
    fn number(&self) -> u64 {
        self.number
    }

    fn parent_hash(&self) -> B256 {
        self.parent_hash
    }

    fn state_root(&self) -> B256 {
        self.state_root
    }

    fn difficulty(&self) -> U256 {
        self.difficulty
    }

    fn timestamp(&self) -> Option<u64> {
        Some(self.timestamp)
    }

    fn access_list_hash(&self) -> Option<B256> {
        self.block_access_list_hash
    }
}
