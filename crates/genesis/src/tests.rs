use std::io::Write;

use alloy_consensus::{
    EMPTY_ROOT_HASH, TrieAccount,
    proofs::{state_root_unhashed, storage_root_unhashed},
};
use alloy_primitives::{U256, address, b256, keccak256};
use erastate_rules::{BlobSchedule, Engine, Fork};
use erastate_state_db::{COLUMNS, JournalOptions, Loader, TrieFactory, in_memory};

use crate::*;

const OWNER: &str = "71562b71999873db5b286df957af199ec94617f7";

fn file(config: &str, rest: &str) -> String {
    format!(r#"{{"config": {{"chainId": 7, {config}}}, "gasLimit": "0x1388", "difficulty": 1, {rest}}}"#)
}

fn with_config(config: &str) -> String {
    file(config, r#""alloc": {}"#)
}

fn with_account(account: &str) -> String {
    file(r#""homesteadBlock": 0"#, &format!(r#""alloc": {{"{OWNER}": {account}}}"#))
}

fn parity(params: &str, ethash: &str) -> String {
    format!(
        r#"{{"engine": {{"Ethash": {{"params": {{{ethash}}}}}}}, "params": {{"networkID": "0x7", {params}}},
            "genesis": {{"gasLimit": "0x1388", "difficulty": "0x1"}},
            "accounts": {{"0x0000000000000000000000000000000000000001": {{"builtin": {{"name": "ecrecover"}}}}}}}}"#
    )
}

#[track_caller]
fn read(json: &str) -> ChainSpec {
    ChainSpec::from_json(json.as_bytes()).unwrap()
}

fn load(spec: &ChainSpec) -> Result<B256, AllocError> {
    spec.alloc.load(&mut Loader::new(in_memory(COLUMNS), JournalOptions::default(), TrieFactory::default())?)
}

#[track_caller]
fn root_of(json: &str) -> B256 {
    load(&read(json)).unwrap()
}

#[track_caller]
fn only_account(json: &str) -> GenesisAccount {
    read(json).alloc.to_vec().unwrap().remove(0).1
}

#[track_caller]
fn refused_at(json: &str) -> String {
    match ChainSpec::from_json(json.as_bytes()).map_err(AllocError::from).and_then(|spec| load(&spec)) {
        Err(AllocError::Accounts(GenesisError::Field { path, .. })) => path,
        other => panic!("{json} gave {other:?}"),
    }
}

fn warned_at(json: &str) -> Vec<String> {
    read(json).warnings.iter().map(|line| line.split(':').next().unwrap().into()).collect()
}

#[test]
fn an_allocation_means_the_same_however_it_is_spelled() {
    let storage_root = storage_root_unhashed([(B256::with_last_byte(1), U256::from(0x22))]);
    let balance = U256::from(10).pow(U256::from(24));
    let account = TrieAccount { nonce: 16, balance, storage_root, code_hash: keccak256([0x60, 0xff]) };
    let expected = state_root_unhashed([(OWNER.parse().unwrap(), account)]);
    let padded = format!(r#"{{"0x{:064x}": "0x{:064x}"}}"#, 1, 0x22);
    for owner in [OWNER.into(), format!("0x{OWNER}"), format!("0X{}", OWNER.to_uppercase())] {
        for balance in [
            "1000000000000000000000000",
            "1e24",
            "1.0E+24",
            r#""0xD3c21bcecceda1000000""#,
            r#"" 1000000000000000000000000 ""#,
        ] {
            for storage in [&padded, r#"{"0x1": "0x22"}"#, r#"{"01": "22", "0x2": "0x0", "0x001": 34}"#] {
                let account =
                    format!(r#"{{"Balance": {balance}, "NONCE": "16", "code": "60FF", "Storage": {storage}}}"#);
                let json = with_account(&account).replace(OWNER, &owner);
                assert_eq!(root_of(&json), expected, "{owner}: {account}");
                assert_eq!(read(&json).warnings, [""; 0]);
            }
        }
    }
}

#[test]
fn bare_numbers_are_exact_at_any_size() {
    assert_eq!(only_account(&with_account(r#"{"nonce": 3503995874084926.0}"#)).nonce, 3_503_995_874_084_926);
    let mut rng = fastrand::Rng::with_seed(1);
    for bits in 1..=256 {
        let balance = U256::from_limbs([(); 4].map(|()| rng.u64(..))) >> (256 - bits);
        assert_eq!(only_account(&with_account(&format!(r#"{{"balance": {balance}}}"#))).balance, balance);
    }
}

#[test]
fn the_encoding_of_the_text_does_not_matter() {
    let text = with_account(r#"{"balance": "0x5", "comment": "Zoë"}"#).replace(", ", ",\r\n\t");
    let clean = read(&text);
    for text in [text.clone(), format!("\u{feff}{text}"), text.to_uppercase()] {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        for bytes in
            [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), gzip.finish().unwrap()]
        {
            let spec = ChainSpec::from_json(&bytes).unwrap();
            assert_eq!((&spec.rules, &spec.header), (&clean.rules, &clean.header));
            assert_eq!(spec.alloc.to_vec().unwrap(), clean.alloc.to_vec().unwrap());
        }
    }
}

#[test]
fn a_bad_account_is_refused_with_its_path() {
    let too_large = format!("{}0", U256::MAX);
    let balances = [
        "-1",
        "1.5",
        "1e99",
        "1.2345678901234568e+21",
        &too_large,
        "true",
        r#""""#,
        r#""1,000""#,
        r#""1_0""#,
        r#""ff""#,
    ];
    for balance in balances {
        assert_eq!(
            refused_at(&with_account(&format!(r#"{{"balance": {balance}}}"#))),
            format!("alloc.{OWNER}.balance")
        );
    }
    for (account, field) in [
        (r#"{"nonce": "0x10000000000000000"}"#, "nonce"),
        (r#"{"code": "0x600"}"#, "code"),
        (r#"{"balance": 1, "Balance": 2}"#, "Balance"),
        (r#"{"storage": {"0xg": "0x1"}}"#, "storage.0xg"),
        (r#"{"constructor": "0x00"}"#, "constructor"),
    ] {
        assert_eq!(refused_at(&with_account(account)), format!("alloc.{OWNER}.{field}"));
    }
    assert_eq!(refused_at(&with_account("{}").replace(OWNER, &OWNER[1..])), format!("alloc.{}", &OWNER[1..]));
    let error = ChainSpec::from_json(with_account("5").as_bytes()).unwrap_err();
    assert!(error.to_string().contains(&format!("alloc.{OWNER} at line 1")), "{error}");
}

#[test]
fn an_address_may_be_repeated_only_with_the_same_contents() {
    let twice = |second| with_account(&format!(r#"{{"balance": 16}}, "0x{}": {second}"#, OWNER.to_uppercase()));
    assert_eq!(root_of(&twice(r#"{"balance": "0x10", "nonce": 0}"#)), root_of(&with_account(r#"{"balance": 16}"#)));
    for second in [r#"{"balance": 17}"#, r#"{"balance": 16, "storage": {"0x1": "0x1"}}"#] {
        assert_eq!(refused_at(&twice(second)), format!("alloc.0x{OWNER}"));
    }
    let slot_twice = with_account(r#"{"storage": {"0x1": "0x0", "0x01": "0x2"}}"#);
    assert_eq!(refused_at(&slot_twice), format!("alloc.0x{OWNER}.storage.0x1"));
    assert_eq!(refused_at(&file(r#""ethash": {}"#, r#""alloc": {}, "accounts": {}"#)), "accounts");
}

#[test]
fn the_rules_may_follow_the_accounts() {
    let spec = read(&format!(r#"{{"alloc": {{"{OWNER}": {{"balance": 1}}}}, "config": {{"chainId": 7}}}}"#));
    assert_eq!((spec.rules.chain_id(), spec.alloc.len()), (7, 1));
}

#[test]
fn other_accounts_replace_a_files_own_with_a_warning() {
    for (json, warnings) in [(with_account("{}"), 1), (file(r#""ethash": {}"#, r#""nonce": 0"#), 0)] {
        let mut spec = read(&json);
        spec.replace_alloc(Alloc::default());
        assert_eq!(spec.warnings.iter().filter(|line| line.starts_with("alloc: ")).count(), warnings);
        assert_eq!(load(&spec).unwrap(), EMPTY_ROOT_HASH);
    }
}

#[test]
fn rules_that_cannot_be_run_are_refused_with_their_path() {
    assert_eq!(refused_at("{}"), "config");
    assert_eq!(refused_at(r#"{"config": {"londonBlock": 0}}"#), "config.chainId");
    assert_eq!(refused_at(&file(r#""ethash": {}"#, r#""number": 5"#)), "number");
    for (config, field) in [
        (r#""berlinBlock": 9, "londonBlock": 5"#, "londonBlock"),
        (r#""berlinBlock": 0, "shanghaiTime": 100"#, "londonBlock"),
        (r#""petersburgBlock": 1, "constantinopleFixBlock": 2"#, "constantinopleFixBlock"),
        (r#""bogotaTime": 0"#, "bogotaTime"),
        (r#""eip158Block": 0, "eip160Block": 5"#, "eip160Block"),
        (r#""frontierBlock": 5"#, "frontierBlock"),
        (r#""qbft": {}"#, "qbft"),
        (r#""ethash": {}, "clique": {}"#, "clique"),
        (r#""osakaTime": 0, "bpo3Time": 5"#, "blobSchedule"),
        (r#""blobSchedule": {"cancun": {"target": 3}}"#, "blobSchedule.cancun.max"),
    ] {
        assert_eq!(refused_at(&with_config(config)), format!("config.{field}"));
    }
}

#[test]
fn fork_keys_that_add_nothing_are_accepted() {
    let plain = r#""eip158Block": 3, "londonBlock": 33, "terminalTotalDifficulty": 4357120"#;
    for extra in [
        r#""frontierBlock": 0, "mergeBlock": 33"#,
        r#""yolov2Block": 0, "yolov3Block": 0"#,
        r#""eip160Block": 3, "eip161Block": 3, "eip170Block": 3"#,
    ] {
        assert_eq!(read(&with_config(&format!("{plain}, {extra}"))).rules, read(&with_config(plain)).rules);
    }
}

#[test]
fn besu_implies_earlier_forks_from_a_later_one() {
    let config =
        r#""homesteadblock": 2, "constantinopleFixBlock": 5, "LONDONBLOCK": 9, "ethash": {"fixeddifficulty": 100}"#;
    let spec = read(&with_config(config));
    let starts = [Fork::Homestead, Fork::Eip155, Fork::Constantinople, Fork::Istanbul, Fork::Dao, Fork::Shanghai];
    assert_eq!(starts.map(|fork| spec.rules.start_of(fork)), [Some(2), Some(5), Some(5), Some(9), None, None]);
    assert_eq!(spec.rules.engine(), Engine::FixedDifficulty(U256::from(100)));
    assert_eq!(spec.warnings.len(), 2);

    let rules = read(&with_config(r#""cancunTime": 0"#)).rules;
    assert_eq!([Fork::Homestead, Fork::London, Fork::Shanghai].map(|fork| rules.start_of(fork)), [Some(0); 3]);
}

#[test]
fn the_total_difficulty_decides_the_merge_over_the_netsplit_block() {
    let config = r#""londonBlock": 0, "mergeNetsplitBlock": 0, "terminalTotalDifficulty": 58750000000000000000000"#;
    let rules = read(&with_config(config)).rules;
    let terminal = U256::from(58_750_000_000_000_000_000_000_u128);
    assert!(!rules.at(5, 0, terminal - U256::ONE).is_active(Fork::Paris));
    assert!(rules.at(5, 0, terminal).is_active(Fork::Paris));
}

#[test]
fn nothing_is_assumed_without_a_warning() {
    let byzantium = r#""homesteadBlock": 0, "eip150Block": 0, "eip155Block": 0, "eip158Block": 0, "byzantiumBlock": 0"#;
    let after_byzantium = |more: &str| with_config(&format!("{byzantium}, {more}"));
    assert_eq!(warned_at(&after_byzantium(r#""constantinopleBlock": 3, "petersburgBlock": 3"#)), [""; 0]);
    let span = read(&after_byzantium(r#""constantinopleBlock": 3, "petersburgBlock": 6"#));
    assert!(span.warnings[0].contains("blocks 3 to 5"), "{:?}", span.warnings);
    assert_eq!(warned_at(&after_byzantium(r#""daoForkBlock": 4"#)), ["config.daoForkSupport"]);
    assert_eq!(warned_at(&after_byzantium(r#""constantinopleBlock": 3"#)), ["config.petersburgBlock"]);
    assert_eq!(warned_at(&after_byzantium(r#""terminalTotalDifficulty": 0"#)), ["config.londonBlock"]);
    assert_eq!(warned_at(&with_account(r#"{"balanse": 1}"#)), [format!("alloc.{OWNER}.balanse")]);
    assert_eq!(warned_at(r#"{"config": {}}"#), ["gasLimit", "difficulty", "config.chainId", "alloc"]);
}

#[test]
fn the_header_has_geths_defaults() {
    let frontier = read(r#"{"config": {"chainId": 1, "ethash": {}}, "baseFeePerGas": 7}"#).header;
    assert_eq!(frontier, Header { gas_limit: 4_712_388, difficulty: U256::from(131_072), ..Header::default() });

    let prague = read(r#"{"config": {"chainId": 1, "pragueTime": 5}, "timestamp": 5}"#).header;
    let expected = Header {
        gas_limit: 4_712_388,
        timestamp: 5,
        base_fee_per_gas: Some(1_000_000_000),
        withdrawals_root: Some(EMPTY_ROOT_HASH),
        blob_gas_used: Some(0),
        excess_blob_gas: Some(0),
        parent_beacon_block_root: Some(B256::ZERO),
        requests_hash: Some(b256!("e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855")),
        ..Header::default()
    };
    assert_eq!(prague, expected);
}

#[test]
fn parity_schedules_eips_in_the_groups_of_the_forks() {
    let byzantium = r#""eip140Transition": 5, "eip211Transition": 5, "eip214Transition": 5, "eip658Transition": "0x5""#;
    let spec = read(&parity(&format!(r#"{byzantium}, "eip98Transition": "0x7fffffffffffff""#), ""));
    let geth = read(&with_config(r#""eip158Block": 0, "byzantiumBlock": 5"#));
    assert_eq!((spec.rules, spec.header, spec.alloc.len()), (geth.rules, geth.header, 0));

    assert_eq!(refused_at(&parity(r#""eip140Transition": 5"#, "")), "params.eip211Transition");
    assert_eq!(refused_at(&parity(r#""eip98Transition": 0"#, "")), "params.eip98Transition");
    assert_eq!(refused_at(&parity(r#""accountStartNonce": 1"#, "")), "params.accountStartNonce");
    assert_eq!(refused_at(&parity(byzantium, r#""blockReward": "0x1""#)), "engine.Ethash.params.blockReward");
}

#[test]
fn nethermind_lists_blob_forks_by_time() {
    let eips =
        |numbers: &[u32], suffix| numbers.iter().map(|eip| format!(r#""eip{eip}{suffix}": 0,"#)).collect::<String>();
    let osaka = eips(&[7594, 7823, 7825, 7883, 7918, 7934, 7939, 7951], "TransitionTimestamp");
    let blobs =
        r#""blobSchedule": [{"name": "bpo1", "timestamp": "0x9", "target": 1, "max": 2, "baseFeeUpdateFraction": 3}]"#;
    let deposits = r#""depositContractAddress": "0x4242424242424242424242424242424242424242""#;
    let expected =
        ChainRules::new(7).with_fork(Fork::Bpo1, 9).with_blob_schedule(Fork::Bpo1, BlobSchedule::new(1, 2, 3));
    let rules = read(&parity(&format!("{osaka} {blobs}, {deposits}"), "")).rules;
    let blobs_at = |rules: &ChainRules| rules.at(1, 9, U256::ZERO).blob_params();
    assert_eq!(blobs_at(&rules), blobs_at(&expected.with_forks_through(Fork::Osaka)));
    assert_eq!(rules.deposit_contract(), address!("4242424242424242424242424242424242424242"));
}

#[test]
fn damaged_text_never_panics() {
    let mut rng = fastrand::Rng::with_seed(2);
    let account = r#"{"balance": 1.5e3, "code": "0x60", "storage": {"0x1": "0x2"}}"#;
    for clean in [with_account(account), parity(r#""eip1283Transition": 1"#, r#""difficultyBombDelays": {}"#)] {
        for length in 0..clean.len() {
            assert!(ChainSpec::from_json(&clean.as_bytes()[..length]).is_err());
        }
        for _ in 0..2000 {
            let mut bytes = clean.clone().into_bytes();
            bytes[rng.usize(..clean.len())] = *rng.choice(b"\"{}[]:,.-+eEx09\\ \0\xff").unwrap();
            let _ = ChainSpec::from_json(&bytes);
        }
    }
    let nested = with_config(&format!(r#""notes": {}{}"#, "[".repeat(100_000), "]".repeat(100_000)));
    assert_eq!(warned_at(&nested), ["config.notes"]);
}
