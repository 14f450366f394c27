//! The options that say what a store keeps, which `init`, `configure` and `run` share.

use std::num::NonZeroU64;

use clap::ValueEnum;
use erastate_chain::Manifest;
use erastate_client::{Pruning, Settings};

use crate::{output, typed, units};

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Retention {
    /// Which old states to keep [in a new store: fast]
    #[arg(long, ignore_case = true)]
    pruning: Option<Keep>,
    /// How many states before the head's `fast` keeps [in a new store: 64]
    #[arg(long, value_name = "N", value_parser = typed::number)]
    history: Option<u64>,
    /// How many blocks a reorg may replace [in a new store: 64]
    #[arg(long, value_name = "N", value_parser = typed::number)]
    reorg_depth: Option<u64>,
    /// How many of the newest blocks keep their bodies, or all [in a new store: all]
    #[arg(long, value_name = "N", value_parser = bodies)]
    keep_blocks: Option<Bodies>,
    /// Keep receipts with the bodies, and an index of logs and transactions
    #[arg(long, overrides_with = "no_receipts")]
    receipts: bool,
    /// Keep none [in a new store: none]
    #[arg(long)]
    no_receipts: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Keep {
    /// The last --history blocks
    Fast,
    /// Every block
    Archive,
}

/// `None` for all.
#[derive(Clone, Copy)]
struct Bodies(Option<NonZeroU64>);

/// Zero is refused, since it means all to geth and none to others.
fn bodies(text: &str) -> Result<Bodies, &'static str> {
    match typed::limit(text) {
        _ if text.trim().eq_ignore_ascii_case("all") => Ok(Bodies(None)),
        count => count.map(|count| Bodies(Some(count))).map_err(|_| "expected a number above zero, or all"),
    }
}

impl Retention {
    /// `settings`, with those that are given in their place.
    pub(crate) fn applied_to(&self, mut settings: Settings) -> Settings {
        match self.pruning {
            Some(Keep::Archive) => settings = settings.with_pruning(Pruning::Archive),
            Some(Keep::Fast) => settings = settings.with_pruning(Pruning::Fast),
            None => {}
        }
        match (settings.pruning(), self.history) {
            (Pruning::Archive, Some(_)) => {
                output::warning("--history has no effect on an archive, which keeps every state")
            }
            (_, Some(history)) => settings = settings.with_history(history),
            (_, None) => {}
        }
        let settings = settings.with_receipts(self.receipts || (settings.receipts() && !self.no_receipts));
        let settings = self.reorg_depth.map_or(settings, |depth| settings.with_reorg_depth(depth));
        self.keep_blocks.map_or(settings, |Bodies(count)| settings.with_keep_blocks(count))
    }
}

/// What the store of `manifest` keeps under `settings`, as the end of a sentence.
pub(crate) fn kept(manifest: &Manifest, settings: &Settings) -> String {
    let states = match settings.pruning() {
        Pruning::Archive => "every state".into(),
        _ => format!("{} of history", units::counted(settings.history(), "block")),
    };
    let bodies = settings.keep_blocks().filter(|_| !manifest.is_state_only());
    let bodies = bodies.map(|count| format!(", and the bodies of {}", units::counted(count.get(), "block")));
    states + &bodies.unwrap_or_default() + if settings.receipts() { ", with receipts" } else { "" }
}
