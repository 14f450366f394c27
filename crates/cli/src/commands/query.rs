//! `head`, `account` and `storage`. They only read, so they work while another process imports.

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{Address, B256, U256};
use anyhow::{Result, ensure};
use erastate_client::{BlockId, Chain, Client};
use serde_json::{Value, json};

use crate::{output::Format, store::Database, units};

/// What `head` shows of a block, and the commands that move the head show too.
pub(crate) struct BlockSummary {
    pub(crate) number: u64,
    pub(crate) hash: B256,
    pub(crate) state_root: B256,
}

impl BlockSummary {
    pub(crate) fn of(client: &Client, block: BlockId) -> Result<Self> {
        Ok(Self::new(&client.header(block)?))
    }

    pub(crate) fn new(header: &Sealed<Header>) -> Self {
        Self { number: header.number, hash: header.hash(), state_root: header.state_root }
    }

    /// The block under a line that says what was done.
    pub(crate) fn lines_under(&self, heading: String) -> Vec<String> {
        [heading].into_iter().chain(self.lines()).collect()
    }

    fn lines(&self) -> [String; 3] {
        let Self { number, hash, state_root } = self;
        [format!("number      {number}"), format!("hash        {hash}"), format!("state root  {state_root}")]
    }

    pub(crate) fn json(&self) -> Value {
        json!({ "number": self.number, "hash": self.hash, "stateRoot": self.state_root })
    }
}

/// The number of a block, for commands to which a number always means the head's ancestor.
pub(crate) fn canonical_number(chain: &Chain, block: BlockId) -> Result<u64> {
    let header = chain.header(block)?;
    let is_canonical = header.number <= chain.head().number && chain.header(BlockId::Number(header.number))? == header;
    ensure!(is_canonical, "block {} is on a side chain; give the head or one of its ancestors", header.hash());
    Ok(header.number)
}

pub(crate) fn head(database: Database, block: BlockId, format: Format) -> Result<()> {
    let block = BlockSummary::new(&database.header(block)?);
    format.print(&block.lines(), &block.json())
}

pub(crate) fn account(database: Database, address: Address, block: BlockId, format: Format) -> Result<()> {
    let (number, info, code, storage_root) = database.follow_chain()?.query(block, |header, state| {
        Ok((header.number, state.account(address)?, state.code(address)?, state.storage_root(address)?))
    })?;
    let exists = info.is_some();
    let info = info.unwrap_or_default();
    let lines = [
        format!("address       {address}{}", if exists { "" } else { " (no such account)" }),
        format!("block         {number}"),
        format!("balance       {} wei ({} ether)", info.balance, units::coins(info.balance)),
        format!("nonce         {}", info.nonce),
        format!("code          {}", units::counted(code.len() as u64, "byte")),
        format!("code hash     {}", info.code_hash),
        format!("storage root  {storage_root}"),
    ];
    let json = json!({
        "address": address,
        "block": number,
        "exists": exists,
        "balance": info.balance.to_string(),
        "nonce": info.nonce,
        "code": code,
        "codeHash": info.code_hash,
        "storageRoot": storage_root,
    });
    format.print(&lines, &json)
}

pub(crate) fn storage(database: Database, address: Address, slot: U256, block: BlockId, format: Format) -> Result<()> {
    let (number, value) =
        database.follow_chain()?.query(block, |header, state| Ok((header.number, state.storage(address, slot)?)))?;
    let value = B256::from(value);
    let json = json!({ "address": address, "block": number, "slot": B256::from(slot), "value": value });
    format.print(&[value.to_string()], &json)
}
