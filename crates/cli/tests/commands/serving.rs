//! `serve`, beside a process that imports.
#![cfg(unix)]

#[path = "../../examples/load/callers.rs"]
mod callers;

use std::{
    io::Write,
    process::{Child, Stdio},
    thread,
    time::{Duration, Instant},
};

use alloy_consensus::{Block, Sealed};
use erastate_account_state::AccountProof;
use erastate_evm::{Fork, Transaction};
use erastate_testkit::generate::{Options, token};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use self::callers::{Caller, Head};
use crate::{
    encoded,
    sandbox::{STOCK, Sandbox, TUNED},
    served::Served,
    with_files, with_store,
};

impl Served {
    /// Gives blocks to an import, and waits until the last is the server's head.
    fn follows(&self, import: &Child, blocks: &[Sealed<Block<Transaction>>]) {
        import.stdin.as_ref().unwrap().write_all(&encoded(blocks)).unwrap();
        let (mut caller, deadline) = (Caller::new(&self.url), Instant::now() + Duration::from_secs(60));
        let last = blocks.last().unwrap().hash();
        while caller.call::<Head>("eth_getBlockByNumber", json!(["latest"])).unwrap().hash != last {
            assert!(Instant::now() < deadline, "the blocks never appeared");
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Checks that the state at a block's number is that block's.
    fn has_state_of(&self, block: &Sealed<Block<Transaction>>) {
        let params = json!([token::ADDRESS, [], format!("{:#x}", block.header.number)]);
        let proof: AccountProof = Caller::new(&self.url).call("eth_getProof", params).unwrap();
        proof.verify(block.header.state_root).unwrap();
    }
}

fn piped_import(sandbox: &Sandbox, stack: &[&str]) -> Child {
    sandbox.command(&[&["import", "/dev/stdin"], stack].concat()).stdin(Stdio::piped()).spawn().unwrap()
}

#[test]
fn the_server_follows_an_import_through_a_reorg() {
    for stack in [TUNED, STOCK] {
        let (sandbox, chain) = with_store(Options::default().fork_depth(3));
        let (server, import) = (Served::start(&sandbox, stack), piped_import(&sandbox, stack));
        for blocks in [&chain.blocks[..4], &chain.blocks[4..], &chain.side_fork] {
            server.follows(&import, blocks);
            blocks.iter().for_each(|block| server.has_state_of(block));
        }
        assert!(import.wait_with_output().unwrap().status.success());
        chain.blocks[..7].iter().chain(&chain.side_fork).for_each(|block| server.has_state_of(block));
    }
}

#[test]
fn the_server_picks_up_a_fork_that_init_adds() {
    let (sandbox, _) = with_store(Options::default().blocks(0).fork(Fork::Osaka, 0));
    let server = Served::start(&sandbox, &[]);
    let next =
        || Caller::new(&server.url).call::<Value>("eth_config", json!([])).unwrap()["next"]["activationTime"].take();
    assert_eq!(next(), Value::Null);
    let genesis = std::fs::read_to_string(sandbox.path("genesis.json")).unwrap();
    std::fs::write(sandbox.path("new.json"), genesis.replace(r#""osakaTime""#, r#""amsterdamTime": 99, "osakaTime""#))
        .unwrap();
    sandbox.succeeds(&["init", "new.json"]);
    let deadline = Instant::now() + Duration::from_secs(60);
    while next() != 99 {
        assert!(Instant::now() < deadline, "the fork never appeared");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn sixty_four_connections_get_no_wrong_value_and_no_error_during_an_import() {
    let (sandbox, chain) = with_files(Options::default().blocks(150).holders(200).fork_depth(3));
    // Blocks soon leave the reorg window, so old states are read while they move to the history.
    sandbox.succeeds(&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "8"]);
    let (server, import) = (Served::start(&sandbox, &[]), piped_import(&sandbox, &[]));
    server.follows(&import, &chain.blocks[..1]);
    let tally = callers::load(&server.url, &chain, 64, || {
        chain.blocks[1..].chunks(15).for_each(|blocks| server.follows(&import, blocks));
        server.follows(&import, &chain.side_fork);
        assert!(import.wait_with_output().unwrap().status.success());
    });
    let tally = tally.unwrap();
    assert!(tally.calls >= 64 * 6 && tally.heads.len() > 1, "{tally:?}");
}

#[test]
fn metrics_show_the_writers_commits_and_the_size_of_the_store() {
    let (sandbox, _) = with_store(Options::default());
    sandbox.succeeds(&["import", "chain.rlp"]);
    let server = Served::start(&sandbox, &[]);
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let page = agent.get(format!("{}/metrics", server.url)).call().unwrap().body_mut().read_to_string().unwrap();
    let total = |name: &str| -> f64 {
        let series = page.lines().filter(|line| line.starts_with(name));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    };
    assert_eq!([total("erastate_head_block"), total("erastate_commits_total")], [10.0; 2], "{page}");
    assert!(total("erastate_store_bytes") > 0.0 && total("erastate_writer_cache_hits_total") > 0.0, "{page}");
}

#[test]
fn a_signal_stops_the_server_cleanly() {
    let (sandbox, _) = with_store(Options::default().blocks(0));
    for signal in [Signal::INT, Signal::TERM] {
        let mut server = Served::start(&sandbox, &[]);
        let mut connected = Caller::new(&server.url);
        assert_eq!(connected.call::<String>("eth_blockNumber", json!([])).unwrap(), "0x0");
        kill_process(Pid::from_child(&server.process), signal).unwrap();
        assert!(server.process.wait().unwrap().success());
    }
}

#[test]
fn flags_reach_the_server_and_bad_ones_are_refused() {
    let (sandbox, _) = with_store(Options::default().blocks(0));
    let server = Served::start(&sandbox, &["--max-proof-keys", "1", "--max-page-size", "2"]);
    let error = Caller::new(&server.url).call::<Value>("eth_getProof", json!([token::ADDRESS, ["0x1", "0x2"]]));
    assert!(error.unwrap_err().to_string().contains("the limit is 1"));
    let page = Caller::new(&server.url).call::<Value>("debug_accountRange", json!([0, "0x", 3, true, true, true]));
    assert_eq!(page.unwrap()["accounts"].as_object().unwrap().len(), 2);
    sandbox.refuses(&["serve", "--listen", &server.url], &["cannot listen on"]);
    sandbox.refuses(&["serve", "--listen", "0", "--cors", "app.example"], &["not an origin"]);
    sandbox.refuses(&["serve", "--listen", "0", "--db", "none"], &["no store"]);
    for flags in [["--listen", "somewhere"], ["--max-connections", "0"]] {
        assert_eq!(sandbox.command(&[&["serve"], &flags[..]].concat()).output().unwrap().status.code(), Some(2));
    }
}
