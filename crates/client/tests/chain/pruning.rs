//! Which states are kept, and rewinding to them.

use std::collections::HashSet;

use alloy_primitives::B256;
use erastate_client::{BlockId, Client, Error, Outcome, Pruning, Settings};
use erastate_evm::Fork;

use crate::tree::*;

#[test]
fn exactly_the_history_is_served_whatever_the_reorg_depth() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=12);
    for (history, depth) in [(0, 0), (0, 4), (2, 5), (4, 4), (7, 0), (7, 2), (u64::MAX, 3), (3, u64::MAX)] {
        for pruning in [Pruning::Fast, Pruning::Archive] {
            let settings = Settings::default().with_pruning(pruning).with_history(history).with_reorg_depth(depth);
            let (client, store) = tree.client(settings);
            import_each(&client, &blocks);
            let kept = if pruning == Pruning::Fast { 12_u64.saturating_sub(history) } else { 0 };
            let check = |client: &Client| {
                assert_eq!(client.oldest_state(), kept, "{settings:?}");
                for number in 0..=12 {
                    match register(client, BlockId::Number(number)) {
                        Ok(value) => assert!(number >= kept && value == number),
                        Err(Error::Pruned { oldest, .. }) => assert!(number < kept && oldest == kept),
                        Err(error) => panic!("{settings:?}, block {number}: {error}"),
                    }
                }
            };
            check(&client);
            client.close().unwrap();
            check(&Client::open(store, options()).unwrap());
        }
    }
}

#[test]
fn a_rewind_goes_to_any_kept_block_and_its_blocks_import_again() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=10);
    for target in 4..=10 {
        let (client, store) = tree.client(Settings::default().with_history(6).with_reorg_depth(2));
        import_each(&client, &blocks);
        assert!(matches!(client.importer().unwrap().rewind(3), Err(Error::Pruned { number: 3, oldest: 4 })));
        assert!(matches!(client.importer().unwrap().rewind(11), Err(Error::BeyondHead { .. })));
        client.importer().unwrap().rewind(target).unwrap();
        assert_eq!(latest(&client), target);
        drop(client);

        let client = Client::open(store, options()).unwrap();
        let known = import_each(&client, &blocks).into_iter().filter(|&outcome| outcome == Outcome::Known).count();
        assert_eq!((known as u64, latest(&client)), (target, 10));
    }
}

#[test]
fn a_side_block_whose_state_is_gone_is_still_skipped() {
    let tree = Tree::new(Fork::London);
    let mut file = tree.branch(tree.genesis(), 1..=8);
    let side = tree.branch(tree.genesis(), [11]).remove(0);
    file.insert(1, side.clone());
    let (client, _) = tree.client(Settings::default().with_reorg_depth(2));
    import_each(&client, &file);
    assert!(matches!(client.state(BlockId::Hash(side.hash_slow())), Err(Error::AbandonedFork(_))));
    assert_eq!(import_each(&client, &file), [Outcome::Known; 9]);
}

/// The model is the canonical chain as a list, and the set of blocks that are imported and not rewound.
#[test]
fn random_imports_rewinds_and_reopenings_match_a_model() {
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (fork, depth) = (if seed % 2 == 0 { Fork::London } else { Fork::Cancun }, rng.usize(..5));
        let tree = Tree::new(fork);
        let (mut client, store) = tree.client(Settings::default().with_history(8).with_reorg_depth(depth as u64));
        // Every block that was built, as the way to it from genesis.
        let mut chains: Vec<Vec<(Block, u64)>> = vec![Vec::new()];
        let (mut head, mut settled, mut imported) = (0, 0, HashSet::new());
        let hash =
            |chain: &[(Block, u64)]| -> B256 { chain.last().map_or(tree.genesis(), |(block, _)| block.hash_slow()) };
        imported.insert(0);
        for value in 1..=80 {
            match rng.u8(..12) {
                0 => {
                    if rng.bool() {
                        client.close().unwrap();
                    } else {
                        drop(client);
                    }
                    client = Client::open(store.clone(), options()).unwrap();
                }
                1 => {
                    let target = rng.usize(client.oldest_state() as usize..=chains[head].len());
                    client.importer().unwrap().rewind(target as u64).unwrap();
                    if target < chains[head].len() {
                        imported.retain(|&index| chains[index].len() <= target);
                        head = chains.iter().position(|chain| chain[..] == chains[head][..target]).unwrap();
                        settled = settled.min(target);
                    }
                }
                step => {
                    let recent = rng.usize(chains.len().saturating_sub(8)..chains.len());
                    let index = if step < 4 && recent > 0 {
                        recent
                    } else {
                        let mut chain = chains[if step < 7 { recent } else { head }].clone();
                        chain.push((tree.call(hash(&chain), REGISTER, value), value));
                        chains.push(chain);
                        chains.len() - 1
                    };
                    let (chain, (block, _)) = (&chains[index], chains[index].last().unwrap());
                    let shared = chain.iter().zip(&chains[head]).take_while(|(one, other)| one == other).count();
                    let result = import(&client, block);
                    if imported.contains(&index) {
                        assert_eq!(result.unwrap(), Outcome::Known, "seed {seed}");
                    } else if !imported.iter().any(|&parent| hash(&chains[parent]) == block.parent_hash) {
                        assert!(result.unwrap_err().is_bad_block(), "seed {seed}");
                    } else if shared < settled {
                        let is_refused = matches!(result, Err(Error::ReorgTooDeep { .. } | Error::ForkPruned { .. }));
                        assert!(is_refused, "seed {seed}");
                    } else {
                        result.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
                        imported.insert(index);
                        if fork == Fork::Cancun || chain.len() > chains[head].len() {
                            (head, settled) = (index, settled.max(chain.len().saturating_sub(depth)));
                        }
                    }
                }
            }
            assert_eq!(client.head().hash(), hash(&chains[head]), "seed {seed}");
            for (block, value) in chains[head].iter().filter(|(block, _)| block.number >= client.oldest_state()) {
                assert_eq!(register(&client, BlockId::Number(block.number)).unwrap(), *value, "seed {seed}");
            }
        }
    }
}
