//! `export`.

use std::{
    fs::File,
    io::{BufWriter, Write},
    ops::RangeInclusive,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use erastate_client::{BlockId, Client};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;

use crate::{
    args::Export,
    output::{self, Format},
    store::Database,
    units,
};

pub(crate) fn run(database: Database, Export { from, to, file }: &Export, format: Format) -> Result<()> {
    let client = database.follow()?;
    let to = canonical_number(&client, *to)?;
    let from = from.map_or(Ok(to.min(1)), |from| canonical_number(&client, from))?;
    ensure!(from <= to, "--from names block {from}, which comes after block {to}");

    let blocks = to - from + 1;
    let done = format!("Wrote {}, {from} to {to}, to {}.", units::counted(blocks, "block"), file.display());
    let cannot_write = || format!("cannot write {}", file.display());
    // A pipe or a device cannot be replaced, and may well be standard output.
    if file.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        write(&client, from..=to, &File::create(file).with_context(cannot_write)?, file)?;
        output::note(&done);
        return Ok(());
    }
    // Concatenated blocks have no end mark, so a file gets its name only when it is whole.
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path)).with_context(cannot_write)?;
    write(&client, from..=to, draft.as_file(), file)?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    draft.persist(file).map_err(|failure| failure.error).with_context(cannot_write)?;
    format.print(&[done], &json!({ "from": from, "to": to, "blocks": blocks }))
}

fn canonical_number(client: &Client, block: BlockId) -> Result<u64> {
    let header = client.header(block)?;
    let is_canonical =
        header.number <= client.head().number && client.header(BlockId::Number(header.number))? == header;
    ensure!(is_canonical, "block {} is on a side chain; export takes canonical blocks", header.hash());
    Ok(header.number)
}

fn write(client: &Client, numbers: RangeInclusive<u64>, out: impl Write, name: &Path) -> Result<()> {
    if name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz")) {
        let mut gzip = GzEncoder::new(out, Compression::default());
        client.export(numbers, &mut gzip)?;
        return gzip.try_finish().with_context(|| format!("cannot write {}", name.display()));
    }
    Ok(client.export(numbers, BufWriter::new(out))?)
}
