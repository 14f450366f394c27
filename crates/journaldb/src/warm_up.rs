//! Fills a cold cache from a scan of the pages, which costs a fraction of reading them one by one as blocks need them.

use crate::key::page_ranges;
use crate::shared::Shared;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

/// It starts only after this many misses, so a short or light run never pays for it.
const MISSES_TO_START: u64 = 4096;
const MOST_THREADS: usize = 4;

/// A scan in the background. It ends when the cache is half full, and when this is dropped.
pub(crate) struct WarmUp {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl WarmUp {
    pub(crate) fn start_if_due(shared: &Arc<Shared>) -> Option<Self> {
        if shared.misses.load(SeqCst) < MISSES_TO_START || !shared.store.abilities().seek {
            return None;
        }
        let (shared, stop) = (shared.clone(), Arc::new(AtomicBool::new(false)));
        let (stopped, ranges) = (stop.clone(), Arc::new(Mutex::new(page_ranges())));
        let scan = move || {
            for range in std::iter::from_fn(|| ranges.lock().next()) {
                let mut next = Some(range.start);
                while let Some(start) = next
                    && !stopped.load(SeqCst)
                    && shared.cache.usage().total() < shared.options.cache_bytes / 2
                {
                    // A fault is reported to whoever needs that page.
                    next = shared.preload(&start, &range.end).unwrap_or(None);
                }
            }
            if Arc::into_inner(ranges).is_some() {
                tracing::info!(cached_bytes = shared.cache.usage().total(), "the warm-up of the page cache has ended");
            }
        };
        let scans = std::iter::repeat_n(scan, rayon::current_num_threads().min(MOST_THREADS));
        let threads = scans.filter_map(|scan| thread::Builder::new().name("erastate-warm".into()).spawn(scan).ok());
        Some(Self { stop, threads: threads.collect() })
    }
}

impl Drop for WarmUp {
    fn drop(&mut self) {
        self.stop.store(true, SeqCst);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
