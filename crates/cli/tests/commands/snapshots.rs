//! `snapshot` and `stats`.

use std::{fs, io::Write, process::Stdio};

use erastate_testkit::generate::Options;

use crate::{
    sandbox::{STOCK, TUNED},
    summary, with_store,
};

#[test]
fn a_snapshot_from_mid_chain_restores_and_the_rest_follows() {
    let (sandbox, chain) = with_store(Options::default().blocks(20).transactions_per_block(10));
    sandbox.succeeds(&["import", "chain.rlp"]);
    let exported = sandbox.json(&["snapshot", "export", "--block", "12", "state.snap"]);
    let hash = chain.blocks[11].hash().to_string();
    assert_eq!(exported["hash"], hash);

    for (db, stack) in [("tuned", TUNED), ("stock", STOCK)] {
        let run = |args: &[&str]| sandbox.json(&[args, &["--db", db], stack].concat());
        run(&["init", "genesis.json"]);
        assert_eq!(run(&["snapshot", "import", "state.snap", "--hash", &hash]), exported);
        run(&["verify"]);
        assert_eq!(run(&["import", "chain.rlp"])["imported"], 8);
        assert_eq!(run(&["head"]), summary(&chain.blocks[19]));
        let stats = run(&["stats"]);
        assert_eq!(["oldestState", "oldestBlock", "oldestHeader", "head"].map(|name| &stats[name]), [12, 6, 0, 20]);
        assert_eq!(stats["columns"]["other-pages"].as_u64() > stats["columns"]["pages"].as_u64(), db == "tuned");
    }
}

#[test]
fn a_refused_or_killed_import_leaves_the_old_head() {
    let (sandbox, chain) = with_store(Options::default().blocks(4).transactions_per_block(10));
    sandbox.succeeds(&["import", "chain.rlp"]);
    sandbox.succeeds(&["snapshot", "export", "--block", "2", "state.snap"]);
    let file = fs::read(sandbox.path("state.snap")).unwrap();
    fs::write(sandbox.path("cut.snap"), &file[..file.len() - 9]).unwrap();

    sandbox.refuses(&["snapshot", "import", "cut.snap", "--replace"], &["cut.snap", "cut short"]);
    sandbox.refuses(&["snapshot", "import", "genesis.json"], &["not an erastate snapshot"]);
    sandbox
        .refuses(&["snapshot", "import", "state.snap", "--hash", &chain.blocks[0].hash().to_string()], &["has hash"]);
    sandbox.refuses(&["snapshot", "import", "state.snap"], &["at block 4", "--replace"]);
    let mut import = sandbox.command(&["snapshot", "import", "-", "--replace"]).stdin(Stdio::piped()).spawn().unwrap();
    import.stdin.as_mut().unwrap().write_all(&file[..file.len() - 9]).unwrap();
    import.kill().and_then(|()| import.wait()).unwrap();
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[3]));
    sandbox.succeeds(&["verify"]);
}

#[test]
fn a_failed_export_spares_the_file_behind_a_link() {
    let (sandbox, _) = with_store(Options::default().blocks(1).transactions_per_block(1));
    fs::write(sandbox.path("kept"), "earlier").unwrap();
    std::os::unix::fs::symlink("kept", sandbox.path("link")).unwrap();
    sandbox.refuses(&["snapshot", "export", "--block", "9", "link"], &["no block 9"]);
    assert_eq!(fs::read(sandbox.path("kept")).unwrap(), b"earlier");
    sandbox.succeeds(&["snapshot", "export", "link"]);
    assert!(sandbox.path("link").is_symlink());
    sandbox.succeeds(&["snapshot", "import", "kept"]);
}
