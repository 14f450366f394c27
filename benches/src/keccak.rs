//! erastate's Keccak against `tiny-keccak`, on one core.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::ensure;
use erastate_keccak::{Hash, Lanes, keccak256};
use tiny_keccak::{Hasher, Keccak};

use crate::workload::Config;
use crate::{reference, table};

const ROUNDS: usize = 51;
const RATE: usize = 136;
/// A batch as small as one level of one storage trie.
const SMALL_BATCH: usize = 16;
const CHAINED_KEYS: usize = 10_000;

pub fn report(config: Config) -> anyhow::Result<String> {
    let nodes = reference::changed_nodes(config);
    let nodes: Vec<&[u8]> = nodes.iter().map(|node| &node[..]).collect();
    let bytes: usize = nodes.iter().map(|node| node.len()).sum();
    let permutations: usize = nodes.iter().map(|node| node.len() / RATE + 1).sum();

    let mut rows = Vec::new();
    let baseline = |out: &mut Vec<Hash>| out.extend(nodes.iter().map(|node| tiny_keccak(node)));
    for lanes in Lanes::supported() {
        for (batch, label) in [(nodes.len(), "one batch".into()), (SMALL_BATCH, format!("batches of {SMALL_BATCH}"))] {
            let ours = |out: &mut _| nodes.chunks(batch).for_each(|nodes| lanes.hash_batch(nodes.iter().copied(), out));
            rows.push(race(format!("{lanes:?}, {label}"), permutations, ours, baseline)?);
        }
    }
    for len in [20, 32] {
        let name = format!("single {len}-byte key");
        rows.push(race(name, CHAINED_KEYS, |out| chain(keccak256, len, out), |out| chain(tiny_keccak, len, out))?);
    }
    let table = table::render(["ns per permutation", "erastate", "tiny-keccak", "ratio"], rows);
    Ok(format!("The first block changes {} nodes: {bytes} bytes, {permutations} permutations.\n\n{table}", nodes.len()))
}

fn tiny_keccak(data: &[u8]) -> Hash {
    let (mut keccak, mut hash) = (Keccak::v256(), [0; 32]);
    keccak.update(data);
    keccak.finalize(&mut hash);
    hash
}

/// Each key is cut from the last hash, so this measures latency.
fn chain(hash: impl Fn(&[u8]) -> Hash, len: usize, out: &mut Vec<Hash>) {
    out.push((0..CHAINED_KEYS).fold([0; 32], |last, _| hash(black_box(&last[..len]))));
}

/// Times two ways to the same hashes, taking turns, and gives their medians as a row of the table.
fn race(
    name: String,
    permutations: usize,
    ours: impl Fn(&mut Vec<Hash>),
    theirs: impl Fn(&mut Vec<Hash>),
) -> anyhow::Result<[String; 4]> {
    let ways = [&ours as &dyn Fn(&mut Vec<Hash>), &theirs];
    let mut hashes = [Vec::new(), Vec::new()];
    let mut times = [[Duration::ZERO; ROUNDS]; 2];
    for round in 0..ROUNDS {
        for ((way, out), times) in ways.iter().zip(&mut hashes).zip(&mut times) {
            out.clear();
            let start = Instant::now();
            way(out);
            times[round] = start.elapsed();
        }
        ensure!(hashes[0] == hashes[1], "{name}: the hashes differ from tiny-keccak's");
    }
    let [ours, theirs] = times.map(|mut times| {
        times.sort_unstable();
        times[ROUNDS / 2].as_secs_f64() * 1e9 / permutations as f64
    });
    Ok([name, format!("{ours:.1}"), format!("{theirs:.1}"), format!("{:.2}", theirs / ours)])
}
