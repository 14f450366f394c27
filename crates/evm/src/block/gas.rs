//! The gas that a block's transactions have used so far.

use alloy_eips::eip7825::MAX_TX_GAS_LIMIT_OSAKA;
use revm::context::result::ResultGas;

use crate::{BlockRules, Fork};

/// The highest gas limit of a transaction from Amsterdam on (EIP-8037). revm does not check it.
pub(crate) const MAX_TOTAL_GAS: u64 = u32::MAX as u64;

/// From Amsterdam on, a block has its gas limit once for execution and once for new state (EIP-8037), and refunds do not
/// give it room back (EIP-7778).
#[derive(Clone, Copy)]
pub(super) struct BlockGas {
    limit: u64,
    has_state_gas: bool,
    /// Never above `limit`.
    execution: u64,
    /// Never above `limit`, and zero before Amsterdam.
    state: u64,
    /// What the senders have paid for, which receipts show.
    pub(super) paid: u64,
}

impl BlockGas {
    pub(super) fn new(rules: &BlockRules, limit: u64) -> Self {
        Self { limit, has_state_gas: rules.is_active(Fork::Amsterdam), execution: 0, state: 0, paid: 0 }
    }

    /// The highest gas limit that the next transaction may have.
    pub(super) fn room(&self) -> u64 {
        let for_execution = self.limit.saturating_sub(self.execution);
        let for_state = self.limit.saturating_sub(self.state);
        // Gas above EIP-7825's cap can be spent only on state.
        match self.has_state_gas && for_execution >= MAX_TX_GAS_LIMIT_OSAKA {
            true => for_state,
            false => for_execution.min(for_state),
        }
    }

    pub(super) fn add(&mut self, gas: &ResultGas) {
        self.paid = self.paid.saturating_add(gas.tx_gas_used());
        if self.has_state_gas {
            self.execution += gas.block_regular_gas_used();
            self.state += gas.block_state_gas_used();
        } else {
            self.execution = self.paid;
        }
    }

    /// What the header states.
    pub(super) fn used(&self) -> u64 {
        self.execution.max(self.state)
    }
}
