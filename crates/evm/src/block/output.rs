//! What executing a block gave, and how its header commits to that.

use std::time::Duration;

use alloy_consensus::{Header, ReceiptEnvelope};
use alloy_eips::{
    eip7685::Requests,
    eip7928::{BlockAccessList, compute_block_access_list_hash},
};
use alloy_primitives::{B256, Bloom};

use super::receipts_root;
use crate::InvalidBlock;

/// What executing a block gave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BlockOutput {
    /// The root of the state after the block.
    pub state_root: B256,
    /// One receipt for each transaction.
    pub receipts: Vec<ReceiptEnvelope>,
    /// The gas of all transactions. From Amsterdam on it is the greater of their gas for execution and for state, before
    /// refunds, and so not what the last receipt shows.
    pub gas_used: u64,
    /// The blob gas of all transactions, from Cancun on.
    pub blob_gas_used: Option<u64>,
    /// The requests to the beacon chain, from Prague on.
    pub requests: Option<Requests>,
    /// What the block read and changed, from Amsterdam on (EIP-7928).
    pub access_list: Option<BlockAccessList>,
    /// Whether the block [came with its access list](crate::VmFactory::execute_listed_block), and that proved right.
    pub ran_in_parallel: bool,
    /// How much of the execution went into the EVM's reads of accounts, slots and code.
    pub read_time: Duration,
    /// How much of the execution went into computing state roots.
    pub root_time: Duration,
    /// Whether the block falls under EIP-1283 and has an `SSTORE` that it prices differently. Petersburg's price was
    /// charged, so a header that fails [`verify`](Self::verify) may be valid all the same.
    pub may_need_eip_1283: bool,
}

impl BlockOutput {
    /// Checks that `header` commits to this outcome.
    pub fn verify(&self, header: &Header) -> Result<(), InvalidBlock> {
        let gas = [
            ("gas used", header.gas_used, self.gas_used),
            ("blob gas used", header.blob_gas_used.unwrap_or(0), self.blob_gas_used.unwrap_or(0)),
        ];
        if let Some((field, expected, computed)) = gas.into_iter().find(|(_, expected, computed)| expected != computed)
        {
            return Err(InvalidBlock::WrongGas { field, expected, computed });
        }
        if header.state_root != self.state_root {
            return Err(InvalidBlock::WrongStateRoot { expected: header.state_root, computed: self.state_root });
        }
        let computed = receipts_root(&self.receipts);
        if header.receipts_root != computed {
            return Err(InvalidBlock::WrongReceiptsRoot { expected: header.receipts_root, computed });
        }
        if header.logs_bloom != self.logs_bloom() {
            return Err(InvalidBlock::WrongLogsBloom);
        }
        if let Some(computed) = self.requests.as_ref().map(Requests::requests_hash) {
            let expected = header.requests_hash.ok_or(InvalidBlock::MissingField("requests hash"))?;
            if expected != computed {
                return Err(InvalidBlock::WrongRequestsHash { expected, computed });
            }
        }
        if let Some(computed) = self.access_list.as_deref().map(compute_block_access_list_hash) {
            let expected = header.block_access_list_hash.ok_or(InvalidBlock::MissingField("block access list hash"))?;
            if expected != computed {
                return Err(InvalidBlock::WrongAccessListHash { expected, computed });
            }
        }
        Ok(())
    }

    /// Writes this outcome into the header of a block that is being built.
    pub fn complete(&self, header: &mut Header) {
        header.gas_used = self.gas_used;
        header.blob_gas_used = self.blob_gas_used;
        header.state_root = self.state_root;
        header.receipts_root = receipts_root(&self.receipts);
        header.logs_bloom = self.logs_bloom();
        header.requests_hash = self.requests.as_ref().map(Requests::requests_hash);
        header.block_access_list_hash = self.access_list.as_deref().map(compute_block_access_list_hash);
    }

    fn logs_bloom(&self) -> Bloom {
        self.receipts.iter().fold(Bloom::ZERO, |bloom, receipt| bloom | *receipt.logs_bloom())
    }
}
