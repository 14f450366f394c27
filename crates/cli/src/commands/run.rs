//! `run`: one process that follows a node and serves.

mod disk;
mod metrics;
mod progress;
mod schedule;
pub(crate) mod settings;
mod setup;

use std::{
    panic::{self, AssertUnwindSafe},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use clap::ValueHint;
use erastate_kv::DBTransaction;
use erastate_kv_rocksdb::Access;
use erastate_upstream::{Controls, Endpoint, Failover, Options};

use self::{disk::DiskGuard, progress::ProgressLog, schedule::Schedule, setup::Setup};
use super::serve::{Serve, Served};
use crate::{
    interrupt::Interrupt,
    node_url::OneUrlParser,
    output::{self, Format},
    store::Database,
    typed,
};

/// How often signals and the genesis file are looked at.
const POLL: Duration = Duration::from_millis(100);
const POLLS_PER_WRITER_CHECK: u64 = 10;

#[derive(clap::Args)]
pub(crate) struct Run {
    /// A TOML file of settings, named as the options are
    #[arg(long, env = "ERASTATE_CONFIG", value_name = "FILE", value_hint = ValueHint::FilePath)]
    #[arg(value_parser = typed::local_file())]
    config: Option<PathBuf>,
    /// The node to follow. Give it again for each fallback, in the order of preference
    #[arg(long, value_name = "URL", value_parser = OneUrlParser)]
    pub(crate) rpc: Vec<Endpoint>,
    /// How long one request to a node may take
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = typed::limit::<u32>)]
    timeout: u32,
    /// The milliseconds between two looks at the node's head
    #[arg(long, value_name = "N", default_value = "1000", value_parser = typed::limit::<u32>)]
    poll_ms: u32,
    /// Import nothing while the store's disk has fewer MiB free
    #[arg(long, value_name = "N", default_value = "2048", value_parser = typed::count::<u32>)]
    min_free_disk_mib: u32,
    #[command(flatten)]
    serve: Serve,
    #[command(flatten)]
    setup: Setup,
}

pub(crate) fn run(database: Database, args: &Run, format: Format) -> Result<()> {
    if let Some(node) = args.rpc.iter().find(|node| args.serve.listens_at(node)) {
        bail!("the node {node} is at the address of listen, so the service would follow itself; choose another port");
    }
    args.serve.log.start(tracing::Level::INFO)?;
    output::log_messages();
    tracing::info!(version = env!("CARGO_PKG_VERSION"), store = database.name(), "starting");
    let requests = Options::default().timeout(Duration::from_secs(args.timeout.into()));
    let requests = requests.poll_interval(Duration::from_millis(args.poll_ms.into()));
    let disk = DiskGuard::new(database.location, args.min_free_disk_mib);
    let mut schedule = Schedule::new(database, &args.setup)?;
    let (served, interrupt) = Interrupt::catch_after(|| {
        args.setup.prepare(database, &args.rpc, requests, &disk)?;
        Served::open(database, Access::Write)
    })?;

    let outcome = schedule.apply(&served).and_then(|()| {
        let nodes = Arc::new(Failover::new(args.rpc.clone(), requests));
        let server = served.start(&args.serve, metrics::with_nodes(args.serve.config(database), &nodes), format)?;

        while !interrupt.is_requested() {
            follow(&served, &nodes, &disk, || interrupt.is_requested() || schedule.has_changed())?;
            if schedule.has_changed()
                && let Err(error) = schedule.apply(&served)
            {
                output::error(&error.context("the forks stay as they were"));
            }
        }
        server.stop();
        Ok(())
    });
    let head = served.chain.head().number;
    let closed = served.chain.close().with_context(|| format!("cannot close {}", database.name()));
    outcome.and(closed).inspect(|()| tracing::info!(head, "stopped"))
}

/// Follows the nodes until `must_end` says so.
fn follow(served: &Served, nodes: &Failover, disk: &DiskGuard, must_end: impl Fn() -> bool + Sync) -> Result<()> {
    let (stop, hold, mut progress) = (AtomicBool::new(false), || disk.shortage(), ProgressLog::new(&served.chain));
    let controls = Controls::new(&stop).hold(&hold);
    let watch = || {
        let mut outcome = Ok(());
        for turn in 0_u64.. {
            if turn % POLLS_PER_WRITER_CHECK == 0 && outcome.is_ok() {
                outcome = check_still_the_writer(served);
            }
            if stop.fetch_or(outcome.is_err() || must_end(), Relaxed) {
                break;
            }
            thread::sleep(POLL);
        }
        outcome
    };
    thread::scope(|scope| {
        let watcher = thread::Builder::new().spawn_scoped(scope, watch)?;
        // A panic must end the process too, and not leave it serving a store that stands still.
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| match &served.client {
            Some(client) => nodes.follow(client, controls, |event| progress.note(event)),
            None => nodes.follow_state(&served.chain, controls, |event| progress.note(event)),
        }));
        stop.store(true, Relaxed);
        let (followed, watched) = outcome
            .and_then(|followed| Ok((followed, watcher.join()?)))
            .unwrap_or_else(|cause| panic::resume_unwind(cause));
        watched.and(followed.map_err(Into::into))
    })
}

/// The lock of a store on a server ends with its connection. Another writer may then change what this process serves from.
fn check_still_the_writer(Served { store, .. }: &Served) -> Result<()> {
    let check = || store.write(DBTransaction::new()).context("this process can no longer write to its store");
    if store.abilities().remote { check() } else { Ok(()) }
}
