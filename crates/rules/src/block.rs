//! The rules in force at one block.

use alloy_eips::{eip7002, eip7251, eip7840::BlobParams, eip8282};
use alloy_primitives::Address;
use erastate_account_state::EmptyAccounts;

use crate::{Engine, Fork, Parameters};

/// The rules in force at one block; see [`ChainRules::at`](crate::ChainRules::at).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockRules {
    /// One bit for each [`Fork`].
    pub(crate) active: u64,
    pub(crate) chain_id: u64,
    pub(crate) engine: Engine,
    pub(crate) deposit_contract: Address,
    pub(crate) blocks_since_dao: Option<u64>,
    pub(crate) blobs: Option<BlobParams>,
    pub(crate) parameters: Parameters,
    pub(crate) is_known: bool,
}

const _: () = assert!(Fork::ALL.len() <= u64::BITS as usize, "`BlockRules::active` needs a bit for each fork");

impl BlockRules {
    /// Whether `fork` has started.
    pub fn is_active(&self, fork: Fork) -> bool {
        self.active & 1 << fork as u32 != 0
    }

    /// Whether these are all of the block's rules. They are not once an [unknown fork](crate::UnknownFork) has started.
    pub fn is_known(&self) -> bool {
        self.is_known
    }

    /// The chain's id (EIP-155).
    pub fn chain_id(&self) -> u64 {
        self.chain_id
    }

    /// How the block is made; `None` after the merge.
    pub fn engine(&self) -> Option<Engine> {
        (!self.is_active(Fork::Paris)).then_some(self.engine)
    }

    /// What becomes of touched empty accounts (EIP-161).
    pub fn empty_accounts(&self) -> EmptyAccounts {
        if self.is_active(Fork::SpuriousDragon) { EmptyAccounts::Remove } else { EmptyAccounts::Keep }
    }

    /// The blob parameters, from Cancun on.
    pub fn blob_params(&self) -> Option<BlobParams> {
        self.blobs
    }

    /// The constants that the chain may set for itself.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The distance from the DAO fork's block, which is itself at 0; `None` before it and on chains without it.
    pub fn blocks_since_dao(&self) -> Option<u64> {
        self.blocks_since_dao
    }

    /// The contract whose logs are deposit requests.
    pub fn deposit_contract(&self) -> Address {
        self.deposit_contract
    }

    /// The contracts that are called after the block's transactions, in order, each with the type of its requests
    /// (EIP-7685).
    pub fn request_contracts(&self) -> impl Iterator<Item = (u8, Address)> + use<> {
        let (rules, parameters) = (*self, self.parameters);
        let contracts = [
            (Fork::Prague, eip7002::WITHDRAWAL_REQUEST_TYPE, parameters.withdrawal_request_contract),
            (Fork::Prague, eip7251::CONSOLIDATION_REQUEST_TYPE, parameters.consolidation_request_contract),
            (Fork::Amsterdam, eip8282::BUILDER_DEPOSIT_REQUEST_TYPE, parameters.builder_deposit_contract),
            (Fork::Amsterdam, eip8282::BUILDER_EXIT_REQUEST_TYPE, parameters.builder_exit_contract),
        ];
        contracts.into_iter().filter_map(move |(fork, kind, address)| rules.is_active(fork).then_some((kind, address)))
    }
}
