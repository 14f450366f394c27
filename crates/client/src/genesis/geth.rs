//! The spelling of geth and Besu: header fields at the top, and rules under `config`.

use alloy_consensus::Header;
use erastate_evm::{ChainRules, Engine, Fork};

use super::{
    Result, Warnings,
    fields::Fields,
    header::{self, Ethash},
    schedule::{self, Schedule},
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
];

const OTHER_ENGINES: &[&str] = &["ibft", "ibft2", "qbft", "istanbul", "aura", "bor", "parlia", "optimism", "arbitrum"];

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

pub(super) fn read(mut config: Fields, top: &mut Fields, warnings: &mut Warnings) -> Result<(ChainRules, Header)> {
    let ethash = if config.has("ethash") { Ethash::Named } else { Ethash::NotNamed };
    let mut header = header::read(top, None, ethash, warnings)?;
    let engine = read_engine(&mut config, warnings)?;
    let terminal_difficulty = config.take("terminalTotalDifficulty", value::quantity)?;

    let mut schedule = Schedule::new(path_of);
    for &(fork, keys) in FORKS {
        let start = config.take_any(keys, value::small_quantity)?;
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
    let mut rules = ChainRules::new(chain_id.unwrap_or(0)).with_engine(engine);
    if let Some(difficulty) = terminal_difficulty {
        rules = rules.with_terminal_total_difficulty(difficulty);
    }
    config.expect("zeroBaseFee", value::flag, false)?;
    config.expect("fixedBaseFee", value::flag, false)?;
    schedule::note_limit(&mut config, "contractSizeLimit", 24_576, warnings)?;
    schedule::note_limit(&mut config, "evmStackSize", 1024, warnings)?;
    config.expect("frontierBlock", value::small_quantity, 0)?;
    config.ignore(NETWORK_SETTINGS);
    config.ignore(RETIRED_FORKS);
    if let Some(key) = config.key_ending_in(&["Block", "Time"]) {
        return Err(config.refuse(&key, schedule::UNKNOWN_FORK));
    }
    let rules = schedule.finish(rules, &mut config, &header, warnings)?;
    match chain_id {
        None if rules.start_of(Fork::Eip155).is_some() => return Err(config.refuse("chainId", "missing")),
        None => warnings.add(&config.path_of("chainId"), "missing, so it is 0"),
        Some(_) => {}
    }
    config.finish(warnings);

    header::add_fork_fields(&mut header, top, &rules, warnings)?;
    Ok((rules, header))
}

fn read_engine(config: &mut Fields, warnings: &mut Warnings) -> Result<Engine> {
    if let Some(other) = OTHER_ENGINES.iter().find(|name| config.has(name)) {
        return Err(
            config.refuse(other, "only Ethash, Clique and proof-of-stake chains with Ethereum's rules can be run")
        );
    }
    match (config.object("ethash")?, config.object("clique")?) {
        (Some(_), Some(_)) => Err(config.refuse("clique", "ethash is given too, and a chain has one engine")),
        (None, Some(_)) => Ok(Engine::Clique),
        (None, None) => Ok(Engine::Ethash),
        (Some(mut ethash), None) => {
            let fixed = ethash.take("fixedDifficulty", value::quantity)?;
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
