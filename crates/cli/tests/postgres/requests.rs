//! What a block costs in requests to the server.

use std::sync::Arc;

use alloy_primitives::{Address, U256};
use erastate_account_state::{AccountInfo, EmptyAccounts};
use erastate_client::{BlockId, COLUMNS, Client, Settings};
use erastate_kv_postgres::{Access, Options, PostgresStore};
use erastate_testkit::generate::{self, Chain};

use crate::{proxy::Proxy, servers::Schema};

fn store(url: &str, access: Access) -> Arc<PostgresStore> {
    Arc::new(PostgresStore::open(&url.parse().unwrap(), &Options::new(COLUMNS).access(access)).unwrap())
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_commit_with_cold_caches_fetches_pages_in_batches() {
    let schema = Schema::new();
    let shape = generate::Options::default().blocks(0).senders(2_000);
    let (spec, options) = (Chain::generate(&shape).unwrap().spec, erastate_client::Options::default());
    Client::init(store(&schema.primary, Access::Create), &spec, Settings::default(), options).unwrap();

    let proxy = Proxy::before(&schema.primary);
    let [few, many] = [10_u64, 2_000].map(|keys| {
        let client = Client::open(store(&proxy.url, Access::Write), options).unwrap();
        let mut state = client.state(BlockId::Latest).unwrap();
        let info = AccountInfo { balance: U256::from(1), ..AccountInfo::default() };
        (0..keys).for_each(|key| state.set_account(Address::left_padding_from(&key.to_be_bytes()), info));
        proxy.requests(|| _ = state.commit(EmptyAccounts::Remove).unwrap())
    });
    println!("{few} requests for 10 keys, {many} for 2,000");
    // The trie has three or four levels of pages.
    assert!(
        [few, many].iter().all(|requests| (1..=6).contains(requests)),
        "{few} requests for 10 keys, {many} for 2,000"
    );
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_block_with_warm_caches_costs_the_same_requests_whatever_its_size() {
    let [small, large] = [2, 300].map(|transactions| {
        let schema = Schema::new();
        let proxy = Proxy::before(&schema.primary);
        let shape = generate::Options::default().blocks(4).holders(500).token_percent(100);
        let chain = Chain::generate(&shape.transactions_per_block(transactions)).unwrap();
        let (store, options) = (store(&proxy.url, Access::Create), erastate_client::Options::default());
        let client = Client::init(store, &chain.spec, Settings::default(), options).unwrap();
        let slots: Vec<_> = chain.holders.iter().map(|&holder| generate::token::balance_slot(holder)).collect();
        client.state(BlockId::Latest).unwrap().storage_many(generate::token::ADDRESS, &slots).unwrap();

        let mut importer = client.importer().unwrap();
        let blocks = chain.blocks.iter().map(|block| alloy_rlp::encode(block.inner()));
        blocks.map(|block| proxy.requests(|| _ = importer.import(&block).unwrap())).min().unwrap()
    });
    println!("{small} requests for 2 transactions, {large} for 300");
    assert!(large <= small + 1 && large <= 15, "{small} requests for 2 transactions, {large} for 300");
}
