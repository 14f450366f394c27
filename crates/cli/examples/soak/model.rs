//! A chain in which each block rewrites or clears one group of a contract's slots, and what its states must hold.

use std::{collections::HashMap, sync::Arc};

use alloy_consensus::{
    Header, Sealed, SignableTransaction, TxEip1559,
    crypto::secp256k1::{recover_signer, sign_message},
    transaction::Recovered,
};
use alloy_primitives::{Address, B256, U256, keccak256};
use anyhow::{Context, Result, anyhow};
use erastate_account_state::{Backend, State};
use erastate_client::{BlockTemplate, Client, genesis::ChainSpec};
use fastrand::Rng;
use parking_lot::RwLock;
use serde_json::{Value, json};

const CHAIN_ID: u64 = 1337;
const KEY: B256 = B256::repeat_byte(1);
pub(crate) const CONTRACT: Address = Address::repeat_byte(0xc0);
const GROUPS: u64 = 1000;
const GROUP_SLOTS: u64 = 100;

/// Takes the words `low`, `high` and `factor`, and stores `slot * factor` in each slot above `low` up to `high`.
const CODE: &str = concat!(
    "602035",         // the slot, which starts at high
    "5b",             // 0x03
    "80604035028155", // store slot * factor
    "60019003",       // count down
    "8060003510",     // while low < slot
    "600357",
);

pub(crate) fn spec() -> Result<ChainSpec> {
    Ok(ChainSpec::from_json(genesis()?.to_string().as_bytes())?)
}

pub(crate) fn genesis() -> Result<Value> {
    let mut config = json!({ "chainId": CHAIN_ID, "terminalTotalDifficulty": 0 });
    let early = ["homestead", "eip150", "eip155", "eip158", "byzantium", "constantinople", "petersburg"];
    for fork in early.iter().chain(&["istanbul", "berlin", "london"]) {
        config[format!("{fork}Block")] = 0.into();
    }
    let alloc = json!({
        sender()?.to_string(): { "balance": U256::from(u128::MAX) },
        CONTRACT.to_string(): { "balance": 0, "code": CODE },
    });
    Ok(json!({ "config": config, "difficulty": 0, "gasLimit": 30_000_000, "alloc": alloc }))
}

pub(crate) fn sender() -> Result<Address> {
    Ok(recover_signer(&sign_message(KEY, KEY)?, KEY)?)
}

/// A block's state: for each group the stamp that its values follow from, or 0 if it is empty.
struct Expected {
    number: u64,
    stamps: Vec<u32>,
}

fn factor(stamp: u32) -> U256 {
    if stamp == 0 { U256::ZERO } else { keccak256(stamp.to_le_bytes()).into() }
}

pub(crate) struct Model {
    /// The recent blocks of all forks.
    blocks: RwLock<HashMap<B256, Arc<Expected>>>,
    window: u64,
}

impl Model {
    pub(crate) fn new(genesis: B256, window: u64) -> Self {
        let empty = Expected { number: 0, stamps: vec![0; GROUPS as usize] };
        Self { blocks: RwLock::new(HashMap::from([(genesis, Arc::new(empty))])), window }
    }

    /// Makes a child of `parent`, and returns its RLP. The first blocks fill the state.
    pub(crate) fn extend(&self, client: &Client, parent: B256, rng: &mut Rng) -> Result<Vec<u8>> {
        let before = self.blocks.read().get(&parent).cloned().context("the parent has left the model")?;
        let group = if before.number < GROUPS { before.number } else { rng.u64(..GROUPS) };
        let stamp = if rng.u8(..10) == 0 { 0 } else { rng.u32(1..) };
        let words = [U256::from(group * GROUP_SLOTS), U256::from((group + 1) * GROUP_SLOTS), factor(stamp)];
        let call = TxEip1559 {
            chain_id: CHAIN_ID,
            nonce: before.number,
            gas_limit: 30_000 * (GROUP_SLOTS + 1),
            max_fee_per_gas: 2_000_000_000,
            to: CONTRACT.into(),
            input: words.map(|word| word.to_be_bytes::<32>()).concat().into(),
            ..TxEip1559::default()
        };
        let signature = sign_message(KEY, call.signature_hash())?;
        let transactions = vec![Recovered::new_unchecked(call.into_signed(signature).into(), sender()?)];
        let block = client.build_block(parent, BlockTemplate::default().transactions(transactions))?;

        let mut after = Expected { number: before.number + 1, stamps: before.stamps.clone() };
        after.stamps[group as usize] = stamp;
        let mut blocks = self.blocks.write();
        blocks.retain(|_, old| old.number + self.window > after.number);
        blocks.insert(block.hash(), Arc::new(after));
        Ok(alloy_rlp::encode(block.inner()))
    }

    /// A slot that the first blocks have written or will, with its value after `block`; `None` if that has left the model.
    pub(crate) fn some_slot(&self, block: B256, rng: &mut Rng) -> Option<(U256, U256)> {
        let expected = self.blocks.read().get(&block).cloned()?;
        let index = rng.u64(..(expected.number + 1).min(GROUPS) * GROUP_SLOTS);
        let slot = U256::from(index + 1);
        Some((slot, slot.wrapping_mul(factor(expected.stamps[(index / GROUP_SLOTS) as usize]))))
    }

    /// Compares some slots. The outer error is the store's, and the inner one a wrong value. `false` means that the
    /// block has left the model.
    pub(crate) fn check(
        &self,
        header: &Sealed<Header>,
        state: &State<impl Backend>,
        rng: &mut Rng,
    ) -> erastate_client::Result<Result<bool>> {
        for _ in 0..16 {
            let Some((slot, wanted)) = self.some_slot(header.hash(), rng) else { return Ok(Ok(false)) };
            let found = state.storage(CONTRACT, slot)?;
            if found != wanted {
                return Ok(Err(anyhow!("block {}, slot {slot}: found {found}, not {wanted}", header.number)));
            }
        }
        Ok(Ok(true))
    }
}
