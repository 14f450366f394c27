//! `reth_getBlockExecutionOutcome`, which gives revm's `BundleState` as serde writes it.

use std::collections::BTreeMap;

use alloy_eips::eip7702::constants::EIP7702_DELEGATION_DESIGNATOR;
use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U64, U256};
use erastate_chain::Change;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{block::parse, fault::Fault};

#[derive(Deserialize)]
struct ExecutionOutcome {
    bundle: Bundle,
}

#[derive(Deserialize)]
struct Bundle {
    state: BTreeMap<Address, Account>,
    /// The new code, by its hash.
    #[serde(default)]
    contracts: BTreeMap<B256, Bytecode>,
}

#[derive(Deserialize)]
struct Account {
    /// `None` if the account does not exist after the block.
    info: Option<Info>,
    original_info: Option<Info>,
    #[serde(default)]
    storage: BTreeMap<U256, Slot>,
    /// It starts with `Destroyed` if the account has lost its old storage, whether or not it exists again.
    status: String,
}

#[derive(Deserialize)]
struct Info {
    balance: U256,
    nonce: U64,
    code_hash: B256,
    code: Option<Bytecode>,
}

#[derive(Deserialize)]
struct Slot {
    present_value: U256,
}

#[derive(Deserialize)]
enum Bytecode {
    /// The code is followed by padding.
    LegacyAnalyzed {
        bytecode: Bytes,
        original_len: usize,
    },
    Eip7702 {
        delegated_address: Address,
    },
}

impl Bytecode {
    fn original(&self) -> Option<Bytes> {
        match self {
            Self::LegacyAnalyzed { bytecode, original_len } => {
                bytecode.get(..*original_len).map(Bytes::copy_from_slice)
            }
            Self::Eip7702 { delegated_address } => {
                Some([&EIP7702_DELEGATION_DESIGNATOR[..], delegated_address.as_slice()].concat().into())
            }
        }
    }
}

pub(super) fn read(json: &RawValue) -> Result<Vec<Change>, Fault> {
    let ExecutionOutcome { bundle: Bundle { state, contracts } } = parse(json)?;
    let mut changes = Vec::new();
    for (address, Account { info, original_info, storage, status }) in state {
        let Some(Info { balance, nonce, code_hash, code }) = info else {
            changes.push(Change::Delete(address));
            continue;
        };
        changes.extend([Change::Balance(address, balance), Change::Nonce(address, nonce.to())]);
        if code_hash != original_info.map_or(KECCAK256_EMPTY, |original| original.code_hash) {
            let code = match code_hash {
                KECCAK256_EMPTY => Some(Bytes::new()),
                _ => contracts.get(&code_hash).or(code.as_ref()).and_then(Bytecode::original),
            };
            let missing = || Fault::malformed(format_args!("it lacks the code of {address}"));
            changes.push(Change::Code(address, code.ok_or_else(missing)?));
        }
        changes.extend(status.starts_with("Destroyed").then_some(Change::ClearStorage(address)));
        changes.extend(storage.into_iter().map(|(slot, Slot { present_value: value })| Change::Slot {
            address,
            slot,
            value,
        }));
    }
    Ok(changes)
}
