//! Random blocks on random parents.

use crate::node::{Draft, Node, Rank, Settings};
use crate::world::{World, Write};
use erastate_account_state::{Address, B256, CommitMethod, Result, State, StateOptions, TrieFactory};
use erastate_journaldb::{Options, Pruning};
use erastate_state_db::StateDB;
use fastrand::Rng;
use std::ops::Range;

/// `ERASTATE_SEEDS=7..8` replays one seed.
pub(crate) fn seeds(default: Range<u64>) -> impl Iterator<Item = u64> {
    let given = std::env::var("ERASTATE_SEEDS").ok().map(|text| {
        let (start, end) = text.split_once("..").expect("ERASTATE_SEEDS looks like 0..100");
        start.parse().unwrap()..end.parse().unwrap()
    });
    given.unwrap_or(default).inspect(|seed| println!("seed {seed}"))
}

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Mostly a few that blocks fight over, and else enough to split the account trie into pages.
fn address(rng: &mut Rng) -> Address {
    let bound = pick(rng, &[4, 4, 4, 64]);
    Address::with_last_byte(rng.u8(..bound))
}

fn slot(rng: &mut Rng) -> u64 {
    let bound = pick(rng, &[4, 4, 100]);
    rng.u64(..bound)
}

/// A node with random settings, and caches that may hold nothing.
pub(crate) fn node(rng: &mut Rng) -> Node {
    let history = rng.u64(..6);
    let journal = Options::default()
        .pruning(pick(rng, &[Pruning::Fast { history }, Pruning::Fast { history }, Pruning::Archive]))
        .cache_bytes(pick(rng, &[0, 256 << 10, 64 << 20]))
        .flush_every(pick(rng, &[1, 3, 1000]));
    let trie = TrieFactory::default().with_commit(pick(rng, &[CommitMethod::Batch, CommitMethod::TrieDb]));
    let state = StateOptions::default().trie(trie).cache_entries(pick(rng, &[1, 1000]));
    let settings =
        Settings { journal, state, cache_bytes: pick(rng, &[0, 8 << 10, 1 << 20, 1 << 20]), window: rng.u64(..6) };
    let genesis: Vec<_> = (0..rng.usize(..60)).flat_map(|_| transaction(rng)).collect();
    Node::with(settings, &genesis)
}

fn transaction(rng: &mut Rng) -> Vec<Write> {
    let address = address(rng);
    match rng.u8(..40) {
        0..8 => vec![Write::Balance(address, rng.u64(..1000))],
        8..11 => vec![Write::Code(address, rng.usize(..50))],
        11..14 => vec![Write::Kill(address)],
        14 => vec![Write::Create(address)],
        15..17 => vec![Write::Kill(address), Write::Create(address), Write::Slot(address, slot(rng), 9)],
        // Enough to grow a trie by index pages, or shrink it back to one bucket.
        17..20 => {
            let (count, value) = (pick(rng, &[30, 40, 40, 100, 100, 600]), rng.u64(..3));
            (rng.u64(..8)..count).map(|slot| Write::Slot(address, slot, value)).collect()
        }
        _ => vec![Write::Slot(address, slot(rng), rng.u64(..4))],
    }
}

pub(crate) fn check_some(rng: &mut Rng, world: &World, state: &State<StateDB>) -> Result<()> {
    (0..4).try_for_each(|_| {
        let slots: Vec<_> = (0..pick(rng, &[1, 4])).map(|_| slot(rng)).collect();
        world.check(state, address(rng), &slots)
    })
}

/// The blocks that may have children, by the model alone.
pub(crate) fn open_blocks(node: &Node) -> Vec<B256> {
    let canonical = node.chain(node.best)[node.canonical_era as usize];
    node.blocks.keys().copied().filter(|&id| node.chain(id).contains(&canonical)).collect()
}

fn execute(rng: &mut Rng, draft: &mut Draft) {
    for _ in 0..rng.usize(..8) {
        match rng.u8(..8) {
            0 => draft.commit(),
            1 => {
                let before = draft.world.clone();
                draft.state.checkpoint();
                draft.write(&transaction(rng));
                check_some(rng, &draft.world, &draft.state).unwrap();
                draft.state.revert_checkpoint().unwrap();
                draft.world = before;
            }
            2 => check_some(rng, &draft.world, &draft.state).unwrap(),
            _ => draft.write(&transaction(rng)),
        }
    }
}

/// Imports a block, fails one, moves the head, flushes or rewinds.
pub(crate) fn step(rng: &mut Rng, node: &mut Node) {
    let any = pick(rng, &open_blocks(node));
    match rng.u8(..30) {
        0..3 => node.set_best(any),
        3 => node.db.journal_db().flush().unwrap(),
        4 => {
            let (earliest, best) = (node.db.journal_db().earliest_era().unwrap(), node.blocks[&node.best].era);
            node.rewind(rng.u64(earliest.max(best.saturating_sub(8))..=best));
        }
        choice => {
            let db = node.db.boxed_clone_canon(pick(rng, &[node.best, node.best, any])).unwrap();
            let mut draft = node.draft_on(if rng.u8(..8) == 0 { db.boxed_clone() } else { db });
            execute(rng, &mut draft);
            match choice {
                5..8 => draft.commit(),
                8..13 => _ = node.seal(draft, Rank::Side),
                _ => _ = node.seal(draft, Rank::Best),
            }
        }
    }
}
