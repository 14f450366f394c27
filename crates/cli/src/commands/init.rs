//! `init`.

use std::{
    env,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use anyhow::{Context, Result, anyhow};
use clap::{ValueEnum, ValueHint};
use erastate_client::{
    BlockId, Error, Pruning, Settings,
    genesis::{ChainSpec, GenesisError, LoadStats, StateDump},
};
use indicatif::HumanBytes;

use super::query::BlockSummary;
use crate::{
    location::Location,
    meter::Meter,
    output::{self, Format},
    store::Database,
    typed, units,
};

#[derive(clap::Args)]
pub(crate) struct Init {
    /// A genesis file as geth, Besu, Parity or Nethermind spell it; - is standard input
    #[arg(value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    genesis: PathBuf,
    /// Take the accounts from a dump, geth's or ours, in place of the genesis file's; - is standard input
    #[arg(long, value_name = "DUMP", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    alloc: Option<PathBuf>,
    /// Which old states to keep
    #[arg(long, default_value = "fast", ignore_case = true)]
    pruning: Keep,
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
        self.alloc.iter().chain([&self.genesis])
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Keep {
    /// The last --history blocks
    Fast,
    /// Every block
    Archive,
}

pub(crate) fn run(database: Database, args: &Init, format: Format) -> Result<()> {
    let folder = temporary_folder(database.location);
    let mut spec = read(&args.genesis, |file| ChainSpec::from_reader_in(file, &folder))?;
    if let Some(file) = &args.alloc {
        let dump = read(file, |file| StateDump::from_reader_in(file, &folder))?;
        warn(file, &dump.warnings);
        spec.replace_alloc(dump.alloc);
    }
    warn(&args.genesis, &spec.warnings);

    let (settings, chain_id, stated_root) = (settings(args), spec.rules.chain_id(), spec.stated_root);
    let source = args.alloc.as_ref().unwrap_or(&args.genesis);
    let (genesis, loaded) = create(database, spec, settings).map_err(|error| match error.downcast_ref() {
        Some(Error::Genesis(fault)) => anyhow!("{}: {fault}", source.display()),
        _ => error,
    })?;
    if let Some(stated) = stated_root.filter(|&stated| stated != genesis.state_root) {
        warn(&args.genesis, &[format!("stateRoot: {stated} is not the root of the accounts, so it is ignored")]);
    }

    let kept = match settings.pruning() {
        Pruning::Archive => "every state".into(),
        _ => format!("{} of history", units::counted(settings.history(), "block")),
    };
    let (store, contents) = (database.name(), units::accounts_and_slots(loaded.accounts, loaded.slots));
    let heading = format!("{store} holds chain {chain_id} and keeps {kept}. Its genesis has {contents}:");
    let mut json = genesis.json();
    json["chainId"] = chain_id.into();
    json["accounts"] = loaded.accounts.into();
    json["slots"] = loaded.slots.into();
    format.print(&genesis.lines_under(heading), &json)
}

/// Where the accounts wait until they are loaded. They can be as large as the store, and `/tmp` is often in memory.
fn temporary_folder(store: &Location) -> PathBuf {
    let here = PathBuf::from(".");
    let found = match store.folder() {
        // The store's folder is made only after the files have been read.
        Some(folder) => folder.ancestors().find(|folder| folder.is_dir()).map(PathBuf::from),
        None => (env::var_os("TMPDIR").map(PathBuf::from).into_iter())
            .chain(["/var/tmp".into(), env::temp_dir()])
            .find(|folder| tempfile::tempfile_in(folder).is_ok()),
    };
    found.unwrap_or(here)
}

fn read<T>(path: &Path, parse: impl FnOnce(Watched) -> Result<T, GenesisError>) -> Result<T> {
    let watched = File::open(path).map(|file| Watched { file, name: path.into(), bytes: 0, meter: Meter::new() });
    watched.map_err(GenesisError::Io).and_then(parse).with_context(|| path.display().to_string())
}

/// A file that shows how much of it has been read.
struct Watched {
    file: File,
    name: PathBuf,
    bytes: u64,
    meter: Meter,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.bytes += count as u64;
        // A pipe has no length.
        let length = Some(self.file.metadata()?.len()).filter(|&length| length >= self.bytes.max(1));
        let done = length.map(|length| self.bytes as f64 / length as f64);
        self.meter.update(done, || format!("reading {}: {}", self.name.display(), HumanBytes(self.bytes)));
        Ok(count)
    }
}

fn warn(file: &Path, warnings: &[String]) {
    for warning in warnings {
        output::warning(&format!("{}: {warning}", file.display()));
    }
}

fn create(database: Database, mut spec: ChainSpec, settings: Settings) -> Result<(BlockSummary, LoadStats)> {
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
    let genesis = database.create(&spec, settings, |client| BlockSummary::of(client, BlockId::Number(0)))?;
    Ok((genesis, progress.lock().unwrap_or_else(PoisonError::into_inner).1))
}

fn settings(args: &Init) -> Settings {
    let mut settings = Settings::default().with_fat_db(args.fat_db);
    match (args.pruning, args.history) {
        (Keep::Archive, history) => {
            settings = settings.with_pruning(Pruning::Archive);
            if history.is_some() {
                output::warning("--history has no effect on an archive, which keeps every state");
            }
        }
        (Keep::Fast, Some(history)) => settings = settings.with_history(history),
        (Keep::Fast, None) => {}
    }
    args.reorg_depth.map_or(settings, |depth| settings.with_reorg_depth(depth))
}
