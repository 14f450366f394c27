//! What traces leave out, and what tracers get wrong.

use alloy_consensus::{Header, TxEip1559};
use alloy_eips::{eip2935, eip4788, eip7002, eip7251};
use alloy_primitives::{Address, Bytes, U256, address};
use erastate_chain::{COLUMNS, GenesisAccount, Sealed, Settings, in_memory};
use erastate_client::{BlockTemplate, ChainRules, Client, Fork, genesis::ChainSpec};
use serde_json::{Value, json};

use super::{
    assert_on,
    model::{Action, CONTRACT, DELEGATOR, Era, genesis, pay, push},
    store, sync,
};
use crate::{
    chains::{self, CHAIN_ID, Unsigned},
    simulated::{self, Account, Block, World, node::*, root, tracer},
};

const NOBODY: Address = Address::repeat_byte(0x0b);

fn block_of(era: Era, actions: Vec<Action>) -> Vec<Block> {
    push(genesis(), era, 0, actions)
}

/// Has the last block also do `change`, outside its transactions.
fn irregular(mut chain: Vec<Block>, change: impl FnOnce(&mut Header, &mut World)) -> Vec<Block> {
    let block = chain.last_mut().unwrap();
    let mut header = block.header.inner().clone();
    change(&mut header, &mut block.world);
    block.header = Sealed::new(Header { state_root: root(&block.world), ..header });
    chain
}

/// Follows `chain` while `quirk` edits the traces of `source`, and tells whether accounts had to be read.
#[track_caller]
fn needs_reads(chain: &[Block], source: &'static str, more: &[&'static str], quirk: fn(&mut Value)) -> bool {
    let (store, node) = (store(chain), Node::new(chain, &[&[source], &REWARDS, &READS, more]));
    node.edit(move |method, _, reply| {
        let first = &reply["result"][0];
        if method == source && (first["result"].get("pre").is_some() || first.get("stateDiff").is_some()) {
            quirk(&mut reply["result"][0]);
        }
    });
    sync(&store, &node).report();
    assert_on(&store, chain);
    node.calls_of("eth_getCode") > 0
}

fn entry(accounts: &mut Value, address: Address) -> &mut Value {
    &mut accounts[format!("{address:#x}")]
}

fn remove(object: &mut Value, key: &str) {
    object.as_object_mut().unwrap().remove(key).unwrap();
}

#[test]
fn the_system_contracts_are_followed_with_no_read() {
    let contract =
        |code: &Bytes, storage| GenesisAccount { nonce: 1, code: code.clone(), storage, ..GenesisAccount::default() };
    let closed = || vec![(U256::ZERO, U256::MAX)];
    let (withdrawals, consolidations) =
        (eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS);
    let alloc = [
        (chains::SENDER, GenesisAccount { balance: U256::from(u128::MAX), ..GenesisAccount::default() }),
        (eip4788::BEACON_ROOTS_ADDRESS, contract(&eip4788::BEACON_ROOTS_CODE, Vec::new())),
        (eip2935::HISTORY_STORAGE_ADDRESS, contract(&eip2935::HISTORY_STORAGE_CODE, Vec::new())),
        (withdrawals, contract(&eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_CODE, closed())),
        (consolidations, contract(&eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_CODE, closed())),
    ];
    let header = Header { gas_limit: 60_000_000, base_fee_per_gas: Some(7), ..Header::default() };
    let spec = ChainSpec::new(ChainRules::new(CHAIN_ID).with_forks_through(Fork::Prague), header, alloc);
    let client = Client::init(in_memory(COLUMNS), &spec, Settings::default(), simulated::options()).unwrap();

    // The queues overflow, drain exactly, and are refilled while their excess falls. The timestamps wrap their ring.
    let mut nonces = 0..;
    for (number, counts) in (1..).zip([[0, 0], [1, 1], [35, 5], [0, 0], [13, 1], [16, 2], [17, 3], [0, 0], [0, 0]]) {
        let requests = [(withdrawals, 56), (consolidations, 96)].into_iter().zip(counts);
        let transactions = requests.flat_map(|(request, count)| vec![request; count]).map(|(to, length)| {
            let (nonce, value, input) = (nonces.next().unwrap(), U256::from(1_000), vec![1; length].into());
            let fees =
                TxEip1559 { chain_id: CHAIN_ID, gas_limit: 500_000, max_fee_per_gas: 99, ..TxEip1559::default() };
            chains::sign(Unsigned::Eip1559(TxEip1559 { nonce, to: to.into(), value, input, ..fees }))
        });
        let template = BlockTemplate::default().timestamp(8_186 + number).transactions(transactions);
        let block = client.build_block(client.head().hash(), template).unwrap();
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    let chain = tracer::trace(&client, &spec);
    let queue = |contract| [2, 3].map(|slot| chain[3].world[contract].slot(U256::from(slot)).to::<u64>());
    assert_eq!([queue(&withdrawals), queue(&consolidations)], [[16, 35], [2, 5]]);
    for source in [PRESTATE, STATE_DIFF] {
        let store = store(&chain);
        sync(&store, &Node::new(&chain, &[&[source]])).report();
        assert_on(&store, &chain);
    }
}

#[test]
fn a_cleared_delegation_is_found_however_it_is_shown() {
    let chain = block_of(
        Era::Prague,
        vec![Box::new(|world| {
            *world.get_mut(&DELEGATOR).unwrap() = Account { nonce: 2, ..Account::default() };
        })],
    );
    assert!(!needs_reads(&chain, PRESTATE, &[], |trace| remove(
        entry(&mut trace["result"]["post"], DELEGATOR),
        "code"
    )));
    assert!(needs_reads(&chain, PRESTATE, &[], |trace| *entry(&mut trace["result"]["post"], DELEGATOR) =
        json!({ "nonce": "0x2" })));
    assert!(!needs_reads(&chain, STATE_DIFF, &[], |trace| entry(&mut trace["stateDiff"], DELEGATOR)["code"] =
        json!({ "-": "0xef" })));
}

#[test]
fn a_self_destruct_that_did_not_happen_leaves_the_storage() {
    for era in [Era::ProofOfWork, Era::Prague] {
        let chain = block_of(
            era,
            vec![Box::new(|world| {
                world.get_mut(&CONTRACT).unwrap().set_slot(U256::from(9), U256::ONE);
            })],
        );
        assert!(needs_reads(&chain, PRESTATE, &[], |trace| remove(
            &mut trace["result"]["post"],
            &format!("{CONTRACT:#x}")
        )));
    }
}

#[test]
fn a_destroyed_contract_loses_its_storage_also_when_accounts_are_read() {
    let destroy = || -> Action { Box::new(|world| drop(world.remove(&CONTRACT))) };
    let recreate: Action = Box::new(|world| {
        let storage = [(U256::ONE, U256::from(8))].into();
        world.insert(CONTRACT, Account { nonce: 1, code: [0xff].into(), storage, ..Account::default() });
    });
    for actions in
        [vec![destroy()], vec![destroy(), recreate], vec![destroy(), Box::new(|world| pay(world, CONTRACT, 1))]]
    {
        let chain = block_of(Era::ProofOfWork, actions);
        assert!(needs_reads(&chain, PRESTATE, &[], |trace| trace["result"]["post"] = json!({})));
        assert!(!needs_reads(&chain, STATE_DIFF, &[], |trace| {
            entry(&mut trace["stateDiff"], CONTRACT)["balance"] = json!({ "*": { "from": "0x0", "to": null } });
        }));
    }
}

#[test]
fn empty_accounts_come_and_go_with_no_rules_known() {
    let created = block_of(Era::ProofOfWork, vec![Box::new(|world| pay(world, NOBODY, 0))]);
    let removed = push(created.clone(), Era::ProofOfWork, 0, vec![Box::new(|world| drop(world.remove(&NOBODY)))]);
    for chain in [&created, &removed] {
        assert!(!needs_reads(chain, STATE_DIFF, &[], |_| ()));
        assert!(needs_reads(chain, PRESTATE, &["eth_getProof"], |_| ()));
    }

    // With no proof, the root tells whether an empty account that was touched is gone.
    let store = store(&created);
    sync(&store, &Node::new(&created, &[&[OUTCOME]])).report();
    sync(&store, &Node::new(&removed, &[&[PRESTATE], &READS])).report();
    assert_on(&store, &removed);
}

#[test]
fn irregular_changes_of_known_forks_are_read() {
    let the_dao = address!("0xbb9bc244d798123fde783fcc1c72d3bb8c189413");
    let refund = address!("0xbf4ed7b27f1d666546e30d74d50d173d20bca754");
    let funded = block_of(
        Era::ProofOfWork,
        vec![Box::new(move |world| {
            world.insert(the_dao, Account { balance: U256::from(9), code: [0].into(), ..Account::default() });
        })],
    );
    let dao_fork = irregular(push(funded, Era::ProofOfWork, 0, Vec::new()), |header, world| {
        header.extra_data = Bytes::from_static(b"dao-hard-fork");
        world.get_mut(&the_dao).unwrap().balance = U256::ZERO;
        pay(world, refund, 9);
    });
    let canyon = irregular(block_of(Era::OpStack, Vec::new()), |_, world| {
        world.entry(address!("0x13b0D85CcB8bf860b6b79AF3029fCA081AE9beF2")).or_default().code = [0x60].into();
    });
    let builder_exits = address!("0x000064D678505AD48F8CCB093BC65613800E8282");
    let deployed = block_of(
        Era::Amsterdam,
        vec![Box::new(move |world| world.entry(builder_exits).or_default().code = [0].into())],
    );
    let dequeued =
        irregular(deployed, |_, world| world.get_mut(&builder_exits).unwrap().set_slot(U256::from(2), U256::from(16)));
    for chain in [dao_fork, canyon, dequeued] {
        assert!(needs_reads(&chain, STATE_DIFF, &[], |_| ()));
    }
}
