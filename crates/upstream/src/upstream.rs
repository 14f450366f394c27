//! The ways to take a node's blocks.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64},
    },
    time::Duration,
};

use erastate_client::{Chain, Client};
use parking_lot::Mutex;

use crate::{
    Endpoint, Error, Event, Options, Report,
    backoff::Backoff,
    batch_size::BatchSize,
    connection::Connection,
    importer::{Applying, Executing, Importer},
    link::Link,
    session::Session,
    status::{report, report_retry},
};

/// A node to take blocks from.
///
/// Its methods hold the chain's [`Writer`](erastate_chain::Writer) while they run. Setting `stop` ends them after
/// the present block; a request that is under way is left to end on another thread.
#[derive(Clone)]
pub struct Upstream {
    pub(crate) endpoint: Endpoint,
    /// The message of an [`Error::Environment`] if there is none.
    pub(crate) connection: Result<Arc<Connection>, String>,
    pub(crate) batch_size: Arc<Mutex<BatchSize>>,
    pub(crate) options: Options,
    /// The highest head that this node or any other of its [`Failover`](crate::Failover) has told; 0 if it is in none.
    pub(crate) highest_head: Arc<AtomicU64>,
}

impl Upstream {
    /// Nothing is sent yet. The proxy and the root certificates are read from the environment now, and a fault in them
    /// is reported by [`sync`](Self::sync) or [`follow`](Self::follow).
    pub fn new(endpoint: Endpoint, options: Options) -> Self {
        let connection = Connection::new(endpoint.clone(), options).map(Arc::new);
        Self {
            endpoint,
            connection,
            batch_size: Arc::new(Mutex::new(BatchSize::new())),
            options,
            highest_head: Arc::default(),
        }
    }

    /// Brings the client to the head and the markers that the node has now.
    pub fn sync(
        &self,
        client: &Client,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        self.run(client.chain(), Executing::new(client)?, None, stop, &mut observe)
    }

    /// Keeps the client at the node's head and markers until `stop` is set. It retries transient failures without end.
    pub fn follow(
        &self,
        client: &Client,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        self.run(client.chain(), Executing::new(client)?, Some(self.options.poll_interval), stop, &mut observe)
    }

    /// As [`sync`](Self::sync), for a [state-only](erastate_chain::Genesis::state_only) chain. No block is executed: its
    /// changes come from the best [source](Event::Source) that the node offers, and its state root must confirm them.
    pub fn sync_state(
        &self,
        chain: &Chain,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        self.run(chain, Applying::new(chain)?, None, stop, &mut observe)
    }

    /// As [`follow`](Self::follow), for a state-only chain; see [`sync_state`](Self::sync_state).
    pub fn follow_state(
        &self,
        chain: &Chain,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        self.run(chain, Applying::new(chain)?, Some(self.options.poll_interval), stop, &mut observe)
    }

    /// Completes one round, or with a `poll_interval` one after another.
    fn run(
        &self,
        chain: &Chain,
        importer: impl Importer,
        poll_interval: Option<Duration>,
        stop: &AtomicBool,
        observe: &mut dyn FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        // A refusal ends a sync at once. A follower asks again, in case it came from one node of several.
        let (retries, refusals) = match poll_interval {
            None => (Some(self.options.retries), 0),
            Some(_) => (None, self.options.retries),
        };
        let observe = &mut |event: Event<'_>| {
            if let Event::Retry(_) = event {
                report_retry(chain);
            }
            observe(event);
        };
        let link = Link::new(self, Backoff::new(self.options.first_pause, retries), stop, observe)?;
        Session::new(link, chain, importer, &self.highest_head).run(poll_interval, refusals).inspect_err(|error| {
            if !error.is_fault_of_node() {
                report(chain, |status| status.stopped = Some(error.to_string()));
            }
        })
    }
}

impl fmt::Debug for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream").field("endpoint", &self.endpoint).field("options", &self.options).finish()
    }
}
