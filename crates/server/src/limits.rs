//! How much a caller may ask for.

use std::{num::NonZeroU16, time::Duration};

use crate::Count;

/// The bounds on what callers can make a server do. Past one, a page is cut short, and any other reply is a JSON-RPC
/// error.
///
/// ```
/// let mut limits = erastate_server::Limits::default();
/// limits.batch_length = 50;
/// let config = erastate_server::Config::default().limits(limits);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The bytes of a request's body.
    pub body_bytes: u32,
    /// The bytes of the reply to a call, or to a whole batch.
    pub response_bytes: u32,
    /// The calls in a batch.
    pub batch_length: u32,
    /// The slots that one call may prove or read by name, and the accounts that it may prove.
    pub proof_keys: usize,
    /// The entries in a page of accounts or slots, the blocks in a range, and the accounts or hashes for which one call
    /// gets ranges of slots or code.
    pub page_size: usize,
    /// The gas of a simulated transaction.
    pub call_gas: u64,
    /// The time that one call may spend on simulating a transaction, or on a range of blocks.
    pub call_time: Duration,
    /// The logs in one reply, unless they are all of one block.
    pub logs: usize,
    /// The blocks that one call may search for logs.
    pub log_range: u64,
    /// The polled filters that are installed at once, and likewise the subscriptions. One counts once more for every 64
    /// addresses and topics that it names.
    pub filters: u32,
    /// How long a filter lasts without being polled.
    pub filter_time: Duration,
    /// The connections that are open at once.
    pub connections: u32,
    /// How long a connection may take, from its opening or from its last reply, to read that reply and to send a whole
    /// request. Then it is closed. A WebSocket has as long to take each message, and to answer a ping.
    pub idle_time: Duration,
    /// The [heavy](crate::Methods::add_heavy) calls that run at once. `None` is one for each core, at least two, and eight
    /// times as many if the store is reached over a network.
    pub heavy_calls: Option<NonZeroU16>,
    /// The heavy calls that wait for their turn.
    pub queued_calls: u16,
    /// How long one of them waits.
    pub queue_time: Duration,
    /// The bytes of all requests and replies in flight together, not counting the first 64 KiB of each. There is always
    /// room for one request and three replies of the largest size.
    pub memory_bytes: usize,
}

impl Limits {
    /// The default limits, as a constant.
    pub const DEFAULT: Self = Self {
        body_bytes: 5 << 20,
        response_bytes: 64 << 20,
        batch_length: 1000,
        proof_keys: 1024,
        page_size: 1024,
        call_gas: 50_000_000,
        call_time: Duration::from_secs(5),
        logs: 10_000,
        log_range: 10_000_000,
        filters: 4096,
        filter_time: Duration::from_secs(300),
        connections: 1024,
        idle_time: Duration::from_secs(60),
        heavy_calls: None,
        queued_calls: 128,
        queue_time: Duration::from_secs(30),
        memory_bytes: 200 << 20,
    };

    /// A call in a batch may hold its result, that result's JSON, and the batch's reply.
    pub(crate) fn memory(&self) -> usize {
        self.memory_bytes.max((self.response_bytes as usize).saturating_mul(3).saturating_add(self.body_bytes as usize))
    }

    /// How many entries a page gets when a caller asks for `count`, or for no number.
    pub fn page(&self, count: Option<Count>) -> usize {
        count.map_or(self.page_size, |Count(count)| count.min(self.page_size))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}
