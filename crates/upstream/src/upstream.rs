//! The two ways to take a node's blocks.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use erastate_client::Client;
use parking_lot::Mutex;

use crate::{
    Endpoint, Error, Event, Options, Report, backoff::Backoff, batch_size::BatchSize, connection::Connection,
    session::Session,
};

/// A node to take blocks from.
///
/// Its methods hold the client's [`Importer`](erastate_client::Importer) while they run. Setting `stop` ends them after
/// the present block; a request that is under way is left to end on another thread.
pub struct Upstream {
    endpoint: Endpoint,
    /// The message of an [`Error::Environment`] if there is none.
    pub(crate) connection: Result<Arc<Connection>, String>,
    pub(crate) batch_size: Arc<Mutex<BatchSize>>,
    pub(crate) options: Options,
}

impl Upstream {
    /// Nothing is sent yet. The proxy and the root certificates are read from the environment now, and a fault in them
    /// is reported by [`sync`](Self::sync) or [`follow`](Self::follow).
    pub fn new(endpoint: Endpoint, options: Options) -> Self {
        let connection = Connection::new(endpoint.clone(), options).map(Arc::new);
        Self { endpoint, connection, batch_size: Arc::new(Mutex::new(BatchSize::new())), options }
    }

    /// Brings the client to the head and the markers that the node has now.
    pub fn sync(
        &self,
        client: &Client,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        let backoff = Backoff::new(self.options.first_pause, Some(self.options.retries));
        Session::new(self, client, backoff, stop, &mut observe)?.run(None)
    }

    /// Keeps the client at the node's head and markers until `stop` is set. It retries transient failures without end.
    pub fn follow(
        &self,
        client: &Client,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Report, Error> {
        let backoff = Backoff::new(self.options.first_pause, None);
        Session::new(self, client, backoff, stop, &mut observe)?.run(Some(self.options.poll_interval))
    }
}

impl fmt::Debug for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream").field("endpoint", &self.endpoint).field("options", &self.options).finish()
    }
}
