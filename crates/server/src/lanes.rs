//! Where work runs. Light work has many threads of its own. The rest takes turns on a few threads of low priority, so that it
//! slows neither the light work nor an import much.

use std::{io, sync::Arc, thread, time::Duration};

use erastate_kv::Abilities;
use prometheus_client::metrics::gauge::Gauge;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};

use crate::{
    Limits,
    failure::{Failure, Result},
    metrics::Counted,
};

/// How long a call waits for a place in a full queue. The pause also keeps a refused caller that asks again at once from
/// taking the processor.
const DOOR_TIME: Duration = Duration::from_millis(100);

/// Light calls may wait for the disk. More threads than this for each core would only take memory.
const LIGHT_THREADS_PER_CORE: usize = 16;
/// A call to a store over a network mostly waits, so such a store gets this many times the threads.
const REMOTE_FACTOR: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Light,
    /// Much light work of one caller. It waits only behind more of its kind, and is never refused.
    Bulk,
    Heavy,
}

pub(crate) struct Lanes {
    /// How many blocking threads the runtime is to have.
    pub(crate) light_threads: usize,
    bulk: Pool,
    heavy: Pool,
    /// One for each heavy call that may wait for its turn.
    places: Semaphore,
    queue_time: Duration,
    /// How many of the places are taken.
    queued: Gauge,
}

impl Lanes {
    pub(crate) fn new(limits: &Limits, store: Abilities, queued: Gauge) -> io::Result<Self> {
        let cores = thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
        let cores = if store.remote { cores * REMOTE_FACTOR } else { cores };

        let threads = limits.heavy_calls.map_or(cores, |calls| calls.get().into());
        Ok(Self {
            light_threads: cores * LIGHT_THREADS_PER_CORE,
            bulk: Pool::new("erastate-bulk", threads)?,
            heavy: Pool::new("erastate-heavy", threads)?,
            places: Semaphore::new(limits.queued_calls.into()),
            queue_time: limits.queue_time,
            queued,
        })
    }

    /// Dropping the future gives up the work, unless it has begun.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let done = match lane {
            Lane::Light => tokio::task::spawn_blocking(work).await.ok(),
            Lane::Bulk => self.bulk.run(self.bulk.turn().await, work).await,
            Lane::Heavy => self.heavy.run(self.heavy_turn().await?, work).await,
        };
        done.ok_or_else(|| Failure::internal("Internal error"))
    }

    async fn heavy_turn(&self) -> Result<Turn> {
        let mut turn = std::pin::pin!(self.heavy.turn());
        let _place = tokio::select! {
            biased;
            turn = &mut turn => return Ok(turn),
            place = timeout(DOOR_TIME, self.places.acquire()) => place.map_err(|_| Failure::busy("the queue of heavy calls is full"))?,
        };
        let _queued = Counted::new(&self.queued);
        let waited = timeout(self.queue_time, turn).await;
        waited.map_err(|_| {
            Failure::busy(format_args!("the call has waited {:?} in the queue of heavy calls", self.queue_time))
        })
    }
}

type Turn = tokio::sync::OwnedSemaphorePermit;

/// The threads are rayon's, so that parallel work within a call stays on them, and off those of an import.
struct Pool {
    threads: ThreadPool,
    /// One for each thread. They are given in the order in which they were asked for.
    turns: Arc<Semaphore>,
}

impl Pool {
    fn new(name: &'static str, count: usize) -> io::Result<Self> {
        let threads = ThreadPoolBuilder::new().num_threads(count).thread_name(move |_| name.into());
        // A panic has been printed, and its caller gets an error.
        let threads = threads.start_handler(|_| lower_priority()).panic_handler(drop).build();
        Ok(Self { threads: threads.map_err(io::Error::other)?, turns: Arc::new(Semaphore::new(count)) })
    }

    async fn turn(&self) -> Turn {
        self.turns.clone().acquire_owned().await.expect("the semaphore is never closed")
    }

    /// `None` if `work` panics.
    async fn run<T: Send + 'static>(&self, turn: Turn, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let (sender, outcome) = oneshot::channel();
        self.threads.spawn(move || {
            let done = work();
            drop((turn, sender.send(done)));
        });
        outcome.await.ok()
    }
}

/// Leaves this thread about a tenth of a core that another wants too. Only Linux has a priority for each thread.
fn lower_priority() {
    // Should it fail, the thread only competes as an equal.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
