//! Joins that are stopped or killed, and run again.

use std::{
    fs,
    path::PathBuf,
    sync::{
        Arc, Barrier,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use erastate_chain::{BlockId, Settings, snapshot::Join};
use erastate_upstream::{
    Options,
    join::{Error, Event, Plan, Stage},
};
use fastrand::Rng;

use crate::{
    Joiner,
    relay::{ACCOUNTS, Relay},
    world::World,
};

fn files(joiner: &Joiner) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(joiner.folder()).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

#[test]
fn a_stopped_join_stays_on_its_block_and_asks_again_only_for_what_was_under_way() {
    let world = World::new(1, 400, Settings::default()).grown(1);
    let (first, second, joiner) = (Relay::honest(&world.chain), Relay::honest(&world.chain), Joiner::new());
    joiner.stop_at(joiner.plan(&first.url), Stage::Fetch, 0.5);
    world.grow(2);
    joiner.join(joiner.plan(&second.url)).unwrap();
    world.assert_is_head_of(1, &joiner.chain());

    // Each of 8 workers may have had a range of accounts in hand, and a request for its code open.
    let (before, after) = (first.fetches(), second.fetches());
    let repeated = after.iter().filter(|call| before.contains(call)).count();
    assert!(before.len() > 100 && repeated <= 16, "{repeated} of {}", before.len());
}

#[test]
fn a_join_that_was_stopped_while_loading_needs_no_peer() {
    let (world, joiner) = (World::new(2, 100, Settings::default()).grown(2), Joiner::new());
    let (peer, refusing) = (Relay::honest(&world.chain), Relay::editing(&world.chain, |call, _| panic!("{call:?}")));
    joiner.join(joiner.plan(&peer.url).block(BlockId::Number(1))).unwrap();
    joiner.stop_at(joiner.plan(&peer.url), Stage::Load, 0.5);
    joiner.stop_at(joiner.plan(&refusing.url), Stage::Resume, 0.5);
    world.assert_is_head_of(1, &joiner.chain());
    joiner.join(joiner.plan(&refusing.url).block(BlockId::Number(2)).hash(world.hash(2))).unwrap();
    world.assert_is_head_of(2, &joiner.chain());
}

/// A kill leaves some first bytes of each file. A power loss or a bad disk may also leave wrong ones.
#[test]
fn files_that_are_cut_lost_or_damaged_anywhere_are_completed() {
    let world = World::new(3, 60, Settings::default()).grown(1);
    let peer = Relay::honest(&world.chain);
    for seed in 0..12 {
        let (rng, joiner) = (&mut Rng::with_seed(seed), Joiner::new());
        joiner.stop_at(joiner.plan(&peer.url), Stage::Load, 0.0);
        for path in files(&joiner) {
            let mut bytes = fs::read(&path).unwrap();
            let at = rng.usize(..bytes.len());
            match rng.u8(..6) {
                0 | 1 => bytes.truncate(at),
                2 => bytes[at] ^= 1 << rng.u8(..8),
                3 => bytes[at..].fill(0),
                _ => {}
            }
            if rng.u8(..10) == 0 { fs::remove_file(path) } else { fs::write(path, bytes) }.unwrap();
        }
        // The second run reads what the first has appended after the cuts.
        joiner.stop_at(joiner.plan(&peer.url), Stage::Load, 0.0);
        let fetches = peer.fetches().len();
        joiner.join(joiner.plan(&peer.url)).unwrap();
        assert_eq!(peer.fetches().len(), fetches, "seed {seed}");
        world.assert_is_head_of(1, &joiner.chain());
    }
}

#[test]
fn a_file_that_changes_before_it_is_loaded_is_named() {
    let (world, joiner) = (World::new(4, 60, Settings::default()), Joiner::new());
    let peer = Relay::honest(&world.chain);
    let cut = |event: &Event| {
        if matches!(event, Event::Progress(at) if at.stage == Stage::Load && at.done == 0.0) {
            fs::write(files(&joiner).last().unwrap(), []).unwrap();
        }
        false
    };
    let refusal = joiner.join_until(joiner.plan(&peer.url), cut).unwrap_err().to_string();
    assert!(refusal.contains("ranges-f: it has changed since it was written"), "{refusal}");
    joiner.join(joiner.plan(&peer.url)).unwrap();
    world.assert_is_head_of(0, &joiner.chain());
}

#[test]
fn naming_another_block_drops_the_staged_ranges_and_other_files_stay() {
    let (world, joiner) = (World::new(5, 60, Settings::default()).grown(2), Joiner::new());
    let peer = Relay::honest(&world.chain);
    joiner.stop_at(joiner.plan(&peer.url), Stage::Load, 0.0);
    fs::write(joiner.folder().join("notes"), "mine").unwrap();
    joiner.join(joiner.plan(&peer.url).block(BlockId::Number(1))).unwrap();
    world.assert_is_head_of(1, &joiner.chain());
    assert_eq!(files(&joiner), [joiner.folder().join("notes")]);
}

#[test]
fn a_stop_does_not_wait_for_a_peer_that_hangs() {
    let (world, joiner) = (World::new(6, 1, Settings::default()), Joiner::new());
    let (stop, returned) = (Arc::new(AtomicBool::new(false)), Arc::new(Barrier::new(2)));
    let (stopper, release) = (stop.clone(), returned.clone());
    let peer = Relay::editing(&world.chain, move |call, _| {
        if call.method == ACCOUNTS && !stopper.swap(true, Ordering::Relaxed) {
            release.wait();
        }
        Ok(())
    });
    let options = Options::default().timeout(Duration::MAX);
    let plan = Plan::new(peer.url.parse().unwrap(), options, joiner.folder());
    let download = plan.begin(Join::begin(joiner.store.clone(), Default::default()).unwrap(), &stop, drop).unwrap();
    assert!(matches!(download.finish(&stop, drop), Err(Error::Stopped)));
    returned.wait();
}
