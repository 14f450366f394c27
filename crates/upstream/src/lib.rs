//! Takes blocks from an Ethereum node's JSON-RPC and imports them into a [`Client`].
//!
//! An [`Upstream`] is a node at an [`Endpoint`]. It can [`sync`](Upstream::sync) a client to the node's head once, or
//! [`follow`](Upstream::follow) the node until it is told to stop. [`sync_state`](Upstream::sync_state) and
//! [`follow_state`](Upstream::follow_state) do the same for a state-only [`Chain`], with no EVM: they ask for each
//! block's header and its changes. A [`Failover`] follows the best of several nodes, and outlasts every error.
//!
//! A [pinned](Upstream::pin) block needs no store: it gives a forked state with real roots, and its own witness.
//!
//! - The node chooses the chain and is trusted with nothing else. A block reaches the importer only if its header has
//!   its hash, its body has the header's roots, and it follows the block before it. So a bad reply is never taken for
//!   a bad block.
//! - A block's changes are stored only if they lead to the state root in its header.
//! - The head and the markers move back only to join another fork, never because the node is behind.
//! - The import stops before a fork that the node's `eth_config` has and the store lacks.
//! - Whoever serves the chain learns how far the node is ahead, and why an import has stopped: see [`Chain::sync_status`].
//! - An error from the node counts as "no such block" only if it says so.
//! - The calling thread never waits on the network without watching the stop flag.
//! - No error or event has the credentials, the path or the query of the URL in it, nor any part of a proxy's URL.
//!
//! ```
//! use std::sync::atomic::AtomicBool;
//!
//! use erastate_upstream::{Client, Endpoint, Error, Event, Options, Upstream};
//!
//! fn follow(client: &Client, node: Endpoint, stop: &AtomicBool) -> Result<(), Error> {
//!     Upstream::new(node, Options::default()).follow(client, stop, |event| {
//!         if let Event::Block { block, .. } = event {
//!             println!("block {}", block.number);
//!         }
//!     })?;
//!     Ok(())
//! }
//!
//! let node: Endpoint = "https://me:secret@node.example/v3/key".parse()?;
//! assert_eq!(node.to_string(), "https://node.example");
//! # Ok::<(), Error>(())
//! ```

mod ancestor;
mod anchor;
mod backoff;
mod batch_size;
mod block;
mod changes;
mod connection;
mod endpoint;
mod environment;
mod error;
mod failover;
mod fault;
mod forks;
mod forward;
mod importer;
pub mod join;
mod link;
mod node;
mod options;
mod pinned;
mod reply;
mod report;
mod session;
mod status;
mod task;
mod upstream;
mod witness;

pub use anchor::{AnchorAt, RequestError};
pub use endpoint::Endpoint;
pub use erastate_account_state::{EmptyAccounts, State};
pub use erastate_client::{B256, BlockId, Chain, ChainRules, Client, ImportStats, Imported, Outcome};
pub use erastate_witness::fork::{ForkBackend, ForkError, ForkOptions};
pub use error::Error;
pub use failover::{Controls, Failover, NodeStatus};
pub use forks::ForkMismatch;
pub use forward::ForwardError;
pub use options::Options;
pub use pinned::PinnedBlock;
pub use report::{Event, Report, Retry};
pub use upstream::Upstream;
pub use witness::WitnessError;
