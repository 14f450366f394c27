//! Joining a chain at a large state through the `erastate` command, beside a state a tenth that size.

mod export;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use alloy_primitives::B256;
use anyhow::ensure;
use clap::{Args, value_parser};
use erastate_chain::{Header, block_rlp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wait4::Wait4;

use crate::engine::EngineOptions;
use crate::runner::{RunReport, Subject};
use crate::workload::{Config, Sizes, Workload};
use crate::{engines, process, table};

/// A tenth of mainnet.
const ACCOUNTS: u64 = 36_000_000;
const SLOTS: u64 = 150_000_000;
const CONTRACT_PERCENT: u64 = 7;

const CACHE_MIB: usize = 4096;

/// A chain that has no accounts at block 0.
const GENESIS: &str = r#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000, "alloc": {} }"#;

#[derive(Args)]
pub struct Plan {
    /// The erastate command
    #[arg(long, value_name = "FILE")]
    erastate: PathBuf,
    /// Print the figures as JSON, in place of the tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    scale: Scale,
}

#[derive(Args, Clone, Copy)]
struct Scale {
    /// The accounts of the large state. It has 150 slots for each 36 of them
    #[arg(long, value_name = "N", default_value_t = ACCOUNTS, value_parser = value_parser!(u64).range(10_000..=1 << 29))]
    accounts: u64,
    /// Seeds every key and value
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The number of blocks
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = value_parser!(u64).range(1..))]
    blocks: u64,
}

impl Scale {
    fn sizes(self) -> Sizes {
        let accounts = self.accounts;
        Sizes { accounts, contracts: accounts * CONTRACT_PERCENT / 100, slots: accounts * SLOTS / ACCOUNTS }
    }

    fn workload(self) -> Workload {
        Workload::with_sizes(
            Config { seed: self.seed, percent: 100, state_percent: 100, blocks: self.blocks },
            self.sizes(),
        )
    }

    /// This program with a subcommand, the seed and the number of blocks.
    fn this_program(self, words: &[&str], dir: &Path) -> io::Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(words).arg(dir).args([format!("--seed={}", self.seed), format!("--blocks={}", self.blocks)]);
        Ok(command)
    }

    fn step(self, name: &str, dir: &Path) -> io::Result<Command> {
        self.this_program(&[name, &format!("--accounts={}", self.accounts)], dir)
    }
}

/// Work that takes much memory. It runs in a process of its own, since a child's peak memory starts at its parent's.
#[derive(Args)]
pub struct Step {
    dir: PathBuf,
    #[command(flatten)]
    scale: Scale,
}

impl Step {
    pub fn write_export(&self) -> anyhow::Result<B256> {
        fs::create_dir_all(&self.dir)?;
        Ok(export::write(&self.scale.workload(), self.scale.sizes(), &self.dir)?)
    }

    pub fn run(&self) -> anyhow::Result<RunReport> {
        let options = EngineOptions { cache_mib: CACHE_MIB };
        Subject { open: engines::JOINED, dir: &self.dir, options: &options }.run(self.scale.workload())
    }
}

/// What one run of the `erastate` command took.
#[derive(Clone, Copy, Serialize)]
struct Usage {
    seconds: f64,
    cpu_s: f64,
    peak_rss_mib: u64,
    written_bytes: u64,
}

#[derive(Serialize)]
struct Joined {
    /// Accounts and slots.
    keys: u64,
    load: Usage,
    disk_mib: u64,
}

#[derive(Serialize)]
struct Report {
    small: Joined,
    large: Joined,
    verify: Usage,
    export: Usage,
    large_run: RunReport,
    standard_run: RunReport,
}

impl Plan {
    pub fn report(&self) -> anyhow::Result<String> {
        let scratch = tempfile::tempdir()?;
        let [small, large, standard] = ["small", "large", "standard"].map(|name| scratch.path().join(name));
        let report = Report {
            small: self.join(Scale { accounts: self.scale.accounts / 10, ..self.scale }, &small)?,
            large: self.join(self.scale, &large)?,
            verify: measure(self.erastate(&["verify"], &large), &[], &large)?,
            export: measure(self.erastate(&["snapshot", "export", "-"], &large), &[], &large)?,
            large_run: self.run_large(&large)?,
            standard_run: self.run_standard(&standard)?,
        };
        Ok(if self.json { serde_json::to_string_pretty(&report)? } else { report.tables() })
    }

    fn erastate(&self, words: &[&str], store: &Path) -> Command {
        let mut command = Command::new(&self.erastate);
        command.args(words).arg("--db").arg(store);
        command
    }

    /// Makes a store that has joined at block 1, whose state is a generated one.
    fn join(&self, scale: Scale, store: &Path) -> anyhow::Result<Joined> {
        #[derive(Deserialize)]
        struct Genesis {
            hash: B256,
        }
        let (files, Sizes { accounts, slots, .. }) = (tempfile::tempdir()?, scale.sizes());
        let file = |name| files.path().join(name);
        eprintln!("generating {accounts} accounts and {slots} slots");
        let state_root = process::json_of(&mut scale.step("write-export", files.path())?)?;

        fs::write(file("genesis"), GENESIS)?;
        let Genesis { hash } = process::json_of(self.erastate(&["init", "--json"], store).arg(file("genesis")))?;
        let header = Header { number: 1, parent_hash: hash, state_root, ..Header::default() };
        fs::write(file("blocks"), block_rlp(&header, &[alloy_rlp::EMPTY_LIST_CODE; 2]))?;

        let mut import = self.erastate(&["snapshot", "import", "-"], store);
        import.arg(file(export::CODE)).arg("--blocks").arg(file("blocks"));
        let load = measure(import, &export::SNAPSHOT_PARTS.map(file), store)?;
        Ok(Joined { keys: accounts + slots, load, disk_mib: process::disk_bytes(store) >> 20 })
    }

    /// The standard workload finds its store in the operating system's cache, having just written it. So this one is read
    /// first.
    fn run_large(&self, store: &Path) -> anyhow::Result<RunReport> {
        for entry in fs::read_dir(store)? {
            io::copy(&mut File::open(entry?.path())?, &mut io::sink())?;
        }
        process::json_of(&mut self.scale.step("run-joined", store)?)
    }

    fn run_standard(&self, store: &Path) -> anyhow::Result<RunReport> {
        let phase = |name| self.scale.this_program(&[name, "erastate", &format!("--cache-mib={CACHE_MIB}")], store);
        process::json_of::<Value>(&mut phase("load")?)?;
        process::json_of(&mut phase("run")?)
    }
}

/// Runs `command` with `inputs` piped to it, one after another. Its time includes a sync of the file system of `dir`.
fn measure(mut command: Command, inputs: &[PathBuf], dir: &Path) -> anyhow::Result<Usage> {
    process::sync_file_system(dir);
    let (start, written) = (Instant::now(), process::written_bytes());
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?;
    let piped = child.stdin.take().map_or(Ok(()), |mut pipe| {
        inputs.iter().try_for_each(|input| io::copy(&mut File::open(input)?, &mut pipe).map(drop))
    });
    let wait4::ResUse { status, rusage } = child.wait4()?;
    ensure!(status.success(), "{command:?} failed ({status})");
    piped?;
    process::sync_file_system(dir);
    Ok(Usage {
        seconds: start.elapsed().as_secs_f64(),
        cpu_s: (rusage.utime + rusage.stime).as_secs_f64(),
        peak_rss_mib: rusage.maxrss >> 20,
        written_bytes: process::written_bytes() - written,
    })
}

impl Report {
    fn tables(&self) -> String {
        let Self { small, large, verify, export, large_run, standard_run } = self;
        let steps = [
            ("load, small", small.keys, &small.load),
            ("load, large", large.keys, &large.load),
            ("verify, large", large.keys, verify),
            ("export, large", large.keys, export),
        ];
        let step_row = |(name, keys, usage): (&str, u64, &Usage)| {
            [
                name.into(),
                keys.to_string(),
                format!("{:.1}", usage.seconds),
                format!("{:.1}", usage.cpu_s),
                usage.peak_rss_mib.to_string(),
                format!("{:.2}", usage.seconds * 1e6 / keys as f64),
                (usage.written_bytes / keys).to_string(),
            ]
        };
        let run_row = |(name, run): (&str, &RunReport)| {
            let [speed, p50, p99] = [run.blocks_per_s, run.p50_ms, run.p99_ms].map(|figure| format!("{figure:.1}"));
            [name.into(), speed, p50, p99, run.peak_rss_mib.to_string(), run.fetched_mib.to_string()]
        };
        let per_key = |figure: fn(&Usage) -> f64| {
            (figure(&large.load) / large.keys as f64) / (figure(&small.load) / small.keys as f64)
        };
        [
            table::render(["step", "keys", "s", "CPU s", "peak MiB", "us/key", "written B/key"], steps.map(step_row)),
            String::new(),
            table::render(
                ["blocks on", "blocks/s", "p50 ms", "p99 ms", "peak MiB", "read from disk MiB"],
                [("large", large_run), ("standard", standard_run)].map(run_row),
            ),
            String::new(),
            format!("time per key, large to small           {:.2}", per_key(|usage| usage.seconds)),
            format!("bytes written per key, large to small  {:.2}", per_key(|usage| usage.written_bytes as f64)),
            format!("blocks/s, large to standard            {:.2}", large_run.blocks_per_s / standard_run.blocks_per_s),
            format!("on disk, small and large               {} and {} MiB", small.disk_mib, large.disk_mib),
        ]
        .join("\n")
    }
}
