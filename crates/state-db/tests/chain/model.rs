//! Random fork trees, with every read and root compared with the model.

use crate::node::Node;
use crate::traffic::{self, check_some, open_blocks, pick, seeds};
use erastate_account_state::B256;
use erastate_journaldb::Pruning;
use fastrand::Rng;

fn check_block(rng: &mut Rng, node: &Node, id: B256) {
    check_some(rng, &node.blocks[&id].world, &node.state(id)).unwrap();
}

#[test]
fn random_fork_trees_match_plain_maps() {
    for seed in seeds(0..40) {
        let rng = &mut Rng::with_seed(seed);
        let (mut node, mut earliest) = (traffic::node(rng), 0);
        for _ in 0..100 {
            traffic::step(rng, &mut node);
            if rng.u8(..20) == 0 {
                node.reopen();
            }
            if let Pruning::Fast { history } = node.db.journal_db().pruning() {
                earliest = node.canonical_era.saturating_sub(history).max(earliest);
            }
            let kept =
                [&node.chain(node.best)[earliest as usize..node.canonical_era as usize], &open_blocks(&node)].concat();
            for id in node.blocks.keys() {
                assert_eq!(node.db.journal_db().has_block(*id).unwrap(), kept.contains(id), "{id}");
            }
            let any = pick(rng, &kept);
            check_block(rng, &node, node.best);
            check_block(rng, &node, any);
            if rng.u8(..20) == 0 {
                assert_eq!(node.state(any).root().unwrap(), node.blocks[&any].world.root());
                node.blocks[&any].world.check_listing(&node.state(any)).unwrap();
            }
        }
    }
}
