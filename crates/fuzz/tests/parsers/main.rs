//! Every fuzz target on its seeds, on seeded mutations of them, and on each input that once made it fail.
//!
//! `scripts/fuzz` runs the same targets under libFuzzer.

mod regressions;

use std::panic::catch_unwind;

use alloy_primitives::hex::encode;
use erastate_fuzz::{Target, Verdict};
use fastrand::Rng;

fn mutate(rng: &mut Rng, input: &mut Vec<u8>, other: &[u8]) {
    let mut range = |len: usize| {
        let start = rng.usize(..=len);
        start..len.min(start + (1 << rng.usize(..7)))
    };
    let (here, there) = (range(input.len()), range(other.len()));
    match rng.u8(..8) {
        0 => drop(input.drain(here)),
        1 => drop(input.splice(here, other[there].iter().copied())),
        2 => drop(input.splice(here.start..here.start, other[there].iter().copied())),
        3 => input[here].fill([0, 0x7f, 0x80, 0xff][rng.usize(..4)]),
        _ => input[here].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.u8(..8)),
    }
}

fn survives(name: &str, mutations: usize) {
    let target = Target::named(name);
    let (seeds, rng) = ((target.seeds)(), &mut Rng::with_seed(1));
    for (index, seed) in seeds.iter().enumerate() {
        assert_eq!((target.run)(seed), Verdict::Accepted, "seed {index}");
    }
    let mut refused = 0;
    for seed in seeds.iter().cycle().take(mutations) {
        let (mut input, other) = (seed.clone(), rng.choice(&seeds).unwrap());
        (0..rng.usize(1..4)).for_each(|_| mutate(rng, &mut input, other));
        let verdict = catch_unwind(|| (target.run)(&input)).unwrap_or_else(|_| panic!("on {}", encode(&input)));
        refused += usize::from(verdict == Verdict::Refused);
    }
    assert!(refused > 0);
}

#[test]
fn nodes() {
    survives("nodes", 2_000);
}

#[test]
fn proofs() {
    survives("proofs", 2_000);
}

#[test]
fn ranges() {
    survives("ranges", 2_000);
}

#[test]
fn witnesses() {
    survives("witnesses", 1_000);
}

#[test]
fn journal() {
    survives("journal", 300);
}

#[test]
fn snapshots() {
    survives("snapshots", 500);
}

#[test]
fn era1() {
    survives("era1", 2_000);
}

#[test]
fn hex() {
    survives("hex", 2_000);
}

#[test]
fn blocks() {
    survives("blocks", 500);
}

#[test]
fn genesis() {
    survives("genesis", 1_300);
}

#[test]
fn exports() {
    survives("exports", 1_000);
}

#[test]
fn access_lists() {
    survives("access_lists", 300);
}

#[test]
fn receipts() {
    survives("receipts", 150);
}

#[test]
fn redb() {
    survives("redb", 100);
}

#[test]
fn replies() {
    survives("replies", 300);
}

#[test]
fn requests() {
    survives("requests", 1_500);
}

#[test]
fn settings() {
    survives("settings", 1_500);
}

#[test]
fn staging() {
    survives("staging", 100);
}

#[test]
fn websocket() {
    survives("websocket", 300);
}
