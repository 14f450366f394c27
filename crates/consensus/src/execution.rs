//! Executing a block, and telling its faults from those of the machine.

use alloy_primitives::B256;
use erastate_evm::{BlockInput, BlockOutput};

use crate::{Error, RecoveredBlock, Result};

impl RecoveredBlock {
    /// The block as [`VmFactory::execute_block`](erastate_evm::VmFactory::execute_block) takes it.
    pub fn input(&self) -> BlockInput<'_> {
        BlockInput::new(&self.header, &self.transactions).with_ommers(&self.ommers).with_withdrawals(&self.withdrawals)
    }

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
            erastate_evm::Error::InvalidBlock(cause) => Self::invalid(number, hash, cause.into()),
            erastate_evm::Error::NeedsEip1283 => Self::NeedsEip1283 { number },
            other => Self::Execution(other),
        }
    }
}
