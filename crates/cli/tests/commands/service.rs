//! `run`: its settings, its first start, and what holds it. The `soak` test has the rest of its life.
#![cfg(unix)]

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use erastate_testkit::generate::{Chain, Options};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::{
    sandbox::{Sandbox, assert_refused},
    served::Served,
    summary, with_files,
};

/// Nothing listens here.
const NO_NODE: &str = "http://me:s3cr3t-word@127.0.0.1:1/s3cr3t-key";

/// A `run` that has begun to serve.
struct Service {
    process: Option<Child>,
    url: String,
}

impl Service {
    fn start(command: &mut Command) -> Self {
        let variables = [("ERASTATE_LISTEN", "0"), ("ERASTATE_MIN_FREE_DISK_MIB", "0")];
        let mut process = command.args(["--json", "--poll-ms=20"]).envs(variables).spawn().unwrap();
        let Some(line) = BufReader::new(process.stdout.take().unwrap()).lines().next() else {
            panic!("{:?}", process.wait_with_output());
        };
        let url = serde_json::from_str::<Value>(&line.unwrap()).unwrap()["url"].as_str().unwrap().into();
        Self { process: Some(process), url }
    }

    /// Returns its log.
    fn terminate(mut self) -> String {
        let process = self.process.take().unwrap();
        kill_process(Pid::from_child(&process), Signal::TERM).unwrap();
        let output = process.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.process.iter_mut().for_each(|process| drop(process.kill().and_then(|()| process.wait())));
    }
}

fn get(url: &str, path: &str) -> String {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    agent.get(format!("{url}{path}")).call().unwrap().body_mut().read_to_string().unwrap()
}

#[track_caller]
fn await_readiness(url: &str, holds: impl Fn(&Value) -> bool) -> Value {
    let started = Instant::now();
    loop {
        match serde_json::from_str(&get(url, "/ready")).unwrap() {
            reply if holds(&reply) => return reply,
            reply => assert!(started.elapsed() < Duration::from_secs(60), "{reply}"),
        }
        thread::sleep(Duration::from_millis(10));
    }
}

/// A sandbox with no store `db`, and a node at the head of its chain.
fn with_node() -> (Sandbox, Chain, Served) {
    let (sandbox, chain) = with_files(Options::default().blocks(20));
    sandbox.succeeds(&["init", "genesis.json", "--db", "node"]);
    sandbox.succeeds(&["import", "chain.rlp", "--db", "node"]);
    let node = Served::start(&sandbox, &["--db", "node"]);
    (sandbox, chain, node)
}

#[test]
fn an_option_wins_over_a_variable_and_that_over_the_file_however_it_is_saved() {
    let (sandbox, _) = with_files(Options::default());
    fs::create_dir(sandbox.path("etc")).unwrap();
    let file = format!(
        "db = 'db'\ngenesis = '../genesis.json'\n\nrpc = ['{NO_NODE}']\nHistory = 1\nreorg_depth = '1'\nkeep-blocks = 1\nfat-db = true\n"
    );
    let utf16 = Vec::from_iter(format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes));
    for saved in [file.clone().into_bytes(), format!("\u{feff}{}", file.replace('\n', "\r\n")).into_bytes(), utf16] {
        fs::write(sandbox.path("etc/erastate.toml"), saved).unwrap();
        let mut command = sandbox.command(&["run", "--config", "etc/erastate.toml", "--keep-blocks", "3"]);
        let variables = [("ERASTATE_DB", ""), ("ERASTATE_REORG_DEPTH", "2"), ("ERASTATE_KEEP_BLOCKS", "2")];
        Service::start(command.envs(variables)).terminate();
        let stats = sandbox.json(&["stats", "--db", "etc/db"]);
        assert_eq!(
            json!(["history", "reorgDepth", "keepBlocks", "fatDb"].map(|key| &stats[key])),
            json!([1, 2, 3, true])
        );
        fs::remove_dir_all(sandbox.path("etc/db")).unwrap();
    }
}

#[test]
fn a_wrong_setting_is_refused_by_name_and_shows_no_secret() {
    let (sandbox, _) = with_files(Options::default());
    for (file, words) in [
        ("histroy = 5".into(), r#"unknown key "histroy""#),
        ("[server]\nlisten = 1".into(), "no sections"),
        ("history = -1".into(), "history: expected a whole number"),
        ("history = [1, 2]".into(), "history: expected one value"),
        ("history = 1\nHISTORY = 2".into(), "history is set twice"),
        ("fat-db = 'perhaps'".into(), "fat-db: expected true or false"),
        (format!("pruning = '{NO_NODE}'"), "pruning: expected one of fast, archive"),
        (format!("listen = '{NO_NODE}'"), "listen: expected an IP address"),
        (format!("rpc = '{}'", NO_NODE.replace("http", "ws")), "rpc: the node's URL must begin with"),
        (format!("\nrpc = {NO_NODE}"), "line 2"),
        ("rpc = 'http://127.0.0.1:1/a,http://127.0.0.1:1/s3cr3t'".into(), "rpc: this is more than one URL"),
        (format!("genesis = '{NO_NODE}'"), "genesis: a URL is not a file"),
        ("#".repeat(2 << 20), "over the limit"),
    ] {
        fs::write(sandbox.path("erastate.toml"), file).unwrap();
        let output = sandbox.command(&["run", "--config", "erastate.toml"]).output().unwrap();
        assert_refused(&output, &["erastate.toml", words]);
        assert!(!format!("{output:?}").contains("s3cr3t"), "{output:?}");
    }
    assert_refused(
        &sandbox.command(&["run"]).env("ERASTATE_POLL_MS", "0").output().unwrap(),
        &["ERASTATE_POLL_MS", "above zero"],
    );
    for slip in [&["run", "--rpc", NO_NODE, NO_NODE][..], &["run", "--history", NO_NODE], &[NO_NODE]] {
        let output = sandbox.command(slip).output().unwrap();
        assert!(output.status.code() == Some(2) && !format!("{output:?}").contains("s3cr3t"), "{output:?}");
    }
    let output = sandbox.command(&["run", "--rpc", NO_NODE]).output().unwrap();
    assert!(
        output.status.code() == Some(1) && format!("{output:?}").contains("to create one, set genesis"),
        "{output:?}"
    );
    assert!(!sandbox.path("db").exists());
}

#[test]
fn the_shipped_settings_are_taken() {
    let (sandbox, _) = with_files(Options::default());
    let shipped = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/erastate.toml");
    // Each setting that is only shown must be one too.
    let file = fs::read_to_string(shipped)
        .unwrap()
        .replace("\n#max", "\nmax")
        .replace("\n#keep", "\nkeep")
        .replace("\nchain =", "\n#");
    fs::write(sandbox.path("erastate.toml"), file).unwrap();
    Service::start(&mut sandbox.command(&[
        "run",
        "--config",
        "erastate.toml",
        "--genesis",
        "genesis.json",
        "--rpc",
        NO_NODE,
    ]))
    .terminate();
}

#[test]
fn a_missing_store_joins_where_it_is_told_and_only_once() {
    let (sandbox, chain, node) = with_node();
    sandbox.succeeds(&["snapshot", "export", "--db", "node", "--block", "12", "state.snap"]);
    for (db, join) in [
        ("from-file", &["--genesis", "genesis.json", "--join-file", "state.snap"][..]),
        ("from-peer", &["--genesis", "genesis.json", "--join-peer", &node.url, "--join-block", "12"]),
    ] {
        for joins in [1, 0] {
            let args =
                [&["run", "--db", db, "--rpc", NO_NODE, "--rpc", &node.url, "--log-level", "debug"], join].concat();
            let service = Service::start(&mut sandbox.command(&args));
            await_readiness(&service.url, |reply| reply["ready"] == true && reply["number"] == 20);
            let log = service.terminate();
            assert!(log.matches(" joined ").count() == joins && !log.contains("s3cr3t"), "{log}");
        }
        assert_eq!(sandbox.json(&["head", "--db", db]), summary(&chain.blocks[19]));
        assert_eq!(sandbox.json(&["stats", "--db", db])["oldestState"], 12);
    }
    let args = ["run", "--state-only", "--rpc", &node.url, "--join-peer", &node.url];
    await_readiness(&Service::start(&mut sandbox.command(&args)).url, |reply| {
        reply["ready"] == true && reply["number"] == 20
    });
}

#[test]
fn a_start_that_could_never_follow_ends_with_the_cause() {
    let (sandbox, _, node) = with_node();
    let fails = |args: &[&str], words: &str| {
        let output =
            sandbox.command(&[&["run", "--min-free-disk-mib=0", "--rpc", &node.url], args].concat()).output().unwrap();
        assert!(output.status.code() == Some(1) && format!("{output:?}").contains(words), "{output:?}");
    };
    fails(&["--genesis", "genesis.json", "--listen", &node.url], "would follow itself");
    fs::write(sandbox.path("state.jsonl"), sandbox.succeeds(&["dump", "--db", "node", "--lines"])).unwrap();
    fails(&["--chain", "hoodi", "--join-file", "state.jsonl", "--listen", "0"], "no node is on the chain of db");
    fails(&["--listen", "0"], "set join-file or join-peer");
}

#[test]
fn a_disk_that_is_nearly_full_holds_the_import_and_a_reader_knows() {
    let (sandbox, _, node) = with_node();
    let run = |least| {
        Service::start(&mut sandbox.command(&[
            "run",
            "--genesis",
            "genesis.json",
            "--rpc",
            &node.url,
            "--min-free-disk-mib",
            least,
        ]))
    };
    let (service, reader) = (run("4000000000"), Served::start(&sandbox, &[]));
    for url in [&service.url, &reader.url] {
        let reply =
            await_readiness(url, |reply| reply["lagBlocks"] == 20 && reply["error"].to_string().contains("MiB free"));
        assert_eq!((&reply["ready"], &reply["number"]), (&json!(false), &json!(0)));
    }
    assert!(service.terminate().contains("ERROR the import is held: the store's disk has"));
    let _service = run("0");
    await_readiness(&reader.url, |reply| reply["ready"] == true && reply["number"] == 20);
}

#[test]
fn a_join_waits_for_room_and_a_signal_ends_that() {
    let (sandbox, _) = with_files(Options::default());
    let args =
        ["run", "--genesis=genesis.json", "--rpc", NO_NODE, "--join-peer", NO_NODE, "--min-free-disk-mib=4000000000"];
    let mut service = Service { process: Some(sandbox.command(&args).spawn().unwrap()), url: String::new() };
    let log = BufReader::new(service.process.as_mut().unwrap().stderr.as_mut().unwrap());
    assert!(log.lines().any(|line| line.unwrap().contains("the join is held")));
    service.terminate();
}

#[test]
fn the_alerts_and_the_dashboard_name_only_metrics_that_exist() {
    let (sandbox, _, node) = with_node();
    let service = Service::start(&mut sandbox.command(&["run", "--genesis", "genesis.json", "--rpc", &node.url]));
    await_readiness(&service.url, |reply| reply["ready"] == true);
    let page = get(&service.url, "/metrics");
    let words = |text: &str| {
        Vec::from_iter(text.split(|letter: char| letter != '_' && !letter.is_alphanumeric()).map(str::to_owned))
    };
    for file in ["alerts.yml", "dashboard.json"] {
        let text = fs::read_to_string(format!("{}/../../deploy/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let names = Vec::from_iter(words(&text).into_iter().filter(|word| word.starts_with("erastate_")));
        let exists = |name: &&String| page.lines().any(|line| line.split([' ', '{']).next() == Some(name));
        assert!(
            names.len() > 10 && names.iter().all(|name| exists(&name)),
            "{:?}",
            names.iter().find(|name| !exists(name))
        );
    }
}
