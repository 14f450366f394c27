//! The new commands, options, settings and JSON keys.

use std::{
    thread,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use crate::shell::{Served, Shell, assert_includes, block, expected};

const SERVER_OPTIONS: &str = "--max-logs 5 --max-log-range 100 --max-filters 3 --max-filter-ms 9000 \
    --max-heavy-calls 2 --max-queued-calls 9 --max-queue-ms 9000 --max-reply-memory-mib 300 --max-lag-blocks 1 \
    --max-lag-seconds 600 --max-head-age-seconds 4000000000 --log-level error --log-format json";

#[test]
fn a_store_takes_new_forks_and_other_settings() {
    let shell = Shell::new();
    shell.save("old.json.gz", crate::shell::kept("old.json.gz"));
    shell.json("init old.json.gz --backend redb --keep-blocks all --no-receipts");
    let init = shell.json("init genesis.json.gz");
    let london = init["changes"].as_array().unwrap().iter().find(|change| change["name"] == "London").unwrap();
    assert!(london.get("before") == Some(&Value::Null) && london["after"].is_string());
    shell.gives("import chain.rlp", block(10));

    let kept =
        json!({ "head": 10, "pruning": "fast", "history": 5, "reorgDepth": 2, "keepBlocks": 8, "stateOnly": false });
    shell.gives("configure --pruning fast --history 5 --reorg-depth 2 --keep-blocks 8 --receipts", kept.clone());
    assert!(shell.gives("stats", kept)["oldestReceipts"].is_u64());
    shell.gives("configure --no-receipts", json!({ "receipts": false, "oldestReceipts": null }));

    let backup = shell.gives("backup copy", block(10));
    assert!(backup["linkedBytes"].is_u64() && backup["copiedBytes"].is_u64());
    shell.gives("head --db copy", block(10));
}

#[test]
fn a_store_of_a_public_network_waits_for_a_state() {
    let shell = Shell::new();
    for (name, id) in [("mainnet", 1), ("sepolia", 11_155_111), ("hoodi", 560_048)] {
        shell.gives(&format!("init --db {name} --chain {name}"), json!({ "chainId": id, "awaitsState": true }));
    }
    assert_eq!(shell.status("head --db hoodi"), 1);
}

#[test]
fn a_store_joins_from_files_or_from_a_peer() {
    let (shell, hash) = (Shell::at_head(), expected(9)["hash"].take());
    let (url, hash) = (&shell.serve(""), hash.as_str().unwrap());
    let url = &url.url;
    shell.save("state.jsonl", shell.stdout("dump --block 9 --lines"));
    for (db, source) in [
        ("a", format!("state.jsonl --rpc {url} --retries 1")),
        ("b", "state.jsonl --blocks chain.rlp --block 9".into()),
        ("c", format!("--rpc {url} --hash {hash}")),
    ] {
        shell.json(&format!("init --db {db} genesis.json.gz"));
        shell.gives(&format!("snapshot import --db {db} {source}"), block(9));
    }
    let waiting = json!({ "stateOnly": true, "awaitsState": true, "chainId": 7002 });
    shell.gives(&format!("init --db d --state-only --rpc {url}"), waiting);
    shell.gives(&format!("snapshot import --db d --rpc {url} --block 9"), block(9));
    shell.gives(&format!("import --db d --rpc {url}"), block(10));
}

#[test]
fn a_witness_needs_no_store() {
    let shell = Shell::at_head();
    let node = shell.serve("");
    let line = format!("witness --db none --rpc {} --block 5", node.url);
    shell.save("witness.json", shell.stdout(&format!("{line} --genesis genesis.json.gz")));
    shell.gives("verify-block --genesis genesis.json.gz --witness witness.json chain.rlp", block(5));
    // These are spelt right, and refused for being of another chain.
    assert_eq!(shell.status(&format!("{line} --chain hoodi")), 1);
    assert_eq!(shell.status("verify-block --chain hoodi --witness witness.json chain.rlp"), 1);
}

#[track_caller]
fn assert_follows(service: &Served) {
    assert!(service.line["chainId"] == 7002 && service.line["listen"].is_string() && service.line["head"].is_u64());
    let started = Instant::now();
    let ready = loop {
        let (status, text) = service.get("/ready");
        let reply: Value = serde_json::from_str(&text).unwrap();
        if status == 200 && reply["number"] == 10 {
            break reply;
        }
        assert!(started.elapsed() < Duration::from_secs(60), "{reply}");
        thread::sleep(Duration::from_millis(10));
    };
    assert_includes(&ready, &json!({ "ready": true, "hash": expected(10)["hash"], "nodeHead": 10, "lagBlocks": 0 }));
    assert!(ready.get("lagSeconds").is_some());
}

#[test]
fn each_setting_of_the_service_is_an_option_a_variable_and_a_key() {
    let shell = Shell::at_head();
    let node = shell.serve(SERVER_OPTIONS);
    let (url, hash) = (&node.url, expected(9)["hash"].take());
    let line = format!(
        "--rpc {url} --timeout 60 --poll-ms 20 --min-free-disk-mib 0 --listen 0 --cors * --forward {url} --forward-methods eth_mining {SERVER_OPTIONS} \
         --genesis genesis.json.gz --pruning fast --history 9 --reorg-depth 3 --keep-blocks 9 --join-peer {url} --join-block 9 \
         --join-hash {} --backend rocksdb --commit batch --cache-mib 16 --sync exit --max-body-bytes 100000 \
         --max-response-bytes 100000 --max-batch-length 9 --max-proof-keys 9 --max-page-size 9 --max-call-gas 9 --max-call-ms 9 \
         --max-connections 9 --max-idle-ms 9000",
        hash.as_str().unwrap()
    );
    let words = Vec::from_iter(line.split_whitespace().map(|word| word.trim_start_matches("--")));
    let settings = words.as_chunks().0.iter().chain(&[["receipts", "true"]]);

    assert_follows(&Served::start(&mut shell.command(&format!("run --db options --receipts {line}"))));
    let variables =
        settings.clone().map(|[name, value]| (format!("ERASTATE_{}", name.to_uppercase().replace('-', "_")), value));
    // A variable that is not known would be passed over, but one that is known is named if its value is wrong.
    let takes_any_text = ["ERASTATE_CORS", "ERASTATE_FORWARD_METHODS", "ERASTATE_GENESIS"];
    for (name, _) in variables.clone().filter(|(name, _)| !takes_any_text.contains(&&name[..])) {
        let output = shell.command("run --db none").env(&name, "?").output().unwrap();
        assert!(String::from_utf8(output.stderr).unwrap().contains(&name), "{name}");
    }
    assert_follows(&Served::start(shell.command("run --db variables").envs(variables)));
    shell.save(
        "erastate.toml",
        settings.fold("db = 'keys'\n".to_owned(), |file, [name, value]| file + &format!("{name} = '{value}'\n")),
    );
    assert_follows(&Served::start(shell.command("run --config erastate.toml").env_remove("ERASTATE_DB")));
    for db in ["options", "variables", "keys"] {
        shell.gives(
            &format!("stats --db {db}"),
            json!({ "oldestState": 9, "history": 9, "reorgDepth": 3, "oldestReceipts": 10 }),
        );
    }
}

#[test]
fn the_service_joins_from_a_file() {
    let shell = Shell::at_head();
    let node = shell.serve("");
    shell.json("snapshot export --block 9 state.snap");
    let file =
        "state-only = true\nfat-db = true\nno-receipts = true\njoin-file = ['state.snap']\nmin-free-disk-mib = 0";
    shell.save("erastate.toml", format!("{file}\nlisten = 0\nrpc = ['{}']", node.url));
    let service =
        Served::start(shell.command("run --db new --log-level error").env("ERASTATE_CONFIG", "erastate.toml"));
    assert_follows(&service);
    shell.gives("stats --db new", json!({ "stateOnly": true, "fatDb": true }));
    // It is spelt right, and refused since the peer is on another chain.
    assert_eq!(
        shell.status(&format!(
            "run --db none --listen 0 --chain hoodi --rpc {0} --join-peer {0} --min-free-disk-mib 0",
            node.url
        )),
        1
    );

    let (status, page) = service.get("/metrics");
    let names = "flushes_total flush_seconds_total reorgs_total retracted_blocks_total last_reorg_depth ready import_stopped \
        node_head_block lag_blocks lag_seconds node_retries_total node_up node_followed rpc_queued_calls rpc_refused_calls_total \
        rpc_subscriptions rpc_dropped_subscribers_total rpc_memory_bytes disk_free_bytes";
    let of_linux = if cfg!(target_os = "linux") { "memory_bytes open_files open_files_limit" } else { "" };
    for name in names.split_whitespace().chain(of_linux.split_whitespace()) {
        let is_named = |line: &str| line.split([' ', '{']).next() == Some(&format!("erastate_{name}"));
        assert!(status == 200 && page.lines().any(is_named), "{name}");
    }
}
