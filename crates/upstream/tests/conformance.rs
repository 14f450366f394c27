//! Published chains and tests: through our own server, and with no EVM.

#[allow(dead_code, reason = "the mock needs a part")]
#[path = "upstream/chains.rs"]
mod chains;
#[allow(dead_code, reason = "the simulated node needs a part")]
#[path = "upstream/mock.rs"]
mod mock;
mod simulated;
#[path = "conformance/state_only.rs"]
mod state_only;

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use erastate_client::{COLUMNS, Client, Settings, block_file::BlockFile, genesis::ChainSpec};
use erastate_rpc::{Config, Server};
use erastate_upstream::{Options, Upstream};

fn fixture(name: &str) -> PathBuf {
    let folder = env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES must name the folder of public test data");
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder).join("chains").join(name)
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn the_chains_pass_through_json_to_their_published_heads() {
    let table = fs::read_to_string(fixture("expected.tsv")).unwrap();
    for chain in ["all-forks", "frontier", "prague", "mainnet"] {
        let row: Vec<_> = table.lines().find(|line| line.starts_with(chain)).unwrap().split('\t').collect();
        let [_, file, _, number, transactions, _, hash, root] = row[..] else { panic!("{row:?}") };
        let spec = ChainSpec::from_file(fixture(&format!("{chain}/genesis.json"))).unwrap();
        let [source, copy] = [(); 2].map(|()| {
            let options = erastate_client::Options::default();
            Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), options).unwrap()
        });
        for block in BlockFile::open(fixture(&format!("{chain}/{file}"))).unwrap() {
            source.importer().unwrap().import(&block.unwrap().rlp).unwrap();
        }
        let server = Server::start(Arc::new(source), Config::default().listen(([127, 0, 0, 1], 0).into())).unwrap();
        let upstream = Upstream::new(server.url().parse().unwrap(), Options::default().retries(0));
        let stats = upstream.sync(&copy, &AtomicBool::new(false), |_| {}).unwrap().stats;
        server.stop();

        let head = copy.head();
        assert_eq!([head.number, stats.transactions].map(|count| count.to_string()), [number, transactions]);
        assert_eq!([head.hash(), head.state_root].map(|hash| hash.to_string()), [hash, root]);
    }
}
