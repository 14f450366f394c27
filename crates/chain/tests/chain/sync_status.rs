//! What a writer tells its followers of the source of its blocks.

use erastate_chain::{Columns, DBTransaction, Error, Options, Settings, SyncStatus};

use crate::{TestChain, init, new_store, pay};

#[test]
fn a_report_reaches_followers_and_a_stop_lapses_with_the_next_block() {
    let store = new_store();
    let chain = init(store.clone(), Settings::default(), Options::default()).unwrap();
    let follower = TestChain::follow(store.clone(), Options::default()).unwrap();
    let followed = || follower.catch_up().map(|()| follower.sync_status()).unwrap();
    assert_eq!(followed(), SyncStatus::default());
    assert!(matches!(follower.report_sync(|_| ()), Err(Error::ReadOnly)));

    chain.report_sync(|status| (status.source_head, status.stopped) = (Some(9), Some("a fork".into()))).unwrap();
    assert_eq!((followed().source_head, followed().stopped.as_deref()), (Some(9), Some("a fork")));
    pay(&chain, chain.head().hash(), 1);
    assert_eq!((followed().source_head, followed().stopped, chain.sync_status().stopped), (Some(9), None, None));

    let mut damage = DBTransaction::new();
    damage.put(Columns::DEFAULT.chain(), b"sync", b"{}");
    store.write(damage).unwrap();
    assert!(followed().stopped.unwrap().contains("damaged"));
}
