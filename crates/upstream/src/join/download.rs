//! A join whose block is chosen.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::{Header, Sealed};
use erastate_chain::snapshot::{Join, Summary};

use super::{Error, Event, fetch, load, part::Part, peer::RawAnchor, staging::Staging};
use crate::{Options, connection::Connection};

/// A block that the store would take, and whose state is yet to come. [`Plan::begin`](super::Plan::begin) makes one.
pub struct Download {
    pub(super) connection: Arc<Connection>,
    pub(super) options: Options,
    pub(super) staging: Staging,
    pub(super) join: Join,
    pub(super) raw: RawAnchor,
    pub(super) header: Sealed<Header>,
    /// `None` unless the folder already has this block's anchor.
    pub(super) parts: Option<Vec<Part>>,
    /// The number of another block, whose anchor the folder has.
    pub(super) abandoned: Option<u64>,
}

impl Download {
    /// The block. Compare its hash with one that you trust.
    pub fn header(&self) -> &Sealed<Header> {
        &self.header
    }

    /// Fetches the ranges that are not staged yet, makes the block the store's head, and removes what was staged.
    ///
    /// Setting `stop` ends it with [`Error::Stopped`]. Requests that are under way are left to end on other threads.
    pub fn finish(self, stop: &AtomicBool, mut observe: impl FnMut(Event)) -> Result<Summary, Error> {
        let Self { connection, options, staging, mut join, raw, header, parts, abandoned } = self;
        if let Some(number) = abandoned {
            observe(Event::Abandoned { number });
        }
        let mut parts = match parts {
            Some(parts) => parts,
            None => staging.set_anchor(&raw).and_then(|()| staging.parts(header.state_root, stop, &mut observe))?,
        };
        fetch::all(&connection, options, &header, &mut parts, stop, &mut observe)?;
        load::all(&parts, join.loader(), stop, &mut observe)?;
        let summary = join.finish(raw.anchor)?;
        drop(parts);
        staging.remove().map(|()| summary)
    }
}

impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download").field("anchor", &self.raw.anchor).finish_non_exhaustive()
    }
}
