//! The accounts of a generated chain, and the transactions that they send.

use alloy_consensus::{
    SignableTransaction, TxEip1559,
    crypto::secp256k1::{recover_signer, sign_message},
    transaction::Recovered,
};
use alloy_primitives::{Address, B256, Signature, U256};
use erastate_evm::Transaction;
use fastrand::Rng;
use rayon::prelude::*;

use super::{CHAIN_ID, Options, token};

const GWEI: u128 = 1_000_000_000;
/// Amounts stay below a hundredth of a coin, so that nobody runs out.
const MAX_AMOUNT: u64 = 10_u64.pow(16);

pub(super) struct Population {
    /// The secret keys of the first holders.
    keys: Vec<B256>,
    pub(super) holders: Vec<Address>,
}

impl Population {
    pub(super) fn new(options: &Options, rng: &mut Rng) -> Self {
        // The first byte keeps a key above zero and below the order of the curve.
        let key = |_| B256::new(std::array::from_fn(|index| if index == 0 { 1 } else { rng.u8(..) }));
        let keys: Vec<B256> = (0..options.senders).map(key).collect();
        let owner = |&key| recover_signer(&sign(key, key), key).expect("the signature was just made");
        let mut holders: Vec<Address> = keys.par_iter().map(owner).collect();
        holders.resize_with(options.holders.max(keys.len()), || random_address(rng));
        Self { keys, holders }
    }

    pub(super) fn senders(&self) -> &[Address] {
        &self.holders[..self.keys.len()]
    }
}

/// What happens on one branch of the chain.
pub(super) struct Traffic<'a> {
    options: &'a Options,
    population: &'a Population,
    rng: Rng,
    nonces: Vec<u64>,
    miner: Address,
}

impl<'a> Traffic<'a> {
    pub(super) fn new(options: &'a Options, population: &'a Population, mut rng: Rng) -> Self {
        Self { options, population, nonces: vec![0; population.keys.len()], miner: random_address(&mut rng), rng }
    }

    /// Another future for the same past.
    pub(super) fn branch(&mut self) -> Self {
        Self { nonces: self.nonces.clone(), ..Self::new(self.options, self.population, self.rng.fork()) }
    }

    pub(super) fn miner(&self) -> Address {
        self.miner
    }

    pub(super) fn next_block(&mut self) -> Vec<Recovered<Transaction>> {
        let unsigned: Vec<_> = (0..self.options.transactions_per_block).map(|_| self.next_transfer()).collect();
        let Population { keys, holders } = self.population;
        let signed = |(sender, transfer): (usize, TxEip1559)| {
            let signature = sign(keys[sender], transfer.signature_hash());
            Recovered::new_unchecked(transfer.into_signed(signature).into(), holders[sender])
        };
        unsigned.into_par_iter().map(signed).collect()
    }

    fn next_transfer(&mut self) -> (usize, TxEip1559) {
        let sender = self.rng.usize(..self.nonces.len());
        let recipient = self.population.holders[self.rng.usize(..self.population.holders.len())];
        let amount = U256::from(self.rng.u64(1..MAX_AMOUNT));
        let blank = TxEip1559 {
            chain_id: CHAIN_ID,
            nonce: self.nonces[sender],
            gas_limit: self.options.transaction_gas(),
            max_fee_per_gas: 2 * GWEI,
            max_priority_fee_per_gas: GWEI,
            ..TxEip1559::default()
        };
        self.nonces[sender] += 1;
        let transfer = if self.rng.u8(..100) < self.options.token_percent {
            TxEip1559 { to: token::ADDRESS.into(), input: token::transfer_call(recipient, amount), ..blank }
        } else {
            TxEip1559 { to: recipient.into(), value: amount, ..blank }
        };
        (sender, transfer)
    }
}

fn sign(key: B256, hash: B256) -> Signature {
    sign_message(key, hash).expect("every generated key is valid")
}

fn random_address(rng: &mut Rng) -> Address {
    Address::new(std::array::from_fn(|_| rng.u8(..)))
}
