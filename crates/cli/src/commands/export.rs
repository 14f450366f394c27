//! `export`.

use std::{
    io::{BufWriter, Write},
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::ValueHint;
use erastate_client::{BlockId, Client, Error};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;

use super::query::canonical_number;
use crate::{out_file, output::Format, store::Database, typed, units};

#[derive(clap::Args)]
pub(crate) struct Export {
    /// The first block [default: 1, or the oldest after a snapshot]
    #[arg(long, value_name = "BLOCK", value_parser = typed::block)]
    from: Option<BlockId>,
    /// The last block
    #[arg(long, value_name = "BLOCK", default_value = "latest", value_parser = typed::block)]
    to: BlockId,
    /// Where to write; a name that ends in .gz is gzipped, and - is standard output
    #[arg(value_parser = typed::output(), value_hint = ValueHint::FilePath)]
    file: PathBuf,
}

pub(crate) fn run(database: Database, Export { from, to, file }: &Export, format: Format) -> Result<()> {
    let client = database.follow()?;
    let to = canonical_number(client.chain(), *to)?;
    let from = from.map_or(Ok(to.min(client.oldest_block().max(1))), |from| canonical_number(client.chain(), from))?;
    ensure!(from <= to, "--from names block {from}, which comes after block {to}");

    let blocks = to - from + 1;
    let done = format!("Wrote {}, {from} to {to}, to {}.", units::counted(blocks, "block"), file.display());
    let ((), written) = out_file::write(file, |out| write(&client, from..=to, out, file))?;
    written.report(format, &[done], &json!({ "from": from, "to": to, "blocks": blocks }))
}

fn write(client: &Client, numbers: RangeInclusive<u64>, out: impl Write, name: &Path) -> Result<()> {
    let outcome = if name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz")) {
        let mut gzip = GzEncoder::new(out, Compression::default());
        client.export(numbers, &mut gzip).and_then(|()| gzip.try_finish().map_err(Error::Output))
    } else {
        client.export(numbers, BufWriter::new(out))
    };
    match outcome {
        Err(Error::Output(error)) => Err(error).with_context(|| format!("cannot write {}", name.display())),
        outcome => Ok(outcome?),
    }
}
