//! `ethrex-vm` on a plain map of accounts, whose root `alloy-trie` computes.

use std::{collections::BTreeMap, sync::Arc};

use alloy_eips::eip7840::BlobParams;
use alloy_primitives::{Address, B256, U64, U256, keccak256};
use alloy_trie::{
    TrieAccount,
    root::{state_root_unhashed, storage_root_unhashed},
};
use anyhow::{Context, Result};
use ethrex_common::{
    self as common, H160, H256,
    types::{
        AccountState, AccountUpdate, Block, ChainConfig, Code, CodeMetadata, compute_receipts_root,
        requests::{Requests, compute_requests_hash},
    },
    validation::validate_block_access_list_size,
};
use ethrex_crypto::NativeCrypto;
use ethrex_rlp::{decode::RLPDecode, encode::RLPEncode};
use ethrex_vm::{Evm, EvmError, VmDatabase};

use crate::{
    case::{Account, Case},
    engine::{Engine, Outcome},
};

#[derive(Clone)]
pub(crate) struct Ethrex {
    config: ChainConfig,
    accounts: BTreeMap<Address, Account>,
}

impl Ethrex {
    pub(crate) fn new(case: &Case) -> Self {
        let config = ChainConfig {
            chain_id: case.chain_id,
            eip155_block: Some(0),
            london_block: Some(0),
            terminal_total_difficulty: Some(0),
            shanghai_time: Some(0),
            cancun_time: Some(0),
            prague_time: Some(0),
            osaka_time: Some(0),
            bpo1_time: Some(0),
            bpo2_time: Some(0),
            amsterdam_time: Some(0),
            deposit_contract_address: H160(alloy_eips::eip6110::MAINNET_DEPOSIT_CONTRACT_ADDRESS.into_array()),
            ..ChainConfig::default()
        };
        Self { config, accounts: case.pre.clone() }
    }

    fn apply(&mut self, update: AccountUpdate) {
        let address = Address::new(update.address.0);
        if update.removed {
            self.accounts.remove(&address);
            return;
        }
        let account = self.accounts.entry(address).or_default();
        if update.removed_storage {
            account.storage.clear();
        }
        if let Some(info) = update.info {
            (account.nonce, account.balance) = (U64::from(info.nonce), U256::from_limbs(info.balance.0));
            if info.code_hash.0 == alloy_primitives::KECCAK256_EMPTY {
                account.code.clear();
            }
        }
        if let Some(code) = update.code {
            account.code = code.code_bytes().into();
        }
        let slots = update.added_storage.into_iter();
        account.storage.extend(slots.map(|(slot, value)| (U256::from_be_bytes(slot.0), U256::from_limbs(value.0))));
    }
}

impl Engine for Ethrex {
    fn execute(&self, rlp: &[u8], hashes: &[B256]) -> Result<Result<(Self, Outcome), String>> {
        let block = match Block::decode(rlp) {
            Ok(block) => block,
            Err(error) => return Ok(Err(error.to_string())),
        };
        // ethrex checks this before it calls its VM.
        let blobs: usize =
            block.body.transactions.iter().map(|transaction| transaction.blob_versioned_hashes().len()).sum();
        if blobs as u64 > BlobParams::bpo2().max_blob_count {
            return Ok(Err("too many blobs".into()));
        }
        let database = Database(Arc::new((self.clone(), hashes.to_vec())));
        let mut evm = Evm::new_for_l1(database, Arc::new(NativeCrypto));
        let (result, list) = match evm.execute_block(&block) {
            Err(
                error @ (EvmError::Transaction(_)
                | EvmError::InvalidDepositRequest
                | EvmError::SystemContractCallFailed(_)),
            ) => {
                return Ok(Err(error.to_string()));
            }
            executed => executed.context("ethrex")?,
        };
        let list = list.context("ethrex gave no access list")?;
        if let Err(error) = validate_block_access_list_size(&block.header, &self.config, &list) {
            return Ok(Err(error.to_string()));
        }

        let mut after = self.clone();
        evm.get_state_transitions()?.into_iter().for_each(|update| after.apply(update));
        let requests = Vec::from_iter(result.requests.iter().map(Requests::encode));
        let outcome = Outcome {
            gas_used: result.block_gas_used,
            state_root: state_root_unhashed(
                after.accounts.iter().map(|(&address, account)| (address, in_trie(account))),
            ),
            receipts_root: compute_receipts_root(&result.receipts, &NativeCrypto).0.into(),
            requests_hash: compute_requests_hash(&requests).0.into(),
            access_list: alloy_rlp::decode_exact(list.encode_to_vec()).context("ethrex's access list")?,
        };
        Ok(Ok((after, outcome)))
    }
}

fn in_trie(account: &Account) -> TrieAccount {
    let slots =
        account.storage.iter().filter(|(_, value)| !value.is_zero()).map(|(&slot, &value)| (slot.into(), value));
    TrieAccount {
        nonce: account.nonce.to(),
        balance: account.balance,
        storage_root: storage_root_unhashed(slots),
        code_hash: keccak256(&account.code),
    }
}

/// A state, and the hashes of the blocks that led to it.
#[derive(Clone)]
struct Database(Arc<(Ethrex, Vec<B256>)>);

impl Database {
    fn account(&self, address: H160) -> Option<&Account> {
        self.0.0.accounts.get(&Address::new(address.0))
    }
}

impl VmDatabase for Database {
    fn get_account_state(&self, address: H160) -> Result<Option<AccountState>, EvmError> {
        Ok(self.account(address).map(in_trie).map(|account| AccountState {
            nonce: account.nonce,
            balance: common::U256(account.balance.into_limbs()),
            storage_root: H256(account.storage_root.0),
            code_hash: H256(account.code_hash.0),
        }))
    }

    fn get_storage_slot(&self, address: H160, key: H256) -> Result<Option<common::U256>, EvmError> {
        let value = self.account(address).and_then(|account| account.storage.get(&U256::from_be_bytes(key.0)));
        Ok(value.map(|value| common::U256(value.into_limbs())))
    }

    fn get_block_hash(&self, number: u64) -> Result<H256, EvmError> {
        Ok(H256(self.0.1.get(number as usize).copied().unwrap_or_default().0))
    }

    fn get_chain_config(&self) -> Result<ChainConfig, EvmError> {
        Ok(self.0.0.config)
    }

    fn get_account_code(&self, hash: H256) -> Result<Code, EvmError> {
        let code = self.0.0.accounts.values().map(|account| &account.code).find(|code| keccak256(code) == hash.0);
        Ok(Code::from_bytecode(code.cloned().unwrap_or_default().0, &NativeCrypto))
    }

    fn get_code_metadata(&self, hash: H256) -> Result<CodeMetadata, EvmError> {
        Ok(CodeMetadata { length: self.get_account_code(hash)?.code_bytes().len() as u64 })
    }
}
