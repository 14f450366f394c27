//! Forks that come later: Amsterdam, those that this release does not know, and changes to the schedule.

use std::fs;

use alloy_eips::{eip7002, eip7251, eip8282};
use erastate_client::{Activation, BlockTemplate, Fork};
use serde_json::{Value, json};

use crate::{
    Chain, SENDER, geth, is_marked, marker, nethermind,
    sandbox::{Sandbox, assert_refused},
    signed, spec, with,
};

/// A merged chain under Osaka's rules, whose request contracts have no requests.
fn osaka(config: Value) -> Value {
    let contracts = [
        eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS,
        eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS,
        eip8282::BUILDER_DEPOSIT_CONTRACT_ADDRESS,
        eip8282::BUILDER_EXIT_CONTRACT_ADDRESS,
    ];
    let alloc: Value = contracts.iter().map(|at| (at.to_string(), json!({ "code": "0x00", "balance": 0 }))).collect();
    let config = with(json!({ "terminalTotalDifficulty": 0, "osakaTime": 0 }), config);
    with(geth(config), json!({ "difficulty": 0, "alloc": alloc }))
}

fn save(sandbox: &Sandbox, genesis: &Value) -> [&'static str; 2] {
    fs::write(sandbox.path("new.json"), genesis.to_string()).unwrap();
    ["init", "new.json"]
}

/// Checks that `init` ends with an error that has each of `words`, whatever it warns of before.
#[track_caller]
fn init_is_refused(sandbox: &Sandbox, genesis: &Value, words: &[&str]) {
    let mut output = sandbox.command(&save(sandbox, genesis)).output().unwrap();
    output.stderr = String::from_utf8(output.stderr).unwrap().lines().last().unwrap().into();
    assert_refused(&output, words);
}

#[test]
fn every_dialect_schedules_amsterdam() {
    let eips = [2780, 7708, 7778, 7843, 7928, 7954, 7976, 7981, 8024, 8037, 8038, 8246, 8282];
    let by_eip: Value = eips.iter().map(|eip| (format!("eip{eip}TransitionTimestamp"), "0x64")).collect();
    let base = json!({ "london": 0, "osaka": 0 });
    for genesis in [
        geth(json!({ "osakaTime": 0, "amsterdamTime": 100 })),
        geth(json!({ "osakaTime": 0, "AMSTERDAMTIME": "0x64" })),
        nethermind(with(base.clone(), json!({ "amsterdam": 100 }))),
        nethermind(with(base.clone(), by_eip.clone())),
    ] {
        let rules = spec(&genesis).rules;
        assert_eq!((rules.start_of(Fork::Amsterdam), rules.unknown_forks().next()), (Some(100), None), "{genesis}");
    }
    // Only as a whole can it be run.
    let split = spec(&nethermind(with(with(base, by_eip), json!({ "eip8037TransitionTimestamp": 200 })))).rules;
    assert!(
        split.start_of(Fork::Amsterdam).is_none()
            && split.check_known(1, 99).is_ok()
            && split.check_known(1, 100).is_err()
    );
}

#[test]
fn a_blob_fork_may_follow_amsterdam_which_keeps_the_blobs_before_it() {
    let blobs = json!({ "bpo3": { "target": 20, "max": 30, "baseFeeUpdateFraction": 99 } });
    let forks = json!({ "bpo1Time": 10, "bpo2Time": 20, "amsterdamTime": 30, "bpo3Time": 40, "blobSchedule": blobs });
    let rules = spec(&osaka(forks)).rules;
    let most_blobs = |time| rules.at(1, time, Default::default()).blob_params().unwrap().max_blob_count;
    assert_eq!([9, 10, 20, 30, 39, 40].map(most_blobs), [9, 15, 21, 21, 21, 30]);
}

#[test]
fn blocks_are_imported_across_amsterdam_with_besus_own_builder_contracts() {
    let (deposits, exits) = (SENDER.create(7), SENDER.create(8));
    let config = json!({
        "amsterdamTime": 24, "builderDepositRequestContractAddress": deposits, "builderExitRequestContractAddress": exits,
    });
    let chain = Chain::new(&with(
        osaka(config),
        json!({ "alloc": { deposits.to_string(): marker(), exits.to_string(): marker() } }),
    ));
    let transfer = |nonce| BlockTemplate::default().transactions([signed(nonce, SENDER.create(0), 21_000, [])]);
    assert_eq!(chain.add(transfer(0)).header.slot_number, None);
    assert!(!is_marked(&chain, deposits));
    assert_eq!(chain.add(transfer(1).slot_number(77)).header.slot_number, Some(77));
    assert!(is_marked(&chain, deposits) && is_marked(&chain, exits));

    let mut block = chain.build(transfer(2)).unwrap();
    block.header.block_access_list_hash = Some(Default::default());
    chain.refuses(&block, &["block 3 is invalid", "access list hash"]);
    block.header.slot_number = None;
    chain.refuses(&block, &["block 3 is invalid", "no slot number"]);
}

#[test]
fn a_genesis_may_start_with_amsterdam() {
    let genesis = with(osaka(json!({ "amsterdamTime": 0 })), json!({ "slotNumber": "0x9" }));
    // The hash of an empty list, as EIP-7928 gives it.
    let empty = "0x1dcc4de8dec75d7aab85b567b6ccd41ad312451b948a7413f0a142fd40d49347".parse().ok();
    assert_eq!((spec(&genesis).header.slot_number, spec(&genesis).header.block_access_list_hash), (Some(9), empty));
    let chain = Chain::new(&genesis);
    assert_eq!(chain.add(BlockTemplate::default()).header.slot_number, Some(10));
    chain.sandbox.succeeds(&["verify"]);
}

#[test]
fn an_unknown_fork_in_any_dialect_is_recorded_with_a_warning() {
    let settings = json!({ "eip8198TransitionTimestamp": 36, "eip8198SlotDurationMs": 10_000 });
    for (genesis, name, start) in [
        (geth(json!({ "bogotaTime": 36 })), "bogotaTime", Activation::Time(36)),
        (geth(json!({ "futureEipsTime": "0x24" })), "futureEipsTime", Activation::Time(36)),
        (geth(json!({ "eip9999Block": 3, "eip9999Limit": 5 })), "eip9999Block", Activation::Block(3)),
        (nethermind(json!({ "bogota": 36 })), "bogota", Activation::Time(36)),
        (nethermind(json!({ "bpo6": 36 })), "bpo6", Activation::Time(36)),
        (nethermind(json!({ "eip9999Transition": 3 })), "eip9999Transition", Activation::Block(3)),
        (nethermind(settings), "eip8198TransitionTimestamp", Activation::Time(36)),
    ] {
        let spec = spec(&genesis);
        let unknown = Vec::from_iter(spec.rules.unknown_forks().map(|fork| (fork.name, fork.start)));
        assert_eq!(unknown, [(name.to_owned(), start)]);
        assert!(spec.warnings.iter().any(|line| line.contains(name) && line.contains("newer erastate")), "{genesis}");
    }
}

#[test]
fn the_import_stops_before_an_unknown_fork_whatever_its_blocks_look_like() {
    let chain = Chain::new(&osaka(json!({})));
    chain.add(BlockTemplate::default());
    let (sandbox, block) = (&chain.sandbox, chain.build(BlockTemplate::default()).unwrap());
    sandbox.succeeds(&save(sandbox, &osaka(json!({ "bogotaTime": 24 }))));
    chain.refuses(&block, &["block 2", "bogotaTime", "time 24", "newer erastate"]);

    // A header with three more fields, and a body with one more list.
    let list = |payload: &[u8]| {
        let mut rlp = Vec::new();
        alloy_rlp::Header { list: true, payload_length: payload.len() }.encode(&mut rlp);
        [&rlp, payload].concat()
    };
    let header = alloy_rlp::encode(&block.header);
    let fields = alloy_rlp::Header::decode_bytes(&mut &header[..], true).unwrap();
    fs::write(sandbox.path("odd.rlp"), list(&[list(&[fields, &[1, 2, 3]].concat()), vec![0xc0; 4]].concat())).unwrap();
    sandbox.refuses(&["import", "odd.rlp"], &["block 2", "newer erastate"]);

    // The fork is put off, and the block was never marked.
    let printed = sandbox.succeeds(&save(sandbox, &osaka(json!({ "bogotaTime": 1000 }))));
    assert!(printed.contains("bogotaTime changes from time 24 to time 1000"), "{printed}");
    chain.accepts(&block);
    init_is_refused(sandbox, &osaka(json!({ "bogotaTime": 24 })), &["time 1000 to time 24", "rewind --block 1"]);
}

#[test]
fn blob_schedules_and_contracts_change_only_ahead_of_the_head() {
    let blobs = |max| json!({ "blobSchedule": { "bpo1": { "target": 2, "max": max, "baseFeeUpdateFraction": 9 } } });
    let chain = Chain::new(&osaka(with(json!({ "bpo1Time": 24 }), blobs(3))));
    let sandbox = &chain.sandbox;
    chain.add(BlockTemplate::default());
    let changed = osaka(with(json!({ "bpo1Time": 24 }), blobs(4)));
    let printed = sandbox.succeeds(&save(sandbox, &changed));
    assert!(printed.contains("blob schedule of Bpo1") && printed.contains("maximum 4"), "{printed}");
    chain.add(BlockTemplate::default());
    init_is_refused(
        sandbox,
        &osaka(with(json!({ "bpo1Time": 24 }), blobs(3))),
        &["Bpo1", "maximum 3", "rewind --block 1"],
    );

    let builders = json!({ "amsterdamTime": 99, "builderExitRequestContractAddress": SENDER });
    sandbox.succeeds(&save(sandbox, &with(changed.clone(), json!({ "config": builders }))));
    let deposits = with(changed, json!({ "config": { "depositContractAddress": SENDER } }));
    init_is_refused(sandbox, &deposits, &["the deposit contract", "new store"]);
}

#[test]
fn a_network_needs_its_own_accounts() {
    let sandbox = Sandbox::new();
    let [init, file] = save(&sandbox, &geth(json!({ "londonBlock": 0 })));
    sandbox.refuses(&[init, file, "--chain", "Sepolia"], &["new.json", "not those of sepolia's genesis"]);
    assert!(!sandbox.path("db").exists());
    sandbox.succeeds(&[init, file]);
    sandbox.refuses(&["init", "--chain", "hoodi"], &["another genesis"]);
}
