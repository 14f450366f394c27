//! Keeps the chain at the writer's newest block, and knows how well that goes.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError, Sender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use erastate_chain::{Chain, ChainHeader};
use parking_lot::Mutex;

use crate::{MaxLag, readiness::Standing};

const INTERVAL: Duration = Duration::from_millis(100);

/// After this many failures in a row, the writer's passing work does not explain them.
const FAILURES: u32 = 5;

/// An attempt that takes this long is stuck.
const STALL: Duration = Duration::from_secs(60);

/// The thread that catches up. Dropping this ends it.
pub(crate) struct Follower {
    health: Arc<Health>,
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Follower {
    pub(crate) fn start(chain: Chain<impl ChainHeader>, max_lag: MaxLag) -> io::Result<Self> {
        let (attempts, served) =
            (Mutex::new(Attempts { last: Instant::now(), failures: 0, error: None }), chain.clone());
        let health = Arc::new(Health { attempts, max_lag, standing: Box::new(move || Standing::of(&served)) });
        let ((stop, stopped), record) = (mpsc::channel(), health.clone());
        let follow = move || {
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                record.note(chain.catch_up().err());
            }
        };
        let thread = thread::Builder::new().name("erastate-follow".into()).spawn(follow)?;
        Ok(Self { health, stop, thread: Some(thread) })
    }

    pub(crate) fn health(&self) -> Arc<Health> {
        self.health.clone()
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        // Either fails only if the thread panicked, which it has said.
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

pub(crate) struct Health {
    attempts: Mutex<Attempts>,
    max_lag: MaxLag,
    /// Asks the chain, whose header type is not known here.
    pub(crate) standing: Box<dyn Fn() -> Standing + Send + Sync>,
}

struct Attempts {
    /// When the last one ended.
    last: Instant,
    /// How many have failed since one succeeded.
    failures: u32,
    error: Option<erastate_chain::Error>,
}

impl Health {
    fn note(&self, error: Option<erastate_chain::Error>) {
        let is_first = self.attempts.lock().failures == 0;
        error.as_ref().filter(|_| is_first).inspect(|error| tracing::warn!(%error, "cannot catch up with the writer"));
        let mut attempts = self.attempts.lock();
        let failures = if error.is_some() { attempts.failures.saturating_add(1) } else { 0 };
        *attempts = Attempts { last: Instant::now(), failures, error };
    }

    /// Why `/ready` fails.
    pub(crate) fn unreadiness(&self, standing: &Standing) -> Option<String> {
        self.problem().or_else(|| standing.problem(&self.max_lag))
    }

    /// Why the head that is served may be out of date.
    pub(crate) fn problem(&self) -> Option<String> {
        let Attempts { last, failures, error } = &*self.attempts.lock();
        match error {
            Some(error) if *failures >= FAILURES => Some(format!("cannot follow the writer: {error}")),
            _ if last.elapsed() > STALL => Some(format!("has not followed the writer for {:.0?}", last.elapsed())),
            _ => None,
        }
    }
}
