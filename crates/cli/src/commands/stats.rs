//! `stats`.

use anyhow::Result;
use erastate_client::{Chain, ColumnSize, Pruning};
use indicatif::BinaryBytes;
use serde_json::{Map, Value, json};

use crate::{output::Format, store::Database};

pub(crate) fn run(database: Database, format: Format) -> Result<()> {
    let Stats { lines, json } = Stats::of(&database.follow_chain()?)?;
    format.print(&lines, &json)
}

/// What a store keeps and how large it is, in both forms.
pub(super) struct Stats {
    pub(super) lines: Vec<String>,
    pub(super) json: Value,
}

impl Stats {
    pub(super) fn of(chain: &Chain) -> Result<Self> {
        let (head, settings, sizes) = (chain.head().number, &chain.settings(), chain.column_sizes()?);
        let (view, manifest) = (chain.view(), chain.manifest());
        let (oldest_state, oldest_header) = (view.oldest_state(), view.oldest_header());
        let oldest_block = (!manifest.is_state_only()).then(|| view.oldest_block());
        let total: Option<u64> = sizes.iter().map(|size| size.bytes).sum();
        let pruning = match settings.pruning() {
            Pruning::Archive => "archive".into(),
            _ => format!("fast, with a history of {}", settings.history()),
        };

        let mut lines = vec![
            format!("chain        {}", manifest.chain_id()),
            format!("genesis      {}", manifest.genesis_hash().map_or("not known".into(), |hash| hash.to_string())),
            format!("states       {oldest_state} to {head}"),
            format!(
                "blocks       {}",
                match oldest_block {
                    None => "none (state-only)".into(),
                    Some(oldest) if oldest > head => "none (pruned)".into(),
                    Some(oldest) => format!("{oldest} to {head}"),
                }
            ),
            format!(
                "receipts     {}",
                match view.oldest_receipts() {
                    None => "off".into(),
                    Some(oldest) if oldest > head => format!("from {oldest} on"),
                    Some(oldest) => format!("{oldest} to {head}"),
                }
            ),
            format!("headers      {oldest_header} to {head}"),
            format!("pruning      {pruning}"),
            format!("reorg depth  {}", settings.reorg_depth()),
            format!("keep blocks  {}", settings.keep_blocks().map_or("all".into(), |count| count.to_string())),
            format!("fat DB       {}", if settings.fat_db() { "yes" } else { "no" }),
            String::new(),
        ];
        let row = |name: &str, bytes: u64| format!("{name:<12} {:>11}", BinaryBytes(bytes).to_string());
        lines.extend(sizes.iter().filter_map(|size| Some(row(size.name, size.bytes?))));
        lines.push(total.map_or("This backend does not tell its sizes.".into(), |total| row("total", total)));

        let columns: Map<_, _> =
            sizes.iter().map(|&ColumnSize { name, bytes, .. }| (name.into(), bytes.into())).collect();
        let json = json!({
            "chainId": manifest.chain_id(),
            "genesis": manifest.genesis_hash(),
            "head": head,
            "oldestState": oldest_state,
            "oldestBlock": oldest_block,
            "oldestReceipts": view.oldest_receipts(),
            "oldestHeader": oldest_header,
            "pruning": settings.pruning(),
            "history": settings.history(),
            "reorgDepth": settings.reorg_depth(),
            "keepBlocks": settings.keep_blocks(),
            "receipts": settings.receipts(),
            "fatDb": settings.fat_db(),
            "stateOnly": manifest.is_state_only(),
            "columns": columns,
            "bytes": total,
        });
        Ok(Self { lines, json })
    }
}
