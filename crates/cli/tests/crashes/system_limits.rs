//! A low limit on open files, a missing temporary folder, and a store that cannot be written.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    process::Command,
};

use erastate_testkit::generate::{Chain, Options, write_blocks};

use crate::{
    sandbox::{STOCK, Sandbox, TUNED},
    scene::limited,
};

fn with_genesis(blocks: u64) -> (Sandbox, Chain) {
    let options = Options::default().blocks(blocks).transactions_per_block(4).holders(50);
    let (sandbox, chain) = (Sandbox::new(), Chain::generate(&options).unwrap());
    chain.write_genesis(File::create(sandbox.path("genesis.json")).unwrap()).unwrap();
    (sandbox, chain)
}

fn file_names(sandbox: &Sandbox) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path("db")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[track_caller]
fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Imports 150 blocks, each in a run of its own.
fn import_block_by_block(init: &[&str], stack: &[&str]) {
    let (sandbox, chain) = with_genesis(150);
    let run = |args: &[&str]| stdout_of(&mut limited(&sandbox, "ulimit -n 128", &[args, stack].concat()));
    run(&[&["init", "genesis.json"], init].concat());
    let mut most = 0;
    for block in chain.blocks.chunks(1) {
        write_blocks(block, File::create(sandbox.path("block.rlp")).unwrap()).unwrap();
        run(&["import", "block.rlp"]);
        most = most.max(file_names(&sandbox).iter().filter(|name| name.ends_with(".sst")).count());
        assert!(most < 80, "{most} table files at block {}", block[0].header.number);
    }
    println!("{init:?} {stack:?}: at most {most} table files");
    run(&["verify"]);
    stdout_of(&mut limited(&sandbox, "ulimit -n 48", &[&["verify"], stack].concat()));
    assert_eq!(sandbox.json(&["head"])["hash"], chain.blocks[149].hash().to_string());
}

#[test]
fn many_imports_leave_few_table_files_in_a_pruned_store() {
    import_block_by_block(&["--reorg-depth", "4", "--history", "40"], TUNED);
}

#[test]
fn many_imports_leave_few_table_files_in_an_archive() {
    import_block_by_block(&["--pruning", "archive"], TUNED);
}

#[test]
fn many_imports_leave_few_table_files_with_the_stock_backend() {
    import_block_by_block(&[], STOCK);
}

#[test]
fn readers_need_no_temporary_folder_and_no_right_to_write() {
    let (sandbox, chain) = with_genesis(3);
    write_blocks(&chain.blocks, File::create(sandbox.path("chain.rlp")).unwrap()).unwrap();
    sandbox.succeeds(&["init", "genesis.json"]);
    // The stock backend leaves the blocks in the log, which readers must replay.
    stdout_of(sandbox.command(&[&["import", "chain.rlp"], STOCK].concat()).env("TMPDIR", sandbox.path("missing")));
    let (files, head) = (file_names(&sandbox), chain.blocks[2].hash().to_string());

    // Root may write anywhere, so it reads as another user, who needs a copy of the binary that they can reach.
    stdout_of(Command::new("cp").arg(env!("CARGO_BIN_EXE_erastate")).arg(sandbox.path("erastate")));
    stdout_of(Command::new("chmod").args(["-R", "a+rX"]).arg(sandbox.path(".")));
    let read = |is_read_only: bool, tmpdir: &str, args: &[&str]| {
        let mut command = Command::new(sandbox.path("erastate"));
        if is_read_only && rustix::process::geteuid().is_root() {
            command.uid(65534).gid(65534);
        }
        stdout_of(command.args(args).args(["--db", "db"]).current_dir(sandbox.path(".")).env("TMPDIR", tmpdir))
    };
    for (is_read_only, mode) in [(false, "u+w"), (true, "a-w")] {
        stdout_of(Command::new("chmod").args(["-R", mode]).arg(sandbox.path("db")));
        for (tmpdir, stack) in ["missing", "genesis.json", "/tmp"].into_iter().flat_map(|t| [(t, TUNED), (t, STOCK)]) {
            assert!(read(is_read_only, tmpdir, &[&["head"], stack].concat()).contains(&head));
            read(is_read_only, tmpdir, &[&["verify"], stack].concat());
            assert_eq!(file_names(&sandbox), files);
        }
    }
    stdout_of(Command::new("chmod").args(["-R", "u+w"]).arg(sandbox.path("db")));
}
