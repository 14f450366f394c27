//! Readers on old, side and head blocks while the importer works.

use crate::traffic::{self, check_some, pick, seeds};
use crate::world::World;
use erastate_account_state::{B256, State, StateOptions};
use erastate_state_db::{Error, StateDB};
use fastrand::Rng;
use parking_lot::RwLock;
use std::sync::{Arc, Weak};
use std::thread;

/// The best block first, and then the newest others, kept or not.
type Board = RwLock<Vec<(B256, Arc<World>)>>;

/// Reads until the board is gone, and returns how many rounds succeeded.
fn read(mut rng: Rng, db: StateDB, board: Weak<Board>) -> usize {
    let mut rounds = 0;
    while let Some(blocks) = board.upgrade().map(|board| board.read().clone()) {
        let any = rng.usize(..blocks.len());
        let (id, world) = &blocks[pick(&mut rng, &[0, any])];
        let state = match db.boxed_clone_canon(*id) {
            // While a rewind runs, there are no new handles.
            Err(Error::UnknownBlock(_) | Error::Stale) => continue,
            handle => State::with_options(handle.unwrap(), StateOptions::default().cache_entries(1)),
        };
        match (0..rng.usize(1..30)).try_for_each(|_| check_some(&mut rng, world, &state)) {
            Ok(()) => rounds += 1,
            Err(erastate_account_state::Error::Backend(fault)) => {
                let is_gone =
                    matches!(fault.downcast_ref(), Some(Error::Pruned { .. } | Error::Abandoned(_) | Error::Stale));
                assert!(is_gone && state.backend().journal_db().check_kept().is_err(), "{fault}");
            }
            Err(other) => panic!("{other}"),
        }
    }
    rounds
}

#[test]
fn readers_racing_the_importer_see_their_own_block_or_learn_that_it_is_gone() {
    let mut rounds = 0;
    for seed in seeds(0..12) {
        let rng = &mut Rng::with_seed(seed);
        let mut node = traffic::node(rng);
        let board = Arc::new(RwLock::new(vec![(node.best, node.blocks[&node.best].world.clone())]));
        let readers = [(); 2].map(|()| {
            let (rng, db, board) = (rng.fork(), node.db.boxed_clone(), Arc::downgrade(&board));
            thread::spawn(move || read(rng, db, board))
        });
        for _ in 0..120 {
            traffic::step(rng, &mut node);
            let ids = [&node.best].into_iter().chain(node.blocks.keys().rev().take(16));
            *board.write() = ids.map(|id| (*id, node.blocks[id].world.clone())).collect();
        }
        drop(board);
        rounds += readers.into_iter().map(|reader| reader.join().unwrap()).sum::<usize>();
    }
    assert!(rounds > 0);
}
