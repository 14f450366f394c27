//! The contracts that the protocol itself calls around a block's transactions, and the requests that they give.

use alloy_consensus::{Header, ReceiptEnvelope};
use alloy_eips::{eip6110, eip7685::Requests};
use alloy_primitives::{Address, B256, Bytes, U256, b256};
use erastate_account_state::Backend;
use revm::context::result::ExecutionResult;

use crate::{BlockRules, Fork, InvalidBlock, Result, Vm};

/// The first topic of `DepositEvent(bytes,bytes,bytes,bytes,bytes)`.
const DEPOSIT_TOPIC: B256 = b256!("0x649bbc62d0e31342afea4e5cd82d4049e7e1ee912fc0889aa790803be39038c5");

/// The lengths of a deposit's public key, withdrawal credentials, amount, signature and index.
const DEPOSIT_FIELDS: [usize; 5] = [48, 32, 8, 96, 8];

const DEPOSIT_LOG_LENGTH: usize = 576;

const WORD: usize = 32;

/// Stores the parent's beacon root (EIP-4788) and hash (EIP-2935). A chain need not have these contracts.
pub(crate) fn record_parent<B: Backend, I>(vm: &mut Vm<'_, B, I>, rules: &BlockRules, header: &Header) -> Result<()> {
    if rules.is_active(Fork::Cancun) {
        let root = header.parent_beacon_block_root.ok_or(InvalidBlock::MissingField("parent beacon block root"))?;
        call(vm, rules.parameters().beacon_roots_contract, root.into())?;
    }
    if rules.is_active(Fork::Prague) {
        call(vm, rules.parameters().history_contract, header.parent_hash.into())?;
    }
    Ok(())
}

/// Collects the block's requests (EIP-7685): deposits, and then those of the contracts, each of which must answer.
pub(crate) fn requests<B: Backend, I>(
    vm: &mut Vm<'_, B, I>,
    rules: &BlockRules,
    receipts: &[ReceiptEnvelope],
) -> Result<Requests> {
    let mut deposits = Vec::new();
    for log in receipts.iter().flat_map(ReceiptEnvelope::logs) {
        if log.address == rules.deposit_contract() && log.topics().first() == Some(&DEPOSIT_TOPIC) {
            read_deposit(&log.data.data, &mut deposits)?;
        }
    }
    let mut requests = Requests::default();
    requests.push_request_with_type(eip6110::DEPOSIT_REQUEST_TYPE, deposits);
    for (kind, contract) in rules.request_contracts() {
        match call(vm, contract, Bytes::new())? {
            Some(ExecutionResult::Success { output, .. }) => requests.push_request_with_type(kind, output.into_data()),
            Some(_) => return Err(InvalidBlock::SystemCallFailed(contract).into()),
            None => return Err(InvalidBlock::MissingSystemContract(contract).into()),
        }
    }
    Ok(requests)
}

/// Calls `contract` if it has code.
fn call<B: Backend, I>(vm: &mut Vm<'_, B, I>, contract: Address, input: Bytes) -> Result<Option<ExecutionResult>> {
    vm.database().note_access(contract)?;
    vm.state().has_code(contract)?.then(|| vm.system_call(contract, input)).transpose()
}

/// Appends a deposit log's fields to `deposits`. EIP-6110 allows one layout, where the ABI would allow many.
fn read_deposit(data: &[u8], deposits: &mut Vec<u8>) -> Result<(), InvalidBlock> {
    if data.len() != DEPOSIT_LOG_LENGTH {
        return Err(InvalidBlock::DepositLayout);
    }
    let word_at = |offset: usize| U256::from_be_slice(&data[offset..][..WORD]);
    let mut offset = DEPOSIT_FIELDS.len() * WORD;
    for (index, length) in DEPOSIT_FIELDS.into_iter().enumerate() {
        if word_at(index * WORD) != U256::from(offset) || word_at(offset) != U256::from(length) {
            return Err(InvalidBlock::DepositLayout);
        }
        deposits.extend_from_slice(&data[offset + WORD..][..length]);
        offset += WORD + length.next_multiple_of(WORD);
    }
    Ok(())
}
