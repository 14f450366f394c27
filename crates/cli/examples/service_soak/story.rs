//! What happens to the service, and in which order.

#[path = "checks.rs"]
mod checks;
#[path = "gauges.rs"]
mod gauges;
#[allow(dead_code, reason = "the library's soak uses the rest")]
#[path = "../soak/model.rs"]
mod model;
#[path = "nodes.rs"]
mod nodes;
#[path = "service.rs"]
mod service;

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use alloy_primitives::U64;
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use rustix::process::Signal;
use serde_json::{Value, json};

use self::{
    checks::{Lag, MAX_LAG_BLOCKS, MAX_LAG_TIME},
    gauges::Gauges,
    nodes::{Nodes, SECRET},
    service::Service,
};

/// The deepest reorg. With one block more it stays within the lag that is allowed.
const REORG_DEPTH: u64 = 8;

struct Soak {
    service: Service,
    nodes: Nodes,
    rng: Rng,
    lag: Lag,
    /// `None` while the store keeps everything.
    kept: Option<Kept>,
    /// How often each thing has happened.
    counts: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Copy)]
struct Kept {
    states: u64,
    bodies: u64,
}

type Event = (&'static str, fn(&mut Soak) -> Result<()>);

/// All but the last leave the process running.
const EVENTS: [Event; 5] = [
    ("outages of one node", Soak::lose_first_node),
    ("lagging nodes", Soak::let_first_node_lag),
    ("backups", Soak::back_up),
    ("outages of both nodes", Soak::lose_both_nodes),
    ("kills", Soak::kill),
];
const ONCE: [Event; 2] = [("hard forks", Soak::hard_fork), ("cuts in retention", Soak::cut_retention)];

/// Has each event happen once, and then more until `length` has passed. The last 60% of that time have no kill, and give
/// the gauges.
pub(crate) fn run(binary: &Path, seed: u64, length: Duration) -> Result<Gauges> {
    let (service, nodes, rng) = (Service::new(binary)?, Nodes::start()?, Rng::with_seed(seed));
    let mut soak = Soak { service, nodes, rng, lag: Lag::default(), kept: None, counts: BTreeMap::new() };
    let outcome = soak.run(length);
    let log = soak.service.log().unwrap_or_default();
    let last_lines = Vec::from_iter(log.lines().skip(log.lines().count().saturating_sub(20))).join("\n");
    let gauges = outcome.with_context(|| format!("seed {seed}, after:\n{last_lines}"))?;
    check_log(&log)?;
    println!("At block {}, after:", soak.nodes.head());
    soak.counts.iter().for_each(|(what, count)| println!("{count:>10} {what}"));
    Ok(gauges)
}

fn check_log(log: &str) -> Result<()> {
    ensure!(!log.contains(SECRET), "the log has the nodes' key");
    let lines: Vec<Value> =
        log.lines().map(|line| serde_json::from_str(line).context(line.to_owned())).collect::<Result<_>>()?;
    for words in ["progress", "reorganized", "again", "flushed", "a hard fork has begun", "the import has stopped"] {
        let says = |line: &Value| line["message"].as_str().is_some_and(|message| message.contains(words));
        ensure!(lines.iter().any(says), "the log never says {words:?}");
    }
    Ok(())
}

impl Soak {
    fn run(&mut self, length: Duration) -> Result<Gauges> {
        let (started, mut gauges) = (Instant::now(), Gauges::default());
        let (nodes, lag) = ([self.nodes.first.url(), self.nodes.second.url()], MAX_LAG_TIME.as_secs());
        let settings = format!(
            "db = 'db'\ngenesis = 'genesis.json'\nrpc = {nodes:?}\npruning = 'archive'\nreorg-depth = 16\nlisten = 0\n\
             cache-mib = 32\npoll-ms = 10\nmax-lag-blocks = {MAX_LAG_BLOCKS}\nmax-lag-seconds = {lag}\n\
             min-free-disk-mib = 1\nlog-format = 'json'\n"
        );
        fs::write(self.service.path("erastate.toml"), settings)?;
        fs::write(self.service.path("genesis.json"), model::genesis()?.to_string())?;
        self.service.start()?;

        let (mut first_events, calm) = ([&EVENTS[..], &ONCE].concat(), 20 + length.as_secs() / 4);
        self.rng.shuffle(&mut first_events);
        while !first_events.is_empty() || started.elapsed() < length {
            let is_measured = first_events.is_empty() && started.elapsed() > length.mul_f64(0.4);
            for step in 0..calm {
                self.step()?;
                if is_measured && step % 20 == 0 {
                    gauges.sample(started.elapsed(), &self.service)?;
                }
            }
            let (name, event) =
                first_events.pop().unwrap_or_else(|| EVENTS[self.rng.usize(..EVENTS.len() - usize::from(is_measured))]);
            event(self).context(name)?;
            self.count(name);
        }
        self.service.end(Signal::TERM)?;
        self.service.erastate(&["verify", "--db", "db"])?;
        Ok(gauges)
    }

    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    /// A block, and now and then a reorg.
    fn step(&mut self) -> Result<()> {
        let (made, is_reorg) = (Instant::now(), self.rng.u8(..16) == 0);
        let depth = if is_reorg { self.rng.u64(1..=REORG_DEPTH).min(self.nodes.head()) } else { 0 };
        self.nodes.extend(depth, &mut self.rng)?;
        self.count(if is_reorg { "reorgs" } else { "blocks with no reorg" });
        self.catch_up(made)
    }

    /// Some blocks that the store is not waited for.
    fn burst(&mut self, blocks: u64) -> Result<Instant> {
        let made = Instant::now();
        (0..blocks).try_for_each(|_| self.nodes.extend(0, &mut self.rng)).map(|()| made)
    }

    fn lose_first_node(&mut self) -> Result<()> {
        self.nodes.first.set_up(false);
        (0..20).try_for_each(|_| self.step())?;
        self.nodes.first.set_up(true);
        Ok(())
    }

    /// Waits until the store is not ready, which it must then stay. It goes on serving at `head`.
    fn outlast_cut_off(&mut self, head: u64) -> Result<()> {
        let since = *self.lag.cut_off.insert(Instant::now());
        while since.elapsed() < MAX_LAG_TIME.mul_f64(1.2) {
            ensure!(
                self.readiness()?.number == head && self.service.get("/health")?.0 == 200,
                "it has not stood still"
            );
            self.check_replies(head)?;
            thread::sleep(Duration::from_millis(20));
        }
        self.lag.cut_off = None;
        Ok(())
    }

    fn lose_both_nodes(&mut self) -> Result<()> {
        let head = self.nodes.head();
        [&self.nodes.first, &self.nodes.second].iter().for_each(|node| node.set_up(false));
        let made = self.burst(40)?;
        self.outlast_cut_off(head)?;
        [&self.nodes.first, &self.nodes.second].iter().for_each(|node| node.set_up(true));
        let number = self.wait_for("readiness", |reply| reply.ready)?.number;
        ensure!(number == self.nodes.head(), "it is ready again at block {number}, before it has caught up");
        self.catch_up(made)
    }

    /// The store goes on with the second node. Left with the first, it is ahead of its node, and cannot know that it is current.
    fn let_first_node_lag(&mut self) -> Result<()> {
        self.nodes.set_first_behind(true)?;
        for _ in 0..5 {
            self.burst(4).and_then(|made| self.catch_up(made))?;
        }
        self.nodes.second.set_up(false);
        self.outlast_cut_off(self.nodes.head())?;
        self.nodes.second.set_up(true);
        self.nodes.set_first_behind(false)
    }

    fn kill(&mut self) -> Result<()> {
        let made = self.burst(12)?;
        thread::sleep(Duration::from_millis(self.rng.u64(..20)));
        self.service.end(Signal::KILL)?;
        self.lag.forget();
        self.service.start()?;
        self.catch_up(made)
    }

    fn back_up(&mut self) -> Result<()> {
        let (before, made) = (self.nodes.head(), self.burst(12)?);
        let head = self.service.erastate(&["backup", "--db", "db", "backup"])?;
        let number = head["number"].as_u64().filter(|&number| number >= before).context("the backup is too old")?;
        ensure!(head["hash"] == json!(self.nodes.hash(number)?), "the backup has the head {head}");
        self.service.erastate(&["verify", "--db", "backup"])?;
        fs::remove_dir_all(self.service.path("backup"))?;
        self.catch_up(made)
    }

    /// The nodes take a fork that the operator learns of only when the store has stopped at it.
    fn hard_fork(&mut self) -> Result<()> {
        let last = self.nodes.head() + 3;
        let genesis = self.nodes.schedule_fork(last + 1)?;
        self.lag.may_be_stopped = true;
        let made = self.burst(6)?;
        self.wait_for("the stop", |reply| reply.error.as_ref().is_some_and(|error| error.contains("has stopped")))?;
        let (highest, deadline) = (json!(U64::from(self.nodes.head())), Instant::now() + Duration::from_secs(60));
        loop {
            let (reply, syncing) = (self.readiness()?, self.service.call("eth_syncing", &json!([]))?["result"].take());
            ensure!(!reply.ready && reply.number == last, "at a fork, /ready gave {reply:?}");
            ensure!(
                syncing["currentBlock"] == json!(U64::from(last)) && Instant::now() < deadline,
                "eth_syncing gave {syncing}"
            );
            self.check_replies(last)?;
            if syncing["highestBlock"] == highest {
                break;
            }
        }
        fs::write(self.service.path("new.json"), genesis.to_string())?;
        fs::rename(self.service.path("new.json"), self.service.path("genesis.json"))?;
        self.catch_up(made)?;
        self.lag.may_be_stopped = false;
        Ok(())
    }

    fn cut_retention(&mut self) -> Result<()> {
        let states = (self.nodes.head() / 2).min(256);
        let Kept { states, bodies } = *self.kept.insert(Kept { states, bodies: states / 2 });
        self.service.end(Signal::TERM)?;
        let (history, keep_blocks) = (format!("--history={states}"), format!("--keep-blocks={bodies}"));
        self.service.erastate(&["configure", "--db", "db", "--pruning=fast", &history, &keep_blocks])?;
        self.lag.forget();
        self.service.start()
    }
}
