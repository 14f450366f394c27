//! Parallel work for a thread that holds a lock.
//!
//! Rayon's own ways to wait are unsafe under a lock. A pool thread that waits runs other tasks, and one of those may
//! need the lock. A thread outside the pool waits for pool threads that may all be waiting for the lock. So here the
//! caller does the jobs itself, idle pool threads join in, and the caller waits only for jobs that have begun.

use parking_lot::Mutex;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};

/// Runs `jobs` and returns their results in order. A job must not wait for the caller's lock or use rayon.
///
/// Every job has been dropped when this returns, with all that it owned.
pub(crate) fn run_all<R: Send + 'static>(jobs: Vec<impl FnOnce() -> R + Send + 'static>) -> Vec<R> {
    let count = jobs.len();
    if count < 2 {
        return jobs.into_iter().map(|job| job()).collect();
    }
    let (queue, (sender, finished)) = (Arc::new(Mutex::new(jobs.into_iter().enumerate())), mpsc::channel());
    let work = move || {
        for (position, job) in std::iter::from_fn(|| queue.lock().next()) {
            // The caller keeps the receiver until every job has reported.
            drop(sender.send((position, catch_unwind(AssertUnwindSafe(job)))));
        }
    };
    (1..rayon::current_num_threads().min(count)).for_each(|_| rayon::spawn(work.clone()));
    work();
    let mut results: Vec<_> = finished.iter().take(count).collect();
    results.sort_unstable_by_key(|&(position, _)| position);
    results.into_iter().map(|(_, result)| result.unwrap_or_else(|panic| resume_unwind(panic))).collect()
}
