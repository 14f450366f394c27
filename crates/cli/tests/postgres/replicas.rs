//! Two servers on the replica, while the writer and the database crash.

use std::{
    io::{BufRead, BufReader, Read, Write},
    ops::RangeTo,
    process::{Child, Stdio},
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    thread,
};

use alloy_primitives::U64;
use erastate_account_state::AccountProof;
use erastate_testkit::generate::{Chain, Options, token, write_blocks};
use serde_json::{Value, json};

use crate::{
    callers::Caller,
    on,
    sandbox::Sandbox,
    servers::{Schema, eventually, restart},
    with_files,
};

/// So small that the writer flushes and prunes every few blocks, and the servers keep reading the store.
const SMALL_CACHE: [&str; 2] = ["--cache-mib", "1"];
const HISTORY: u64 = 24;

/// A process that ends with the test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// An import from a pipe.
struct Writer {
    process: Running,
    given: usize,
}

impl Writer {
    fn start(sandbox: &Sandbox, store: &str) -> Self {
        let mut import = sandbox.command(&on(store, &["import", "/dev/stdin"]));
        Self { process: Running(import.args(SMALL_CACHE).stdin(Stdio::piped()).spawn().unwrap()), given: 0 }
    }

    /// A writer that has failed takes no more, which shows when it is finished.
    fn give(&mut self, chain: &Chain, blocks: RangeTo<usize>) {
        let mut bytes = Vec::new();
        write_blocks(&chain.blocks[self.given..blocks.end], &mut bytes).unwrap();
        let _ = self.process.0.stdin.as_ref().unwrap().write_all(&bytes);
        self.given = blocks.end;
    }

    /// Its exit status and its messages.
    fn finish(mut self) -> (Option<i32>, String) {
        let (import, mut messages) = (&mut self.process.0, String::new());
        drop(import.stdin.take());
        import.stderr.take().unwrap().read_to_string(&mut messages).unwrap();
        (import.wait().unwrap().code(), messages)
    }
}

struct Server {
    _process: Running,
    url: String,
    /// The newest block for which it has given a proof.
    proven: AtomicU64,
    proofs: AtomicU64,
}

impl Server {
    fn start(sandbox: &Sandbox, store: &str) -> Self {
        let mut serve = sandbox.command(&on(store, &["serve", "--listen", "127.0.0.1:0", "--json"]));
        let mut process = Running(serve.args(SMALL_CACHE).stderr(Stdio::inherit()).spawn().unwrap());
        let line = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let url = serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().into();
        Self { _process: process, url, proven: AtomicU64::new(0), proofs: AtomicU64::new(0) }
    }

    /// Asks for proofs from the head back to the edge of pruning. It may refuse, but never take a race for damage.
    fn check_until(&self, chain: &Chain, seed: u64, is_over: &AtomicBool) {
        let (mut caller, mut rng) = (Caller::new(&self.url), fastrand::Rng::with_seed(seed));
        let mut oldest_proven = 0;
        while !is_over.load(SeqCst) {
            let head: u64 = caller.call::<U64>("eth_blockNumber", json!([])).unwrap().to();
            let number = head.saturating_sub(if rng.bool() { 0 } else { rng.u64(..=HISTORY) }).max(1);
            let slot = token::balance_slot(chain.holders[rng.usize(..chain.holders.len())]);
            match caller.call::<AccountProof>("eth_getProof", json!([token::ADDRESS, [slot], U64::from(number)])) {
                Ok(proof) => {
                    let proven = proof.verify(chain.blocks[number as usize - 1].header.state_root).unwrap();
                    assert_eq!((proven.address, proven.storage[0].0), (token::ADDRESS, slot));
                    self.proven.fetch_max(number, SeqCst);
                    self.proofs.fetch_add(1, SeqCst);
                    oldest_proven = oldest_proven.max(head.saturating_sub(number));
                }
                Err(refusal) => assert!(!refusal.to_string().contains("damaged"), "{refusal}"),
            }
        }
        assert!(oldest_proven > 4, "no proof was older than the reorg depth");
    }
}

/// Ends the callers, also on a panic.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn every_proof_verifies_while_the_writer_and_the_database_crash() {
    let (sandbox, chain) = with_files(Options::default().blocks(120).transactions_per_block(40).holders(10_000));
    let (schema, history) = (Schema::alone(), HISTORY.to_string());
    sandbox.succeeds(&on(&schema.primary, &["init", "genesis.json", "--history", &history, "--reorg-depth", "4"]));
    schema.await_replica();
    let servers = [(); 2].map(|()| Server::start(&sandbox, &schema.replica));
    let is_over = AtomicBool::new(false);

    thread::scope(|scope| {
        let (_ending, chain, is_over) = (Ending(&is_over), &chain, &is_over);
        let check = |(seed, server): (u64, _)| scope.spawn(move || Server::check_until(server, chain, seed, is_over));
        let callers: Vec<_> = (0..).zip(&servers).map(check).collect();
        let await_proofs = |block: u64| {
            for server in &servers {
                let enough = server.proofs.load(SeqCst) + 20;
                eventually(&format!("proofs at block {block}"), || {
                    assert!(!callers.iter().any(|caller| caller.is_finished()), "a caller has failed");
                    server.proven.load(SeqCst) >= block && server.proofs.load(SeqCst) >= enough
                });
            }
        };

        let mut killed = Writer::start(&sandbox, &schema.primary);
        killed.give(chain, ..10);
        await_proofs(10);
        sandbox.refuses(&on(&schema.primary, &["import", "chain.rlp"]), &["locked by another writer"]);
        killed.give(chain, ..50);
        await_proofs(20);
        killed.give(chain, ..60);
        drop(killed);

        let mut cut_off = Writer::start(&sandbox, &schema.primary);
        cut_off.give(chain, ..70);
        await_proofs(70);
        let flushed = schema.sql(r"SELECT count(*) FROM erastate_col2 WHERE key < '\xff'");
        assert_ne!(flushed, "0", "no writer has closed the store, so only a flush on the way leaves history");
        restart("primary");
        cut_off.give(chain, ..75);
        let (status, messages) = cut_off.finish();
        assert!(status == Some(1) && messages.contains("PostgreSQL"), "{status:?}: {messages}");

        let mut last = Writer::start(&sandbox, &schema.primary);
        last.give(chain, ..80);
        await_proofs(80);
        // Each of these needs one moment of a store that moves.
        thread::scope(|scope| {
            scope.spawn(|| sandbox.succeeds(&on(&schema.replica, &["verify"])));
            scope.spawn(|| sandbox.succeeds(&on(&schema.primary, &["snapshot", "export", "state.snap"])));
            last.give(chain, ..115);
        });
        restart("replica");
        last.give(chain, ..120);
        let (status, messages) = last.finish();
        assert_eq!(status, Some(0), "{messages}");
        await_proofs(120);
    });
    println!("{:?} proofs", servers.each_ref().map(|server| server.proofs.load(SeqCst)));
    sandbox.refuses(&on(&schema.replica, &["dump", "--block", "60"]), &["pruned"]);
    sandbox.succeeds(&on(&schema.primary, &["verify"]));
}
