//! `import --rpc`.

use std::{
    ffi::OsStr,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use clap::{Arg, Command, builder::TypedValueParser, error::ErrorKind};
use erastate_client::{Client, ImportStats};
use erastate_upstream::{Endpoint, Event, Options, Upstream};

use super::{Report, progress::Progress};
use crate::{interrupt::Interrupt, output, typed, units};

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

/// clap's own parsers repeat a wrong value, which here may have a password in it.
#[derive(Clone)]
struct UrlParser;

impl TypedValueParser for UrlParser {
    type Value = Endpoint;

    fn parse_ref(&self, command: &Command, _: Option<&Arg>, url: &OsStr) -> Result<Endpoint, clap::Error> {
        url.to_string_lossy().parse().map_err(|error| command.clone().error(ErrorKind::ValueValidation, error))
    }
}

impl Node {
    pub(super) fn import(&self, endpoint: &Endpoint, client: &Client, interrupt: &Interrupt) -> Result<Report> {
        let (start, upstream) = (Instant::now(), Upstream::new(endpoint.clone(), self.options()));
        let mut printer =
            EventPrinter { endpoint, follows: self.follow, stats: ImportStats::default(), progress: None };
        let outcome = match self.follow {
            true => upstream.follow(client, interrupt.flag(), |event| printer.print(event)),
            false => upstream.sync(client, interrupt.flag(), |event| printer.print(event)),
        };
        let done =
            outcome.map_err(|error| anyhow!("{endpoint}: {error} (the head is block {})", client.head().number))?;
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
            Event::Block { block, stats, .. } => {
                self.stats = *stats;
                if let Some(progress) = &mut self.progress {
                    progress.update(block.number, block.number, stats);
                }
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
            Event::Retry(retry) => {
                let pause = units::duration(retry.pause);
                self.note(&format!("warning: {}: {}; trying again in {pause}", self.endpoint, retry.reason));
            }
            _ => {}
        }
    }

    fn note(&self, line: &str) {
        match &self.progress {
            Some(progress) => progress.note(line),
            None => output::note(line),
        }
    }
}
