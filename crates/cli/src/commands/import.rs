//! `import`.

mod node;
mod progress;

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use clap::ValueHint;
use erastate_client::{Chain, Client, ImportStats, Imported, StreamError, block_file::BlockFile};
use erastate_kv_rocksdb::Access;

use self::progress::Progress;
use super::query::BlockSummary;
use crate::{
    interrupt::Interrupt,
    output::{self, Format},
    store::Database,
    typed, units,
};

const WORTH_A_BREAKDOWN: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Import {
    /// RLP, era1, ere or hex files, plain or gzipped, or folders of them; - is standard input
    #[arg(value_name = "FILE", required_unless_present_any = node::OPTIONS, conflicts_with_all = node::OPTIONS)]
    #[arg(value_parser = typed::input(), value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    node: node::Node,
}

pub(crate) fn run(database: Database, Import { files, node }: &Import, format: Format) -> Result<()> {
    // An error about the file would repeat the URL, with any key in it.
    if files.iter().any(|file| file.to_string_lossy().contains("://") && !file.exists()) {
        bail!("a URL is not a file; to take blocks from a node, use --rpc URL");
    }
    let interrupt = Interrupt::catch()?;
    let with_head = |report, chain: &Chain| (report, BlockSummary::new(&chain.head()), chain.view().oldest_block());
    let (report, head, oldest) = match (&node.rpc, is_state_only(database)) {
        (None, true) => bail!(
            "{} is state-only, so it cannot execute blocks from a file; take their changes from a node with --rpc",
            database.name()
        ),
        (None, false) => {
            database.write(|client| Ok(with_head(import(client, files, &interrupt, |_| {})?, client.chain())))?
        }
        (Some(endpoint), true) => {
            database.write_chain(|chain| Ok(with_head(node.apply(endpoint, chain, &interrupt)?, chain)))?
        }
        (Some(endpoint), false) => {
            database.write(|client| Ok(with_head(node.execute(endpoint, client, &interrupt)?, client.chain())))?
        }
    };
    let Report { stats, time, interrupted } = report;
    // A signal is how following ends.
    if interrupted && !node.follow {
        bail!("interrupted with the head at block {}; run the same command again to go on", head.number);
    }

    let mut done = format!("Imported {}", units::counted(stats.imported, "block"));
    if stats.imported > 0 {
        let transactions = units::counted(stats.transactions, "transaction");
        let speed = units::speed(stats.imported, stats.gas, time);
        done += &format!(" with {transactions} in {} ({speed})", units::duration(time));
    }
    if stats.reorgs > 0 {
        done += &format!(", through {}", units::counted(stats.reorgs, "reorg"));
    }
    if stats.skipped > 0 {
        done += &format!("; skipped {} already in the store", units::count(stats.skipped));
        done += if oldest > 0 { " or older than its snapshot" } else { "" };
    }
    let mut json = head.json();
    json["imported"] = stats.imported.into();
    json["skipped"] = stats.skipped.into();
    json["transactions"] = stats.transactions.into();
    json["gas"] = stats.gas.into();
    json["reorgs"] = stats.reorgs.into();
    json["seconds"] = time.as_secs_f64().into();
    json["secondsIn"] = report.phases().map(|(name, time)| (name, time.as_secs_f64())).into_iter().collect();
    if stats.imported > 0 && time >= WORTH_A_BREAKDOWN {
        output::note(&format!("Time went to {}.", report.shares()));
    }
    format.print(&head.lines_under(format!("{done}. The head is:")), &json)
}

/// A store whose manifest cannot be read counts as an ordinary one. Opening it for writing then tells what is wrong.
fn is_state_only(database: Database) -> bool {
    let manifest = database.open(Access::Follow).and_then(|store| database.manifest(&*store));
    manifest.is_ok_and(|manifest| manifest.is_state_only())
}

#[derive(Clone, Copy)]
pub(crate) struct Report {
    pub(crate) stats: ImportStats,
    pub(crate) time: Duration,
    pub(crate) interrupted: bool,
}

impl Report {
    fn phases(&self) -> [(&'static str, Duration); 5] {
        let ImportStats { evm_time, read_time, root_time, write_time, wait_time, .. } = self.stats;
        [("evm", evm_time), ("reads", read_time), ("roots", root_time), ("writes", write_time), ("waiting", wait_time)]
    }

    /// Each phase's share of the time.
    pub(crate) fn shares(&self) -> String {
        let share = |(name, time): (&str, Duration)| format!("{name} {:.0}%", 100.0 * time.div_duration_f64(self.time));
        match self.phases().map(share) {
            [_evm, rest @ ..] if self.stats.evm_time.is_zero() => format!("{} for the node", rest.join(", ")),
            all => format!("{} for blocks and their senders", all.join(", ")),
        }
    }
}

/// Imports files with progress on show, and tells `observe` of each block.
pub(crate) fn import(
    client: &Client,
    files: &[PathBuf],
    interrupt: &Interrupt,
    mut observe: impl FnMut(&Imported),
) -> Result<Report> {
    let start = Instant::now();
    let blocks = BlockFile::open_all(files);
    let mut progress = Progress::new(blocks.total_bytes(), ImportStats::default());
    let mut importer = client.importer()?;
    let outcome = importer.import_all(blocks, interrupt.flag(), |raw, block, stats| {
        progress.update(block.number, raw.progress, stats);
        observe(block);
    });
    let interrupted = match outcome {
        Ok(flow) => flow.is_break() || interrupt.is_requested(),
        // Ctrl-C reaches a whole pipeline, so the input may end in the middle of a block.
        Err(StreamError::Source(_)) if interrupt.is_requested() => true,
        Err(error) => {
            let reason = match error {
                StreamError::Block { item, error } => format!("{}: {error}", item.location),
                error => error.to_string(),
            };
            return Err(anyhow!("{reason} (the head is block {})", client.head().number));
        }
    };
    Ok(Report { stats: *importer.stats(), time: start.elapsed(), interrupted })
}
