//! `rewind`.

use anyhow::Result;
use erastate_client::BlockId;

use super::query::{BlockSummary, canonical_number};
use crate::{
    output::{self, Format},
    store::Database,
    units,
};

pub(crate) fn run(database: Database, block: BlockId, format: Format) -> Result<()> {
    let (dropped, head) = database.write_chain(|chain| {
        let (before, target) = (chain.head().number, canonical_number(chain, block)?);
        chain.writer()?.rewind(target)?;
        if chain.view().oldest_block() > target && !chain.manifest().is_state_only() {
            output::warning(
                "the body of the new head is pruned, so the block cannot be served; the next ones keep theirs",
            );
        }
        Ok((before - target, BlockSummary::new(&chain.head())))
    })?;
    let mut json = head.json();
    json["rewound"] = dropped.into();
    format.print(&head.lines_under(format!("Rewound by {}. The head is:", units::counted(dropped, "block"))), &json)
}
