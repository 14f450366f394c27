//! Backups with the server's own tools, as the manual has them, `configure`, and `run`.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
    thread,
};

use erastate_testkit::generate::{Options, write_blocks};

use crate::{
    on,
    servers::{Schema, eventually, password},
    with_files,
};

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_dump_taken_during_an_import_is_a_whole_store() {
    let ((sandbox, chain), schema) =
        (with_files(Options::default().blocks(300).senders(1).transactions_per_block(1)), Schema::new());
    let (store, name) = (&schema.primary, schema.sql("SELECT current_schema()"));
    sandbox.succeeds(&on(store, &["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "4"]));
    write_blocks(&chain.blocks[..100], fs::File::create(sandbox.path("first.rlp")).unwrap()).unwrap();
    sandbox.succeeds(&on(store, &["import", "first.rlp"]));
    let tool = |program: &str, args: &[&str]| {
        let output =
            Command::new(program).args(args).args(["--dbname", store]).current_dir(sandbox.path(".")).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    };

    let import = sandbox.command(&on(store, &["import", "-"])).stdin(Stdio::piped()).spawn().unwrap();
    thread::scope(|scope| {
        let mut pipe = import.stdin.as_ref().unwrap();
        let blocks = &chain.blocks[100..280];
        scope.spawn(move || write_blocks(blocks, &mut pipe).map(|()| pipe.flush()).unwrap());
        eventually("a new block", || sandbox.json(&on(store, &["head"]))["number"] != 100);
        tool("pg_dump", &["--format", "custom", "--schema", &name, "--file", "store.dump"]);
    });
    assert!(import.wait_with_output().unwrap().status.success());
    schema.sql(&format!("DROP SCHEMA {name} CASCADE"));
    tool("pg_restore", &["--single-transaction", "--clean", "--if-exists", "store.dump"]);

    sandbox.succeeds(&on(store, &["verify"]));
    assert_eq!(sandbox.json(&on(store, &["account", &chain.holders[0].to_string(), "--block", "7"]))["nonce"], 7);
    assert_eq!(sandbox.json(&on(store, &["import", "chain.rlp"]))["hash"], chain.blocks[299].hash().to_string());
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_cut_gives_the_space_back() {
    let ((sandbox, _), schema) = (with_files(Options::default().blocks(100).transactions_per_block(30)), Schema::new());
    let erastate = |args: &[&str]| sandbox.json(&on(&schema.primary, args));
    erastate(&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "4"]);
    erastate(&["import", "chain.rlp"]);
    let (before, after) =
        (erastate(&["stats"]), erastate(&["configure", "--pruning=fast", "--history=4", "--keep-blocks=8"]));
    for column in ["history", "bodies"] {
        let [before, after] = [&before, &after].map(|stats| stats["columns"][column].as_u64().unwrap());
        assert!(after < before / 3, "{column}: {before} to {after}");
    }
    assert_eq!((after["oldestState"].as_u64(), after["oldestBlock"].as_u64()), (Some(96), Some(93)));
    erastate(&["verify"]);
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_service_that_is_no_longer_the_writer_ends() {
    let ((sandbox, _), schema) = (with_files(Options::default()), Schema::new());
    let args = ["run", "--genesis", "genesis.json", "--rpc", "http://127.0.0.1:1", "--listen", "0"];
    let mut service = sandbox.command(&on(&schema.primary, &args)).spawn().unwrap();
    BufReader::new(service.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    // As the next writer does.
    schema.sql("UPDATE erastate_writers SET fenced = now()");
    let output = service.wait_with_output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && log.contains("can no longer write") && !log.contains(&password()),
        "{log}"
    );
}
