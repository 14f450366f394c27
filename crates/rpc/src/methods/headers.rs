//! The methods of a chain that is served with no EVM and no bodies: its headers, and an error for all the rest.

use alloy_consensus::{EMPTY_OMMER_ROOT_HASH, EMPTY_ROOT_HASH, Header};
use alloy_primitives::{B256, Bytes};
use erastate_chain::{
    Chain,
    Error::{BeyondHead, UnknownBlock},
};
use erastate_server::{BlockRef, Failure, Limits, Methods, Params};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::context::Result;

const NEED_AN_EVM: &[&str] = &[
    "debug_executionWitness",
    "debug_executionWitnessByBlockHash",
    "debug_getModifiedAccountsByHash",
    "debug_getModifiedAccountsByNumber",
    "debug_storageRangeAt",
    "debug_traceBlockByHash",
    "debug_traceBlockByNumber",
    "debug_traceCall",
    "debug_traceTransaction",
    "eth_baseFee",
    "eth_blobBaseFee",
    "eth_call",
    "eth_config",
    "eth_createAccessList",
    "eth_estimateGas",
    "eth_simulateV1",
];

const NEED_BODIES: &[&str] = &[
    "debug_getRawBlock",
    "debug_getRawBlockAccessList",
    "debug_getRawReceipts",
    "debug_getRawTransaction",
    "eth_feeHistory",
    "eth_gasPrice",
    "eth_getBlockAccessList",
    "eth_getBlockReceipts",
    "eth_getBlockTransactionCountByHash",
    "eth_getBlockTransactionCountByNumber",
    "eth_getRawTransactionByHash",
    "eth_getTransactionByBlockHashAndIndex",
    "eth_getTransactionByBlockNumberAndIndex",
    "eth_getTransactionByHash",
    "eth_getTransactionReceipt",
    "eth_getUncleByBlockHashAndIndex",
    "eth_getUncleByBlockNumberAndIndex",
    "eth_getUncleCountByBlockHash",
    "eth_getUncleCountByBlockNumber",
    "eth_maxPriorityFeePerGas",
];

const AN_EVM: &str = "an EVM";
const BODIES: &str = "block bodies";

pub(crate) fn all(chain: Chain, limits: Limits) -> Methods<Chain> {
    let mut methods = super::of_any_store(chain, limits);
    for name in ["eth_getBlockByNumber", "eth_getBlockByHash"] {
        methods.add(name, block);
    }
    methods.add("debug_getRawHeader", |chain, (block,): (BlockRef,)| {
        Ok(Bytes::from(alloy_rlp::encode(chain.header(block.id(chain)?)?.inner())))
    });
    for (names, need) in [(NEED_AN_EVM, AN_EVM), (NEED_BODIES, BODIES)] {
        for &name in names {
            methods.add(name, move |chain, AnyParams| Err::<(), _>(unserved(chain, name, need)));
        }
    }
    methods
}

/// The arguments of a method that fails whatever they are.
struct AnyParams;

impl Params for AnyParams {
    fn from_list(_: &[&RawValue]) -> Result<Self> {
        Ok(Self)
    }
}

fn unserved(chain: &Chain, what: &str, need: &str) -> Failure {
    let kind = if chain.manifest().is_state_only() { "is state-only" } else { "is served without Ethereum's rules" };
    Failure::refused(format!("{what} needs {need}, and this store {kind}; ask a full node"))
}

/// A block's header. Each list of its body is there only if the header shows that it is empty.
#[derive(Serialize)]
struct JsonBlock {
    hash: B256,
    #[serde(flatten)]
    header: Header,
    #[serde(skip_serializing_if = "Option::is_none")]
    transactions: Option<[(); 0]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uncles: Option<[(); 0]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    withdrawals: Option<[(); 0]>,
}

/// `None` only if the chain has no such block.
fn block(chain: &Chain, (block, whole_transactions): (BlockRef, Option<bool>)) -> Result<Option<JsonBlock>> {
    let (header, hash) = match chain.header(block.id(chain)?) {
        Err(BeyondHead { .. } | UnknownBlock(_)) => return Ok(None),
        found => found?.into_parts(),
    };
    if whole_transactions == Some(true) {
        return Err(unserved(chain, "a block with its transactions", BODIES));
    }
    Ok(Some(JsonBlock {
        hash,
        transactions: (header.transactions_root == EMPTY_ROOT_HASH).then_some([]),
        uncles: (header.ommers_hash == EMPTY_OMMER_ROOT_HASH).then_some([]),
        withdrawals: (header.withdrawals_root == Some(EMPTY_ROOT_HASH)).then_some([]),
        header,
    }))
}
