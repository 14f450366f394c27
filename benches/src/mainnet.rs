//! Real mainnet blocks, each on its own pre-state laid over a generated state.

mod erastate;
mod ethrex;
mod fixture;
mod revm;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum, value_parser};
use erastate_evm::revm::precompile::kzg_point_evaluation::verify_kzg_proof;
use serde::{Deserialize, Serialize};

use self::fixture::Case;
use crate::engine::{Engine, EngineOptions};
use crate::workload::{Config, Word, Workload, fold};
use crate::{engines, process, table};

/// What the benchmark asks of a client.
trait Importer {
    /// A block as the client holds it once it has decoded it.
    type Block;

    /// Writes the block's pre-state as a block of its own, reads all of that once, and decodes the block.
    fn prepare(&mut self, case: &Case) -> Result<Self::Block>;

    /// Recovers the senders, executes, checks the gas, the bloom and the receipts root, and stores the state.
    /// Returns the state root, if it computes one.
    fn import(&mut self, case: &Case, block: Self::Block) -> Result<Option<Word>>;
}

/// An engine, and the blocks that it runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Subject {
    Erastate,
    Ethrex,
    Revm,
    /// erastate on every block, and not only on those after the merge
    ErastateAll,
}

impl Subject {
    fn name(self) -> String {
        self.to_possible_value().expect("none is skipped").get_name().to_owned()
    }
}

#[derive(Args)]
struct Setup {
    /// The unpacked archive
    #[arg(long, hide = true)]
    fixture: PathBuf,
    /// Seeds the generated state
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Scales the generated state
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u64).range(1..=1000))]
    percent: u64,
    #[command(flatten)]
    options: EngineOptions,
}

#[derive(Args)]
pub struct Plan {
    /// Measure each compared engine this many times, taking turns, and report medians
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    runs: u32,
    /// Print one JSON object, from engine name to figures, in place of the table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    setup: Setup,
}

/// One engine's run, in a process of its own.
#[derive(Args)]
pub struct Step {
    subject: Subject,
    #[command(flatten)]
    setup: Setup,
}

#[derive(Serialize, Deserialize)]
pub struct Report {
    blocks: usize,
    mgas: f64,
    mgas_per_s: f64,
    cpu_s: f64,
    /// Covers the state root of every block.
    #[serde(skip_serializing_if = "Option::is_none")]
    root_checksum: Option<String>,
}

impl Plan {
    pub fn report(&self) -> Result<String> {
        let turns = (0..self.runs).flat_map(|_| [Subject::Erastate, Subject::Ethrex, Subject::Revm]);
        let mut runs = BTreeMap::<Subject, Vec<Report>>::new();
        for subject in turns {
            runs.entry(subject).or_default().push(self.measure(subject)?);
        }
        let sums = Vec::from_iter(runs.values().flatten().filter_map(|run| run.root_checksum.as_ref()));
        ensure!(sums.iter().all(|sum| *sum == sums[0]), "erastate and ethrex reach different roots: {sums:?}");
        let all = self.measure(Subject::ErastateAll)?;

        let median = |(subject, mut runs): (Subject, Vec<Report>)| {
            runs.sort_by(|a, b| b.mgas_per_s.total_cmp(&a.mgas_per_s));
            (subject, runs.swap_remove(runs.len() / 2))
        };
        let medians: BTreeMap<_, _> = runs.into_iter().map(median).collect();
        if self.json {
            return Ok(serde_json::to_string_pretty(&medians)?);
        }
        let row = |(subject, run): (&Subject, &Report)| {
            let ratio = medians[&Subject::Erastate].mgas_per_s / run.mgas_per_s;
            [
                subject.name(),
                run.blocks.to_string(),
                format!("{:.0}", run.mgas),
                format!("{:.0}", run.mgas_per_s),
                if *subject == Subject::ErastateAll { String::new() } else { format!("{ratio:.2}") },
                format!("{:.2}", run.cpu_s),
                run.root_checksum.clone().unwrap_or_default(),
            ]
        };
        let header = ["engine", "blocks", "Mgas", "Mgas/s", "ratio", "CPU s", "root_checksum"];
        Ok(table::render(header, medians.iter().chain([(&Subject::ErastateAll, &all)]).map(row)))
    }

    fn measure(&self, subject: Subject) -> Result<Report> {
        let Setup { fixture, seed, percent, options: EngineOptions { cache_mib } } = &self.setup;
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["run-mainnet", &subject.name(), "--fixture"]).arg(fixture);
        command.args([format!("--seed={seed}"), format!("--percent={percent}"), format!("--cache-mib={cache_mib}")]);
        let report: Report = process::json_of(&mut command)?;
        eprintln!("{}: {} blocks at {:.0} Mgas/s", subject.name(), report.blocks, report.mgas_per_s);
        Ok(report)
    }
}

impl Step {
    pub fn run(&self) -> Result<Report> {
        let mut cases = fixture::read(&self.setup.fixture)?;
        cases.retain(|case| self.subject == Subject::ErastateAll || case.is_after_merge());
        let scratch = tempfile::tempdir().context("cannot create a temporary directory")?;
        match self.subject {
            Subject::Erastate | Subject::ErastateAll => {
                let open =
                    |dir: &Path| engines::Erastate::open(dir, &self.setup.options, erastate_chain::Pruning::Fast);
                time(erastate::Client::new(self.loaded(scratch.path(), open)), &cases)
            }
            Subject::Ethrex => {
                time(self.loaded(scratch.path(), |dir| engines::Ethrex::open(dir, engines::Mode::Live)), &cases)
            }
            Subject::Revm => time(revm::Maps::default(), &cases),
        }
    }

    /// A store with the generated state, opened anew so that its caches hold none of that.
    fn loaded<E: Engine>(&self, dir: &Path, open: impl Fn(&Path) -> E) -> E {
        let Setup { seed, percent, .. } = self.setup;
        let mut engine = Box::new(open(dir));
        engine.load_genesis(&Workload::new(Config { seed, percent, state_percent: 100, blocks: 1 }).genesis());
        engine.finish();
        process::sync_file_system(dir);
        open(dir)
    }
}

fn time(mut importer: impl Importer, cases: &[Case]) -> Result<Report> {
    ensure!(!cases.is_empty(), "there are no blocks to run");
    load_trusted_setup();
    let (mut elapsed, mut cpu, mut root_sum) = (Duration::ZERO, Duration::ZERO, None);
    for case in cases {
        let name = || format!("block {}", case.header.number);
        let block = importer.prepare(case).with_context(name)?;
        process::wait_until_idle();
        let (start, cpu_at_start) = (Instant::now(), process::cpu_time());
        let root = importer.import(case, block).with_context(name)?;
        elapsed += start.elapsed();
        cpu += process::cpu_time() - cpu_at_start;
        root_sum = root.map(|root| fold(root_sum.unwrap_or(0), &root));
    }
    let mgas = cases.iter().map(|case| case.header.gas_used).sum::<u64>() as f64 / 1e6;
    Ok(Report {
        blocks: cases.len(),
        mgas,
        mgas_per_s: mgas / elapsed.as_secs_f64(),
        cpu_s: cpu.as_secs_f64(),
        root_checksum: root_sum.map(|sum| format!("{sum:016x}")),
    })
}

/// The first call of the point evaluation precompile in a process takes seconds. Any proof will do, even a wrong one.
fn load_trusted_setup() {
    verify_kzg_proof(&[0; 48], &[0; 32], &[0; 32], &[0; 48]);
    ethrex_crypto::kzg::warm_up_trusted_setup();
}
