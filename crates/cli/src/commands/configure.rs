//! `configure`.

use anyhow::{Context, Result, ensure};
use erastate_chain::{Chain, Header};
use erastate_client::Client;
use erastate_kv_rocksdb::Access;

use super::stats::Stats;
use crate::{
    interrupt::Interrupt,
    meter::Meter,
    output::Format,
    retention::{self, Retention},
    store::Database,
    units,
};

pub(crate) fn run(database: Database, retention: &Retention, format: Format) -> Result<()> {
    // The stock backend cannot give space back.
    let stack = database.stack.with_tuned_backend();
    let database = Database { stack: &stack, ..database };
    let store = database.open(Access::Write)?;
    let manifest = database.manifest(&*store)?;
    let settings = retention.applied_to(*manifest.settings());
    database.named(Chain::<Header>::configure(store.clone(), settings, database.options()))?;

    let heading = format!("{} keeps {}.", database.name(), retention::kept(&manifest, &settings));
    if manifest.awaits_state() {
        return format.print(&[heading], &serde_json::json!({ "awaitsState": true }));
    }
    if settings.receipts() && manifest.rules().is_some() {
        fill_receipts(Client::open(store.clone(), database.options()).with_context(|| database.name())?)?;
    }
    let Stats { lines, json } = Stats::of(&database.named(Chain::follow(store, database.options()))?)?;
    format.print(&[vec![heading, String::new()], lines].concat(), &json)
}

/// Executes the blocks that lack receipts, newest first. It can be cut short, and goes on at the next `configure`.
fn fill_receipts(client: Client) -> Result<()> {
    let (view, interrupt, mut meter) = (client.chain().view(), Interrupt::catch()?, Meter::new());
    let (newest, oldest) = (view.oldest_receipts().unwrap_or(0), view.oldest_state().max(view.oldest_block()));
    drop(view);
    let mut importer = client.importer()?;
    while !interrupt.is_requested()
        && let Some(number) = importer.fill_receipts()?
    {
        let done = (newest - number) as f64 / newest.saturating_sub(oldest).max(1) as f64;
        meter.estimate(Some(done), || format!("receipts back to block {}", units::count(number)));
    }
    drop(importer);
    client.close()?;
    ensure!(!interrupt.is_requested(), "interrupted; run `configure --receipts` again to fill in the older receipts");
    Ok(())
}
