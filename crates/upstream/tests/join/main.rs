//! Joins from a peer on loopback that prunes, stalls and lies.

mod blocks;
mod refusals;
mod relay;
mod resuming;
mod world;

use std::{
    path::PathBuf,
    sync::{
        Arc, Condvar, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use erastate_chain::{
    COLUMNS, Chain, Header, Settings, Store, WaitingStore, in_memory,
    snapshot::{Join, Summary},
};
use erastate_upstream::{
    Options,
    join::{Error, Event, Plan, Stage},
};
use tempfile::TempDir;

use crate::{
    relay::{ACCOUNTS, CODE, Relay, SLOTS},
    world::{CHAIN_ID, World},
};

/// A store that is to join, and its staging folder.
struct Joiner {
    store: Arc<dyn Store>,
    parent: TempDir,
}

impl Joiner {
    fn new() -> Self {
        Self::waiting(WaitingStore::state_only(CHAIN_ID))
    }

    fn waiting(waiting: WaitingStore<Header>) -> Self {
        let store = in_memory(COLUMNS);
        waiting.create(store.clone(), Default::default()).unwrap();
        Self { store, parent: tempfile::tempdir().unwrap() }
    }

    fn folder(&self) -> PathBuf {
        self.parent.path().join("staging")
    }

    fn plan(&self, url: &str) -> Plan {
        let options = Options::default().first_pause(Duration::from_micros(100)).retries(2);
        Plan::new(url.parse().unwrap(), options, self.folder())
    }

    fn join(&self, plan: Plan) -> Result<Summary, Error> {
        self.join_until(plan, |_| false)
    }

    /// Sets the stop flag at the first event that `is_enough`.
    fn join_until(&self, plan: Plan, mut is_enough: impl FnMut(&Event) -> bool) -> Result<Summary, Error> {
        let stop = AtomicBool::new(false);
        let mut observe = |event| _ = stop.fetch_or(is_enough(&event), Ordering::Relaxed);
        let join = Join::begin(self.store.clone(), Default::default()).unwrap();
        plan.begin(join, &stop, &mut observe)?.finish(&stop, &mut observe)
    }

    /// Stops once this share of `stage` is done.
    #[track_caller]
    fn stop_at(&self, plan: Plan, stage: Stage, done: f64) {
        let is_enough = |event: &Event| matches!(event, Event::Progress(at) if at.stage == stage && at.done >= done);
        assert!(matches!(self.join_until(plan, is_enough), Err(Error::Stopped)));
    }

    fn chain(&self) -> Chain {
        Chain::open(self.store.clone(), Default::default()).unwrap()
    }
}

#[test]
fn a_state_arrives_whole_and_leaves_no_folder() {
    for (seed, accounts) in [(0, 0), (1, 1), (2, 30), (3, 400)] {
        let world = World::new(seed, accounts, Settings::default()).grown(3);
        let (peer, joiner, mut reports) = (Relay::honest(&world.chain), Joiner::new(), Vec::new());
        let note = |event: &Event| {
            let Event::Progress(progress) = event else { panic!("{event:?}") };
            reports.push(*progress);
            false
        };
        let summary = joiner.join_until(joiner.plan(&peer.url), note).unwrap();
        assert_eq!((summary.accounts, summary.slots), world.counts());
        world.assert_is_head_of(3, &joiner.chain());
        assert!(!joiner.folder().exists());

        let (fetch, load) = reports.split_at(reports.partition_point(|report| report.stage == Stage::Fetch));
        assert!(reports.iter().all(|report| (0.0..=1.0).contains(&report.done)));
        assert!(fetch[0].done == 0.0 && load[0].done == 0.0 && load.is_sorted_by(|a, b| a.done < b.done));
        let fetched = fetch.last().unwrap();
        assert!(fetched.done > 0.999 && (fetched.accounts, fetched.slots) == world.counts(), "{fetched:?}");
    }
}

#[test]
fn a_large_storage_comes_in_pieces_and_shared_code_once_for_each_part() {
    let world = World::new(4, 2000, Settings::default());
    let (peer, joiner) = (Relay::honest(&world.chain), Joiner::new());
    joiner.join(joiner.plan(&peer.url)).unwrap();
    world.assert_is_head_of(0, &joiner.chain());
    let calls = |method| peer.fetches().into_iter().filter(move |call| call.method == method);
    assert!(calls(SLOTS).filter(|call| call.params[1].as_array().unwrap().len() == 1).count() > 50);
    assert!(calls(SLOTS).any(|call| call.params[1].as_array().unwrap().len() > 3));
    // A reply has two codes at most. About 1,000 accounts have 60 codes between them, and a part has about 39 of those.
    let codes: usize = calls(CODE).map(|call| call.params[1].as_array().unwrap().len().min(2)).sum();
    assert!(codes < 750, "{codes}");
}

#[test]
fn the_share_that_is_done_counts_the_rest_of_a_large_storage() {
    let (world, joiner, mut halfway) = (World::new(4, 1, Settings::default()), Joiner::new(), Vec::new());
    let note = |event: &Event| {
        if let Event::Progress(at) = event
            && at.stage == Stage::Fetch
            && (700..800).contains(&at.slots)
        {
            halfway.push(at.done);
        }
        false
    };
    joiner.join_until(joiner.plan(&Relay::honest(&world.chain).url), note).unwrap();
    assert!(!halfway.is_empty() && halfway.iter().all(|done| (0.35..0.6).contains(done)), "{halfway:?}");
}

#[test]
fn several_requests_are_under_way_at_once() {
    let (world, arrived) = (World::new(5, 30, Settings::default()), (Mutex::new(0), Condvar::new()));
    // No range is answered before four have been asked for.
    let peer = Relay::editing(&world.chain, move |call, _| {
        let (count, changed) = &arrived;
        if call.method == ACCOUNTS {
            *count.lock().unwrap() += 1;
            changed.notify_all();
            let waited = changed.wait_timeout_while(count.lock().unwrap(), Duration::from_secs(20), |count| *count < 4);
            assert!(!waited.unwrap().1.timed_out());
        }
        Ok(())
    });
    let joiner = Joiner::new();
    joiner.join_until(joiner.plan(&peer.url), |event| matches!(event, Event::Retry(_))).unwrap();
}
