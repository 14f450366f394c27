//! `ethrex-vm` on the `ethrex` engine of the standard workload.

use std::collections::BTreeMap;
use std::sync::{Arc, RwLock};

use alloy_primitives::B256;
use anyhow::Result;
use erastate_evm::Fork;
use erastate_genesis::Network;
use ethrex_common::types::{AccountInfo, AccountState, AccountUpdate, Block, ChainConfig, Code, CodeMetadata};
use ethrex_common::validation::{validate_gas_used, validate_receipts_root_and_logs_bloom};
use ethrex_common::{H160, H256, U256, constants::EMPTY_KECCAK_HASH};
use ethrex_crypto::{NativeCrypto, keccak::keccak_hash};
use ethrex_rlp::decode::RLPDecode;
use ethrex_storage::{Store, error::StoreError};
use ethrex_vm::{Evm, EvmError, VmDatabase};
use rustc_hash::FxHashMap;

use super::{Case, Importer};
use crate::engine::Engine;
use crate::engines::Ethrex;
use crate::workload::Word;

impl Importer for Ethrex {
    type Block = Block;

    fn prepare(&mut self, case: &Case) -> Result<Block> {
        let updates = case.pre_state.iter().map(|(address, account)| {
            let (balance, code_hash) = (U256(account.balance.into_limbs()), H256(account.code_hash.0));
            let slots =
                account.storage.iter().map(|(slot, value)| (H256(slot.to_be_bytes()), U256(value.into_limbs())));
            AccountUpdate {
                info: Some(AccountInfo { nonce: account.nonce, balance, code_hash }),
                code: (!account.code.is_empty()).then(|| Code::from_bytecode(account.code.0.clone(), &NativeCrypto)),
                added_storage: slots.collect(),
                ..AccountUpdate::new(H160(address.into_array()))
            }
        });
        let updates = Vec::from_iter(updates);
        self.apply(&updates);

        let database = Database::new(self, case);
        for update in &updates {
            if let Some(account) = database.get_account_state(update.address)? {
                database.get_account_code(account.code_hash)?;
            }
            update
                .added_storage
                .keys()
                .try_for_each(|&slot| database.get_storage_slot(update.address, slot).map(drop))?;
        }
        Ok(Block::decode(&case.rlp)?)
    }

    fn import(&mut self, case: &Case, block: Block) -> Result<Option<Word>> {
        let mut evm = Evm::new_for_l1(Database::new(self, case), Arc::new(NativeCrypto));
        let (result, _) = evm.execute_block(&block)?;
        validate_gas_used(result.block_gas_used, &block.header)?;
        validate_receipts_root_and_logs_bloom(&block.header, &result.receipts, &NativeCrypto)?;
        self.apply(&evm.get_state_transitions()?);
        Ok(Some(self.root()))
    }
}

/// The store's latest state, for one block.
#[derive(Clone)]
struct Database {
    store: Store,
    root: H256,
    config: ChainConfig,
    block_hashes: Arc<BTreeMap<u64, B256>>,
    /// As in the client, an account is read and its address hashed once in a block, and not for each slot.
    accounts: Arc<RwLock<FxHashMap<H160, Option<Located>>>>,
}

#[derive(Clone, Copy)]
struct Located {
    key: H256,
    state: AccountState,
}

impl Database {
    fn new(engine: &Ethrex, case: &Case) -> Self {
        let rules = Network::Mainnet.rules();
        let config = ChainConfig {
            chain_id: rules.chain_id(),
            eip155_block: rules.start_of(Fork::Eip155),
            london_block: rules.start_of(Fork::London),
            terminal_total_difficulty: Some(0),
            shanghai_time: rules.start_of(Fork::Shanghai),
            cancun_time: rules.start_of(Fork::Cancun),
            ..ChainConfig::default()
        };
        let (store, block_hashes) = (engine.store().clone(), case.block_hashes.clone());
        Self { store, root: H256(engine.root()), config, block_hashes, accounts: Arc::default() }
    }

    fn locate(&self, address: H160) -> Result<Option<Located>, EvmError> {
        if let Some(known) = self.accounts.read().expect("no reader panics").get(&address) {
            return Ok(*known);
        }
        let state = self.store.get_account_state_by_root(self.root, address).map_err(fault)?;
        let located = state.map(|state| Located { key: H256(keccak_hash(address)), state });
        self.accounts.write().expect("no reader panics").insert(address, located);
        Ok(located)
    }
}

fn fault(error: StoreError) -> EvmError {
    EvmError::DB(error.to_string())
}

fn found<T>(value: Option<T>, what: &str) -> Result<T, EvmError> {
    value.ok_or_else(|| EvmError::DB(format!("{what} is missing")))
}

impl VmDatabase for Database {
    fn get_account_state(&self, address: H160) -> Result<Option<AccountState>, EvmError> {
        Ok(self.locate(address)?.map(|account| account.state))
    }

    fn get_storage_slot(&self, address: H160, slot: H256) -> Result<Option<U256>, EvmError> {
        let Some(Located { key, state }) = self.locate(address)? else { return Ok(None) };
        self.store.get_storage_at_root_with_known_storage_root(self.root, key, state.storage_root, slot).map_err(fault)
    }

    fn get_block_hash(&self, number: u64) -> Result<H256, EvmError> {
        found(self.block_hashes.get(&number).map(|hash| H256(hash.0)), "a block's hash")
    }

    fn get_chain_config(&self) -> Result<ChainConfig, EvmError> {
        Ok(self.config)
    }

    fn get_account_code(&self, hash: H256) -> Result<Code, EvmError> {
        if hash == *EMPTY_KECCAK_HASH {
            return Ok(Code::default());
        }
        found(self.store.get_account_code(hash).map_err(fault)?, "a code")
    }

    fn get_code_metadata(&self, hash: H256) -> Result<CodeMetadata, EvmError> {
        found(self.store.get_code_metadata(hash).map_err(fault)?, "a code")
    }
}
