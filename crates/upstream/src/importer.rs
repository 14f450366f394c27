//! The two ways for a node's blocks to get into a chain: executed, or applied as lists of changes.

mod applying;
mod executing;
mod forks;

use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_client::ImportStats;

pub(crate) use self::{applying::Applying, executing::Executing};
use crate::{
    Error,
    error::Halt,
    link::Link,
    node::{Detail, Tip},
};

/// What a [`Session`](crate::session::Session) leaves to the kind of chain that it imports into. It has the chain's
/// writer.
pub(crate) trait Importer {
    /// How much of a block the node must still have.
    const DETAIL: Detail;

    fn stats(&self) -> &ImportStats;

    /// The node's tip, or as much of its chain as can be imported.
    fn tip(&mut self, link: &mut Link<'_>) -> Result<Tip, Halt>;

    /// Called once the store is at `tip`. It fails if that was cut short.
    fn check_can_go_on(&self, _tip: &Tip) -> Result<(), Halt> {
        Ok(())
    }

    /// Imports the blocks that lead from `base`, which is stored, to `head`, and tells of each.
    fn import(&mut self, link: &mut Link<'_>, base: BlockNumHash, head: BlockNumHash) -> Result<(), Halt>;

    fn set_head(&mut self, hash: B256) -> Result<(), Error>;

    fn set_safe(&mut self, hash: B256) -> Result<(), Error>;

    fn set_finalized(&mut self, hash: B256) -> Result<(), Error>;
}
