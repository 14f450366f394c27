//! `snapshot import --rpc`, with no file.

use anyhow::{Result, bail};
use erastate_chain::snapshot::Summary;
use erastate_upstream::Endpoint;

use super::Target;

pub(super) fn import(_target: &Target, endpoint: &Endpoint) -> Result<Summary> {
    bail!("{endpoint}: give a file with the state")
}
