//! `configure`.

use anyhow::Result;
use erastate_chain::{Chain, Header};
use erastate_kv_rocksdb::Access;

use super::stats::Stats;
use crate::{
    output::Format,
    retention::{self, Retention},
    store::Database,
};

pub(crate) fn run(database: Database, retention: &Retention, format: Format) -> Result<()> {
    // The stock backend cannot give space back.
    let stack = database.stack.with_tuned_backend();
    let database = Database { stack: &stack, ..database };
    let store = database.open(Access::Write)?;
    let manifest = database.manifest(&*store)?;
    let settings = retention.applied_to(*manifest.settings());
    database.named(Chain::<Header>::configure(store.clone(), settings, database.options()))?;

    let heading = format!("{} keeps {}.", database.name(), retention::kept(&settings));
    if manifest.awaits_state() {
        return format.print(&[heading], &serde_json::json!({ "awaitsState": true }));
    }
    let Stats { lines, json } = Stats::of(&database.named(Chain::follow(store, database.options()))?)?;
    format.print(&[vec![heading, String::new()], lines].concat(), &json)
}
