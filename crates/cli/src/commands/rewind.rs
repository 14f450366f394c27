//! `rewind`.

use anyhow::Result;
use erastate_client::BlockId;

use super::query::{BlockSummary, canonical_number};
use crate::{output::Format, store::Database, units};

pub(crate) fn run(database: Database, block: BlockId, format: Format) -> Result<()> {
    let (dropped, head) = database.write_chain(|chain| {
        let (before, target) = (chain.head().number, canonical_number(chain, block)?);
        chain.writer()?.rewind(target)?;
        Ok((before - target, BlockSummary::new(&chain.head())))
    })?;
    let mut json = head.json();
    json["rewound"] = dropped.into();
    format.print(&head.lines_under(format!("Rewound by {}. The head is:", units::counted(dropped, "block"))), &json)
}
