//! Turns Ctrl-C and SIGTERM into a request to stop, which long commands honour between steps.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};

use crate::output;

/// Tools such as `timeout` send one signal twice, to a process and to its group. Within this time that counts as once.
const GRACE: Duration = Duration::from_millis(500);

const FAILED: &str = "cannot watch for Ctrl-C";

pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Catches the first signal. A later one ends the process at once, which a store survives.
    pub(crate) fn catch() -> Result<Self> {
        let (requested, next_is_fatal) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, next_is_fatal.clone()).context(FAILED)?;
            flag::register(signal, requested.clone()).context(FAILED)?;
        }
        let watched = Self(requested.clone());
        let watch = move || {
            while !watched.is_requested() {
                thread::sleep(GRACE / 5);
            }
            thread::sleep(GRACE);
            next_is_fatal.store(true, Ordering::Relaxed);
            output::note("Stopping; press Ctrl-C again to stop at once.");
        };
        thread::Builder::new().spawn(watch).context(FAILED)?;
        Ok(Self(requested))
    }

    /// Does `work`, which a signal ends at once with status 0, and then [catches](Self::catch) signals. The first process of
    /// a container would otherwise ignore them.
    pub(crate) fn catch_after<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Self)> {
        let is_working = Arc::new(AtomicBool::new(true));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, 0, is_working.clone()).context(FAILED)?;
        }
        let done = (work()?, Self::catch()?);
        is_working.store(false, Ordering::Relaxed);
        Ok(done)
    }

    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.0
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
