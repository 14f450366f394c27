//! `rewind`.

use anyhow::{Result, ensure};
use erastate_client::BlockId;

use super::query::BlockSummary;
use crate::{output::Format, store::Database, units};

pub(crate) fn run(database: Database, block: BlockId, format: Format) -> Result<()> {
    let (dropped, head) = database.write(|client| {
        let before = client.head().number;
        let target = BlockSummary::of(client, block)?;
        let canonical = target.number <= before && client.header(BlockId::Number(target.number))?.hash() == target.hash;
        ensure!(canonical, "block {} is on a side chain; rewind takes an ancestor of the head", target.hash);
        client.importer()?.rewind(target.number)?;
        Ok((before - target.number, BlockSummary::of(client, BlockId::Latest)?))
    })?;
    format.print(
        &head.lines_under(format!("Rewound by {}. The head is:", units::counted(dropped, "block"))),
        &head.json(),
    )
}
