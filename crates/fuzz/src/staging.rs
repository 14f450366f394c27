//! The files that an interrupted join from a peer has staged.

use std::{
    fs,
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use erastate_chain::{COLUMNS, in_memory};
use erastate_upstream::join::{Event, Stage};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    Verdict,
    chain::CHAINS,
    node::{self, Script},
    replies::{join_through, plan, waiting},
    template,
};

/// Picks the anchor in place of a part.
const ANCHOR: u8 = 16;

struct Staged {
    anchor: Vec<u8>,
    /// By the first nibble of their accounts' keys.
    parts: Vec<Vec<u8>>,
}

/// Of a join that has fetched everything.
static STAGED: LazyLock<Staged> = LazyLock::new(|| {
    let (folder, stop) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let at_load =
        |event| stop.store(matches!(event, Event::Progress(progress) if progress.stage == Stage::Load), Relaxed);
    node::with(Script::default(), |node, requests| {
        let download = plan(folder.path(), node, requests).begin(waiting(in_memory(COLUMNS)), &stop, |_| ());
        download.unwrap().finish(&stop, at_load).unwrap_err()
    });
    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    Staged { anchor: read("anchor"), parts: Vec::from_iter((0..16).map(|nibble| read(&part_name(nibble)))) }
});

fn part_name(nibble: u8) -> String {
    format!("ranges-{nibble:x}")
}

/// The first byte picks a file. The parts of the rest are its records, which get their checksums here, and then its end.
pub(super) fn run(input: &[u8]) -> Verdict {
    let Some((choice, input)) = input.split_first() else { return Verdict::Refused };
    let (folder, nibble, mut records) = (tempfile::tempdir().unwrap(), choice % 17, template::expand(input).parts);
    let (end, seed) =
        (records.pop().unwrap(), xxh3_64_with_seed(&CHAINS[1].client.head().state_root[..], nibble.into()));
    let framed = records.iter().flat_map(|record| {
        let body = snap::raw::Encoder::new().compress_vec(record).unwrap();
        [&(body.len() as u64).to_le_bytes()[..], &xxh3_64_with_seed(&body, seed).to_le_bytes(), &body].concat()
    });
    let edited = Vec::from_iter(framed.chain(end));
    fs::write(folder.path().join("anchor"), if nibble == ANCHOR { &edited } else { &STAGED.anchor }).unwrap();
    for (other, part) in (0..).zip(&STAGED.parts) {
        fs::write(folder.path().join(part_name(other)), if other == nibble { &edited } else { part }).unwrap();
    }
    Verdict::of(node::with(Script::default(), |node, requests| join_through(folder.path(), node, requests)).0)
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seed = |(nibble, part): (u8, &Vec<u8>)| {
        let (mut rest, mut records) = (&part[..], Vec::new());
        while let Some(([length @ .., _, _, _, _, _, _, _, _], after)) = rest.split_first_chunk::<16>() {
            let body;
            (body, rest) = after.split_at(u64::from_le_bytes(*length) as usize);
            let record = snap::raw::Decoder::new().decompress_vec(body).unwrap();
            records.push([&record[..1], &template::of_rlp(&record[1..], &[])].concat());
        }
        [vec![nibble], template::parts(records.into_iter().chain([Vec::new()]))].concat()
    };
    (0..).zip(&STAGED.parts).map(seed).chain([[vec![ANCHOR], template::literal(&STAGED.anchor)].concat()]).collect()
}
