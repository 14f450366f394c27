//! `init`.

use anyhow::{Context, Result};
use erastate_client::{BlockId, Pruning, Settings, genesis::ChainSpec};

use super::query::BlockSummary;
use crate::{
    args::{self, Init},
    output::{self, Format},
    store::Database,
    units,
};

pub(crate) fn run(database: Database, args: &Init, format: Format) -> Result<()> {
    let file = args.genesis.display();
    let spec = ChainSpec::from_file(&args.genesis).with_context(|| file.to_string())?;
    for warning in &spec.warnings {
        output::warning(&format!("{file}: {warning}"));
    }
    let settings = settings(args);
    let genesis = database.create(&spec, settings, |client| BlockSummary::of(client, BlockId::Number(0)))?;

    let kept = match settings.pruning() {
        Pruning::Archive => "every state".into(),
        _ => format!("{} of history", units::counted(settings.history(), "block")),
    };
    let (folder, chain_id) = (database.folder.display(), spec.rules.chain_id());
    let accounts = units::counted(spec.alloc.len() as u64, "account");
    let heading = format!("{folder} holds chain {chain_id} and keeps {kept}. Its genesis has {accounts}:");
    format.print(&genesis.lines_under(heading), &genesis.json())
}

fn settings(args: &Init) -> Settings {
    let mut settings = Settings::default().with_fat_db(args.fat_db);
    match (args.pruning, args.history) {
        (args::Pruning::Archive, history) => {
            settings = settings.with_pruning(Pruning::Archive);
            if history.is_some() {
                output::warning("--history has no effect on an archive, which keeps every state");
            }
        }
        (args::Pruning::Fast, Some(history)) => settings = settings.with_history(history),
        (args::Pruning::Fast, None) => {}
    }
    args.reorg_depth.map_or(settings, |depth| settings.with_reorg_depth(depth))
}
