//! Arguments as geth reads them: a hash, and the objects that describe a simulated transaction.
//!
//! A transaction's unknown keys are skipped, since callers pass whole transactions. An unknown override is refused,
//! since the call would otherwise run without it.

use alloy_eips::eip7702::{Authorization, SignedAuthorization};
use alloy_primitives::{B256, U8, U64, U128, map::AddressMap};
use erastate_client::call::{
    AccessList, AccessListItem, AccountOverride, BlockOverrides, Call, StateOverride, TransactionInput,
    TransactionRequest,
};
use erastate_server::Object;
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::{Error, Result};

pub(crate) type Accounts = AddressMap<Option<AnyCase<AccountOverride>>>;

pub(crate) fn assemble(
    AnyCase(transaction): AnyCase<TransactionRequest>,
    accounts: Option<Accounts>,
    block: Option<AnyCase<BlockOverrides>>,
) -> Call {
    Call::new(transaction).with_accounts(overrides(accounts)).with_block(block.unwrap_or_default().0)
}

pub(crate) fn overrides(accounts: Option<Accounts>) -> StateOverride {
    accounts.into_iter().flatten().map(|(address, account)| (address, account.unwrap_or_default().0)).collect()
}

/// 64 hex digits after `0x`.
#[derive(Clone, Copy)]
pub(crate) struct Hash(pub(crate) B256);

impl<'de> Deserialize<'de> for Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let hash = text.parse().ok().filter(|_| text.len() > 2 * B256::len_bytes());
        hash.map(Self).ok_or_else(|| D::Error::custom("expected a hash: 0x and 64 hex digits"))
    }
}

/// A `T` from an object whose keys are in any letter case.
#[derive(Default)]
pub(crate) struct AnyCase<T>(pub(crate) T);

impl<'de, T: FromObject> Deserialize<'de> for AnyCase<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Object::read(deserializer, T::from_object).map(Self)
    }
}

pub(crate) trait FromObject: Sized {
    fn from_object(object: Object<'_>) -> Result<Self>;
}

impl FromObject for TransactionRequest {
    fn from_object(mut object: Object<'_>) -> Result<Self> {
        let object = &mut object;
        Ok(Self {
            from: object.optional("from")?,
            to: object.optional("to")?,
            value: object.optional("value")?,
            input: TransactionInput { input: object.optional("input")?, data: object.optional("data")? },
            nonce: quantity(object, "nonce")?,
            chain_id: quantity(object, "chainId")?,
            gas: quantity(object, "gas")?,
            gas_price: fee(object, "gasPrice")?,
            max_fee_per_gas: fee(object, "maxFeePerGas")?,
            max_priority_fee_per_gas: fee(object, "maxPriorityFeePerGas")?,
            max_fee_per_blob_gas: fee(object, "maxFeePerBlobGas")?,
            blob_versioned_hashes: object.optional("blobVersionedHashes")?,
            access_list: list(object, "accessList")?.map(AccessList),
            authorization_list: list(object, "authorizationList")?,
            ..Self::default()
        })
    }
}

impl FromObject for AccessListItem {
    fn from_object(mut object: Object<'_>) -> Result<Self> {
        Ok(Self { address: object.required("address")?, storage_keys: object.required("storageKeys")? })
    }
}

impl FromObject for SignedAuthorization {
    fn from_object(mut object: Object<'_>) -> Result<Self> {
        let authorization = Authorization {
            chain_id: object.required("chainId")?,
            address: object.required("address")?,
            nonce: object.required::<U64>("nonce")?.to(),
        };
        let y_parity: U8 = object.aliased("yParity", "v")?.ok_or_else(|| Error::missing_field("yParity"))?;
        Ok(Self::new_unchecked(authorization, y_parity.to(), object.required("r")?, object.required("s")?))
    }
}

impl FromObject for AccountOverride {
    fn from_object(mut object: Object<'_>) -> Result<Self> {
        let account = Self {
            balance: object.optional("balance")?,
            nonce: quantity(&mut object, "nonce")?,
            code: object.optional("code")?,
            state: object.optional("state")?,
            state_diff: object.optional("stateDiff")?,
            move_precompile_to: object.optional("movePrecompileToAddress")?,
        };
        object.deny_others("state override").map(|()| account)
    }
}

impl FromObject for BlockOverrides {
    /// The aliases are the names that Erigon, reth and older releases of geth use.
    fn from_object(mut object: Object<'_>) -> Result<Self> {
        let block = Self {
            number: object.aliased("number", "blockNumber")?,
            difficulty: object.optional("difficulty")?,
            time: object.aliased("time", "timestamp")?.map(|time: U64| time.to()),
            gas_limit: quantity(&mut object, "gasLimit")?,
            coinbase: object.aliased("feeRecipient", "coinbase")?,
            random: object.aliased("prevRandao", "random")?,
            base_fee: object.aliased("baseFeePerGas", "baseFee")?,
            blob_base_fee: object.optional("blobBaseFee")?,
            beacon_root: object.aliased("beaconRoot", "parentBeaconBlockRoot")?,
            withdrawals: object.optional("withdrawals")?,
            block_hash: object.optional("blockHash")?,
        };
        object.deny_others("block override").map(|()| block)
    }
}

fn quantity(object: &mut Object<'_>, name: &'static str) -> Result<Option<u64>> {
    Ok(object.optional(name)?.map(|number: U64| number.to()))
}

fn fee(object: &mut Object<'_>, name: &'static str) -> Result<Option<u128>> {
    Ok(object.optional(name)?.map(|fee: U128| fee.to()))
}

pub(crate) fn list<T: FromObject>(object: &mut Object<'_>, name: &'static str) -> Result<Option<Vec<T>>> {
    let items: Option<Vec<AnyCase<T>>> = object.optional(name)?;
    Ok(items.map(|items| items.into_iter().map(|AnyCase(item)| item).collect()))
}
