//! The `--block` option, which many commands share.

use erastate_client::BlockId;

use crate::typed;

#[derive(clap::Args)]
pub(crate) struct At {
    /// A number, a hash, latest, safe, finalized or earliest
    #[arg(long, default_value = "latest", value_parser = typed::block)]
    pub(crate) block: BlockId,
}
