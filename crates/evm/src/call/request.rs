//! A call's fields as a transaction.

use alloy_consensus::crypto::secp256k1::recover_signer;
use alloy_eips::eip7702::{RecoveredAuthority, RecoveredAuthorization, SignedAuthorization};
use alloy_primitives::TxKind;
use revm::context::{BlockEnv, Transaction as _, TransactionType, TxEnv};

use super::{Failure, TransactionRequest, budget::Watch, overrides::Environment};
use crate::Fork;

/// Fills in what the request leaves out. What the fork does not allow is left for revm to refuse.
pub(super) fn transaction(
    request: &TransactionRequest,
    environment: &Environment,
    watch: &Watch,
) -> Result<TxEnv, Failure> {
    let rules = &environment.rules;
    if let Some(id) = request.chain_id.filter(|&id| id != rules.chain_id()) {
        return Err(Failure::refused(format!("chainId is {id}, but this chain's is {}", rules.chain_id())));
    }
    let data =
        request.input.unique_input().map_err(|_| Failure::refused("both input and data are given, and differ"))?;
    let tx_type = transaction_type(request, environment)?;
    let (gas_price, gas_priority_fee) = match request.gas_price {
        Some(_) if has_dynamic_fee(request) => {
            return Err(Failure::refused("gasPrice cannot be given with maxFeePerGas or maxPriorityFeePerGas"));
        }
        Some(price) => (price, Some(price)),
        None if environment.has_base_fee => {
            (request.max_fee_per_gas.unwrap_or(0), Some(request.max_priority_fee_per_gas.unwrap_or(0)))
        }
        // Wallets offer today's fees at any block.
        None => (0, None),
    };
    let mut transaction = TxEnv {
        tx_type: tx_type as u8,
        caller: request.from.unwrap_or_default(),
        kind: request.to.unwrap_or(TxKind::Create),
        value: request.value.unwrap_or_default(),
        data: data.cloned().unwrap_or_default(),
        gas_limit: request.gas.map_or(watch.budget.gas, |gas| gas.min(watch.budget.gas)),
        gas_price,
        gas_priority_fee,
        chain_id: Some(rules.chain_id()),
        access_list: request.access_list.clone().unwrap_or_default(),
        blob_hashes: request.blob_versioned_hashes.clone().unwrap_or_default(),
        max_fee_per_blob_gas: request.max_fee_per_blob_gas.unwrap_or(0),
        ..TxEnv::default()
    };
    let authorizations = request.authorization_list.iter().flatten();
    let recovered = authorizations.map(|authorization| watch.check().map(|()| recover(authorization)));
    transaction.set_recovered_authorization(recovered.collect::<Result<_, _>>()?);
    Ok(transaction)
}

/// Sets a base fee to zero if the call offers nothing for it, so that no contract sees a price below it.
pub(super) fn waive_unoffered_fees(request: &TransactionRequest, transaction: &TxEnv, block: &mut BlockEnv) {
    if transaction.effective_gas_price(block.basefee.into()) == 0 {
        block.basefee = 0;
    }
    let speaks_of_blobs = request.blob_versioned_hashes.is_some() || request.max_fee_per_blob_gas.is_some();
    if let Some(blob_fee) = &mut block.blob_excess_gas_and_price
        && speaks_of_blobs
        && transaction.max_fee_per_blob_gas == 0
    {
        blob_fee.blob_gasprice = 0;
    }
}

fn transaction_type(request: &TransactionRequest, environment: &Environment) -> Result<TransactionType, Failure> {
    let is_active = |fork| environment.rules.is_active(fork);
    let has_access_list = request.access_list.as_ref().is_some_and(|list| !list.is_empty());
    let creates = request.to.is_none_or(|to| to.is_create());
    match (request.blob_versioned_hashes.is_some(), request.authorization_list.is_some()) {
        (false, _) if request.sidecar.is_some() => Err(Failure::refused("blobs need their blobVersionedHashes")),
        (true, true) => Err(Failure::refused("no transaction has both blobVersionedHashes and an authorizationList")),
        (true, _) | (_, true) if creates => {
            Err(Failure::refused("a transaction with blobs or authorizations cannot create a contract; give `to`"))
        }
        (true, _) => Ok(TransactionType::Eip4844),
        (_, true) => Ok(TransactionType::Eip7702),
        _ if is_active(Fork::London) => Ok(TransactionType::Eip1559),
        _ if has_access_list && !is_active(Fork::Berlin) => Err(no_access_lists()),
        // revm prices this type as EIP-1559 does, at any fork. Like geth before London, it holds no offer too low.
        _ if environment.has_base_fee => Ok(TransactionType::Custom),
        _ if is_active(Fork::Berlin) => Ok(TransactionType::Eip2930),
        _ => Ok(TransactionType::Legacy),
    }
}

pub(super) fn no_access_lists() -> Failure {
    Failure::refused("there are no access lists before Berlin")
}

fn has_dynamic_fee(request: &TransactionRequest) -> bool {
    request.max_fee_per_gas.is_some() || request.max_priority_fee_per_gas.is_some()
}

/// Finds the signer once for all runs. As in a block, an authorization that has none is paid for and skipped.
fn recover(authorization: &SignedAuthorization) -> RecoveredAuthorization {
    let signature = authorization.signature().ok();
    let signer = signature.and_then(|signature| recover_signer(&signature, authorization.signature_hash()).ok());
    let authority = signer.map_or(RecoveredAuthority::Invalid, RecoveredAuthority::Valid);
    RecoveredAuthorization::new_unchecked(authorization.inner().clone(), authority)
}
