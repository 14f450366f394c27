//! Rules that cannot be run are refused by the path of their field, and leave no store.

use std::fs;

use serde_json::{Value, json};

use crate::{geth, nethermind, sandbox::Sandbox, with};

/// Checks that `init` refuses `file` made of each member of `fields`, and names that member.
#[track_caller]
fn each_is_refused(parent: &str, fields: Value, file: impl Fn(Value) -> Value) {
    let sandbox = Sandbox::new();
    for (key, value) in fields.as_object().unwrap() {
        fs::write(sandbox.path("genesis.json"), file(json!({ key: value })).to_string()).unwrap();
        sandbox.refuses(&["init", "genesis.json"], &[&format!("{parent}.{key}")]);
        assert!(!sandbox.path("db").exists());
    }
}

#[test]
fn in_the_config_of_geth_and_besu() {
    let fields = json!({
        "enableVerkleAtGenesis": true, "enableUBTAtGenesis": true, "evmStackSize": 2048, "ecCurve": "secp256r1",
        "ecip1017EraRounds": 5_000_000, "transitions": { "qbft": [] }, "isQuorum": true, "maxCodeSize": 64,
        "eip1559FeeCollector": "0x01", "minBlobGasPrice": 2, "taiko": true, "zeroBaseFee": "maybe",
    });
    each_is_refused("config", fields, |field| geth(with(json!({ "londonBlock": 0 }), field)));
    each_is_refused("config", json!({ "contractSizeLimit": 100 }), |field| {
        geth(with(json!({ "eip158Block": 5 }), field))
    });
}

#[test]
fn in_the_params_of_nethermind_and_parity() {
    let fields = json!({
        "bogota": 0, "paris": 5, "bpo1": 5, "homestead": 3, "eip7Transition": 3, "eip3607Transition": 5,
        "validateChainIdTransition": 5, "validateReceiptsTransition": 5, "maxCodeSizeTransitionTimestamp": 5,
        "eip1559ElasticityMultiplier": 0, "eip1559BaseFeeMaxChangeDenominator": 0, "eip2935RingBufferSize": 256,
        "eip7934MaxRlpBlockSize": 1000, "eip4844BlobGasPriceUpdateFraction": 1_112_826, "eip8198SlotDurationMs": 10_000,
        "eip4844MaxBlobGasPerBlock": 262_144, "eip4844TargetBlobGasPerBlock": 131_072, "applyReward": false,
        "transactionPermissionContract": "0x01", "eip1559FeeCollectorTransition": 0, "eip3855Transition": 0,
        "eip1559BaseFeeMinValueTransition": 0, "rip7212TransitionTimestamp": 0, "eip3529Transition": 1,
    });
    each_is_refused("params", fields, |field| nethermind(with(json!({ "london": 0 }), field)));
}

#[test]
fn in_the_engine_of_nethermind_and_parity() {
    let fields = json!({
        "difficultyIncrementDivisor": 60, "metropolisDifficultyIncrementDivisor": 30, "ecip1017EraRounds": 5_000_000,
        "blockRewardContractAddress": "0x01", "daoHardforkBeneficiary": "0x01", "daoHardforkAccounts": ["0x01"],
        "difficultyBombDelays": { "0": 5_000_000, "9": 1 }, "blockReward": 1,
    });
    let engine = |engine| with(nethermind(json!({})), json!({ "engine": engine }));
    let ethash = |field| json!({ "Ethash": { "params": with(json!({ "daoHardforkTransition": 5 }), field) } });
    each_is_refused("engine.Ethash.params", fields, |field| engine(ethash(field)));
    each_is_refused("engine.clique.params", json!({ "reward": 1 }), |field| {
        engine(json!({ "Ethash": null, "clique": { "params": field } }))
    });
}

#[test]
fn in_the_header_of_nethermind_and_parity() {
    let fields = json!({ "stateUnavailable": true, "transactionsRoot": "0x01", "receiptsRoot": "0x01" });
    each_is_refused("genesis", fields, |field| with(nethermind(json!({})), json!({ "genesis": field })));
}
