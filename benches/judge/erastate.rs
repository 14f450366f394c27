//! `erastate-evm` on a state in memory.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use alloy_consensus::{Block, transaction::SignerRecoverable};
use alloy_primitives::{B256, U256};
use anyhow::{Context, Result, ensure};
use erastate_account_state::{GenesisAccount, MemoryBackend, State};
use erastate_evm::{BlockInput, ChainRules, Error, Fork, InvalidBlock, Transaction, VmFactory};

use crate::{
    case::Case,
    engine::{Engine, Outcome},
};

/// How many blocks have not run in parallel when given their lists, and how many have.
pub(crate) static RAN_IN_PARALLEL: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

#[derive(Clone)]
pub(crate) struct Erastate {
    rules: ChainRules,
    backend: MemoryBackend,
}

impl Erastate {
    pub(crate) fn new(case: &Case) -> Result<Self> {
        let accounts = case.pre.iter().map(|(&address, account)| {
            let (nonce, balance, code) = (account.nonce.to(), account.balance, account.code.clone());
            let storage = account.storage.clone().into_iter().collect();
            (address, GenesisAccount { nonce, balance, code, storage, ..GenesisAccount::default() })
        });
        let mut state = State::new(MemoryBackend::new());
        state.commit_genesis(accounts)?;
        Ok(Self {
            rules: ChainRules::new(case.chain_id).with_forks_through(Fork::Amsterdam),
            backend: state.into_backend(),
        })
    }
}

impl Engine for Erastate {
    fn execute(&self, rlp: &[u8], hashes: &[B256]) -> Result<Result<(Self, Outcome), String>> {
        let Block::<Transaction> { mut header, body } = match alloy_rlp::decode_exact(rlp) {
            Ok(block) => block,
            Err(error) => return Ok(Err(error.to_string())),
        };
        let transactions = body.transactions.into_iter().map(SignerRecoverable::try_into_recovered_unchecked);
        let Ok(transactions) = transactions.collect::<Result<Vec<_>, _>>() else { return Ok(Err("no sender".into())) };
        let withdrawals = body.withdrawals.unwrap_or_default();

        let (mut state, rules) =
            (State::new(self.backend.clone()), self.rules.at(header.number, header.timestamp, U256::ZERO));
        let block = BlockInput::new(&header, &transactions).with_withdrawals(&withdrawals);
        let hashes = |number: u64| Ok(hashes.get(number as usize).copied().unwrap_or_default());
        let output = match VmFactory::default().execute_block(&mut state, &hashes, rules, block) {
            Err(Error::InvalidBlock(cause)) if !matches!(cause, InvalidBlock::MissingSystemContract(_)) => {
                return Ok(Err(cause.to_string()));
            }
            output => output.context("erastate")?,
        };
        // With its list, the block must give the same. That takes the parallel path unless the state has an odd account.
        let list = output.access_list.as_deref().context("erastate gave no access list")?;
        let listed = VmFactory::default().execute_listed_block(
            &mut State::new(self.backend.clone()),
            &hashes,
            rules,
            block,
            list,
        )?;
        let mut listed_header = header.clone();
        listed.complete(&mut listed_header);
        output.complete(&mut header);
        ensure!(listed_header == header, "erastate gives another outcome with the block's list");
        RAN_IN_PARALLEL[usize::from(listed.ran_in_parallel)].fetch_add(1, Relaxed);
        let outcome = Outcome {
            gas_used: header.gas_used,
            state_root: header.state_root,
            receipts_root: header.receipts_root,
            requests_hash: header.requests_hash.context("erastate gave no requests")?,
            access_list: output.access_list.context("erastate gave no access list")?,
        };
        Ok(Ok((Self { rules: self.rules.clone(), backend: state.into_backend() }, outcome)))
    }
}
