//! Starting and stopping.

use std::{
    fmt,
    net::{SocketAddr, TcpListener},
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use erastate_chain::{Chain, ChainHeader};
use tokio::{
    runtime,
    sync::{Semaphore, watch},
};

use crate::{
    Config, Error, Methods, dispatch::Dispatcher, follower::Follower, lanes::Lanes, listener, memory::Memory,
    metrics::Metrics, routes::Routes, state_methods,
};

/// How long calls that are under way may still take when the server stops.
const GRACE: Duration = Duration::from_secs(5);

/// A running server. Dropping it stops it.
pub struct Server {
    address: SocketAddr,
    stopping: watch::Sender<bool>,
    thread: Option<JoinHandle<()>>,
    _follower: Follower,
}

impl Server {
    /// Starts to answer over HTTP and WebSocket, and returns once connections are accepted.
    pub fn start(chain: Chain<impl ChainHeader>, config: Config) -> Result<Self, Error> {
        Self::start_with(chain, config, Methods::new(()))
    }

    /// As [`start`](Self::start), with more methods. One that has the name of a built-in method replaces it.
    pub fn start_with<C>(chain: Chain<impl ChainHeader>, config: Config, more: Methods<C>) -> Result<Self, Error> {
        let Config { limits, max_lag, .. } = config;
        let mut methods = state_methods::all(chain.clone(), limits, max_lag);
        methods.extend(more);
        let follower = Follower::start(chain.clone(), max_lag).map_err(Error::Threads)?;
        let (health, memory, store) = (follower.health(), Memory::new(limits.memory()), chain.store().abilities());
        let metrics = Arc::new(Metrics::new(chain, health.clone(), memory.clone(), config.more_metrics.clone()));
        let lanes = Lanes::new(&limits, store, metrics.queued.clone()).map_err(Error::Threads)?;
        let light_threads = lanes.light_threads;
        let dispatcher = Dispatcher::new(methods.by_name, lanes, memory.clone(), &limits, metrics.clone());
        let (origins, subscriptions) = (config.origins()?, Arc::new(Semaphore::new(limits.filters as usize)));
        let routes = Routes { limits, origins, health, metrics, memory, dispatcher, subscriptions };
        Self::listen(&config, routes, follower, light_threads)
    }

    fn listen(config: &Config, routes: Routes, follower: Follower, light_threads: usize) -> Result<Self, Error> {
        let cors = routes.origins.cors_layer();
        let refused = |cause| Error::Listen { address: config.address, cause };
        let listener = TcpListener::bind(config.address).map_err(refused)?;
        listener.set_nonblocking(true).map_err(refused)?;
        let address = listener.local_addr().map_err(refused)?;

        let (stopping, stop) = watch::channel(false);
        // The runtime lives and ends on a thread of its own, as the caller may be inside another one.
        let (started, outcome) = std::sync::mpsc::channel();
        let serve = move || {
            let start = runtime::Builder::new_multi_thread()
                .thread_name("erastate-rpc")
                .max_blocking_threads(light_threads)
                .enable_all()
                .build()
                .and_then(|runtime| {
                    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
                    Ok((runtime, listener))
                });
            match start {
                Err(error) => drop(started.send(error)),
                Ok((runtime, listener)) => {
                    drop(started);
                    let mut open = runtime.block_on(listener::accept(listener, routes, cors, stop));
                    let finish = async { while open.join_next().await.is_some() {} };
                    let _ = runtime.block_on(async { tokio::time::timeout(GRACE, finish).await });
                    runtime.shutdown_background();
                }
            }
        };
        let thread = thread::Builder::new().name("erastate-accept".into()).spawn(serve).map_err(Error::Threads)?;
        match outcome.recv() {
            Ok(error) => Err(Error::Threads(error)),
            Err(_) => Ok(Self { address, stopping, thread: Some(thread), _follower: follower }),
        }
    }

    /// The address that the server listens on, with the port that the system chose if it was given port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// The same as a URL, such as `http://127.0.0.1:8545`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Stops accepting connections, gives the calls that are under way five seconds at most, and closes the rest.
    pub fn stop(self) {}
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopping.send_replace(true);
        // A thread that panicked has said so.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
