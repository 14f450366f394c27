//! The spelling of geth and Besu: header fields at the top, and rules under `config`.

use alloy_consensus::Header;
use alloy_primitives::U256;
use erastate_rules::{Activation, BaseFee, ChainRules, Engine, Fork, Parameters};

use crate::{
    Result, Warnings,
    fields::Fields,
    header::{self, Ethash},
    schedule::Schedule,
    value,
};

/// Each fork's keys, the usual one first.
const FORKS: &[(Fork, &[&str])] = &[
    (Fork::Homestead, &["homesteadBlock"]),
    (Fork::Dao, &["daoForkBlock"]),
    (Fork::TangerineWhistle, &["eip150Block"]),
    (Fork::Eip155, &["eip155Block"]),
    (Fork::SpuriousDragon, &["eip158Block", "eip160Block", "eip161Block", "eip170Block"]),
    (Fork::Byzantium, &["byzantiumBlock"]),
    (Fork::Constantinople, &["constantinopleBlock"]),
    (Fork::Petersburg, &["petersburgBlock", "constantinopleFixBlock"]),
    (Fork::Istanbul, &["istanbulBlock"]),
    (Fork::MuirGlacier, &["muirGlacierBlock"]),
    (Fork::Berlin, &["berlinBlock"]),
    (Fork::London, &["londonBlock"]),
    (Fork::ArrowGlacier, &["arrowGlacierBlock"]),
    (Fork::GrayGlacier, &["grayGlacierBlock"]),
    (Fork::Paris, &["mergeNetsplitBlock", "mergeForkBlock", "preMergeForkBlock", "mergeBlock", "parisBlock"]),
    (Fork::Shanghai, &["shanghaiTime"]),
    (Fork::Cancun, &["cancunTime"]),
    (Fork::Prague, &["pragueTime"]),
    (Fork::Osaka, &["osakaTime"]),
    (Fork::Bpo1, &["bpo1Time"]),
    (Fork::Bpo2, &["bpo2Time"]),
    (Fork::Bpo3, &["bpo3Time"]),
    (Fork::Bpo4, &["bpo4Time"]),
    (Fork::Bpo5, &["bpo5Time"]),
    (Fork::Amsterdam, &["amsterdamTime"]),
];

/// Those of the merge's keys that count in the fork hash.
const NETSPLIT_KEYS: &[&str] = &["mergeNetsplitBlock", "mergeForkBlock", "preMergeForkBlock"];

const OTHER_ENGINES: &[&str] = &[
    "ibft",
    "ibft2",
    "qbft",
    "istanbul",
    "aura",
    "bor",
    "parlia",
    "optimism",
    "arbitrum",
    "taiko",
    "scroll",
    "berachain",
    "keccak256",
];

/// What Quorum, Erigon and Subnet-EVM add to the rules.
const OTHER_RULES: &[&str] = &[
    "maxCodeSize",
    "maxCodeSizeConfig",
    "burntContract",
    "minBlobGasPrice",
    "maxBlobGasPerBlock",
    "targetBlobGasPerBlock",
    "blobGasPriceUpdateFraction",
    "feeConfig",
];

/// Besu's largest `contractSizeLimit`, which is also its limit before Spurious Dragon.
const NO_CODE_SIZE_LIMIT: u64 = i32::MAX as u64;

/// These concern finding peers and syncing with them.
const NETWORK_SETTINGS: &[&str] = &[
    "eip150Hash",
    "terminalTotalDifficultyPassed",
    "terminalBlockHash",
    "terminalBlockNumber",
    "discovery",
    "checkpoint",
];

/// Trial runs of Berlin on networks that are gone. Files still carry them, and no client reads them.
const RETIRED_FORKS: &[&str] = &["yoloV1Block", "yoloV2Block", "yoloV3Block"];

fn path_of(fork: Fork) -> String {
    let keys = FORKS.iter().find(|&&(listed, _)| listed == fork);
    keys.map_or("config".into(), |(_, keys)| format!("config.{}", keys[0]))
}

pub(crate) fn read(mut config: Fields, top: &mut Fields, warnings: &mut Warnings) -> Result<(ChainRules, Header)> {
    let ethash = if config.has("ethash") { Ethash::Named } else { Ethash::NotNamed };
    let header = header::read(top, None, ethash, warnings)?;
    let engine = read_engine(&mut config, warnings)?;
    let terminal_difficulty = config.take("terminalTotalDifficulty", value::quantity)?;

    let (mut schedule, mut netsplit) = (Schedule::new(path_of), None);
    let has_netsplit = NETSPLIT_KEYS.iter().any(|key| config.has(key));
    for &(fork, keys) in FORKS {
        let start = config.take_any(keys, value::small_quantity)?;
        netsplit = if fork == Fork::Paris && has_netsplit { start } else { netsplit };
        let start = match fork {
            Fork::Dao => dao_start(start, &mut config, warnings)?,
            // The key only splits the peer network. The difficulty, where given, says when the merge is.
            Fork::Paris if terminal_difficulty.is_some() => None,
            Fork::Paris => start.inspect(|block| {
                let text = format!("missing, so the merge is taken to be at block {block}");
                warnings.add(&config.path_of("terminalTotalDifficulty"), text);
            }),
            _ => start,
        };
        schedule.set(fork, start);
    }
    schedule.read_blobs(config.object_or_empty("blobSchedule")?, warnings)?;

    let chain_id = config.take("chainId", value::small_quantity)?;
    let mut rules = ChainRules::new(chain_id.unwrap_or(0)).with_engine(engine).with_netsplit_block(netsplit);
    if let Some(difficulty) = terminal_difficulty {
        rules = rules.with_terminal_total_difficulty(difficulty);
    }
    let code_size_limit = config.take("contractSizeLimit", value::small_quantity)?;
    rules = rules.with_parameters(read_parameters(&mut config, code_size_limit)?);
    config.expect("frontierBlock", value::small_quantity, 0)?;
    config.ignore(NETWORK_SETTINGS);
    config.ignore(RETIRED_FORKS);
    for (ending, activation) in [("Block", Activation::Block as fn(u64) -> Activation), ("Time", Activation::Time)] {
        while let Some(key) = config.key_ending_in(&[ending]) {
            let start = activation(config.require(&key, value::small_quantity)?);
            schedule.set_unknown(&mut config, &key, start, &header)?;
        }
    }
    refuse_other_rules(&mut config)?;
    let rules = schedule.finish(rules, &mut config, &header, warnings)?;
    let limits_code = rules.at(1, 0, U256::ZERO).is_active(Fork::SpuriousDragon);
    if !limits_code && code_size_limit.is_some_and(|limit| limit < NO_CODE_SIZE_LIMIT) {
        let reason = "Besu applies it from the first block, which can only be done if eip158Block is 0";
        return Err(config.refuse("contractSizeLimit", reason));
    }
    match chain_id {
        None if rules.start_of(Fork::Eip155).is_some() => return Err(config.refuse("chainId", "missing")),
        None => warnings.add(&config.path_of("chainId"), "missing, so it is 0"),
        Some(_) => {}
    }
    config.finish(warnings);

    let header = header::read_fork_fields(header, top, &rules, warnings)?;
    Ok((rules, header))
}

/// Besu's settings for private chains. Its limit on code leaves that on initcode as it is.
fn read_parameters(config: &mut Fields, code_size_limit: Option<u64>) -> Result<Parameters> {
    let mut parameters = Parameters::default();
    parameters.max_code_size = code_size_limit.unwrap_or(parameters.max_code_size);
    parameters.base_fee = match (config.take("zeroBaseFee", value::flag)?, config.take("fixedBaseFee", value::flag)?) {
        (Some(true), _) => BaseFee::Zero,
        (_, Some(true)) => BaseFee::Fixed,
        _ => BaseFee::Eip1559,
    };
    // Neither of Besu's own fee markets charges for blobs.
    if parameters.base_fee != BaseFee::Eip1559 {
        parameters.min_blob_fee = 0;
    }
    for (key, address) in [
        ("withdrawalRequestContractAddress", &mut parameters.withdrawal_request_contract),
        ("consolidationRequestContractAddress", &mut parameters.consolidation_request_contract),
        ("builderDepositRequestContractAddress", &mut parameters.builder_deposit_contract),
        ("builderExitRequestContractAddress", &mut parameters.builder_exit_contract),
    ] {
        config.update(key, value::address, address)?;
    }
    Ok(parameters)
}

fn refuse_other_rules(config: &mut Fields) -> Result<()> {
    config.expect("evmStackSize", value::small_quantity, 1024)?;
    config.expect("ecCurve", value::lowercase, "secp256k1".into())?;
    config.expect("enableVerkleAtGenesis", value::flag, false)?;
    config.expect("enableUBTAtGenesis", value::flag, false)?;
    config.expect("isQuorum", value::flag, false)?;
    // Besu's transitions for Clique change only the block period, which is not checked.
    let mut transitions = config.object_or_empty("transitions")?;
    transitions.ignore(&["clique"]);
    if let Some(other) = transitions.keys().next() {
        return Err(transitions.refuse(other, "only Clique's transitions are supported"));
    }
    config.refuse_other_rules(OTHER_RULES)
}

fn read_engine(config: &mut Fields, warnings: &mut Warnings) -> Result<Engine> {
    if let Some(other) = OTHER_ENGINES.iter().find(|name| config.has(name)) {
        return Err(
            config.refuse(other, "only Ethash, Clique and proof-of-stake chains with Ethereum's rules can be run")
        );
    }
    // Besu has a second name for the object, and prefers it.
    let (ethash, fixed) = (config.object("ethash")?, config.object("fixedDifficulty")?);
    match (fixed.or(ethash), config.object("clique")?) {
        (Some(_), Some(_)) => Err(config.refuse("clique", "ethash is given too, and a chain has one engine")),
        (None, Some(_)) => Ok(Engine::Clique),
        (None, None) => Ok(Engine::Ethash),
        (Some(mut ethash), None) => {
            let fixed = ethash.take("fixedDifficulty", value::quantity)?;
            ethash.refuse_other_rules(&[])?;
            ethash.finish(warnings);
            Ok(fixed.map_or(Engine::Ethash, Engine::FixedDifficulty))
        }
    }
}

/// geth takes the fork only with `daoForkSupport`. Besu has no such key, and reads block 0 as no fork.
fn dao_start(block: Option<u64>, config: &mut Fields, warnings: &mut Warnings) -> Result<Option<u64>> {
    Ok(match config.take("daoForkSupport", value::flag)? {
        Some(supported) => block.filter(|_| supported),
        None => block.filter(|&block| block > 0).inspect(|_| {
            let text = "missing, so the DAO fork is taken, as in Besu; set it to false for geth's reading";
            warnings.add(&config.path_of("daoForkSupport"), text);
        }),
    })
}
