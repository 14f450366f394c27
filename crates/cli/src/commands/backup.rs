//! `backup`.

use std::path::Path;

use anyhow::{Result, bail};
use erastate_chain::BlockId;
use indicatif::BinaryBytes;

use super::query::BlockSummary;
use crate::{location::Location, meter::Meter, output::Format, store::Database};

pub(crate) fn run(database: Database, folder: &Path, format: Format) -> Result<()> {
    let Some(source) = database.location.folder() else {
        bail!("a store in PostgreSQL is backed up with pg_dump, which also works during an import; see docs/upkeep.md");
    };
    // What is no store, or has no state yet, is refused before the folder is made.
    database.header(BlockId::Latest)?;
    let mut meter = Meter::new();
    let mut show = |share, copied| meter.estimate(share, || format!("copied {}", BinaryBytes(copied)));
    let (linked, copied) = if database.is_in_redb() {
        (0, erastate_kv_redb::backup(source, folder, &database.redb_options(), |copied| show(None, copied))?)
    } else {
        let size = erastate_kv_rocksdb::backup(source, folder, &database.rocksdb_options(), |copied, total| {
            show(Some(copied as f64 / total.max(1) as f64), copied);
        })?;
        (size.linked, size.copied)
    };
    drop(meter);

    let location = Location::Folder(folder.into());
    let head = BlockSummary::new(&Database { location: &location, ..database }.header(BlockId::Latest)?);
    let mut json = head.json();
    (json["linkedBytes"], json["copiedBytes"]) = (linked.into(), copied.into());
    let (linked, copied) = (BinaryBytes(linked), BinaryBytes(copied));
    let heading =
        format!("Wrote a backup to {location}, with {linked} in hard links and {copied} copied. Its head is:");
    format.print(&head.lines_under(heading), &json)
}
