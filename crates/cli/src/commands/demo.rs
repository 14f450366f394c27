//! `demo`.

use anyhow::{Context, Result};
use erastate_testkit::demo::Demo;

use crate::{
    interrupt::Interrupt,
    location::Location,
    output::{self, Format},
    store::{Database, Stack},
};

pub(crate) fn run(stack: &Stack, seed: u64, format: Format) -> Result<()> {
    output::note("Generating and signing a chain with a side fork...");
    let demo = Demo::generate(seed)?;

    // From here on there is a folder to remove, so Ctrl-C must not end the process by itself.
    let interrupt = Interrupt::catch()?;
    let folder =
        tempfile::Builder::new().prefix("erastate-demo-").tempdir().context("cannot make a temporary folder")?;
    let database = Database { location: &Location::Folder(folder.path().join("store")), stack };
    let story = database.create_store(|store| {
        demo.play(store, database.options(), interrupt.flag()).map_err(anyhow::Error::from_boxed)
    })?;
    format.print(&story.lines(if database.is_in_redb() { "redb" } else { "RocksDB" }), &story.json())
}
