//! The options that set the server's limits.

use std::{num::NonZeroU16, time::Duration};

use erastate_rpc::Limits;

use crate::typed::{count, limit, mebibytes};

const DEFAULT: Limits = Limits::DEFAULT;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitFlags {
    /// The size of a request
    #[arg(long, value_name = "N", default_value_t = DEFAULT.body_bytes, value_parser = limit::<u32>)]
    max_body_bytes: u32,
    /// The size of a reply
    #[arg(long, value_name = "N", default_value_t = DEFAULT.response_bytes, value_parser = limit::<u32>)]
    max_response_bytes: u32,
    /// The calls in a batch
    #[arg(long, value_name = "N", default_value_t = DEFAULT.batch_length, value_parser = limit::<u32>)]
    max_batch_length: u32,
    /// The slots that one call proves or reads
    #[arg(long, value_name = "N", default_value_t = DEFAULT.proof_keys, value_parser = limit::<usize>)]
    max_proof_keys: usize,
    /// The entries in a page, and the blocks in a range
    #[arg(long, value_name = "N", default_value_t = DEFAULT.page_size, value_parser = limit::<usize>)]
    max_page_size: usize,
    /// The gas of a simulated transaction
    #[arg(long, value_name = "N", default_value_t = DEFAULT.call_gas, value_parser = limit::<u64>)]
    max_call_gas: u64,
    /// The milliseconds for a simulated transaction, or for a range of blocks
    #[arg(long, value_name = "N", default_value_t = DEFAULT.call_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_call_ms: u32,
    /// The logs in one reply
    #[arg(long, value_name = "N", default_value_t = DEFAULT.logs, value_parser = limit::<usize>)]
    max_logs: usize,
    /// The blocks that one call searches for logs
    #[arg(long, value_name = "N", default_value_t = DEFAULT.log_range, value_parser = limit::<u64>)]
    max_log_range: u64,
    /// The polled filters, and likewise the subscriptions
    #[arg(long, value_name = "N", default_value_t = DEFAULT.filters, value_parser = count::<u32>)]
    max_filters: u32,
    /// The milliseconds that a filter lasts without being polled
    #[arg(long, value_name = "N", default_value_t = DEFAULT.filter_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_filter_ms: u32,
    /// The connections that are open at once
    #[arg(long, value_name = "N", default_value_t = DEFAULT.connections, value_parser = limit::<u32>)]
    max_connections: u32,
    /// The milliseconds that a connection has to read a reply and send its next request
    #[arg(long, value_name = "N", default_value_t = DEFAULT.idle_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_idle_ms: u32,
    /// The heavy calls that run at once [default: one for each core; eight on PostgreSQL]
    #[arg(long, value_name = "N", value_parser = limit::<u16>)]
    max_heavy_calls: Option<u16>,
    /// The heavy calls that wait for their turn
    #[arg(long, value_name = "N", default_value_t = DEFAULT.queued_calls, value_parser = count::<u16>)]
    max_queued_calls: u16,
    /// The milliseconds that one of them waits
    #[arg(long, value_name = "N", default_value_t = DEFAULT.queue_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_queue_ms: u32,
    /// The memory of all large requests and replies together, in MiB
    #[arg(long, value_name = "N", default_value_t = DEFAULT.memory_bytes >> 20, value_parser = mebibytes)]
    max_reply_memory_mib: usize,
}

impl LimitFlags {
    pub(super) fn limits(&self) -> Limits {
        let mut limits = DEFAULT;
        limits.body_bytes = self.max_body_bytes;
        limits.response_bytes = self.max_response_bytes;
        limits.batch_length = self.max_batch_length;
        limits.proof_keys = self.max_proof_keys;
        limits.page_size = self.max_page_size;
        limits.call_gas = self.max_call_gas;
        limits.call_time = Duration::from_millis(self.max_call_ms.into());
        limits.logs = self.max_logs;
        limits.log_range = self.max_log_range;
        limits.filters = self.max_filters;
        limits.filter_time = Duration::from_millis(self.max_filter_ms.into());
        limits.connections = self.max_connections;
        limits.idle_time = Duration::from_millis(self.max_idle_ms.into());
        limits.heavy_calls = self.max_heavy_calls.and_then(NonZeroU16::new);
        limits.queued_calls = self.max_queued_calls;
        limits.queue_time = Duration::from_millis(self.max_queue_ms.into());
        limits.memory_bytes = self.max_reply_memory_mib << 20;
        limits
    }
}
