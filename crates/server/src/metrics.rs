//! What Prometheus scrapes. No label's value comes from a caller.

use std::{fmt, sync::Arc, time::Duration};

use erastate_chain::{CacheStats, Chain, ChainHeader};
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric, text},
    metrics::{
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::{Failure, config::MoreMetrics, follower::Health, memory::Memory};

type Label = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    registry: Registry,
    times: Family<Label, Histogram>,
    errors: Family<Label, Counter>,
    pub(crate) queued: Gauge,
    refused: Counter,
    pub(crate) subscriptions: Gauge,
    pub(crate) dropped_subscribers: Counter,
    more: Vec<MoreMetrics>,
}

impl Metrics {
    pub(crate) fn new(
        chain: Chain<impl ChainHeader>,
        health: Arc<Health>,
        memory: Arc<Memory>,
        more: Vec<MoreMetrics>,
    ) -> Self {
        // From 25 µs to 6.6 s.
        let times =
            Family::<Label, _>::new_with_constructor((|| Histogram::new(exponential_buckets(25e-6, 4.0, 10))) as _);
        let (errors, mut registry) = (Family::default(), Registry::with_prefix("erastate"));
        registry.register("rpc_request_seconds", "The time that calls took", times.clone());
        registry.register("rpc_errors", "The calls that failed", errors.clone());
        registry.register_collector(Box::new(ChainFigures(chain)));
        let (queued, refused) = (Gauge::default(), Counter::default());
        registry.register("rpc_queued_calls", "The heavy calls that wait for their turn", queued.clone());
        registry.register("rpc_refused_calls", "The calls that found the server busy", refused.clone());
        let (subscriptions, dropped_subscribers) = (Gauge::default(), Counter::default());
        registry.register("rpc_subscriptions", "The subscriptions that are open", subscriptions.clone());
        let help = "The subscribers that were too slow, or could not be served";
        registry.register("rpc_dropped_subscribers", help, dropped_subscribers.clone());
        registry.register_collector(Box::new(ServerFigures { health, memory }));
        Self { registry, times, errors, queued, refused, subscriptions, dropped_subscribers, more }
    }

    /// Counts a failure that is about to be sent, if it tells that the server is busy.
    pub(crate) fn count<'a>(&self, failure: &'a Failure) -> &'a Failure {
        if failure.is_busy() {
            self.count_refusal();
        }
        failure
    }

    pub(crate) fn count_refusal(&self) {
        self.refused.inc();
    }

    pub(crate) fn method(&self, name: &'static str) -> Meter {
        let label = [("method", name)];
        Meter { times: self.times.get_or_create_owned(&label), errors: self.errors.get_or_create_owned(&label) }
    }

    pub(crate) fn encode(&self) -> Result<String, fmt::Error> {
        let mut page = String::new();
        text::encode_registry(&mut page, &self.registry)?;
        self.more.iter().try_for_each(|MoreMetrics(write)| write(&mut page))?;
        text::encode_eof(&mut page).map(|()| page)
    }
}

/// Adds 1 to a gauge for as long as it lives.
pub(crate) struct Counted(Gauge);

impl Counted {
    pub(crate) fn new(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// The series of one method.
#[derive(Clone)]
pub(crate) struct Meter {
    times: Histogram,
    errors: Counter,
}

impl Meter {
    pub(crate) fn record<T, E>(&self, time: Duration, outcome: &Result<T, E>) {
        self.times.observe(time.as_secs_f64());
        if outcome.is_err() {
            self.errors.inc();
        }
    }
}

/// The figures that the chain keeps, read at each scrape.
#[derive(Debug)]
struct ChainFigures<H: ChainHeader>(Chain<H>);

impl<H: ChainHeader> Collector for ChainFigures<H> {
    fn encode(&self, mut page: DescriptorEncoder<'_>) -> fmt::Result {
        let (page, chain, view) = (&mut page, &self.0, self.0.view());
        one(page, "head_block", "The number of the head.", ConstGauge::new(view.head().number()))?;
        if let Some(timestamp) = view.head().header.timestamp() {
            one(page, "head_timestamp_seconds", "The time of the head.", ConstGauge::new(timestamp))?;
        }
        one(page, "oldest_state_block", "The oldest block with a state.", ConstGauge::new(view.oldest_state()))?;

        // Figures that the store fails to give are left out, so that a fault does not also hide the others.
        if let Ok(writer) = chain.writer_stats() {
            let seconds = writer.commit_time.as_secs_f64();
            one(page, "commits", "Blocks that the writer has committed.", ConstCounter::new(writer.commits))?;
            one(page, "commit_seconds", "The time that their roots and writes took.", ConstCounter::new(seconds))?;
            one(page, "flushes", "Flushes that the writer has ended.", ConstCounter::new(writer.flushes))?;
            one(page, "flush_seconds", "The time that they took.", ConstCounter::new(writer.flush_time.as_secs_f64()))?;
            one(page, "reorgs", "Reorgs that the writer has made.", ConstCounter::new(writer.reorgs))?;
            one(
                page,
                "retracted_blocks",
                "The blocks that they retracted.",
                ConstCounter::new(writer.retracted_blocks),
            )?;
            one(
                page,
                "last_reorg_depth",
                "The blocks that the last one retracted.",
                ConstGauge::new(writer.last_reorg_depth),
            )?;
            caches(page, "writer_cache", writer.cache)?;
        }
        caches(page, "server_cache", chain.cache_stats())?;
        let columns = chain.column_sizes().unwrap_or_default().into_iter();
        let sizes = columns.filter_map(|column| Some((column.name, ConstGauge::new(column.bytes?))));
        many(page, "store_bytes", "The size of the store on disk.", "column", sizes)
    }
}

/// The figures that the server keeps, read at each scrape.
struct ServerFigures {
    health: Arc<Health>,
    memory: Arc<Memory>,
}

impl fmt::Debug for ServerFigures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ServerFigures")
    }
}

impl Collector for ServerFigures {
    fn encode(&self, mut page: DescriptorEncoder<'_>) -> fmt::Result {
        let (page, standing) = (&mut page, (self.health.standing)());
        let flag = |is_set: bool| ConstGauge::new(u64::from(is_set));
        one(page, "ready", "1 while /ready succeeds.", flag(self.health.unreadiness(&standing).is_none()))?;
        one(
            page,
            "import_stopped",
            "1 while the import has stopped for a reason.",
            flag(standing.sync.stopped.is_some()),
        )?;
        if let Some((head, lag)) = standing.sync.source_head.zip(standing.lag_blocks()) {
            one(page, "node_head_block", "The number of the node's head.", ConstGauge::new(head))?;
            one(page, "lag_blocks", "The blocks by which the node is ahead.", ConstGauge::new(lag))?;
        }
        if let Some(lag) = standing.lag_time {
            one(
                page,
                "lag_seconds",
                "The time since the store was known to be current.",
                ConstGauge::new(lag.as_secs_f64()),
            )?;
        }
        one(
            page,
            "node_retries",
            "Failed requests to the node that were tried again.",
            ConstCounter::new(standing.sync.retries),
        )?;
        one(
            page,
            "rpc_memory_bytes",
            "The memory of large requests and replies.",
            ConstGauge::new(self.memory.used() as u64),
        )
    }
}

fn caches(page: &mut DescriptorEncoder<'_>, name: &str, stats: CacheStats) -> fmt::Result {
    let by_cache = |counts: [u64; 3]| ["account", "storage", "code"].into_iter().zip(counts.map(ConstCounter::new));
    let hits = by_cache([stats.account_hits, stats.storage_hits, stats.code_hits]);
    let misses = by_cache([stats.account_misses, stats.storage_misses, stats.code_misses]);
    many(page, &format!("{name}_hits"), "Reads that the shared cache answered.", "cache", hits)?;
    many(page, &format!("{name}_misses"), "Reads that the shared cache could not answer.", "cache", misses)
}

fn one(page: &mut DescriptorEncoder<'_>, name: &str, help: &str, metric: impl EncodeMetric) -> fmt::Result {
    metric.encode(page.encode_descriptor(name, help, None, metric.metric_type())?)
}

/// A family whose series differ in `label`. With no series it is left out.
fn many(
    page: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    label: &str,
    series: impl Iterator<Item = (&'static str, impl EncodeMetric)>,
) -> fmt::Result {
    let mut series = series.peekable();
    let Some((_, first)) = series.peek() else { return Ok(()) };
    let mut family = page.encode_descriptor(name, help, None, first.metric_type())?;
    series.try_for_each(|(value, metric)| metric.encode(family.encode_family(&[(label, value)])?))
}
