//! The unpacked archive: a folder for each block with `block.rlp` and `pre_state.json`, beside the codes and the hashes
//! of older blocks that they read.

use std::collections::BTreeMap;
use std::{fs, path::Path, sync::Arc};

use alloy_consensus::{Header, ReceiptEnvelope};
use alloy_primitives::{Address, B256, Bloom, Bytes, KECCAK256_EMPTY, U256};
use anyhow::{Context, Result, ensure};
use erastate_consensus::DecodedBlock;
use erastate_evm::{BlockRules, Fork};
use erastate_genesis::Network;
use serde::{Deserialize, de::DeserializeOwned};

pub struct Case {
    pub rlp: Vec<u8>,
    pub header: Header,
    pub rules: BlockRules,
    /// The accounts and slots that the block reads, as its parent left them.
    pub pre_state: BTreeMap<Address, Account>,
    pub block_hashes: Arc<BTreeMap<u64, B256>>,
}

#[derive(Deserialize)]
pub struct Account {
    pub nonce: u64,
    pub balance: U256,
    #[serde(default = "empty_code_hash")]
    pub code_hash: B256,
    #[serde(skip)]
    pub code: Bytes,
    pub storage: BTreeMap<U256, U256>,
}

fn empty_code_hash() -> B256 {
    KECCAK256_EMPTY
}

/// The blocks, oldest first.
pub fn read(folder: &Path) -> Result<Vec<Case>> {
    let mut codes: BTreeMap<B256, Bytes> = json(&folder.join("codes.json"))?;
    codes.insert(KECCAK256_EMPTY, Bytes::new());
    let block_hashes = Arc::new(json(&folder.join("block_hashes.json"))?);
    let mut cases = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            cases.push(Case::read(&path, &codes, Arc::clone(&block_hashes)).with_context(|| format!("{path:?}"))?);
        }
    }
    cases.sort_by_key(|case| case.header.number);
    Ok(cases)
}

fn json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let read = || anyhow::Ok(serde_json::from_slice(&fs::read(path)?)?);
    read().with_context(|| format!("cannot read {path:?}"))
}

impl Case {
    fn read(folder: &Path, codes: &BTreeMap<B256, Bytes>, block_hashes: Arc<BTreeMap<u64, B256>>) -> Result<Self> {
        let rlp = fs::read(folder.join("block.rlp")).context("cannot read block.rlp")?;
        let header = DecodedBlock::new(&rlp)?.header.clone();
        let mut pre_state: BTreeMap<Address, Account> = json(&folder.join("pre_state.json"))?;
        for (address, account) in &mut pre_state {
            account.code = codes.get(&account.code_hash).with_context(|| format!("no code for {address}"))?.clone();
        }
        // Only a block after the merge has no difficulty of its own.
        let total_difficulty = if header.difficulty.is_zero() { U256::MAX } else { U256::ZERO };
        let rules = Network::Mainnet.rules().at(header.number, header.timestamp, total_difficulty);
        Ok(Self { rlp, header, rules, pre_state, block_hashes })
    }

    pub fn is_after_merge(&self) -> bool {
        self.rules.is_active(Fork::Paris)
    }

    /// Before Byzantium a receipt has a state root, which a part of the state cannot give.
    pub fn check(&self, gas_used: u64, receipts: &[ReceiptEnvelope]) -> Result<()> {
        ensure!(gas_used == self.header.gas_used, "it used {gas_used} gas, not {}", self.header.gas_used);
        let bloom = receipts.iter().fold(Bloom::ZERO, |bloom, receipt| bloom | *receipt.logs_bloom());
        ensure!(bloom == self.header.logs_bloom, "its bloom differs");
        let has_root = !self.rules.is_active(Fork::Byzantium)
            || erastate_evm::receipts_root(receipts) == self.header.receipts_root;
        ensure!(has_root, "its receipts root differs");
        Ok(())
    }
}
