//! What can happen while an import runs. It reads from a pipe here, so it lasts as long as a test needs.
#![cfg(unix)]

use std::{
    io::Write,
    process::{Child, Stdio},
    thread,
    time::{Duration, Instant},
};

use erastate_testkit::generate::{Chain, Options};
use rustix::process::{Pid, Signal, kill_process};

use crate::{
    encoded,
    sandbox::{STOCK, Sandbox, TUNED, assert_refused},
    summary, with_store,
};

pub(crate) const FED: usize = 200;
const BLOCKS: usize = 600;

/// One sender signs the one transaction of every block.
pub(crate) fn long_chain() -> (Sandbox, Chain) {
    with_store(Options::default().blocks(BLOCKS as u64).senders(1).transactions_per_block(1))
}

/// Starts an import, feeds it the first blocks, and returns once another process sees them all.
pub(crate) fn start(sandbox: &Sandbox, chain: &Chain, stack: &[&str]) -> Child {
    let mut command = sandbox.command(&[&["import", "/dev/stdin"], stack].concat());
    let child = command.stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.as_ref().unwrap().write_all(&encoded(&chain.blocks[..FED])).unwrap();
    let deadline = Instant::now() + Duration::from_secs(60);
    while sandbox.json(&[&["head"], stack].concat())["number"] != FED {
        assert!(Instant::now() < deadline, "the blocks never appeared");
        thread::sleep(Duration::from_millis(10));
    }
    child
}

#[test]
fn a_second_writer_is_refused() {
    for stack in [TUNED, STOCK] {
        let (sandbox, chain) = long_chain();
        let import = start(&sandbox, &chain, stack);
        for command in [&["import", "chain.rlp"][..], &["init", "genesis.json"], &["rewind", "--block", "1"]] {
            sandbox.refuses(&[command, stack].concat(), &["locked"]);
        }
        assert!(import.wait_with_output().unwrap().status.success());
        assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[FED - 1]));
    }
}

#[test]
fn every_answer_during_an_import_is_that_of_the_block_it_names() {
    for stack in [TUNED, STOCK] {
        let (sandbox, chain) = long_chain();
        let mut import = start(&sandbox, &chain, stack);
        let sender = chain.holders[0].to_string();
        for blocks in chain.blocks[FED..].chunks(50) {
            let mut pipe = import.stdin.as_ref().unwrap();
            let account = thread::scope(|scope| {
                scope.spawn(move || pipe.write_all(&encoded(blocks)).unwrap());
                sandbox.json(&[&["account", &sender], stack].concat())
            });
            assert_eq!(account["nonce"], account["block"]);
        }
        assert!(import.wait().unwrap().success());
        assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[BLOCKS - 1]));
    }
}

#[test]
fn a_signal_stops_at_a_block_boundary_and_the_next_run_resumes() {
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let (sandbox, chain) = long_chain();
        let mut import = start(&sandbox, &chain, TUNED);
        // The pipe stays open and silent, in the middle of a block.
        let mut pipe = import.stdin.take().unwrap();
        pipe.write_all(&encoded(&chain.blocks[FED..])[..100]).unwrap();
        kill_process(Pid::from_child(&import), signal).unwrap();
        let output = import.wait_with_output().unwrap();

        assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[FED - 1]));
        if signal != Signal::KILL {
            assert_refused(&output, &["interrupted", &format!("block {FED}")]);
        }
        assert_eq!(sandbox.json(&["import", "chain.rlp"])["imported"], BLOCKS - FED);
        assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[BLOCKS - 1]));
    }
}
