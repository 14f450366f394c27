//! The pauses between attempts.

use std::time::Duration;

use crate::{Error, Retry};

const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// A pause that a node asks for is kept up to this length.
const LONGEST_REQUESTED_PAUSE: Duration = Duration::from_secs(120);

/// Counts failures in a row.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    first_pause: Duration,
    /// `None` for no end.
    retries: Option<u32>,
    failures: u32,
}

impl Backoff {
    pub(crate) fn new(first_pause: Duration, retries: Option<u32>) -> Self {
        Self { first_pause, retries, failures: 0 }
    }

    /// Counts a failure, and plans the next attempt if one is left.
    pub(crate) fn fail(&mut self, reason: String, requested: Duration) -> Result<Retry, Error> {
        let pause = self.pause().max(requested.min(LONGEST_REQUESTED_PAUSE));
        if self.retries.is_some_and(|retries| self.failures > retries) {
            return Err(Error::Exhausted { reason, attempts: self.failures });
        }
        Ok(Retry { reason, failures: self.failures, pause })
    }

    /// Counts a failure, and returns the pause after it.
    pub(crate) fn pause(&mut self) -> Duration {
        let longest = self.first_pause.saturating_mul(2_u32.saturating_pow(self.failures)).min(LONGEST_PAUSE);
        self.failures = self.failures.saturating_add(1);
        // The random part keeps followers that failed at the same time from retrying at the same time.
        longest.mul_f64(0.5 + fastrand::f64() / 2.0)
    }
}
