//! Fills a cold cache from a scan of the pages, which costs a fraction of reading them one by one as blocks need them.

use crate::shared::Shared;
use erastate_kv::DBKey;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

/// It starts only at a commit after this many misses, so a short or light run never pays for it.
const MISSES_TO_START: u64 = 10_000;

/// A scan in the background. It ends when the cache is half full, and when this is dropped.
pub(crate) struct WarmUp {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl WarmUp {
    pub(crate) fn start_if_due(shared: &Arc<Shared>) -> Option<Self> {
        if shared.misses.load(SeqCst) < MISSES_TO_START || !shared.store.abilities().seek {
            return None;
        }
        let (shared, stop) = (shared.clone(), Arc::new(AtomicBool::new(false)));
        let stopped = stop.clone();
        let scan = move || {
            let mut next = Some(DBKey::new());
            while let Some(start) = next
                && !stopped.load(SeqCst)
                && shared.cache.usage().total() < shared.options.cache_bytes / 2
            {
                // A fault is reported to whoever needs that page.
                next = shared.preload(&start).unwrap_or(None);
            }
            tracing::info!(cached_bytes = shared.cache.usage().total(), "the warm-up of the page cache has ended");
        };
        Some(Self { stop, thread: thread::Builder::new().name("erastate-warm".into()).spawn(scan).ok() })
    }
}

impl Drop for WarmUp {
    fn drop(&mut self) {
        self.stop.store(true, SeqCst);
        drop(self.thread.take().map(JoinHandle::join));
    }
}
