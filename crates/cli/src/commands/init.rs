//! `init`.

mod files;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use anyhow::{Result, anyhow, ensure};
use clap::{
    ValueEnum, ValueHint,
    builder::{PossibleValuesParser, TypedValueParser},
};
use erastate_chain::{Columns, Manifest};
use erastate_client::{
    BlockId, ChainRules, Client, Error, Pruning, RuleChange, Settings, Store,
    genesis::{ChainSpec, LoadStats, Network},
};
use serde_json::json;

use self::files::warn;
use super::query::BlockSummary;
use crate::{
    meter::Meter,
    output::{self, Format},
    store::{Database, NoStore},
    typed, units,
};

#[derive(clap::Args)]
pub(crate) struct Init {
    /// A genesis file as geth, Besu, Parity or Nethermind spell it; - is standard input
    #[arg(value_parser = typed::input(), value_hint = ValueHint::FilePath, required_unless_present = "chain")]
    genesis: Option<PathBuf>,
    /// Take the forks that this release has for a public network; a new store needs its genesis file for the accounts
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = network())]
    chain: Option<Network>,
    /// Take the accounts from a dump, geth's or ours, in place of the genesis file's; - is standard input
    #[arg(long, value_name = "DUMP", requires = "genesis", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    alloc: Option<PathBuf>,
    /// Which old states to keep [default: fast]
    #[arg(long, ignore_case = true)]
    pruning: Option<Keep>,
    /// How many states before the head's `fast` keeps [default: 64]
    #[arg(long, value_name = "N", value_parser = typed::number)]
    history: Option<u64>,
    /// How many blocks a reorg may replace [default: 64]
    #[arg(long, value_name = "N", value_parser = typed::number)]
    reorg_depth: Option<u64>,
    /// Also keep the addresses and slots behind the trie's hashed keys
    #[arg(long)]
    fat_db: bool,
}

impl Init {
    pub(crate) fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.alloc.iter().chain(&self.genesis)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Keep {
    /// The last --history blocks
    Fast,
    /// Every block
    Archive,
}

fn network() -> impl TypedValueParser<Value = Network> {
    PossibleValuesParser::new(Network::ALL.iter().map(|network| network.name())).try_map(|name| {
        Network::ALL.iter().copied().find(|network| network.name().eq_ignore_ascii_case(&name)).ok_or("not a network")
    })
}

/// A store as `init` has left it.
struct Outcome {
    genesis: BlockSummary,
    chain_id: u64,
    settings: Settings,
    changes: Vec<RuleChange>,
    /// `None` if no accounts were given.
    loaded: Option<LoadStats>,
}

pub(crate) fn run(database: Database, args: &Init, format: Format) -> Result<()> {
    let outcome = match (&args.genesis, args.chain) {
        (Some(file), _) => from_file(database, args, file)?,
        (None, Some(network)) => from_network(database, args, network)?,
        (None, None) => unreachable!("clap requires one of them"),
    };
    print(database, &outcome, format)
}

fn from_file(database: Database, args: &Init, file: &Path) -> Result<Outcome> {
    let mut spec = files::read_spec(database.location, file, args.alloc.as_deref())?;
    if let Some(network) = args.chain {
        spec.use_network(network);
    }
    warn(file, &spec.warnings);
    let (stated_root, source) = (spec.stated_root, args.alloc.as_deref().unwrap_or(file));
    let outcome = create(database, args, spec).map_err(|error| match error.downcast_ref() {
        Some(Error::Genesis(fault)) => anyhow!("{}: {fault}", source.display()),
        _ => error,
    })?;
    if let Some(stated) = stated_root.filter(|&stated| stated != outcome.genesis.state_root) {
        warn(file, &[format!("stateRoot: {stated} is not the root of the accounts, so it is ignored")]);
    }
    Ok(outcome)
}

/// Gives a network's forks to a store that exists.
fn from_network(database: Database, args: &Init, network: Network) -> Result<Outcome> {
    let outcome = database.write(|client| {
        let (stored, given) = (client.genesis_hash(), network.genesis().hash_slow());
        ensure!(stored == given, Error::OtherGenesis { stored, given });
        ensure!(settings(args, *client.settings()) == *client.settings(), "what a store keeps cannot be changed");
        change_rules(client, network.rules())
    });
    outcome.map_err(|error| match error.is::<NoStore>() {
        true => anyhow!("there is no store at {}; to create one, also give {network}'s genesis file", database.name()),
        false => error,
    })
}

fn change_rules(client: &Client, rules: ChainRules) -> Result<Outcome> {
    let changes = client.importer()?.set_rules(rules)?;
    let (genesis, chain_id) = (BlockSummary::of(client, BlockId::Number(0))?, client.rules().chain_id());
    Ok(Outcome { genesis, chain_id, settings: *client.settings(), changes, loaded: None })
}

/// Creates the store, or checks that it has this genesis and gives it these rules.
fn create(database: Database, args: &Init, mut spec: ChainSpec) -> Result<Outcome> {
    let progress = Arc::new(Mutex::new((None, LoadStats::default())));
    let (shared, total) = (progress.clone(), (spec.alloc.len() + spec.alloc.slots()).max(1));
    spec.alloc.on_progress(move |stats| {
        let (meter, loaded) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
        let done = (stats.accounts + stats.slots) as f64 / total as f64;
        meter
            .get_or_insert_with(Meter::new)
            .update(Some(done), || format!("loading: {}", units::accounts_and_slots(stats.accounts, stats.slots)));
        *loaded = stats;
    });
    let rules = spec.rules.clone();
    let init = |store: Arc<dyn Store>| {
        let stored = Manifest::read(&*store, Columns::DEFAULT)?;
        // A store is opened under its own rules, so that their change can be told, or explained if it is refused.
        if let Some(own) = stored.as_ref().and_then(Manifest::rules) {
            spec.rules = own.clone();
        }
        let settings = settings(args, stored.map_or_else(Settings::default, |stored| *stored.settings()));
        Client::init(store, &spec, settings, database.options())
    };
    let outcome = database.create(init, |client| change_rules(client, rules))?;
    Ok(Outcome { loaded: Some(progress.lock().unwrap_or_else(PoisonError::into_inner).1), ..outcome })
}

/// `base`, with the settings that the command line gives.
fn settings(args: &Init, base: Settings) -> Settings {
    let mut settings = base.with_fat_db(args.fat_db || base.fat_db());
    match args.pruning {
        Some(Keep::Archive) => settings = settings.with_pruning(Pruning::Archive),
        Some(Keep::Fast) => settings = settings.with_pruning(Pruning::Fast),
        None => {}
    }
    match (settings.pruning(), args.history) {
        (Pruning::Archive, Some(_)) => {
            output::warning("--history has no effect on an archive, which keeps every state")
        }
        (_, Some(history)) => settings = settings.with_history(history),
        (_, None) => {}
    }
    args.reorg_depth.map_or(settings, |depth| settings.with_reorg_depth(depth))
}

fn print(
    database: Database,
    Outcome { genesis, chain_id, settings, changes, loaded }: &Outcome,
    format: Format,
) -> Result<()> {
    let kept = match settings.pruning() {
        Pruning::Archive => "every state".into(),
        _ => format!("{} of history", units::counted(settings.history(), "block")),
    };
    let mut json = genesis.json();
    json["chainId"] = (*chain_id).into();
    let mut contents = "is".to_owned();
    if let Some(loaded) = loaded {
        contents = format!("has {}", units::accounts_and_slots(loaded.accounts, loaded.slots));
        json["accounts"] = loaded.accounts.into();
        json["slots"] = loaded.slots.into();
    }
    let heading = format!("{} holds chain {chain_id} and keeps {kept}. Its genesis {contents}:", database.name());
    let mut lines = genesis.lines_under(heading);
    if !changes.is_empty() {
        lines.push("Its rules have changed:".into());
        lines.extend(changes.iter().map(|change| format!("  {change}")));
        let described = |it: &RuleChange| json!({ "name": it.name, "before": it.before, "after": it.after });
        json["changes"] = changes.iter().map(described).collect();
    }
    format.print(&lines, &json)
}
