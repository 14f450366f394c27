//! A block's witness from a node that has no method for one.

use alloy_primitives::U256;
use erastate_account_state::{Backend, ProofTarget, State};
use erastate_consensus::{self as consensus, DecodedBlock, check_known, verify_block};
use erastate_evm::{ChainRules, VmFactory};
use erastate_witness::{ExecutionWitness, RecordingBackend, fork::ForkOptions};

use crate::{PinnedBlock, RequestError};

/// Why no witness could be made. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WitnessError {
    /// The node is on another chain than the rules are of.
    #[error("the node is on another chain: its chain id is {found}, and that of the rules is {expected}")]
    #[non_exhaustive]
    OtherChainId {
        /// The node's.
        found: u64,
        /// That of the rules.
        expected: u64,
    },
    /// The node did not give the block or its ancestors.
    #[error(transparent)]
    Node(Box<RequestError>),
    /// The node did not give the parent's state.
    #[error(transparent)]
    State(#[from] erastate_account_state::Error),
    /// The block is not valid under the rules, or could not be executed.
    #[error(transparent)]
    Block(#[from] consensus::Error),
}

impl From<RequestError> for WitnessError {
    fn from(error: RequestError) -> Self {
        Self::Node(error.into())
    }
}

impl PinnedBlock {
    /// Executes the block under `chain`'s rules on a [fork](Self::fork) of its parent, and returns what that needed. The
    /// block has been [verified](verify_block) on the result.
    pub fn witness(&self, chain: &ChainRules, options: ForkOptions) -> Result<ExecutionWitness, WitnessError> {
        let (header, found, expected) = (self.header(), self.ask(|node, _| node.chain_id())?, chain.chain_id());
        if found != expected {
            return Err(WitnessError::OtherChainId { found, expected });
        }
        if header.number == 0 {
            return Err(consensus::Error::GenesisNotExecuted.into());
        }
        let (parent, rlp) = (self.parent()?, self.ask(|node, block| node.block_by_hash(block.hash()))?);
        chain.check().map_err(consensus::Error::from)?;
        check_known(chain, &rlp)?;
        let block = DecodedBlock::new(&rlp)?;
        block.recover_senders()?;
        // As in `verify_block`, a difficulty of zero is the sign of the merge.
        let total_difficulty = if header.difficulty.is_zero() { U256::MAX } else { U256::ZERO };
        let rules = chain.at(header.number, header.timestamp, total_difficulty);
        block.check(&rules, parent.header())?;

        // This only saves round trips. It goes past the record, which gets just what the block reads.
        let fork = parent.fork(options);
        let traced = self.ask(|node, block| node.touched(block))?;
        fork.fetch_proofs(traced.into_iter())?;
        fork.fetch_proofs(block.addresses().into_iter().map(ProofTarget::from))?;

        let mut state = State::new(RecordingBackend::new(fork));
        let executed = VmFactory::default().execute_signed_block(&mut state, &parent, rules, &block);
        executed.map_err(|error| match error {
            erastate_evm::Error::State(fault) => WitnessError::State(fault),
            error => consensus::Error::from_execution(error, header.number, header.hash()).into(),
        })?;
        // An ommer is checked against its own parent.
        for ommer in &block.body.ommers {
            parent.ancestor(ommer.number.saturating_sub(1))?;
        }
        let witness = state.backend().witness().with_headers(parent.fetched_headers());
        verify_block(chain, &rlp, &witness)?;
        Ok(witness)
    }
}
