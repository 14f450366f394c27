//! Joins a chain by taking a state from another erastate.
//!
//! A [`Plan`] names the peer and the block. Its [`Download`] fetches the state in ranges, several at a time, into a staging
//! folder, and then loads it into the store.
//!
//! - The peer is trusted for the choice of the block, unless its hash is given, and for its total difficulty. A range
//!   is staged only once it has been proven under that block's state root.
//! - A join that is stopped or killed goes on from the staged ranges, and stays on their block if it can.
//! - The store keeps its old head until the whole state is in it. Memory does not grow with the state.
//!
//! ```
//! use std::sync::{Arc, atomic::AtomicBool};
//!
//! use erastate_chain::{Options, Store, snapshot::Join};
//! use erastate_upstream::{Endpoint, join::Plan};
//!
//! fn join(store: Arc<dyn Store>, peer: Endpoint, stop: &AtomicBool) -> Result<u64, Box<dyn std::error::Error>> {
//!     let plan = Plan::new(peer, Default::default(), "staging");
//!     let download = plan.begin(Join::begin(store, Options::default())?, stop, |_| ())?;
//!     Ok(download.finish(stop, |event| println!("{event:?}"))?.header.number)
//! }
//! ```

mod cursor;
mod download;
mod error;
mod event;
mod fetch;
mod load;
mod part;
mod peer;
mod plan;
mod record;
mod staging;
mod tally;

pub use download::Download;
pub use error::Error;
pub use event::{Event, Progress, Stage};
pub use plan::Plan;
