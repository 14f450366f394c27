//! A block's access list (EIP-7928), which no content may let change the block's verdict or its state.

use std::sync::LazyLock;

use alloy_primitives::B256;
use erastate_chain::{EmptyAccounts, listed_changes};
use erastate_client::{BlockId, COLUMNS, Client, Settings, in_memory};
use erastate_evm::{BlockAccessList, Fork};
use erastate_testkit::generate;

use crate::{Verdict, chain::options, records::Records, template};

struct Listed {
    /// A store at the block's parent.
    start: Records,
    block: Vec<u8>,
    hash: B256,
    list: Vec<u8>,
}

static LISTED: LazyLock<Listed> = LazyLock::new(|| {
    let shape = generate::Options::default().blocks(1).transactions_per_block(18).senders(3).holders(3).fork_depth(0);
    let chain = generate::Chain::generate(&shape.fork(Fork::Amsterdam, 0)).unwrap();
    let store = in_memory(COLUMNS);
    Client::init(store.clone(), &chain.spec, Settings::default(), options()).unwrap().close().unwrap();
    let (start, block) = (Records::of(&*store), alloy_rlp::encode(chain.blocks[0].inner()));
    let client = Client::open(store, options()).unwrap();
    client.importer().unwrap().import(&block).unwrap();
    let list = client.block_access_list(BlockId::Latest).unwrap().unwrap().into();
    Listed { start, block, hash: chain.blocks[0].hash(), list }
});

pub(super) fn run(input: &[u8]) -> Verdict {
    let (list, client) = (&template::expand(input).parts[0], Client::open(LISTED.start.store(), options()).unwrap());
    let mut state = client.state(BlockId::Latest).unwrap();
    let prepared = client.prepare(&LISTED.block).unwrap().with_access_list(list);
    client.importer().unwrap().import_prepared(prepared).unwrap();
    assert_eq!(client.head().hash(), LISTED.hash);
    assert_eq!(client.block_access_list(BlockId::Latest).unwrap().unwrap()[..], LISTED.list);

    // As a state-only store takes it.
    let Ok(decoded) = alloy_rlp::decode_exact::<BlockAccessList>(list) else { return Verdict::Refused };
    listed_changes(&decoded).into_iter().for_each(|change| state.apply_change(change).unwrap());
    Verdict::of(state.commit(EmptyAccounts::Remove).unwrap() == client.head().state_root)
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    vec![template::of_rlp(&LISTED.list, &[])]
}
