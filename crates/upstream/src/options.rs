//! Timeouts, retries and limits for requests to a node.

use std::time::Duration;

/// Timeouts, retries and limits.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub(crate) timeout: Duration,
    pub(crate) retries: u32,
    pub(crate) first_pause: Duration,
    pub(crate) poll_interval: Duration,
    pub(crate) max_reply_bytes: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(30),
            retries: 6,
            first_pause: Duration::from_millis(250),
            poll_interval: Duration::from_secs(1),
            max_reply_bytes: 64 << 20,
        }
    }
}

impl Options {
    /// How long one request may take, from resolving the host to the reply's last byte; 30 s by default.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How often in a row [`sync`](crate::Upstream::sync) tries again before it gives up; 6 by default.
    /// [`follow`](crate::Upstream::follow) has this limit only for refusals, such as HTTP 401.
    #[must_use]
    pub fn retries(self, retries: u32) -> Self {
        Self { retries, ..self }
    }

    /// The longest pause before a first retry; 250 ms by default. It doubles with each further one, up to 30 s.
    #[must_use]
    pub fn first_pause(self, first_pause: Duration) -> Self {
        Self { first_pause, ..self }
    }

    /// How long [`follow`](crate::Upstream::follow) waits at the node's head before it asks again; 1 s by default.
    #[must_use]
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        Self { poll_interval, ..self }
    }

    /// The largest reply that is read, after decompression; 64 MiB by default.
    #[must_use]
    pub fn max_reply_bytes(self, max_reply_bytes: usize) -> Self {
        Self { max_reply_bytes, ..self }
    }
}
