//! `import`.

use std::{
    ops::ControlFlow,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use erastate_client::{BlockId, Client, ImportStats, Imported, StreamError, block_file::BlockFile};

use super::query::BlockSummary;
use crate::{interrupt::Interrupt, output::Format, progress::Progress, store::Database, units};

pub(crate) fn run(database: Database, files: &[PathBuf], format: Format) -> Result<()> {
    let interrupt = Interrupt::catch()?;
    let (Report { stats, time, interrupted }, head) = database
        .write(|client| Ok((import(client, files, &interrupt, |_| {})?, BlockSummary::of(client, BlockId::Latest)?)))?;
    if interrupted {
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
    }
    let mut json = head.json();
    json["imported"] = stats.imported.into();
    json["skipped"] = stats.skipped.into();
    json["transactions"] = stats.transactions.into();
    json["gas"] = stats.gas.into();
    json["reorgs"] = stats.reorgs.into();
    json["seconds"] = time.as_secs_f64().into();
    format.print(&head.lines_under(format!("{done}. The head is:")), &json)
}

pub(crate) struct Report {
    pub(crate) stats: ImportStats,
    pub(crate) time: Duration,
    pub(crate) interrupted: bool,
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
    let mut progress = Progress::new(blocks.total_bytes());
    let mut importer = client.importer()?;
    let outcome = importer.import_all(blocks, |raw, block, stats| {
        progress.update(block.number, raw.progress, stats);
        observe(block);
        if interrupt.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let interrupted = match outcome {
        Ok(flow) => flow.is_break() || interrupt.is_requested(),
        // Ctrl-C reaches a whole pipeline, so the input may end in the middle of a block.
        Err(StreamError::Source(_)) if interrupt.is_requested() => true,
        Err(error) => {
            let reason = match error {
                StreamError::Source(error) => error.to_string(),
                StreamError::Block { item, error } => format!("{}: {error}", item.location),
                StreamError::Client(error) => error.to_string(),
            };
            return Err(anyhow!("{reason} (the head is block {})", client.head().number));
        }
    };
    Ok(Report { stats: *importer.stats(), time: start.elapsed(), interrupted })
}
