//! A generated chain that takes Amsterdam at block 3.

use std::{sync::Arc, time::Duration};

use alloy_eips::eip7928::BlockAccessList;
use alloy_primitives::{Address, Bytes, U256, hex, keccak256};
use erastate_chain::{EmptyAccounts, Genesis, NewBlock, fork_choice};
use erastate_client::{
    BlockId, COLUMNS, Client, Error, Fork, Header, Options, Settings, Store, audit,
    call::{AccountOverride, BlockOverrides, Budget, Call, TransactionRequest},
    column,
    genesis::ChainSpec,
    in_memory,
    snapshot::{self, Snapshot},
    verify_block,
};
use erastate_kv::DBTransaction;
use erastate_testkit::generate::{self, Chain};

const FIRST: u64 = 3;

fn init(store: &Arc<dyn Store>, spec: &ChainSpec) -> Client {
    Client::init(store.clone(), spec, Settings::default(), Options::default()).unwrap()
}

fn imported() -> (Chain, Arc<dyn Store>, Client) {
    let chain = Chain::generate(&generate::Options::default().blocks(12).fork(Fork::Amsterdam, FIRST)).unwrap();
    let store = in_memory(COLUMNS);
    let client = init(&store, &chain.spec);
    for block in &chain.blocks {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    (chain, store, client)
}

fn list(client: &Client, number: u64) -> Result<Option<Bytes>, Error> {
    client.block_access_list(BlockId::Number(number))
}

#[test]
fn each_block_keeps_its_list_and_verifies_from_its_witness() {
    let (chain, store, client) = imported();
    for block in &chain.blocks {
        assert_eq!(block.header.block_access_list_hash.is_some(), block.number >= FIRST);
        assert_eq!(list(&client, block.number).unwrap().map(keccak256), block.header.block_access_list_hash);
        let witness = client.witness(BlockId::Hash(block.hash())).unwrap();
        verify_block(client.rules(), &alloy_rlp::encode(block.inner()), &witness).unwrap();
    }
    assert!(audit::verify(&store, |_, _| ()).unwrap().is_sound());
}

#[test]
fn a_block_runs_in_parallel_with_its_own_list_and_has_the_same_verdict_with_any() {
    let (chain, _, source) = imported();
    let store = in_memory(COLUMNS);
    let client = init(&store, &chain.spec);
    let mut importer = client.importer().unwrap();
    for block in &chain.blocks {
        let mut import = |block: &alloy_consensus::Block<_>, list: &[u8]| {
            importer.import_prepared(client.prepare(&alloy_rlp::encode(block))?.with_access_list(list))
        };
        let [own, parents] = [0, 1].map(|back| list(&source, block.number - back).unwrap().unwrap_or_default());
        let forgeries: [&dyn Fn(&mut Header); 3] = [
            &|header| header.block_access_list_hash = Some(keccak256(&parents)),
            &|header| header.state_root = !header.state_root,
            &|header| header.gas_used += 1,
        ];
        for forge in forgeries {
            let mut forged = block.inner().clone();
            forge(&mut forged.header);
            let refusals = [&[][..], &own, &parents].map(|list| import(&forged, list).unwrap_err());
            assert!(refusals.iter().all(|it| it.is_bad_block() && it.to_string() == refusals[0].to_string()));
        }
        import(block, [&own[..], &parents, &own[..own.len() / 2]][block.number as usize % 3]).unwrap();
        assert_eq!(list(&client, block.number).unwrap().unwrap_or_default(), own);
    }
    assert_eq!((client.head(), importer.stats().parallel), (source.head(), 4));
    assert!(audit::verify(&store, |_, _| ()).unwrap().is_sound());
}

#[test]
fn the_lists_alone_take_a_chain_with_no_evm_to_the_same_head() {
    let (chain, _, client) = imported();
    let genesis = Genesis::new(1, |state_root| Header { state_root, ..chain.spec.header.clone() });
    let accounts = chain.spec.alloc.to_vec().unwrap();
    let replica = erastate_chain::Chain::init(in_memory(COLUMNS), genesis, accounts, Options::default()).unwrap();
    let seal =
        |changes, block| replica.writer()?.seal_changes(changes, EmptyAccounts::Remove, block, fork_choice::always);
    for block in &chain.blocks {
        let new = NewBlock::new(block.header.clone());
        let Some(rlp) = list(&client, block.number).unwrap() else {
            seal(client.diff(BlockId::Hash(block.hash())).unwrap().changes().unwrap(), new).unwrap();
            continue;
        };
        let changes = erastate_chain::listed_changes(&alloy_rlp::decode_exact::<BlockAccessList>(&rlp).unwrap());
        let forged = seal(changes.clone(), new.clone().access_list([0xc0]));
        assert!(matches!(forged, Err(erastate_chain::Error::WrongAccessList(_))));
        seal(changes, new.access_list(rlp)).unwrap();
    }
    assert_eq!(replica.access_list(BlockId::Latest).unwrap(), list(&client, 12).unwrap());
}

#[test]
fn a_list_that_is_lost_or_damaged_is_an_error_and_a_finding() {
    for damage in [None, Some(&b"not the list"[..])] {
        let (chain, store, client) = imported();
        let (key, mut batch) =
            ([&5_u64.to_be_bytes()[..], &chain.blocks[4].hash()[..], b"a"].concat(), DBTransaction::new());
        assert!(store.has_key(column::BODIES, &key).unwrap());
        match damage {
            Some(bytes) => batch.put(column::BODIES, &key, bytes),
            None => batch.delete(column::BODIES, &key),
        }
        store.write(batch).unwrap();
        assert!(matches!(list(&client, 5), Err(Error::Corrupt(_))));
        let report = audit::verify(&store, |_, _| ()).unwrap();
        assert!(
            matches!(report.findings(), [only] if only.block() == Some(5) && only.to_string().contains("access list"))
        );
    }
}

#[test]
fn a_snapshot_has_the_lists_of_its_whole_blocks_and_needs_a_store_that_has_the_fork() {
    let (chain, _, source) = imported();
    let mut file = Vec::new();
    source.export_snapshot(BlockId::Number(11), &mut file, |_| ()).unwrap();
    let restore = |spec: &ChainSpec| {
        let store = in_memory(COLUMNS);
        init(&store, spec).close().unwrap();
        snapshot::import(store.clone(), Snapshot::open(&file[..]).unwrap(), Options::default(), |_| ()).map(|_| store)
    };
    let mut outdated = chain.spec.clone();
    outdated.rules = outdated.rules.with_fork(Fork::Amsterdam, 1_000);
    assert!(restore(&outdated).unwrap_err().to_string().contains("block 3 is under Amsterdam, which the store lacks"));

    let store = restore(&chain.spec).unwrap();
    assert!(audit::verify(&store, |_, _| ()).unwrap().is_sound());
    let client = Client::open(store, Options::default()).unwrap();
    client.importer().unwrap().import(&alloy_rlp::encode(chain.blocks[11].inner())).unwrap();
    assert!(matches!(list(&client, 4), Err(Error::BeforeSnapshot { .. })));
    (5..=12).for_each(|number| assert_eq!(list(&client, number).unwrap(), list(&source, number).unwrap()));
}

#[test]
fn calls_and_estimates_have_amsterdams_rules() {
    let (chain, _, client) = imported();
    let budget = Budget::new(100_000_000, Duration::from_secs(600));
    let (from, known, new) = (chain.holders[0], chain.holders[1], Address::repeat_byte(0x77));
    let estimate = |at, to, value: u64| {
        let call = Call::new(TransactionRequest::default().from(from).to(to).value(U256::from(value)));
        client.estimate_gas(BlockId::Number(at), &call, budget).unwrap()
    };
    assert_eq!([estimate(2, from, 0), estimate(2, new, 1)], [21_000; 2]);
    // EIP-2780's three prices, and EIP-8037's 120 bytes of a new account at 1,530 gas each.
    assert_eq!([estimate(3, from, 1), estimate(3, known, 0), estimate(3, known, 1)], [12_000, 15_000, 21_000]);
    assert_eq!(estimate(3, new, 1), 21_000 + 120 * 1_530);

    // `SLOTNUM` (EIP-7843)
    let code = AccountOverride::default().with_code(hex!("4b5f5260205ff3"));
    let call = Call::new(TransactionRequest::default().to(new)).with_accounts([(new, code)]);
    assert_eq!(U256::from_be_slice(&client.call(BlockId::Number(9), &call, budget).unwrap()), U256::from(6));
    assert!(client.call(BlockId::Number(2), &call, budget).is_err());
    let later = call.with_block(BlockOverrides { time: Some(36), ..BlockOverrides::default() });
    assert!(client.call(BlockId::Number(2), &later, budget).is_ok());

    // 40,000 bytes of code are over EIP-170's limit, and cost more than EIP-7825's cap.
    let create = TransactionRequest::default().from(from).input(Bytes::from(hex!("619c405ff3")).into());
    let gas = client.estimate_gas(BlockId::Latest, &Call::new(create.gas_limit(100_000_000)), budget).unwrap();
    assert!((40_120 * 1_530..40_120 * 1_530 + 100_000).contains(&gas), "{gas}");
}
