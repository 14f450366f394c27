//! Following the best of several nodes, for as long as a service runs.

mod choice;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use erastate_client::{Chain, Client};
use parking_lot::Mutex;

use self::choice::{Conditions, Stop};
use crate::{
    Endpoint, Error, Event, Options, Report, Upstream,
    backoff::Backoff,
    error::Halt,
    link::Link,
    status::{report, report_node_head, report_retry},
    task,
};

/// How often the choice of node is looked at.
const TICK: Duration = Duration::from_millis(50);
/// The longest pause between two probes of a node that is down.
const LONGEST_PROBE_PAUSE: Duration = Duration::from_secs(5);
/// A node that fails a request this often in a row makes way for another.
const FAILURES_TO_MAKE_WAY: u32 = 3;

/// Nodes of one chain, of which the first that works is followed.
///
/// Each is asked for its head at every other [poll](Options::poll_interval). One that is down, behind another, or fails
/// to give blocks makes way for the next, and takes over again when it is well.
#[derive(Debug)]
pub struct Failover {
    nodes: Vec<Upstream>,
    conditions: Mutex<Conditions>,
}

/// What a [`Failover`] knows of one of its nodes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its URL.
    pub endpoint: Endpoint,
    /// The number of its head; `None` while it is down.
    pub head: Option<u64>,
    /// Whether it is the one that is followed, or was last.
    pub is_current: bool,
}

/// What a [`Failover`] goes by while it follows.
#[derive(Clone, Copy)]
pub struct Controls<'a> {
    stop: &'a AtomicBool,
    hold: &'a (dyn Fn() -> Option<String> + Sync),
}

impl<'a> Controls<'a> {
    /// Following ends after the present block once `stop` is set.
    pub fn new(stop: &'a AtomicBool) -> Self {
        Self { stop, hold: &|| None }
    }

    /// No block is imported while `hold` gives a reason, such as a disk that is nearly full. It is asked often.
    #[must_use]
    pub fn hold(self, hold: &'a (dyn Fn() -> Option<String> + Sync)) -> Self {
        Self { hold, ..self }
    }
}

impl std::fmt::Debug for Controls<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Controls").field("stop", &self.stop).finish_non_exhaustive()
    }
}

/// Follows one node until the flag is set, and tells the observer.
type Follow<'a> = &'a dyn Fn(&Upstream, &AtomicBool, &mut dyn FnMut(Event<'_>)) -> Result<Report, Error>;

impl Failover {
    /// Nothing is sent yet.
    pub fn new(endpoints: impl IntoIterator<Item = Endpoint>, options: Options) -> Self {
        let highest_head = Arc::default();
        let node = |endpoint| Upstream { highest_head: Arc::clone(&highest_head), ..Upstream::new(endpoint, options) };
        let nodes: Vec<_> = endpoints.into_iter().map(node).collect();
        Self { conditions: Mutex::new(Conditions::new(nodes.len())), nodes }
    }

    /// The nodes, in their order.
    pub fn nodes(&self) -> Vec<NodeStatus> {
        let conditions = self.conditions.lock();
        let status = |(index, node): (_, &Upstream)| NodeStatus {
            endpoint: node.endpoint.clone(),
            head: conditions.nodes.get(index).and_then(|node: &choice::Condition| node.head),
            is_current: conditions.current == Some(index),
        };
        self.nodes.iter().enumerate().map(status).collect()
    }

    /// As [`Upstream::follow`], but no error of a node, a block or the store ends it. Each is logged, and tried again after
    /// half a minute. One that is not the node's fault is also [reported](Chain::sync_status) as a stop.
    pub fn follow(
        &self,
        client: &Client,
        controls: Controls<'_>,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<(), Error> {
        self.run(client.chain(), controls, &|node, stop, observe| node.follow(client, stop, observe), &mut observe)
    }

    /// As [`follow`](Self::follow), for a state-only chain; see [`Upstream::follow_state`].
    pub fn follow_state(
        &self,
        chain: &Chain,
        controls: Controls<'_>,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<(), Error> {
        self.run(chain, controls, &|node, stop, observe| node.follow_state(chain, stop, observe), &mut observe)
    }

    fn run(
        &self,
        chain: &Chain,
        controls: Controls<'_>,
        follow: Follow<'_>,
        observe: &mut dyn FnMut(Event<'_>),
    ) -> Result<(), Error> {
        self.nodes.iter().try_for_each(|node| node.connection.clone().map(drop)).map_err(Error::Environment)?;
        *self.conditions.lock() = Conditions::new(self.nodes.len());
        // A reason for stopping that an earlier run has left is found again if it still holds.
        let mut reason = (controls.hold)();
        report(chain, |status| status.stopped = reason.clone());
        let (is_over, mut is_held) = (&AtomicBool::new(false), false);
        thread::scope(|scope| {
            let _ending = SetOnDrop(is_over);
            for node in 0..self.nodes.len() {
                let probe = thread::Builder::new().name("erastate-probe".into());
                probe.spawn_scoped(scope, move || self.probe(node, chain, is_over)).map_err(Error::Thread)?;
            }
            while task::check_stop(controls.stop).is_ok() {
                let best = self.choose();
                if std::mem::replace(&mut is_held, reason.is_some()) != is_held {
                    match &reason {
                        Some(reason) => tracing::error!("the import is held: {reason}"),
                        None => tracing::info!("the import is no longer held"),
                    }
                    report(chain, |status| status.stopped = reason);
                }
                if let Some(node) = best.filter(|_| !is_held) {
                    self.follow_one(node, chain, controls, follow, observe)?;
                }
                thread::sleep(TICK);
                reason = (controls.hold)();
            }
            Ok(())
        })
    }

    fn choose(&self) -> Option<usize> {
        let conditions = &mut *self.conditions.lock();
        conditions.best(Instant::now()).inspect(|&best| conditions.current = Some(best))
    }

    /// Follows `node` for as long as it is the best.
    fn follow_one(
        &self,
        node: usize,
        chain: &Chain,
        controls: Controls<'_>,
        follow: Follow<'_>,
        observe: &mut dyn FnMut(Event<'_>),
    ) -> Result<(), Error> {
        let (upstream, is_over) = (&self.nodes[node], &AtomicBool::new(false));
        tracing::info!(node = %upstream.endpoint, head = chain.head().number, "following");
        let outcome = thread::scope(|scope| {
            let _ending = SetOnDrop(is_over);
            let is_wanted =
                move || !controls.stop.load(Relaxed) && (controls.hold)().is_none() && self.choose() == Some(node);
            let supervise = move || {
                let _ending = SetOnDrop(is_over);
                while task::sleep(TICK, is_over).is_ok() && is_wanted() {}
            };
            thread::Builder::new()
                .name("erastate-choose".into())
                .spawn_scoped(scope, supervise)
                .map_err(Error::Thread)?;
            Ok::<_, Error>(follow(upstream, is_over, &mut |event| {
                self.note(node, event);
                observe(event);
            }))
        })?;
        if let Err(error) = outcome {
            let (head, conditions) = (chain.head().number, &mut *self.conditions.lock());
            conditions.nodes[node].rest(Instant::now());
            if error.is_fault_of_node() {
                tracing::warn!(node = %upstream.endpoint, head, %error, "cannot follow this node");
            } else {
                tracing::error!(node = %upstream.endpoint, head, %error, "the import has stopped");
                conditions.stop = Some(Stop { node, head });
            }
        }
        Ok(())
    }

    fn note(&self, node: usize, event: Event<'_>) {
        let conditions = &mut *self.conditions.lock();
        match event {
            Event::Retry(retry) if retry.failures >= FAILURES_TO_MAKE_WAY => {
                conditions.nodes[node].avoid(Instant::now())
            }
            Event::Block { .. } | Event::Applied { .. } | Event::Reached { .. } => {
                conditions.nodes[node].trust();
                conditions.stop = None;
            }
            _ => {}
        }
    }

    /// Asks `node` for its head again and again, and for its chain after each failure.
    fn probe(&self, node: usize, chain: &Chain, stop: &AtomicBool) {
        let (upstream, manifest) = (&self.nodes[node], chain.manifest());
        let (Options { poll_interval, first_pause, .. }, endpoint) = (upstream.options, &upstream.endpoint);
        let (mut backoff, mut is_checked) = (Backoff::new(first_pause, None), false);
        loop {
            self.conditions.lock().begin_probe(node, Instant::now());
            let unchecked = (!is_checked).then(|| (manifest.chain_id(), manifest.genesis_hash()));
            let head = Link::new(upstream, Backoff::new(first_pause, Some(0)), stop, &mut |_| ())
                .map_err(Halt::from)
                .and_then(|mut link| {
                    link.ask(move |node| {
                        unchecked.map(|(chain_id, genesis)| node.check_chain(chain_id, genesis)).transpose()?;
                        node.head_number()
                    })
                });
            is_checked = head.is_ok();
            let highest = {
                let conditions = &mut *self.conditions.lock();
                conditions.nodes[node].end_probe(head.as_ref().ok().copied());
                let highest = conditions.nodes.iter().filter_map(|node| node.head).max();
                upstream.highest_head.store(highest.unwrap_or(0), Relaxed);
                highest
            };
            // A long round does not ask again, and a stopped import does not ask at all.
            if let Some(highest) = highest.filter(|_| highest > chain.sync_status().source_head) {
                report_node_head(chain, highest);
            }
            let pause = match head.map_err(Halt::into_reason) {
                Ok(_) => {
                    backoff = Backoff::new(first_pause, None);
                    poll_interval.saturating_mul(2)
                }
                Err(None) => return,
                Err(Some(reason)) => {
                    let pause = backoff.pause().min(LONGEST_PROBE_PAUSE);
                    tracing::warn!(node = %endpoint, reason, ?pause, "the node does not tell its head, and is asked again");
                    report_retry(chain);
                    pause
                }
            };
            if task::sleep(pause, stop).is_err() {
                return;
            }
        }
    }
}

/// Ends the other threads of a scope, also on a panic.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
