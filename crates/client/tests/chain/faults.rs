//! A store that fails.

use std::sync::Arc;

use erastate_client::{BlockId, COLUMNS, Client, Outcome, Result, Settings};
use erastate_evm::Fork;
use erastate_kv::{FailingStore, Store, in_memory};

use crate::tree::*;

#[test]
fn a_fault_at_any_operation_is_no_bad_block_and_the_import_goes_on_after_reopening() {
    let tree = Tree::new(Fork::Cancun);
    let mut blocks = tree.branch(tree.genesis(), 1..=5);
    blocks.extend(tree.branch(blocks[3].hash_slow(), [15, 16]));
    let settings = Settings::default().with_history(5).with_reorg_depth(2);
    let scenario = |store: Arc<dyn Store>| -> Result<()> {
        let client = Client::init(store.clone(), &tree.spec, settings, options())?;
        blocks[..5].iter().try_for_each(|block| import(&client, block).map(drop))?;
        client.close()?;
        let client = Client::open(store, options())?;
        client.importer()?.rewind(2)?;
        blocks.iter().try_for_each(|block| import(&client, block).map(drop))?;
        client.importer()?.set_finalized(blocks[3].hash_slow())?;
        client.close()
    };
    let healthy = Arc::new(FailingStore::new(in_memory(COLUMNS)));
    scenario(healthy.clone()).unwrap();

    let mut failures = 0;
    for operation in 0..healthy.operations() {
        let store = Arc::new(FailingStore::new(in_memory(COLUMNS)));
        store.fail_at(operation);
        if let Err(error) = scenario(store.clone()) {
            assert!(!error.is_bad_block(), "operation {operation}: {error}");
            failures += 1;
        }
        store.heal();
        let client =
            Client::init(store, &tree.spec, settings, options()).unwrap_or_else(|error| panic!("{operation}: {error}"));
        latest(&client);
        import_each(&client, &blocks);
        let values = [2, 3, 4, 5, 6].map(|number| register(&client, BlockId::Number(number)).unwrap());
        assert_eq!(values, [2, 3, 4, 15, 16], "operation {operation}");
    }
    assert!(failures > healthy.operations() / 2);
}

#[test]
fn after_a_failed_write_the_head_stays_and_nothing_more_is_written() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), [1, 2]);
    let mut refusals = 0;
    for operation in 0..20 {
        let store = Arc::new(FailingStore::new(in_memory(COLUMNS)));
        let client = Client::init(store.clone(), &tree.spec, Settings::default(), options()).unwrap();
        import(&client, &blocks[0]).unwrap();
        store.fail_at(operation);
        if import(&client, &blocks[1]).is_ok() {
            continue;
        }
        assert_eq!(latest(&client), 1);
        // A failed read can simply be tried again.
        if import(&client, &blocks[1]).is_err() {
            refusals += 1;
            assert!(client.importer().unwrap().set_safe(blocks[0].hash_slow()).is_err());
            drop(client);
            let client = Client::open(store, options()).unwrap();
            assert_eq!(import(&client, &blocks[1]).unwrap(), Outcome::Extended);
        }
    }
    assert_eq!(refusals, 1, "a block is one write");
}
