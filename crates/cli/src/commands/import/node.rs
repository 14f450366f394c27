//! `import --rpc`.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use erastate_client::{Chain, Client, ImportStats};
use erastate_upstream::{Endpoint, Error, Event, Options, Upstream};

use super::{Report, progress::Progress};
use crate::{
    interrupt::Interrupt,
    node_url::{UrlParser, warn_of},
    output, typed, units,
};

/// The options that cannot be combined with block files.
pub(super) const OPTIONS: [&str; 4] = ["rpc", "follow", "timeout", "retries"];

#[derive(clap::Args)]
pub(super) struct Node {
    /// Take blocks from this node's JSON-RPC, up to its head
    #[arg(long, value_name = "URL", value_parser = UrlParser)]
    pub(super) rpc: Option<Endpoint>,
    /// Stay with the node until Ctrl-C, through its reorgs and outages
    #[arg(long, requires = "rpc")]
    pub(super) follow: bool,
    /// How long one request to the node may take [default: 30]
    #[arg(long, value_name = "SECONDS", requires = "rpc", value_parser = typed::limit::<u32>)]
    timeout: Option<u32>,
    /// How often in a row to ask again before giving up [default: 6]
    #[arg(long, value_name = "N", requires = "rpc", conflicts_with = "follow", value_parser = typed::count::<u32>)]
    retries: Option<u32>,
}

impl Node {
    /// Takes whole blocks, and executes them.
    pub(super) fn execute(&self, endpoint: &Endpoint, client: &Client, interrupt: &Interrupt) -> Result<Report> {
        self.import(endpoint, client.chain(), |upstream, printer| match self.follow {
            true => upstream.follow(client, interrupt.flag(), |event| printer.print(event)),
            false => upstream.sync(client, interrupt.flag(), |event| printer.print(event)),
        })
    }

    /// Takes headers and their blocks' changes, for a state-only chain.
    pub(super) fn apply(&self, endpoint: &Endpoint, chain: &Chain, interrupt: &Interrupt) -> Result<Report> {
        self.import(endpoint, chain, |upstream, printer| match self.follow {
            true => upstream.follow_state(chain, interrupt.flag(), |event| printer.print(event)),
            false => upstream.sync_state(chain, interrupt.flag(), |event| printer.print(event)),
        })
    }

    fn import(
        &self,
        endpoint: &Endpoint,
        chain: &Chain,
        run: impl FnOnce(&Upstream, &mut EventPrinter) -> Result<erastate_upstream::Report, Error>,
    ) -> Result<Report> {
        let (start, upstream) = (Instant::now(), Upstream::new(endpoint.clone(), self.options()));
        let mut printer =
            EventPrinter { endpoint, follows: self.follow, stats: ImportStats::default(), progress: None };
        let done = run(&upstream, &mut printer)
            .map_err(|error| anyhow!("{endpoint}: {error} (the head is block {})", chain.head().number))?;
        let (mut stats, time) = (done.stats, start.elapsed());
        stats.wait_time = time.saturating_sub(stats.evm_time + stats.read_time + stats.root_time + stats.write_time);
        Ok(Report { stats, time, interrupted: done.stopped })
    }

    fn options(&self) -> Options {
        let mut options = Options::default();
        if let Some(seconds) = self.timeout {
            options = options.timeout(Duration::from_secs(seconds.into()));
        }
        self.retries.map_or(options, |retries| options.retries(retries))
    }
}

/// Prints events to standard error.
struct EventPrinter<'a> {
    endpoint: &'a Endpoint,
    follows: bool,
    stats: ImportStats,
    /// Shown while blocks are being fetched.
    progress: Option<Progress>,
}

impl EventPrinter<'_> {
    fn print(&mut self, event: Event<'_>) {
        match event {
            Event::Fetching { last, .. } => self.progress = Some(Progress::new(Some(last), self.stats)),
            Event::Block { block, stats, .. } => self.advance(block.number, stats),
            Event::Applied { number, stats, .. } => self.advance(number, stats),
            Event::Source { method, number, .. } => {
                self.note(&format!("block {}: taking changes from {method}", units::count(number)));
            }
            Event::Reorg { from, to, .. } => {
                let [from, to] = [from, to].map(units::count);
                self.note(&format!("block {to}: a reorg from block {from} of another fork"));
            }
            Event::Reached { number, hash, .. } => {
                self.progress = None;
                if self.follows {
                    self.note(&format!("block {}: at the node's head, {hash}", units::count(number)));
                }
            }
            Event::Behind { node, head, .. } => {
                let [node, head] = [node, head].map(units::count);
                self.note(&format!("block {head}: ahead of the node, which is at block {node}"));
            }
            Event::OtherForks(mismatch) => {
                let stop =
                    mismatch.stop_time.map(|time| format!(" (no block from time {time} on is imported until then)"));
                self.note(&format!("warning: {}: {mismatch}{}", self.endpoint, stop.unwrap_or_default()));
            }
            Event::Retry(retry) => warn_of(retry, self.endpoint, |line| self.note(line)),
            _ => {}
        }
    }

    fn advance(&mut self, number: u64, stats: &ImportStats) {
        self.stats = *stats;
        if let Some(progress) = &mut self.progress {
            progress.update(number, number, stats);
        }
    }

    fn note(&self, line: &str) {
        match &self.progress {
            Some(progress) => progress.note(line),
            None => output::note(line),
        }
    }
}
