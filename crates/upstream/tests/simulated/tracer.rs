//! Traces a client's blocks, by running their transactions one at a time in revm.

use alloy_consensus::{Header, transaction::SignerRecoverable};
use alloy_eips::{eip2935, eip4788};
use alloy_primitives::{B256, U256};
use erastate_client::{BlockId, Client, StateDiff, genesis::ChainSpec};
use erastate_evm::{BoxError, Changes, TxEnv, VmFactory};

use super::{Block, World, step};

/// The client's chain, from the genesis on.
pub(crate) fn trace(client: &Client, spec: &ChainSpec) -> Vec<Block> {
    let world = spec.alloc.to_vec().unwrap().into_iter().map(|(address, account)| (address, account.into())).collect();
    let mut chain = vec![Block::new(client.header(BlockId::Number(0)).unwrap().into_inner(), world)];
    for _ in 0..client.head().number {
        chain.push(child(client, chain.last().unwrap()));
    }
    chain
}

fn child(client: &Client, parent: &Block) -> Block {
    let (parent_id, id) = (BlockId::Hash(parent.header.hash()), BlockId::Number(parent.header.number + 1));
    let alloy_consensus::Block { header, body } = client.block(id).unwrap().into_inner();
    let difficulty = client.chain().view().block(parent_id).unwrap().total_difficulty;
    let rules = client.rules().at(header.number, header.timestamp, difficulty);
    let hashes = |number| -> Result<B256, BoxError> { Ok(client.header(BlockId::Number(number))?.hash()) };
    let (vms, mut state, mut world) = (VmFactory::new(1 << 20), client.state(parent_id).unwrap(), parent.world.clone());

    // Transactions may read what the protocol's own calls have written before them.
    let free = Header { base_fee_per_gas: Some(0), gas_limit: 1 << 24, ..header.clone() };
    let parent_hash = header.requests_hash.map(|_| header.parent_hash);
    for (contract, input) in [
        (eip4788::BEACON_ROOTS_ADDRESS, header.parent_beacon_block_root),
        (eip2935::HISTORY_STORAGE_ADDRESS, parent_hash),
    ] {
        let Some(input) = input else { continue };
        let (caller, kind, data) = (eip4788::SYSTEM_ADDRESS, contract.into(), input.into());
        let call =
            TxEnv { caller, kind, data, chain_id: None, nonce: state.nonce(caller).unwrap(), ..TxEnv::default() };
        vms.create(&mut state, &hashes, rules, &free).unwrap().transact(call, Changes::Commit).unwrap();
    }
    state.commit(rules.empty_accounts()).unwrap();

    let transactions = body.transactions.into_iter().map(|transaction| {
        let transaction = transaction.try_into_recovered_unchecked().unwrap();
        state.record_diff();
        vms.create(&mut state, &hashes, rules, &header).unwrap().transact(&transaction, Changes::Commit).unwrap();
        state.commit(rules.empty_accounts()).unwrap();
        let before = world.clone();
        apply(&mut world, state.diff().unwrap());
        step(&before, &world)
    });
    let (transactions, mut world) = (transactions.collect(), parent.world.clone());
    apply(&mut world, client.diff(id).unwrap());
    let (outcome, withdrawals) = (step(&parent.world, &world), body.withdrawals.unwrap_or_default().into_inner());
    Block { transactions, outcome, withdrawals, ommers: body.ommers, ..Block::new(header, world) }
}

fn apply(world: &mut World, diff: StateDiff) {
    for (address, change) in diff.accounts {
        let Some(info) = change.after else {
            world.remove(&address);
            continue;
        };
        let account = world.entry(address).or_default();
        (account.nonce, account.balance) = (info.nonce, info.balance);
        account.code = change.code.unwrap_or(account.code.clone());
        if change.storage_cleared {
            account.storage.clear();
        }
        change.storage.into_iter().for_each(|(slot, value): (U256, _)| account.set_slot(slot, value.after));
    }
}
