//! Executing a block, and telling its faults from those of the machine.

use alloy_primitives::B256;
use erastate_evm::{BlockOutput, InvalidBlock};

use crate::{DecodedBlock, Error, Result};

impl DecodedBlock {
    /// Checks that the header commits to what executing the block gave.
    pub fn check_outcome(&self, output: &BlockOutput) -> Result<()> {
        output.verify(&self.header).map_err(|cause| match output.may_need_eip_1283 {
            true => Error::NeedsEip1283 { number: self.header.number },
            false => self.invalid(cause.into()),
        })
    }
}

impl Error {
    /// The error of executing the block with this number and hash. The block is blamed only for its own faults.
    pub fn from_execution(error: erastate_evm::Error, number: u64, hash: B256) -> Self {
        match error {
            erastate_evm::Error::InvalidBlock(InvalidBlock::Signature(cause)) => {
                Self::invalid(number, hash, cause.into())
            }
            erastate_evm::Error::InvalidBlock(cause) => Self::invalid(number, hash, cause.into()),
            erastate_evm::Error::NeedsEip1283 => Self::NeedsEip1283 { number },
            other => Self::Execution(other),
        }
    }
}
