//! From a block's JSON back to its RLP, with a check of every part against the block's hash.

use alloy_consensus::{
    Block, BlockBody, EMPTY_OMMER_ROOT_HASH, Header, Sealed,
    proofs::{calculate_ommers_root, calculate_transaction_root},
};
use alloy_eips::{
    BlockNumHash,
    eip4895::{Withdrawal, Withdrawals},
};
use alloy_primitives::{B256, Bytes, U64};
use erastate_evm::Transaction;
use serde::{
    Deserialize,
    de::{DeserializeOwned, IgnoredAny},
};
use serde_json::value::RawValue;

use crate::{fault::Fault, node::Detail};

const MAX_OMMERS: usize = 2;

pub(crate) fn parse<T: DeserializeOwned>(json: &RawValue) -> Result<T, Fault> {
    serde_json::from_str(json.get()).map_err(Fault::malformed)
}

/// The hash that the node gives for a block.
pub(crate) fn claimed_hash(json: &RawValue) -> Result<B256, Fault> {
    #[derive(Deserialize)]
    struct Named {
        hash: B256,
    }
    parse(json).map(|Named { hash }| hash)
}

/// The hash that the node gives for a block's parent.
pub(crate) fn claimed_parent_hash(json: &RawValue) -> Result<B256, Fault> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Child {
        parent_hash: B256,
    }
    parse(json).map(|Child { parent_hash }| parent_hash)
}

/// Where a block is in its chain.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) number: u64,
    pub(crate) timestamp: u64,
}

/// The number and the timestamp that the node gives for a block.
pub(crate) fn claimed_place(json: &RawValue) -> Result<Place, Fault> {
    #[derive(Deserialize)]
    struct Placed {
        number: U64,
        timestamp: U64,
    }
    parse(json).map(|Placed { number, timestamp }| Place { number: number.to(), timestamp: timestamp.to() })
}

/// A block's header, if it has the hash that the node gives.
pub(crate) fn header(json: &RawValue) -> Result<Sealed<Header>, Fault> {
    with_hash(parse(json)?, claimed_hash(json)?)
}

/// Some nodes fill in the fields of later forks for blocks that have none. The hash tells which fields belong.
fn with_hash(mut header: Header, hash: B256) -> Result<Sealed<Header>, Fault> {
    while header.hash_slow() != hash {
        let dropped_one = header.slot_number.take().is_some()
            || header.block_access_list_hash.take().is_some()
            || header.requests_hash.take().is_some()
            || header.parent_beacon_block_root.take().is_some()
            || header.excess_blob_gas.take().is_some()
            || header.blob_gas_used.take().is_some()
            || header.withdrawals_root.take().is_some()
            || header.base_fee_per_gas.take().is_some();
        if !dropped_one {
            return Err(Fault::malformed(format_args!(
                "the header does not have the hash {hash}; if a fork has added a field to it, a newer erastate is needed"
            )));
        }
    }
    Ok(header.seal(hash))
}

/// What is read from one reply of `eth_getBlockByNumber`.
pub(crate) trait Download: Sized {
    /// What the call must ask for.
    const DETAIL: Detail;

    fn read(json: &RawValue) -> Result<Self, Fault>;

    fn header(&self) -> &Sealed<Header>;

    fn ommer_hashes(&self) -> &[B256];
}

/// A header, with what its reply lists of the body. Only the header is checked: some chains give their withdrawals
/// root another meaning, and the state root will tell if a list is wrong.
pub(crate) struct Outline {
    pub(crate) header: Sealed<Header>,
    pub(crate) transactions: usize,
    pub(crate) withdrawals: Vec<Withdrawal>,
    ommer_hashes: Vec<B256>,
}

impl Download for Outline {
    const DETAIL: Detail = Detail::Header;

    fn read(json: &RawValue) -> Result<Self, Fault> {
        #[derive(Deserialize)]
        struct Lists {
            transactions: Option<Vec<IgnoredAny>>,
            uncles: Option<Vec<B256>>,
            withdrawals: Option<Vec<Withdrawal>>,
        }
        let Lists { transactions, uncles, withdrawals } = parse(json)?;
        Ok(Self {
            header: header(json)?,
            transactions: transactions.map_or(0, |hashes| hashes.len()),
            withdrawals: withdrawals.unwrap_or_default(),
            ommer_hashes: uncles.unwrap_or_default(),
        })
    }

    fn header(&self) -> &Sealed<Header> {
        &self.header
    }

    fn ommer_hashes(&self) -> &[B256] {
        &self.ommer_hashes
    }
}

#[derive(Deserialize)]
struct Contents {
    hash: B256,
    transactions: Vec<Transaction>,
    uncles: Option<Vec<B256>>,
    withdrawals: Option<Withdrawals>,
}

/// A block that is checked in all but its ommers, which a node gives only one by one.
pub(crate) struct PartialBlock {
    pub(crate) header: Sealed<Header>,
    pub(crate) ommer_hashes: Vec<B256>,
    body: BlockBody<Transaction>,
}

impl Download for PartialBlock {
    const DETAIL: Detail = Detail::Whole;

    fn read(json: &RawValue) -> Result<Self, Fault> {
        let Contents { hash, transactions, uncles, withdrawals } = parse(json)?;
        let (header, ommer_hashes) = (with_hash(parse(json)?, hash)?, uncles.unwrap_or_default());
        let withdrawals = header.withdrawals_root.map(|_| withdrawals.unwrap_or_default());
        let body = BlockBody { transactions, ommers: Vec::new(), withdrawals };
        let wrong = if calculate_transaction_root(&body.transactions) != header.transactions_root {
            "transactions"
        } else if body.calculate_withdrawals_root() != header.withdrawals_root {
            "withdrawals"
        } else if ommer_hashes.len() > MAX_OMMERS
            || ommer_hashes.is_empty() != (header.ommers_hash == EMPTY_OMMER_ROOT_HASH)
        {
            "ommers"
        } else {
            return Ok(Self { header, ommer_hashes, body });
        };
        Err(Fault::malformed(format_args!("the {wrong} do not match the header")))
    }

    fn header(&self) -> &Sealed<Header> {
        &self.header
    }

    fn ommer_hashes(&self) -> &[B256] {
        &self.ommer_hashes
    }
}

impl PartialBlock {
    /// The whole block, if these are the ommers that its header commits to.
    pub(crate) fn complete(self, ommers: Vec<Header>) -> Option<VerifiedBlock> {
        let (header, hash) = self.header.into_parts();
        (calculate_ommers_root(&ommers) == header.ommers_hash).then(|| VerifiedBlock {
            id: BlockNumHash::new(header.number, hash),
            access_list_hash: header.block_access_list_hash,
            access_list: None,
            rlp: alloy_rlp::encode(Block::new(header, BlockBody { ommers, ..self.body })),
        })
    }
}

/// A block's RLP, every part of which has been checked against its hash.
pub(crate) struct VerifiedBlock {
    pub(crate) id: BlockNumHash,
    pub(crate) rlp: Vec<u8>,
    pub(crate) access_list_hash: Option<B256>,
    /// The list with that hash, if the node has given it.
    pub(crate) access_list: Option<Bytes>,
}
