//! Why a call has no result.

use std::time::Duration;

use alloy_primitives::{Bytes, U256};
use alloy_sol_types::{Panic, Revert, SolError};
use revm::context::result::{ExecutionResult, HaltReason, InvalidTransaction};

/// Why a call has no result. None of these is a fault of the state.
///
/// Wallets tell the common ones apart by how their messages start, so those start as other nodes' do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The contract reverted with this data. The message has its reason, if the data is one of Solidity's errors.
    #[error("execution reverted{}", reason(.0).map(|reason| format!(": {reason}")).unwrap_or_default())]
    Reverted(Bytes),
    /// The call ran out of gas.
    #[error("out of gas")]
    OutOfGas,
    /// The EVM halted for another reason, such as an invalid opcode.
    #[error("{0}")]
    Halted(HaltReason),
    /// The budget's time, which is given here, ran out.
    #[error("execution aborted (timeout = {0:?})")]
    TimedOut(Duration),
    /// The call's [stop flag](super::Call::with_stop) was set.
    #[error("execution aborted")]
    Stopped,
    /// The call runs out of gas with the most that an estimate may give it.
    #[error("gas required exceeds allowance ({0})")]
    OverAllowance(u64),
    /// The sender cannot pay for the gas and the value.
    #[error("insufficient funds for gas * price + value: have {have} want {want}")]
    InsufficientFunds {
        /// Its balance.
        have: U256,
        /// What the call may cost.
        want: U256,
    },
    /// The gas limit is too low for the call to start.
    #[error("intrinsic gas too low: have {have}, want {want}")]
    IntrinsicGas {
        /// The limit.
        have: u64,
        /// The least that it needs.
        want: u64,
    },
    /// The call offers a fee, and less than the block's base fee.
    #[error("max fee per gas less than block base fee")]
    BelowBaseFee,
    /// The call breaks another rule for transactions.
    #[error("invalid transaction: {0}")]
    Invalid(InvalidTransaction),
    /// The call's fields contradict each other or the chain, or ask for what cannot be done.
    #[error("{0}")]
    Refused(String),
    /// [Blocks of calls](super::BlockCalls) break a rule that has an error code of its own.
    #[error("{message}")]
    #[non_exhaustive]
    Rejected {
        /// The rule.
        rule: Rejection,
        /// How it is broken.
        message: String,
    },
    /// A trace has outgrown the memory that it was [allowed](super::Tracer::with_memory).
    #[error("the trace is too large")]
    TraceTooLarge,
}

/// The rule that [blocks of calls](super::BlockCalls) break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rejection {
    /// A call's nonce is below its sender's.
    NonceTooLow,
    /// It is above its sender's.
    NonceTooHigh,
    /// A call offers less than the base fee.
    BelowBaseFee,
    /// It offers a tip above its greatest fee.
    TipAboveFee,
    /// Its gas is too little to start.
    IntrinsicGas,
    /// Its sender cannot pay.
    InsufficientFunds,
    /// It asks for more gas than its block has left.
    BlockGasLimit,
    /// Its init code is too long.
    InitCodeSize,
    /// It breaks another rule for transactions.
    OtherRule,
    /// The blocks' numbers do not rise.
    BlockNumber,
    /// Their times do not rise.
    Timestamp,
    /// There are too many blocks or calls.
    TooMany,
}

impl Rejection {
    pub(super) fn because(self, message: impl Into<String>) -> Failure {
        Failure::Rejected { rule: self, message: message.into() }
    }
}

impl Failure {
    /// How a run failed, if it did.
    pub(super) fn of(result: &ExecutionResult) -> Option<Self> {
        match result {
            ExecutionResult::Success { .. } => None,
            ExecutionResult::Revert { output, .. } => Some(Self::Reverted(output.clone())),
            ExecutionResult::Halt { reason: HaltReason::OutOfGas(_), .. } => Some(Self::OutOfGas),
            ExecutionResult::Halt { reason, .. } => Some(Self::Halted(reason.clone())),
        }
    }

    pub(super) fn refused(why: impl Into<String>) -> Self {
        Self::Refused(why.into())
    }
}

impl From<InvalidTransaction> for Failure {
    fn from(cause: InvalidTransaction) -> Self {
        use InvalidTransaction::*;
        match cause {
            LackOfFundForMaxFee { fee, balance } => Self::InsufficientFunds { have: *balance, want: *fee },
            CallGasCostMoreThanGasLimit { gas_limit: have, initial_gas: want }
            | GasFloorMoreThanGasLimit { gas_limit: have, gas_floor: want } => Self::IntrinsicGas { have, want },
            GasPriceLessThanBasefee => Self::BelowBaseFee,
            other => Self::Invalid(other),
        }
    }
}

/// The text of an `Error(string)`, or the meaning of a `Panic(uint256)`.
fn reason(data: &[u8]) -> Option<String> {
    let error = Revert::abi_decode(data).map(|revert| revert.reason);
    error.or_else(|_| Panic::abi_decode(data).map(|panic| panic.as_geth_str().into_owned())).ok()
}
