//! Published chains and tests, followed with no EVM.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use alloy_consensus::{Header, Sealed};
use alloy_eips::eip7928::{AccountChanges, BlockAccessList};
use alloy_primitives::{Address, B256, Bytes, U64, U256, hex, keccak256};
use erastate_chain::{BlockId, COLUMNS, Chain, EmptyAccounts, Settings, fork_choice, in_memory};
use erastate_client::{ChainRules, Client, Fork, Transaction, block_file::BlockFile, genesis::ChainSpec};
use erastate_testkit::blocktest;
use erastate_upstream::{Error, Options, Report, Upstream};
use serde::Deserialize;

use crate::{
    fixture,
    simulated::{self, Account, Block, World, node::*, tracer},
};

fn sync(store: &Chain, upstream: &Upstream) -> Result<Report, Error> {
    upstream.sync_state(store, &AtomicBool::new(false), |_| ())
}

fn upstream(node: &Node) -> Upstream {
    Upstream::new(node.url.parse().unwrap(), Options::default().retries(0))
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn the_chains_are_followed_by_their_traces_to_their_published_heads() {
    let table = std::fs::read_to_string(fixture("expected.tsv")).unwrap();
    for name in ["all-forks", "frontier", "prague"] {
        let spec = ChainSpec::from_file(fixture(&format!("{name}/genesis.json"))).unwrap();
        let settings = Settings::default().with_history(1_000);
        let client = Client::init(in_memory(COLUMNS), &spec, settings, simulated::options()).unwrap();
        for block in BlockFile::open(fixture(&format!("{name}/chain.rlp"))).unwrap() {
            client.importer().unwrap().import(&block.unwrap().rlp).unwrap();
        }
        let (chain, row) = (tracer::trace(&client, &spec), table.lines().find(|row| row.starts_with(name)).unwrap());
        for source in [OUTCOME, PRESTATE, STATE_DIFF] {
            let offered = match source {
                _ if name == "prague" => vec![source],
                OUTCOME => vec![source],
                STATE_DIFF => [&[source][..], &REWARDS].concat(),
                // This tracer does not show the empty accounts of the first forks.
                _ => [&[source, "eth_getProof"][..], &REWARDS, &READS].concat(),
            };
            let (store, node) = (simulated::store(&chain[0], Settings::default()), Node::new(&chain, &[&offered]));
            sync(&store, &upstream(&node)).unwrap_or_else(|error| panic!("{name}: {error}"));
            assert!(
                row.ends_with(&format!("{}\t{}", store.head().hash(), store.head().state_root)),
                "{name}, {source}"
            );
            node.assert_modest();
        }
    }
}

#[derive(Deserialize)]
struct Case {
    #[serde(rename = "genesisRLP")]
    genesis: Bytes,
    pre: BTreeMap<Address, CaseAccount>,
    blocks: Vec<CaseBlock>,
    lastblockhash: B256,
}

#[derive(Deserialize)]
struct CaseAccount {
    nonce: U64,
    balance: U256,
    code: Bytes,
    storage: BTreeMap<U256, U256>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CaseBlock {
    rlp: String,
    expect_exception: Option<String>,
    block_access_list: Option<BlockAccessList>,
}

fn header_of(rlp: &[u8]) -> Header {
    alloy_rlp::decode_exact::<alloy_consensus::Block<Transaction>>(rlp).unwrap().header
}

impl Case {
    /// A store at the last block before Amsterdam, and the valid blocks from that one on.
    fn prepare(self) -> (Chain, Vec<Block>) {
        let world =
            World::from_iter(self.pre.into_iter().map(|(address, CaseAccount { nonce, balance, code, storage })| {
                (address, Account { nonce: nonce.to(), balance, code, storage })
            }));
        let mut chain = vec![Block::new(header_of(&self.genesis), world)];
        let (store, mut client) = (simulated::store(&chain[0], Settings::default()), None);
        for block in self.blocks.into_iter().filter(|block| block.expect_exception.is_none()) {
            let rlp = hex::decode(block.rlp).unwrap();
            let access_list = block.block_access_list.map(|list| alloy_rlp::encode(list).into());
            if access_list.is_none() {
                execute(client.get_or_insert_with(|| client_at(&chain[0])), &rlp, &store);
                chain.clear();
            }
            chain.push(Block { access_list, ..Block::new(header_of(&rlp), World::new()) });
        }
        (store, chain)
    }
}

fn client_at(genesis: &Block) -> Client {
    let rules = ChainRules::new(1).with_forks_through(Fork::Bpo2);
    let spec = ChainSpec::new(rules, genesis.header.inner().clone(), simulated::alloc(&genesis.world));
    Client::init(in_memory(COLUMNS), &spec, Settings::default(), simulated::options()).unwrap()
}

/// Puts a block from before Amsterdam, which has no list, into `store` without the node.
fn execute(client: &Client, rlp: &[u8], store: &Chain) {
    client.importer().unwrap().import(rlp).unwrap();
    let changes = client.diff(BlockId::Latest).unwrap().changes().unwrap();
    store.writer().unwrap().seal_changes(changes, EmptyAccounts::Keep, header_of(rlp), fork_choice::always).unwrap();
}

/// The block's list without one account's last change of a balance, a nonce, code or a slot, as `choice` picks it.
fn with_a_change_removed(block: &Block, choice: usize) -> Option<Bytes> {
    let mut list: BlockAccessList = alloy_rlp::decode_exact(block.access_list.as_ref()?).unwrap();
    let removals: [fn(&mut AccountChanges) -> bool; 4] = [
        |account| account.balance_changes.pop().is_some(),
        |account| account.nonce_changes.pop().is_some(),
        |account| account.code_changes.pop().is_some(),
        |account| account.storage_changes.iter_mut().any(|slot| slot.changes.pop().is_some()),
    ];
    let is_removed = removals.iter().cycle().skip(choice % 4).take(4).any(|remove| list.iter_mut().any(remove));
    is_removed.then(|| alloy_rlp::encode(list).into())
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn the_amsterdam_drafts_are_followed_by_their_lists_and_not_with_a_change_removed() {
    thread_local! {
        static NODE: (Node, Upstream) = {
            let node = Node::new(&[], &[&[ACCESS_LIST]]);
            let upstream = upstream(&node);
            (node, upstream)
        };
    }
    let [followed, refused] = [(); 2].map(|()| AtomicU64::new(0));
    let check = |name: &str, case: Case, (node, upstream): &(Node, Upstream)| {
        let (head, (store, chain)) = (case.lastblockhash, case.prepare());
        let offer = |chain: &[Block]| {
            node.scene().chain = chain.to_vec();
            sync(&store, upstream)
        };
        // One case in eight is forged, which keeps the test short.
        let [sample, choice, ..] = keccak256(name).0;
        let first = chain.get(1).filter(|_| sample < 32);
        if let Some(list) = first.and_then(|first| with_a_change_removed(first, choice.into())) {
            let mut forged = vec![chain[0].clone(), Block { access_list: Some(list.clone()), ..chain[1].clone() }];
            assert!(matches!(offer(&forged), Err(Error::WrongAccessList { .. })), "{name}");
            // Under a header that has the forged list's hash, only the root can tell.
            let block_access_list_hash = Some(keccak256(list));
            forged[1].header = Sealed::new(Header { block_access_list_hash, ..chain[1].header.inner().clone() });
            assert!(matches!(offer(&forged), Err(Error::WrongStateRoot { method: ACCESS_LIST, .. })), "{name}");
            refused.fetch_add(1, Relaxed);
            assert_eq!(store.head(), chain[0].header, "{name}");
        }
        followed.fetch_add(offer(&chain).unwrap_or_else(|error| panic!("{name}: {error}")).stats.imported, Relaxed);
        assert_eq!(store.head().hash(), head, "{name}");
        node.assert_modest();
        node.scene().asked.clear();
    };
    blocktest::read_cases(&[fixture("../amsterdam-draft-tests.tar.xz")], |_, name, json| {
        NODE.with(|node| check(name, serde_json::from_str(json.unwrap()).unwrap(), node));
    });
    assert_eq!(followed.into_inner(), 6_988);
    assert!(refused.into_inner() > 700);
}
