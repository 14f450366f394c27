//! Creating, opening and following a store.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use erastate_client::{BlockId, COLUMNS, Client, CommitMethod, Error, Pruning, Result, Settings, column};
use erastate_evm::Fork;
use erastate_kv::{DBTransaction, in_memory};

use crate::tree::*;

#[test]
fn a_second_init_changes_nothing_and_a_different_one_is_refused_by_name() {
    let tree = Tree::new(Fork::Cancun);
    let settings = Settings::default();
    let (client, store) = tree.client(settings);
    import_each(&client, &tree.branch(tree.genesis(), [1, 2]));
    drop(client);
    let init = |spec, settings| Client::init(store.clone(), spec, settings, options());
    assert_eq!(latest(&init(&tree.spec, settings).unwrap()), 2);

    let (mut other_genesis, mut other_rules) = (tree.spec.clone(), tree.spec.clone());
    other_genesis.alloc = tree.spec.alloc.to_vec().unwrap().into_iter().skip(1).collect();
    other_rules.rules = other_rules.rules.with_fork(Fork::Prague, 9);
    for (spec, settings, message) in [
        (&other_genesis, settings, "another genesis"),
        (&other_rules, settings, "forks.Prague = none, not 9"),
        (&tree.spec, settings.with_pruning(Pruning::Archive), "pruning = fast, not archive"),
        (&tree.spec, settings.with_history(9), "history = 64, not 9"),
        (&tree.spec, settings.with_reorg_depth(9), "reorg-depth = 64, not 9"),
        (&tree.spec, settings.with_fat_db(true), "fat-db = false, not true"),
    ] {
        let error = init(spec, settings).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn an_empty_newer_or_damaged_store_is_refused() {
    assert!(matches!(Client::open(in_memory(COLUMNS), options()), Err(Error::NotInitialized)));
    let tree = Tree::new(Fork::Cancun);
    let open_with = |column, key: &[u8], value: &[u8]| {
        let (_, store) = tree.client(Settings::default());
        let mut batch = DBTransaction::new();
        batch.put(column, key, value);
        store.write(batch).unwrap();
        Client::open(store, options()).unwrap_err()
    };
    assert!(matches!(open_with(column::CHAIN, b"format", &[0, 0, 0, 2]), Error::UnsupportedFormat { found: 2, .. }));
    for key in ["format", "manifest", "tip"] {
        assert!(matches!(open_with(column::CHAIN, key.as_bytes(), b"?"), Error::Corrupt(_)));
    }
    assert!(matches!(open_with(column::HEADERS, &tree.genesis()[..], b"?"), Error::Corrupt(_)));
}

#[test]
fn either_commit_method_continues_a_fat_store() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=4);
    let (client, store) = tree.client(Settings::default().with_fat_db(true));
    import_each(&client, &blocks[..2]);
    client.close().unwrap();
    let client = Client::open(store, options().commit(CommitMethod::TrieDb)).unwrap();
    import_each(&client, &blocks[2..]);
    let state = client.state(BlockId::Latest).unwrap();
    assert_eq!(state.address_of(state.account_key(REGISTER)).unwrap(), Some(REGISTER));
}

#[test]
fn a_follower_reads_and_catches_up_but_does_not_write() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=4);
    let (writer, store) = tree.client(Settings::default());
    import_each(&writer, &blocks[..2]);
    let follower = Client::follow(store, options()).unwrap();
    assert!(matches!(follower.importer(), Err(Error::ReadOnly)));
    import_each(&writer, &blocks[2..]);
    assert_eq!(latest(&follower), 2);
    follower.catch_up().unwrap();
    assert_eq!(latest(&follower), 4);
}

#[test]
fn a_follower_whose_state_the_writer_has_overwritten_tries_again() {
    let tree = Tree::new(Fork::Cancun);
    let (writer, store) = tree.client(Settings::default().with_history(0).with_reorg_depth(0));
    let follower = Client::follow(store, options()).unwrap();
    import_each(&writer, &tree.branch(tree.genesis(), 1..=4));
    writer.close().unwrap();
    let (number, value) = follower
        .query(BlockId::Latest, |header, state| Ok((header.number, state.storage(REGISTER, Default::default())?)))
        .unwrap();
    assert_eq!(value.to::<u64>(), number);
}

#[test]
fn readers_see_whole_blocks_while_the_chain_reorganizes() {
    let tree = Tree::new(Fork::Cancun);
    let (mut blocks, mut parent) = (Vec::new(), tree.genesis());
    for number in 1..=40 {
        blocks.extend([100 + number, number].map(|value| tree.call(parent, REGISTER, value)));
        parent = blocks.last().unwrap().hash_slow();
    }
    for (pruning, history) in [(Pruning::Archive, 0), (Pruning::Fast, 30)] {
        let settings = Settings::default().with_reorg_depth(2).with_pruning(pruning).with_history(history);
        let (writer, store) = tree.client(settings);
        let write = || -> Result<()> {
            blocks.iter().try_for_each(|block| import(&writer, block).map(drop))?;
            writer.importer()?.rewind(20)?;
            blocks.iter().try_for_each(|block| import(&writer, block).map(drop))
        };
        let done = AtomicBool::new(false);
        // `latest` checks the state against the header.
        let keep_reading = |read: &dyn Fn() -> u64| {
            while !done.load(Relaxed) {
                assert!(read() % 100 <= 40);
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| keep_reading(&|| latest(&writer)));
            scope.spawn(|| keep_reading(&|| latest(&Client::follow(store.clone(), options()).unwrap())));
            let written = write();
            done.store(true, Relaxed);
            written.unwrap();
        });
    }
}

#[test]
fn a_header_is_read_without_the_states() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=3);
    let (client, store) = tree.client(Settings::default());
    import_each(&client, &blocks);
    let mut batch = DBTransaction::new();
    batch.delete_prefix(column::JOURNAL, &[]);
    store.write(batch).unwrap();
    let peek = |id| Client::peek_header(store.clone(), id).map(|header| header.hash());
    assert_eq!(peek(BlockId::Latest).unwrap(), blocks[2].hash_slow());
    assert_eq!(peek(BlockId::Number(1)).unwrap(), blocks[0].hash_slow());
    assert!(matches!(peek(BlockId::Number(4)), Err(Error::BeyondHead { .. })));
}
