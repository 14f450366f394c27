//! `init`.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::{Header, Sealable};
use anyhow::{Context, Result, anyhow, ensure};
use clap::{
    ValueHint,
    builder::{PossibleValuesParser, TypedValueParser},
};
use erastate_chain::{Columns, Manifest, WaitingStore};
use erastate_client::{
    BlockId, ChainRules, Client, Error, RuleChange, Settings, Store,
    genesis::{ChainSpec, GenesisError, LoadStats, Network, StateDump},
};
use erastate_upstream::{Endpoint, Upstream};
use serde_json::json;

use super::query::BlockSummary;
use crate::{
    in_file::{self, Watched, warn},
    node_url::{UrlParser, observer},
    output::Format,
    retention::{self, Retention},
    store::Database,
    typed, units,
};

#[derive(clap::Args)]
pub(crate) struct Init {
    /// A genesis file as geth, Besu, Parity or Nethermind spell it; - is standard input
    #[arg(value_parser = typed::input(), value_hint = ValueHint::FilePath, required_unless_present_any = ["chain", "state_only", "rpc"])]
    pub(super) genesis: Option<PathBuf>,
    /// Take the forks that this release has for a public network; with no genesis file, a new store waits for a state
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = network())]
    pub(super) chain: Option<Network>,
    /// Take the accounts from a dump, geth's or ours, in place of the genesis file's; - is standard input
    #[arg(long, value_name = "DUMP", requires = "genesis", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    pub(super) alloc: Option<PathBuf>,
    /// Keep only headers and states, of any chain with Ethereum's; no genesis file is needed, and no block is executed
    #[arg(long, requires = "rpc", conflicts_with_all = ["genesis", "chain"])]
    pub(super) state_only: bool,
    /// The node whose chain a state-only store is for
    #[arg(long, value_name = "URL", requires = "state_only", conflicts_with_all = ["genesis", "chain"], value_parser = UrlParser)]
    pub(super) rpc: Option<Endpoint>,
    #[command(flatten)]
    pub(super) retention: Retention,
    /// Also keep the addresses and slots behind the trie's hashed keys
    #[arg(long)]
    pub(super) fat_db: bool,
}

impl Init {
    pub(crate) fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.alloc.iter().chain(&self.genesis)
    }
}

pub(super) fn network() -> impl TypedValueParser<Value = Network> {
    PossibleValuesParser::new(Network::ALL.iter().map(|network| network.name())).try_map(|name| {
        Network::ALL.iter().copied().find(|network| network.name().eq_ignore_ascii_case(&name)).ok_or("not a network")
    })
}

/// A store as `init` has left it.
pub(super) struct Outcome {
    pub(super) manifest: Manifest,
    /// `None` for a state-only store, which may never see it.
    genesis: Option<BlockSummary>,
    changes: Vec<RuleChange>,
    /// `None` if no accounts were given.
    loaded: Option<LoadStats>,
}

pub(crate) fn run(database: Database, args: &Init, format: Format) -> Result<()> {
    print(database, &init(database, args)?, format)
}

pub(super) fn init(database: Database, args: &Init) -> Result<Outcome> {
    match (&args.genesis, args.chain, &args.rpc) {
        (Some(file), ..) => from_file(database, args, file),
        (None, Some(network), _) => from_network(database, args, network),
        (None, None, Some(endpoint)) => state_only(database, args, endpoint),
        (None, None, None) => unreachable!("clap requires one of them"),
    }
}

/// Reads a genesis file, with the accounts of the dump `alloc` if one is given.
pub(super) fn read_spec(database: Database, genesis: &Path, alloc: Option<&Path>) -> Result<ChainSpec> {
    fn read<T>(path: &Path, parse: impl FnOnce(Watched) -> Result<T, GenesisError>) -> Result<T> {
        Watched::open(path).map_err(GenesisError::Io).and_then(parse).with_context(|| path.display().to_string())
    }
    let folder = in_file::temporary_folder(database.location);
    let mut spec = read(genesis, |file| ChainSpec::from_reader_in(file, &folder))?;
    if let Some(file) = alloc {
        let dump = read(file, |file| StateDump::from_reader_in(file, &folder))?;
        warn(file, &dump.warnings);
        spec.replace_alloc(dump.alloc);
    }
    Ok(spec)
}

fn from_file(database: Database, args: &Init, file: &Path) -> Result<Outcome> {
    let mut spec = read_spec(database, file, args.alloc.as_deref())?;
    if let Some(network) = args.chain {
        spec.use_network(network);
    }
    warn(file, &spec.warnings);
    let (stated_root, source) = (spec.stated_root, args.alloc.as_deref().unwrap_or(file));
    let outcome = create(database, args, spec).map_err(|error| match error.downcast_ref() {
        Some(Error::Genesis(fault)) => anyhow!("{}: {fault}", source.display()),
        _ => error,
    })?;
    if let Some(stated) =
        stated_root.filter(|&stated| outcome.genesis.as_ref().is_some_and(|it| it.state_root != stated))
    {
        warn(file, &[format!("stateRoot: {stated} is not the root of the accounts, so it is ignored")]);
    }
    Ok(outcome)
}

/// Creates a store that waits for a state of the network, or gives the network's forks to one that has a state.
fn from_network(database: Database, args: &Init, network: Network) -> Result<Outcome> {
    database.create_store(|store| {
        let settings = settings(args, database.named(Manifest::read(&*store, Columns::DEFAULT))?.as_ref());
        let manifest = Client::init_waiting(store.clone(), network, settings, database.options());
        let manifest = manifest.with_context(|| database.name())?;
        if !manifest.awaits_state() {
            let client = Client::open(store, database.options());
            return database.use_and_close(client, |client| change_rules(client, network.rules()));
        }
        let genesis = Some(BlockSummary::new(&network.genesis().seal_slow()));
        Ok(Outcome { manifest, genesis, changes: Vec::new(), loaded: None })
    })
}

fn state_only(database: Database, args: &Init, endpoint: &Endpoint) -> Result<Outcome> {
    let upstream = Upstream::new(endpoint.clone(), Default::default());
    let chain_id = upstream.chain_id(&AtomicBool::new(false), observer(endpoint));
    let waiting = WaitingStore::<Header>::state_only(chain_id.with_context(|| endpoint.to_string())?);
    database.create_store(|store| {
        let stored = database.named(Manifest::read(&*store, Columns::DEFAULT))?;
        ensure!(
            stored.as_ref().is_none_or(Manifest::is_state_only),
            "{} exists, and is not state-only",
            database.name()
        );
        let settings = settings(args, stored.as_ref());
        let manifest = database.named(waiting.settings(settings).create(store, database.options()))?;
        Ok(Outcome { manifest, genesis: None, changes: Vec::new(), loaded: None })
    })
}

fn change_rules(client: &Client, rules: ChainRules) -> Result<Outcome> {
    let changes = client.importer()?.set_rules(rules)?;
    let genesis = Some(BlockSummary::of(client, BlockId::Number(0))?);
    Ok(Outcome { manifest: Manifest::clone(&client.chain().manifest()), genesis, changes, loaded: None })
}

/// Creates the store, or checks that it has this genesis and gives it these rules.
fn create(database: Database, args: &Init, mut spec: ChainSpec) -> Result<Outcome> {
    let (loaded, rules) = (in_file::watch_load(&mut spec.alloc), spec.rules.clone());
    let init = |store: Arc<dyn Store>| {
        let stored = Manifest::read(&*store, Columns::DEFAULT)?;
        // A store is opened under its own rules, so that their change can be told, or explained if it is refused.
        if let Some(own) = stored.as_ref().and_then(Manifest::rules) {
            spec.rules = own.clone();
        }
        Client::init(store, &spec, settings(args, stored.as_ref()), database.options())
    };
    let outcome = database.create(init, |client| change_rules(client, rules))?;
    Ok(Outcome { loaded: Some(loaded()), ..outcome })
}

/// The settings of a store that exists, or the defaults, with those that the command line gives.
fn settings(args: &Init, stored: Option<&Manifest>) -> Settings {
    let base = stored.map_or_else(Settings::default, |stored| *stored.settings());
    args.retention.applied_to(base.with_fat_db(args.fat_db || base.fat_db()))
}

fn print(database: Database, Outcome { manifest, genesis, changes, loaded }: &Outcome, format: Format) -> Result<()> {
    let (chain_id, kept) = (manifest.chain_id(), retention::kept(manifest, manifest.settings()));
    let mut json = genesis.as_ref().map_or(json!({ "stateOnly": true }), BlockSummary::json);
    json["chainId"] = chain_id.into();
    let mut contents = "is".to_owned();
    if let Some(loaded) = loaded {
        contents = format!("has {}", units::accounts_and_slots(loaded.accounts, loaded.slots));
        json["accounts"] = loaded.accounts.into();
        json["slots"] = loaded.slots.into();
    }
    let heading = format!("{} holds chain {chain_id} and keeps {kept}.", database.name());
    let mut lines = match genesis {
        Some(genesis) => genesis.lines_under(format!("{heading} Its genesis {contents}:")),
        None => vec![format!("{heading} It is state-only.")],
    };
    if manifest.awaits_state() {
        lines.push("It has no state yet; give it one with `erastate snapshot import`.".into());
        json["awaitsState"] = true.into();
    }
    if !changes.is_empty() {
        lines.push("Its rules have changed:".into());
        lines.extend(changes.iter().map(|change| format!("  {change}")));
        let described = |it: &RuleChange| json!({ "name": it.name, "before": it.before, "after": it.after });
        json["changes"] = changes.iter().map(described).collect();
    }
    format.print(&lines, &json)
}
