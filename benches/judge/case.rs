//! A blockchain test's pre-state and blocks, made fit for Amsterdam.

use std::collections::BTreeMap;

use alloy_consensus::Header;
use alloy_eips::{eip7002, eip7251, eip8282};
use alloy_primitives::{Address, B256, Bytes, U64, U256, hex};
use alloy_rlp::{EMPTY_LIST_CODE, PayloadView};
use anyhow::{Context, Result};
use serde::{Deserialize, de::IgnoredAny};

pub(crate) struct Case {
    pub(crate) chain_id: u64,
    pub(crate) genesis_hash: B256,
    pub(crate) pre: BTreeMap<Address, Account>,
    pub(crate) blocks: Vec<Block>,
}

#[derive(Clone, Default, Deserialize)]
pub(crate) struct Account {
    pub(crate) nonce: U64,
    pub(crate) balance: U256,
    pub(crate) code: Bytes,
    pub(crate) storage: BTreeMap<U256, U256>,
}

/// A block in parts. Each engine decodes the transactions for itself.
#[derive(Default)]
pub(crate) struct Block {
    /// As the test has it, and as its children name it.
    pub(crate) hash: B256,
    pub(crate) parent_hash: B256,
    /// Whether the test expects it to be refused. It is compared all the same, and nothing is built on it.
    pub(crate) is_dead_end: bool,
    pub(crate) transactions: Vec<Vec<u8>>,
    /// Empty if the test's bytes are no block at all, which both engines then refuse.
    header: Vec<u8>,
    withdrawals: Vec<u8>,
}

#[derive(Deserialize)]
struct JsonCase {
    config: Option<JsonConfig>,
    #[serde(rename = "genesisRLP")]
    genesis: Bytes,
    pre: BTreeMap<Address, Account>,
    blocks: Vec<JsonBlock>,
}

#[derive(Deserialize)]
struct JsonConfig {
    #[serde(alias = "chainId")]
    chainid: Option<U64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct JsonBlock {
    rlp: String,
    block_header: Option<IgnoredAny>,
}

impl Case {
    pub(crate) fn parse(json: &str) -> Result<Self> {
        let JsonCase { config, genesis, mut pre, blocks } =
            serde_json::from_str(json).context("not a blockchain test")?;
        let genesis = items(&genesis).and_then(|parts| alloy_rlp::decode_exact::<Header>(parts.first()?).ok());
        let genesis = genesis.context("its genesis has no header")?;
        let mut contracts = vec![
            (eip8282::BUILDER_DEPOSIT_CONTRACT_ADDRESS, &eip8282::BUILDER_DEPOSIT_CONTRACT_CODE),
            (eip8282::BUILDER_EXIT_CONTRACT_ADDRESS, &eip8282::BUILDER_EXIT_CONTRACT_CODE),
        ];
        if genesis.requests_hash.is_none() {
            contracts.extend([
                (eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, &eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_CODE),
                (eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, &eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_CODE),
            ]);
        }
        for (address, code) in contracts {
            pre.entry(address).or_insert(Account { nonce: U64::ONE, code: code.clone(), ..Account::default() });
        }
        let blocks = blocks.iter().map(|block| Block::parse(block).unwrap_or_default()).collect();
        let chain_id = config.and_then(|config| config.chainid).map_or(1, |id| id.to());
        Ok(Self { chain_id, genesis_hash: genesis.hash_slow(), pre, blocks })
    }
}

impl Block {
    fn parse(json: &JsonBlock) -> Option<Self> {
        let rlp = hex::decode(&json.rlp).ok()?;
        let parts = items(&rlp)?;
        let own: Header = alloy_rlp::decode_exact(parts.first()?).ok()?;
        let header = Header {
            difficulty: U256::ZERO,
            base_fee_per_gas: Some(own.base_fee_per_gas.unwrap_or_default()),
            withdrawals_root: Some(own.withdrawals_root.unwrap_or_default()),
            blob_gas_used: Some(own.blob_gas_used.unwrap_or_default()),
            excess_blob_gas: Some(own.excess_blob_gas.unwrap_or_default()),
            parent_beacon_block_root: Some(own.parent_beacon_block_root.unwrap_or_default()),
            requests_hash: Some(own.requests_hash.unwrap_or_default()),
            block_access_list_hash: Some(own.block_access_list_hash.unwrap_or_default()),
            slot_number: Some(own.slot_number.unwrap_or_default()),
            ..own.clone()
        };
        Some(Self {
            hash: own.hash_slow(),
            parent_hash: own.parent_hash,
            is_dead_end: json.block_header.is_none(),
            transactions: items(parts.get(1)?)?.into_iter().map(Vec::from).collect(),
            header: alloy_rlp::encode(header),
            withdrawals: parts.get(3).map_or(vec![EMPTY_LIST_CODE], |list| list.to_vec()),
        })
    }

    /// The block with its first `count` transactions, and no ommers.
    pub(crate) fn encode(&self, count: usize) -> Vec<u8> {
        let transactions = list(&self.transactions[..count].concat());
        list(&[&self.header[..], &transactions, &[EMPTY_LIST_CODE], &self.withdrawals].concat())
    }
}

fn items(mut list: &[u8]) -> Option<Vec<&[u8]>> {
    match alloy_rlp::Header::decode_raw(&mut list).ok()? {
        PayloadView::List(items) => Some(items),
        PayloadView::String(_) => None,
    }
}

fn list(payload: &[u8]) -> Vec<u8> {
    let mut rlp = Vec::new();
    alloy_rlp::Header { list: true, payload_length: payload.len() }.encode(&mut rlp);
    [&rlp, payload].concat()
}
