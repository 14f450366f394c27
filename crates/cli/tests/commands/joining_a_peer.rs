//! `snapshot import --rpc` with no file.
#![cfg(unix)]

use std::{
    process::{Child, Output},
    sync::{Arc, mpsc},
    time::Duration,
};

use alloy_primitives::B256;
use erastate_chain::{BlockId, COLUMNS, Chain};
use erastate_kv_rocksdb::{Access, RocksStore};
use erastate_server::{BlockRef, Config, Count, Failure, Methods, Server};
use erastate_testkit::generate::Options;
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};

use crate::{
    sandbox::{STOCK, Sandbox, TUNED},
    summary, with_store,
};

type StorageRangesAt = (BlockRef, Vec<B256>, B256, Option<B256>, Count);

/// Serves the sandbox's store `db`, with the methods that `replace` adds in place of the server's own.
fn serve(sandbox: &Sandbox, replace: impl FnOnce(&mut Methods<Chain>)) -> Server {
    let options = erastate_kv_rocksdb::Options::new(COLUMNS).access(Access::Follow);
    let store = Arc::new(RocksStore::open(sandbox.path("db"), &options).unwrap());
    let chain = Chain::follow(store, Default::default()).unwrap();
    let mut methods = Methods::new(chain.clone());
    replace(&mut methods);
    Server::start_with(chain, Config::default().listen("127.0.0.1:0".parse().unwrap()), methods).unwrap()
}

/// Starts a join of the store `new`, and has `end` end it once it waits for slots. Gives the key of their account too.
fn stalled_join(sandbox: &Sandbox, end: impl FnOnce(&mut Child)) -> (Output, B256) {
    let ((asked, requests), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    let peer = serve(sandbox, |methods| {
        methods.add("erastate_getStorageRanges", move |_, (_, accounts, ..): StorageRangesAt| {
            let _ = asked.send(accounts[0]);
            released.lock().recv().map_err(Failure::internal)
        });
    });
    let mut join = sandbox.command(&["snapshot", "import", "--db", "new", "--rpc", &peer.url()]).spawn().unwrap();
    let account = requests.recv_timeout(Duration::from_secs(60)).unwrap();
    end(&mut join);
    let output = join.wait_with_output().unwrap();
    drop(release);
    (output, account)
}

#[test]
fn a_store_joins_at_a_named_block_and_the_rest_follows() {
    let (sandbox, chain) = with_store(Options::default().blocks(20).transactions_per_block(10));
    sandbox.succeeds(&["import", "chain.rlp"]);
    let exported = sandbox.json(&["snapshot", "export", "--block", "12", "state.snap"]);
    let (peer, hash) = (serve(&sandbox, |_| ()), chain.blocks[11].hash().to_string());

    for (db, stack, block) in [("tuned", TUNED, ["--block", "12"]), ("stock", STOCK, ["--hash", &hash])] {
        let run = |args: &[&str]| sandbox.json(&[args, &["--db", db], stack].concat());
        run(&["init", "genesis.json"]);
        assert_eq!(run(&[&["snapshot", "import", "--rpc", &peer.url()], &block[..]].concat()), exported);
        assert!(!sandbox.path(db).join("join").exists());
        run(&["verify"]);
        assert_eq!(run(&["import", "chain.rlp"])["imported"], 8);
        assert_eq!(run(&["head"]), summary(&chain.blocks[19]));
    }

    let older = ["snapshot", "import", "--db", "tuned", "--rpc", &peer.url(), "--block", "11"];
    sandbox.refuses(&older, &["at block 20", "--replace"]);
    sandbox.refuses(&[&older[..], &["--replace", "--hash", &hash]].concat(), &["block 11 has hash"]);
    assert_eq!(sandbox.json(&[&older[..], &["--replace"]].concat())["number"], 11);
}

#[test]
fn a_killed_or_interrupted_join_keeps_the_old_head_and_goes_on_from_its_ranges() {
    let (sandbox, chain) = with_store(Options::default().blocks(4).transactions_per_block(10));
    sandbox.succeeds(&["import", "chain.rlp"]);
    sandbox.succeeds(&["init", "genesis.json", "--db", "new"]);

    let (_, staged) = stalled_join(&sandbox, |join| join.kill().unwrap());
    assert_eq!(sandbox.json(&["head", "--db", "new"])["number"], 0);
    let (output, _) = stalled_join(&sandbox, |join| kill_process(Pid::from_child(join), Signal::INT).unwrap());
    // A line of progress may come before the error.
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && stderr.contains("error: the join was stopped; run it again"),
        "{stderr}"
    );
    assert_eq!(sandbox.json(&["head", "--db", "new"])["number"], 0);

    let peer = serve(&sandbox, |methods| {
        methods.add("erastate_getAccountRange", move |chain, (_, start, limit, _): (BlockRef, B256, B256, Count)| {
            if (start..=limit).contains(&staged) {
                return Err(Failure::refused("this range was staged before the kill"));
            }
            Ok(chain.query(BlockId::Latest, |_, state| Ok(state.prove_account_range(start..=limit, 1 << 20)?))?)
        });
    });
    sandbox.succeeds(&["snapshot", "import", "--db", "new", "--rpc", &peer.url()]);
    assert_eq!(sandbox.json(&["head", "--db", "new"]), summary(&chain.blocks[3]));
    sandbox.succeeds(&["verify", "--db", "new"]);
}
