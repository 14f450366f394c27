//! What a join tells while it runs.

use crate::Retry;

/// Something that has happened. The observer hears of it on the calling thread.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A stage has begun, or has got further.
    Progress(Progress),
    /// A request failed or its reply was wrong, and it will be sent again.
    Retry(Retry),
    /// An earlier join was on another block, which is not wanted or which the peer no longer has. Its ranges are dropped.
    #[non_exhaustive]
    Abandoned {
        /// The number of that block.
        number: u64,
    },
}

/// The stages of a join, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading what an earlier join has staged.
    Resume,
    /// Taking ranges from the peer. The figures include those that were staged before.
    Fetch,
    /// Building the state in the store.
    Load,
}

/// How far a stage has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The stage.
    pub stage: Stage,
    /// Accounts so far.
    pub accounts: u64,
    /// Slots so far.
    pub slots: u64,
    /// The share of the stage that is done, from 0 to 1. For a fetch it is an estimate, which can fall.
    pub done: f64,
}
