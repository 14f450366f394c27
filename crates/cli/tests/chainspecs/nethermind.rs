//! Nethermind's chainspecs.

use alloy_primitives::{Address, U256, hex};
use erastate_client::{BlockTemplate, Fork};
use serde_json::{Value, json};

use crate::{Chain, GAS_LIMIT, SENDER, geth, is_marked, leaving, marker, nethermind, signed, spec, with};

fn with_ethash(genesis: Value, params: Value) -> Value {
    with(genesis, json!({ "engine": { "Ethash": { "params": params } } }))
}

#[test]
fn each_label_starts_the_fork_that_geth_names() {
    let labels = json!({
        "chainID": 7, "homestead": 1, "tangerineWhistle": 2, "spuriousDragon": 3, "byzantium": 4, "constantinople": 5,
        "petersburg": 6, "istanbul": 7, "berlin": 8, "London": "0x9", "shanghai": 10, "cancun": 11, "prague": 12,
        "osaka": 13, "eip3855TransitionTimestamp": 10,
    });
    let mut labelled = with_ethash(nethermind(json!({})), json!({ "homesteadTransition": 1 }));
    labelled["params"] = labels;
    let expected = geth(json!({
        "homesteadBlock": 1, "eip150Block": 2, "eip155Block": 3, "eip158Block": 3, "byzantiumBlock": 4,
        "constantinopleBlock": 5, "petersburgBlock": 6, "istanbulBlock": 7, "berlinBlock": 8, "londonBlock": 9,
        "shanghaiTime": 10, "cancunTime": 11, "pragueTime": 12, "osakaTime": 13,
    }));
    assert_eq!(spec(&labelled).rules, spec(&expected).rules);
    let store = Chain::new(&expected).sandbox;
    std::fs::write(store.path("labelled.json"), labelled.to_string()).unwrap();
    store.succeeds(&["init", "labelled.json"]);
}

#[test]
fn fields_that_state_a_default_change_nothing() {
    let plain = nethermind(json!({ "terminalTotalDifficulty": 0, "london": 0 }));
    let stated = with(
        with_ethash(plain.clone(), json!({ "blockReward": 0, "difficultyBombDelays": { "0": 1 } })),
        json!({ "params": {
            "eip3607Transition": 0, "eip7Transition": "0x0", "validateChainIdTransition": 0,
            "validateReceiptsTransition": 0, "maxCodeSizeTransitionTimestamp": 0, "maxCodeSize": "0x6000",
            "eip1559ElasticityMultiplier": "0x2", "eip1559BaseFeeMaxChangeDenominator": "0x8",
            "eip1559BaseFeeInitialValue": "0x3B9ACA00", "eip4844MinBlobGasPrice": 1, "eip2935RingBufferSize": 8191,
            "eip4844BlobGasPriceUpdateFraction": 3_338_477, "eip7934MaxRlpBlockSize": 8_388_608, "minGasLimit": 5000,
            "eip7002ContractAddress": "0x00000961Ef480Eb55e80D19ad83579A64c007002", "maximumExtraDataSize": "0xffff",
            "feeCollector": "0x1559000000000000000000000000000000000000", "minHistoryRetentionEpochs": 82_125,
        } }),
    );
    Chain::new(&stated);
    assert_eq!((spec(&stated).rules, spec(&stated).warnings), (spec(&plain).rules, Vec::new()));
}

#[test]
fn the_base_fee_follows_the_files_constants() {
    let chain = Chain::new(&nethermind(json!({
        "london": 1,
        "eip1559BaseFeeInitialValue": 1_000_000,
        "eip1559ElasticityMultiplier": 4,
        "eip1559BaseFeeMaxChangeDenominator": 50,
    })));
    // An invalid opcode uses all its gas: half of the target.
    let first = chain.add(BlockTemplate::default().transactions([signed(0, None, GAS_LIMIT / 2, [0xfe])])).header;
    assert_eq!((first.base_fee_per_gas, first.gas_limit), (Some(1_000_000), 4 * GAS_LIMIT));

    let mut second = chain.build(BlockTemplate::default()).unwrap();
    assert_eq!(second.header.base_fee_per_gas, Some(990_000));
    second.header.base_fee_per_gas = Some(990_001);
    chain.refuses(&second, &["base fee is 990001 but must be 990000"]);
}

#[test]
fn each_system_contract_is_called_where_the_file_puts_it() {
    let mut genesis =
        nethermind(json!({ "london": 0, "shanghai": 0, "cancun": 0, "prague": 0, "eip4844MinBlobGasPrice": 9 }));
    let contracts = [0x71, 0x72, 0x73, 0x74].map(Address::repeat_byte);
    for (eip, contract) in [4788, 2935, 7002, 7251].into_iter().zip(contracts) {
        genesis["params"][format!("eip{eip}ContractAddress")] = json!(contract);
        genesis["accounts"][contract.to_string()] = marker();
    }
    let chain = Chain::new(&genesis);
    chain.add(BlockTemplate::default());
    assert_eq!(contracts.map(|contract| is_marked(&chain, contract)), [true; 4]);
    // Returns BLOBBASEFEE.
    assert_eq!(U256::from_be_slice(&chain.create(hex!("4a5f5260205ff3")).unwrap()), U256::from(9));
}

#[test]
fn initcode_may_be_twice_as_long_as_code() {
    let chain = Chain::new(&nethermind(json!({ "london": 0, "shanghai": 0, "maxCodeSize": 30_000 })));
    chain.add(BlockTemplate::default().transactions([signed(0, None, 1_000_000, vec![0; 60_000])]));
    assert_eq!([30_000, 30_001].map(|size| chain.create(leaving(size)).is_ok()), [true, false]);
    assert!(chain.create(vec![0; 60_001]).is_err());
}

#[test]
fn the_limits_on_a_header_are_the_files() {
    let chain = Chain::new(&nethermind(json!({ "maximumExtraDataSize": 40, "minGasLimit": GAS_LIMIT })));
    let with_extra = |length| BlockTemplate::default().extra_data(vec![1; length].into());
    chain.add(with_extra(40));
    chain.refuses(&chain.build(with_extra(41)).unwrap(), &["extra data is 41"]);
    let mut lower = chain.build(BlockTemplate::default()).unwrap();
    lower.header.gas_limit -= 1;
    chain.refuses(&lower, &["gas limit is 29999999"]);
}

#[test]
fn mining_has_the_files_difficulty_and_ends_at_its_terminal_block() {
    let mut genesis = nethermind(json!({ "london": 0, "terminalPoWBlockNumber": 1, "maximumExtraDataSize": 40 }));
    genesis["engine"] = json!({ "Ethash": { "fixedDifficulty": 5 } });
    let chain = Chain::new(&genesis);
    let transfer = BlockTemplate::default().transactions([signed(0, SENDER, 21_000, [])]);
    assert_eq!(
        [transfer, BlockTemplate::default()].map(|template| chain.add(template).header.difficulty.to::<u64>()),
        [5, 0]
    );
    let long = chain.build(BlockTemplate::default().extra_data(vec![1; 33].into())).unwrap();
    chain.refuses(&long, &["extra data is 33"]);
}

#[test]
fn sepolias_engine_has_no_bomb() {
    let engine = json!({
        "minimumDifficulty": "0x20000", "difficultyBoundDivisor": "0x800", "difficultyBombDisabled": "true",
        "durationLimit": "0xd", "difficultyBombDelays": { "0": "0x7FFFFFFFFFFFFFFF" },
        "blockReward": { "0x0": "0x1bc16d674ec80000" }, "homesteadTransition": "0x0", "eip100bTransition": "0x0",
    });
    let genesis =
        with_ethash(nethermind(json!({ "london": 0, "terminalTotalDifficulty": "0x3c6568f12e8000" })), engine);
    Chain::new(&genesis).add(BlockTemplate::default());
    let spec = spec(&genesis);
    assert_eq!((spec.rules.parameters().bomb_delay, spec.warnings), (Some(i64::MAX as u64), Vec::new()));
}

/// The model is Nethermind's rule: from Cancun on, the newest entry whose time has come.
#[test]
fn a_blob_entry_holds_from_its_time_until_the_next() {
    let mut rng = fastrand::Rng::with_seed(14);
    for _ in 0..300 {
        let mut starts = [(); 3].map(|()| rng.u64(..12));
        starts.sort_unstable();
        let mut params = json!({ "london": 0, "shanghai": 0 });
        for (label, start) in ["cancun", "prague", "osaka"].into_iter().zip(starts).take(rng.usize(1..=3)) {
            params[label] = json!(start);
        }
        let mut times: Vec<u64> = (0..20).filter(|&time| time == 0 || rng.bool()).collect();
        rng.shuffle(&mut times);
        let entry = |time: &u64| json!({ "timestamp": time, "target": 1, "max": time + 1, "baseFeeUpdateFraction": 3 });
        params["blobSchedule"] = times.iter().map(entry).collect();

        let rules = spec(&nethermind(params.clone())).rules;
        for now in 0..22 {
            let newest = times.iter().filter(|&&time| time <= now && starts[0] <= now).max();
            let found = rules.at(1, now, U256::ZERO).blob_params().map(|blobs| blobs.max_blob_count);
            assert_eq!(found, newest.map(|time| time + 1), "at {now} in {params}");
        }
        for (fork, label) in [(Fork::Prague, "prague"), (Fork::Osaka, "osaka")] {
            assert_eq!(rules.start_of(fork), params[label].as_u64(), "{params}");
        }
    }
}
