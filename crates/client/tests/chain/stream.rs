//! Importing a stream of blocks.

use std::{
    ops::ControlFlow::{Break, Continue},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use erastate_client::{Settings, StreamError};
use erastate_evm::Fork;

use crate::tree::*;

fn encoded(blocks: &[Block]) -> Vec<Result<Vec<u8>, &'static str>> {
    blocks.iter().map(|block| Ok(alloy_rlp::encode(block))).collect()
}

#[test]
fn a_stopped_import_resumes_and_marks_its_last_block() {
    let tree = Tree::new(Fork::Cancun);
    let file = encoded(&tree.branch(tree.genesis(), 1..=300));
    let (client, _) = tree.client(Settings::default());
    let stopped = client.importer().unwrap().import_all(file.clone().into_iter(), |_, block, _| match block.number {
        140 => Break(()),
        _ => Continue(()),
    });
    assert_eq!((stopped.unwrap(), latest(&client), markers(&client)), (Break(()), 140, [140; 2]));

    let mut importer = client.importer().unwrap();
    assert!(importer.import_all(file.into_iter(), |_, _, _| Continue(())).unwrap().is_continue());
    let stats = importer.stats();
    assert_eq!([stats.skipped, stats.imported, stats.transactions], [140, 160, 160]);
    assert_eq!((latest(&client), markers(&client)), (300, [300; 2]));
}

#[test]
fn the_blocks_before_a_fault_stay_imported() {
    let tree = Tree::new(Fork::Cancun);
    for fault in [Err("cut short"), Ok(vec![0xc0])] {
        let mut file = encoded(&tree.branch(tree.genesis(), 1..=5));
        file.insert(3, fault.clone());
        let (client, _) = tree.client(Settings::default());
        match client.importer().unwrap().import_all(file.into_iter(), |_, _, _| Continue(())).unwrap_err() {
            StreamError::Source(error) => assert_eq!(Err(error), fault),
            StreamError::Block { item, .. } => assert_eq!(Ok(item), fault),
            StreamError::Client(error) => panic!("{error}"),
        }
        assert_eq!((latest(&client), markers(&client)), (3, [3; 2]));
    }
}

#[test]
fn a_file_that_ends_on_a_side_chain_marks_the_fork() {
    let tree = Tree::new(Fork::London);
    let mut blocks = tree.branch(tree.genesis(), 1..=4);
    blocks.extend(tree.branch(blocks[1].hash_slow(), [13]));
    let (client, _) = tree.client(Settings::default());
    let ended = client.importer().unwrap().import_all(encoded(&blocks).into_iter(), |_, _, _| Continue(()));
    assert_eq!((ended.unwrap(), latest(&client), markers(&client)), (Continue(()), 4, [2; 2]));
}

#[test]
fn an_endless_source_is_read_only_a_little_ahead() {
    let tree = Tree::new(Fork::Cancun);
    let read = AtomicUsize::new(0);
    let endless = encoded(&tree.branch(tree.genesis(), [1])).into_iter().cycle().inspect(|_| {
        read.fetch_add(1, Relaxed);
    });
    let (client, _) = tree.client(Settings::default());
    let mut importer = client.importer().unwrap();
    let ended =
        importer.import_all(endless, |_, _, stats| if stats.skipped < 1_000 { Continue(()) } else { Break(()) });
    assert!(ended.unwrap().is_break());
    assert_eq!(importer.stats().imported, 1);
    assert!(read.into_inner() < 2_000);
}
