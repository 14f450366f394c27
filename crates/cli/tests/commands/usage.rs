//! Arguments, exit statuses, streams and the demo.

use std::{io, process::Command};

use erastate_testkit::generate::Options;

use crate::{sandbox::Sandbox, with_store};

#[test]
fn wrong_usage_has_status_2() {
    let sandbox = Sandbox::new();
    let wrong: [&[&str]; 8] = [
        &[],
        &["import"],
        &["rewind"],
        &["account", "0xzz"],
        &["head", "--block", "soon"],
        &["head", "--backend", "leveldb"],
        &["head", "--backend", "kvdb-rocksdb", "--sync", "block"],
        &["head", "--cache-mib", "0"],
    ];
    for args in wrong {
        assert_eq!(sandbox.command(args).output().unwrap().status.code(), Some(2), "{args:?}");
    }
    let output = sandbox.command(&["head"]).env_remove("ERASTATE_DB").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("ERASTATE_DB"));
}

#[track_caller]
fn wrong_usage(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(2), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn an_empty_variable_names_no_store() {
    let sandbox = Sandbox::new();
    assert!(sandbox.command(&["completions", "bash"]).env("ERASTATE_DB", "").output().unwrap().status.success());
    assert!(wrong_usage(sandbox.command(&["head"]).env("ERASTATE_DB", "")).contains("needs a store"));
}

#[test]
fn import_asks_for_files_or_for_a_node_but_not_for_both() {
    let sandbox = Sandbox::new();
    let bare = wrong_usage(&mut sandbox.command(&["import"]));
    assert!(bare.contains("<FILE>") && bare.contains("--rpc"), "{bare}");
    let following = wrong_usage(&mut sandbox.command(&["import", "--follow"]));
    let (missing, _) = following.split_once("Usage").unwrap();
    assert!(missing.contains("--rpc") && !missing.contains("FILE"), "{following}");
}

#[test]
fn only_one_file_can_be_standard_input() {
    let sandbox = Sandbox::new();
    for args in [&["init", "-", "--alloc", "-"][..], &["verify-block", "--genesis", "g.json", "--witness", "-", "-"]] {
        assert!(wrong_usage(&mut sandbox.command(args)).contains("only one file"), "{args:?}");
    }
}

#[test]
fn shared_options_go_before_or_after_the_command() {
    let (sandbox, _) = with_store(Options::default().blocks(0));
    std::fs::rename(sandbox.path("db"), sandbox.path("moved")).unwrap();
    let options = ["--db", "moved", "--json", "--backend", "kvdb-rocksdb", "--commit", "trie-db", "--cache-mib", "1"];
    let before = sandbox.succeeds(&[&options[..], &["head"]].concat());
    assert_eq!(before, sandbox.succeeds(&[&["head"], &options[..]].concat()));
    assert!(before.starts_with('{'));
}

#[test]
fn a_closed_pipe_changes_no_status() {
    let (sandbox, _) = with_store(Options::default());
    let closed = || io::pipe().unwrap().1;
    for (args, status) in [
        (&["import", "chain.rlp"][..], 0),
        (&["head"], 0),
        (&["--help"], 0),
        (&["completions", "zsh"], 0),
        (&["import", "absent"], 1),
    ] {
        let found = sandbox.command(args).stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(found.code(), Some(status), "{args:?}");
    }
}

#[test]
#[cfg(unix)]
fn bash_completes_commands_options_and_files() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("script"), sandbox.succeeds(&["completions", "bash"])).unwrap();
    let complete = r#"source ./script; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _erastate erastate "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}""#;
    for (typed, offered) in [
        ("erastate rew", "rewind"),
        ("erastate verify-proof --ro", "--root"),
        ("erastate snapshot import --rep", "--replace"),
        ("erastate init --pruning a", "archive"),
        ("erastate init --alloc scr", "script"),
        ("erastate head --block scr", "scr"),
    ] {
        let mut bash = Command::new("bash");
        let output = bash.args(["-c", complete, "bash"]).args(typed.split(' ')).current_dir(sandbox.path("")).output();
        assert_eq!(String::from_utf8_lossy(&output.unwrap().stdout).trim_end(), offered, "{typed}");
    }
}

#[test]
fn the_demo_shows_a_reorg_and_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    let output = sandbox.command(&["demo", "--json"]).env("TMPDIR", sandbox.path("")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let demo: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let reorg = &demo["reorg"];
    assert_eq!(reorg["enacted"], reorg["retracted"].as_u64().unwrap() + 1);
    assert_ne!(demo["account"]["before"], demo["account"]["after"]);
    assert_eq!(demo["oldestState"], reorg["to"]["number"].as_u64().unwrap() - 64);
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
}
