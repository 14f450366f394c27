//! `import --rpc`, from `erastate serve` and from sockets that are no node.
#![cfg(unix)]

mod proxies;
mod relays;
mod state_only;

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    process::{Child, Output},
    thread,
};

use erastate_testkit::generate::Options;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{
    encoded,
    sandbox::{Sandbox, assert_refused},
    summary, with_store,
};

/// A process that ends with the test, also if that fails.
struct Running(Option<Child>);

impl Running {
    fn start(sandbox: &Sandbox, args: &[&str]) -> Self {
        Self(Some(sandbox.command(args).spawn().unwrap()))
    }

    /// Reads standard error up to a line that has `words`. It is not buffered, so later lines stay to be read.
    #[track_caller]
    fn says(&mut self, words: &str) {
        let stderr = BufReader::with_capacity(1, self.0.as_mut().unwrap().stderr.as_mut().unwrap());
        assert!(stderr.lines().any(|line| line.unwrap().contains(words)), "it ended without saying {words:?}");
    }

    fn interrupt(mut self) -> Output {
        let child = self.0.take().unwrap();
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        child.wait_with_output().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// Serves the sandbox's store, and tells at which URL.
fn serve(sandbox: &Sandbox) -> (Running, String) {
    let mut server = Running::start(sandbox, &["serve", "--listen", "127.0.0.1:0", "--json"]);
    let line = BufReader::new(server.0.as_mut().unwrap().stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    (server, serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().to_owned())
}

fn socket() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

#[test]
fn a_served_chain_is_imported_unless_it_is_another() {
    let (node, chain) = with_store(Options::default().blocks(30));
    node.succeeds(&["import", "chain.rlp"]);
    let (_server, url) = serve(&node);
    node.succeeds(&["init", "genesis.json", "--db", "copy"]);
    for imported in [30, 0] {
        assert_eq!(node.json(&["import", "--rpc", &url, "--db", "copy"])["imported"], imported);
        assert_eq!(node.json(&["head", "--db", "copy", "--block", "finalized"]), summary(&chain.blocks[29]));
    }
    let (stranger, _) = with_store(Options::default().blocks(0).seed(1));
    stranger.refuses(&["import", "--rpc", &url], &["another chain", &chain.blocks[0].header.parent_hash.to_string()]);
}

#[test]
fn a_follower_goes_with_the_server_through_a_reorg_until_ctrl_c() {
    let (node, chain) = with_store(Options::default().blocks(12).fork_depth(3));
    fs::write(node.path("first.rlp"), encoded(&chain.blocks[..5])).unwrap();
    node.succeeds(&["import", "first.rlp"]);
    let (server, url) = serve(&node);
    node.succeeds(&["init", "genesis.json", "--db", "copy"]);
    let mut follower = Running::start(&node, &["import", "--rpc", &url, "--follow", "--db", "copy", "--json"]);
    follower.says("block 5: at the node's head");
    for (file, head) in [("chain.rlp", &chain.blocks[11]), ("fork.rlp", &chain.side_fork[3])] {
        node.succeeds(&["import", file]);
        follower.says(&head.hash().to_string());
        assert_eq!(node.json(&["head", "--db", "copy"]), summary(head));
    }
    drop(server);
    follower.says("trying again");

    let output = follower.interrupt();
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!([&report["imported"], &report["reorgs"]], [16, 1]);
}

#[test]
fn ctrl_c_does_not_wait_for_a_silent_node() {
    let ((sandbox, _), (listener, url)) = (with_store(Options::default().blocks(0)), socket());
    let import = Running::start(&sandbox, &["import", "--rpc", &url, "--timeout", "3600"]);
    let _connection = listener.accept().unwrap();
    assert_refused(&import.interrupt(), &["interrupted", "block 0"]);
}

#[test]
fn each_retry_is_told_without_the_urls_secrets() {
    let ((sandbox, _), (listener, origin)) = (with_store(Options::default().blocks(0)), socket());
    thread::spawn(move || listener.incoming().for_each(drop));
    let url = origin.replace("//", "//secret:secret@") + "/secret?key=secret";
    let output = sandbox.command(&["import", "--rpc", &url, "--retries", "2"]).output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    let openings: Vec<_> = stderr.lines().map(|line| line.split_once(&origin).unwrap().0).collect();
    assert_eq!((output.status.code(), openings), (Some(1), vec!["warning: ", "warning: ", "error: "]), "{stderr}");
    assert!(!stderr.contains("secret"), "{stderr}");
}

#[test]
fn wrong_usage_does_not_repeat_the_url() {
    let (sandbox, (_listener, origin)) = (Sandbox::new(), socket());
    let (url, websocket) = (format!("{origin}/secret"), origin.replace("http", "ws") + "/secret");
    let wrong: [(&[&str], i32); 7] = [
        (&["chain.rlp", "--rpc", &url], 2),
        (&["chain.rlp", "--follow"], 2),
        (&["--follow"], 2),
        (&["--rpc", &url, "--follow", "--retries", "1"], 2),
        (&["--rpc", &url, "--timeout", "0"], 2),
        (&["--rpc", &websocket], 2),
        (&[&url], 1),
    ];
    for (args, status) in wrong {
        let output = sandbox.command(&[&["import"], args].concat()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && !stderr.contains("secret"), "{args:?}: {stderr}");
    }
}
