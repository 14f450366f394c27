//! What a call pretends about its block and about accounts.

use alloy_consensus::Header;
use alloy_primitives::{Address, U256};
use erastate_account_state::{Backend, State};
use revm::context::BlockEnv;

use super::{AccountOverride, BlockOverrides, Failure, Setting};
use crate::{BlockRules, Fork, Result, database::Underlying, environment};

/// The block as a call wants it.
pub(super) struct Environment {
    pub(super) rules: BlockRules,
    pub(super) block: BlockEnv,
    /// Whether dynamic fees have a price. Overrides can make it so before London.
    pub(super) has_base_fee: bool,
}

/// Applies `wanted` to the block of `setting`.
pub(super) fn environment(setting: &Setting<'_>, wanted: &BlockOverrides) -> Result<Environment> {
    let unsupported = [
        ("beaconRoot", wanted.beacon_root.is_some()),
        ("withdrawals", wanted.withdrawals.is_some()),
        ("blockHash", wanted.block_hash.is_some()),
    ];
    if let Some((name, _)) = unsupported.into_iter().find(|&(_, is_given)| is_given) {
        return Err(Failure::refused(format!("the block override {name} is not supported")).into());
    }
    let rules_of = |header: &Header| setting.chain.at(header.number, header.timestamp, setting.parent_total_difficulty);
    let real = setting.header;
    let base_fee = narrow("baseFeePerGas", wanted.base_fee)?.or(real.base_fee_per_gas);
    let header = Header {
        number: narrow("number", wanted.number)?.unwrap_or(real.number),
        timestamp: wanted.time.unwrap_or(real.timestamp),
        difficulty: wanted.difficulty.unwrap_or(real.difficulty),
        gas_limit: wanted.gas_limit.unwrap_or(real.gas_limit),
        mix_hash: wanted.random.unwrap_or(real.mix_hash),
        // A later number or time may bring a fork whose fields the block lacks.
        base_fee_per_gas: Some(base_fee.unwrap_or(0)),
        excess_blob_gas: Some(real.excess_blob_gas.unwrap_or(0)),
        slot_number: Some(real.slot_number.unwrap_or(0)),
        ..Header::default()
    };
    setting.chain.check_known(header.number, header.timestamp).map_err(|fork| Failure::refused(fork.to_string()))?;
    let beneficiary = match wanted.coinbase {
        Some(coinbase) => coinbase,
        // Nobody signs a Clique chain's genesis.
        None if real.number == 0 => real.beneficiary,
        None => environment::beneficiary(&rules_of(real), real)?,
    };
    let rules = rules_of(&header);
    let mut block = environment::block(&rules, &header, beneficiary)?;
    let is_london = rules.is_active(Fork::London);
    block.basefee = base_fee.unwrap_or(0);
    // Before the merge, the opcode `PREVRANDAO` reads the difficulty. If both are overridden, geth's choice holds.
    if let Some(random) = wanted.random
        && (is_london || wanted.difficulty.is_none())
    {
        block.difficulty = random.into();
    }
    if let Some(price) = narrow("blobBaseFee", wanted.blob_base_fee)?
        && let Some(blob_fee) = &mut block.blob_excess_gas_and_price
    {
        blob_fee.blob_gasprice = price;
    }
    Ok(Environment { rules, block, has_base_fee: is_london || base_fee.is_some() })
}

pub(super) fn narrow<T: TryFrom<U256>>(name: &str, value: Option<U256>) -> Result<Option<T>, Failure> {
    let narrowed = value.map(T::try_from).transpose();
    narrowed.map_err(|_| Failure::refused(format!("the block override {name} is too large")))
}

/// What the slots of `wanted` will lie on, if it has any. `state` must not have the override yet.
pub(super) fn underlying_storage<B: Backend>(
    state: &State<B>,
    address: Address,
    wanted: &AccountOverride,
) -> Result<Option<Underlying>> {
    Ok(match (&wanted.state, &wanted.state_diff) {
        (None, None) => None,
        (None, Some(_)) if state.has_storage(address)? => Some(Underlying::Slots),
        _ => Some(Underlying::Nothing),
    })
}

/// Changes what `wanted` names of one account, and leaves the rest of it.
pub(super) fn apply<B: Backend>(state: &mut State<B>, address: Address, wanted: &AccountOverride) -> Result<()> {
    let AccountOverride { balance, nonce, code, state: storage, state_diff, move_precompile_to: _ } = wanted;
    if storage.is_some() && state_diff.is_some() {
        return Err(Failure::refused(format!("account {address}: give either state or stateDiff, not both")).into());
    }
    if let Some(balance) = *balance {
        state.set_balance(address, balance)?;
    }
    if let Some(nonce) = *nonce {
        state.set_nonce(address, nonce)?;
    }
    if let Some(code) = code {
        state.set_code(address, code.clone())?;
    }
    if storage.is_some() {
        state.clear_storage(address)?;
    }
    for (&slot, &value) in storage.iter().chain(state_diff).flatten() {
        state.set_storage(address, slot.into(), value.into())?;
    }
    Ok(())
}
