//! Runs several engines and sets their figures side by side.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, ensure};
use clap::{Args, builder::PossibleValuesParser, value_parser};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::EngineOptions;
use crate::runner::{LoadReport, RunReport};
use crate::workload::Config;
use crate::{engines, process, table};

/// The `erastate` engine of that release's own benchmark, which `benches/compare` puts beside this program by this name.
const RELEASE: &str = "erastate-0.1";

#[derive(Args)]
pub struct Plan {
    /// The engines, separated by commas; ratios are of the first to each
    #[arg(long, value_delimiter = ',', default_values_t = engines::defaults())]
    #[arg(value_parser = PossibleValuesParser::new(engines::names().chain([RELEASE])))]
    engines: Vec<String>,
    /// Measure each engine this many times, taking turns, and report medians
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    runs: u32,
    /// Print one JSON object, from engine name to figures, in place of the table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    options: EngineOptions,
}

#[derive(Clone, Serialize)]
struct Measurement {
    #[serde(flatten)]
    load: LoadReport,
    #[serde(flatten)]
    run: RunReport,
}

impl Plan {
    pub fn execute(&self) -> anyhow::Result<()> {
        let mut measurements = BTreeMap::<&str, Vec<Measurement>>::new();
        for run in 1..=self.runs {
            for engine in &self.engines {
                eprint!("{engine}, run {run} of {}: ", self.runs);
                let measurement = self.measure(engine).inspect_err(|_| eprintln!())?;
                eprintln!("{:.2} blocks/s", measurement.run.blocks_per_s);
                measurements.entry(engine).or_default().push(measurement);
            }
        }
        let medians: BTreeMap<_, _> = measurements.iter().map(|(engine, all)| (*engine, median(all))).collect();
        if self.json {
            println!("{}", serde_json::to_string_pretty(&medians)?);
        } else {
            println!("{}", self.table(&medians));
        }
        check_agreement(&measurements)
    }

    fn measure(&self, engine: &str) -> anyhow::Result<Measurement> {
        let scratch = tempfile::tempdir().context("cannot create a temporary directory")?;
        let dir = scratch.path().join("store");
        let load: LoadReport = self.phase("load", engine, &dir)?;
        eprint!("loaded in {:.1} s, ", load.load_s);
        let run: RunReport = self.phase("run", engine, &dir)?;
        ensure!(run.answers.start_root == load.genesis_root, "{engine} did not start from its genesis");
        Ok(Measurement { load, run })
    }

    /// Runs a phase in a new process, so that its caches start cold and its peak memory is its own.
    fn phase<T: DeserializeOwned>(&self, phase: &str, engine: &str, dir: &Path) -> anyhow::Result<T> {
        let Config { seed, percent, state_percent, blocks } = self.config;
        let EngineOptions { cache_mib } = self.options;
        let this = std::env::current_exe()?;
        let (program, engine) =
            if engine == RELEASE { (this.with_file_name(RELEASE), "erastate") } else { (this, engine) };
        process::json_of(Command::new(program).args([phase, engine]).arg(dir).args([
            format!("--seed={seed}"),
            format!("--percent={percent}"),
            format!("--state-percent={state_percent}"),
            format!("--blocks={blocks}"),
            format!("--cache-mib={cache_mib}"),
        ]))
    }

    fn table(&self, medians: &BTreeMap<&str, Measurement>) -> String {
        let first = &medians[self.engines[0].as_str()];
        let header = ["engine", "blocks/s", "ratio", "p50 ms", "p99 ms", "peak MiB", "written MiB", "load s", "ratio"];
        let row = |engine: &String| {
            let Measurement { load, run } = &medians[engine.as_str()];
            [
                engine.clone(),
                format!("{:.2}", run.blocks_per_s),
                format!("{:.2}", first.run.blocks_per_s / run.blocks_per_s),
                format!("{:.1}", run.p50_ms),
                format!("{:.1}", run.p99_ms),
                run.peak_rss_mib.to_string(),
                run.written_mib.to_string(),
                format!("{:.2}", load.load_s),
                format!("{:.2}", load.load_s / first.load.load_s),
            ]
        };
        let (name, answers) = (&self.engines[0], &first.run.answers);
        [
            table::render(header, self.engines.iter().map(row)),
            format!("\nA ratio says how many times as fast {name} is. Its answers:"),
            format!("genesis_root   {}", answers.start_root),
            format!("final_root     {}", answers.final_root),
            format!("root_checksum  {}", answers.root_checksum),
            format!("read_checksum  {}", answers.read_checksum),
        ]
        .join("\n")
    }
}

/// The run of median speed with the load of median speed. Of two in the middle, it is the slower.
fn median(measurements: &[Measurement]) -> Measurement {
    let middle = |seconds: fn(&Measurement) -> f64| {
        let mut sorted: Vec<_> = measurements.iter().collect();
        sorted.sort_by(|a, b| seconds(a).total_cmp(&seconds(b)));
        sorted[sorted.len() / 2]
    };
    Measurement { load: middle(|m| m.load.load_s).load.clone(), run: middle(|m| m.run.total_s).run.clone() }
}

/// Every run of every engine must have read the same values and reached the same roots.
fn check_agreement(measurements: &BTreeMap<&str, Vec<Measurement>>) -> anyhow::Result<()> {
    let mut all = measurements.iter().flat_map(|(engine, runs)| runs.iter().map(move |m| (engine, &m.run.answers)));
    let (first, expected) = all.next().context("no engine was run")?;
    for (engine, answers) in all {
        ensure!(answers == expected, "the engines disagree\n{first}: {expected:?}\n{engine}: {answers:?}");
    }
    Ok(())
}
