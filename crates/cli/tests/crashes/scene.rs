//! A generated chain in files, and what a store of it must show.

use std::{
    fs::{self, File},
    process::{Command, Output, Stdio},
};

use erastate_testkit::generate::{Chain, Options, write_blocks};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// Short windows and a small cache, so that a short chain is flushed and pruned many times.
pub(crate) const INIT: &[&str] = &["init", "genesis.json", "--reorg-depth", "4", "--history", "40", "--cache-mib", "2"];
pub(crate) const IMPORT: &[&str] = &["import", "chain.rlp", "fork.rlp", "--cache-mib", "2"];
pub(crate) const EXPORT: &[&str] = &["snapshot", "export", "snapshot", "--block", "90"];
pub(crate) const RESTORE: &[&str] = &["snapshot", "import", "snapshot", "--replace", "--cache-mib", "2"];

/// The block that [`EXPORT`] takes.
pub(crate) const SNAPSHOT: u64 = 90;
/// The head after [`IMPORT`], which ends with a reorg.
pub(crate) const LAST: u64 = 121;

pub(crate) struct Scene {
    pub(crate) sandbox: Sandbox,
    pub(crate) chain: Chain,
    /// [`INIT`] for its backend. The other commands find that out from the store.
    pub(crate) init: Vec<&'static str>,
}

impl Scene {
    /// There is no store yet. The state has one slot for each of `holders`.
    pub(crate) fn new(holders: usize) -> Self {
        let options = Options::default().blocks(LAST - 1).fork_depth(3).transactions_per_block(16).token_percent(80);
        let (sandbox, chain) = (Sandbox::new(), Chain::generate(&options.holders(holders)).unwrap());
        let file = |name| File::create(sandbox.path(name)).unwrap();
        chain.write_genesis(file("genesis.json")).unwrap();
        write_blocks(&chain.blocks, file("chain.rlp")).unwrap();
        write_blocks(&chain.side_fork, file("fork.rlp")).unwrap();
        Self { sandbox, chain, init: INIT.into() }
    }

    pub(crate) fn on_redb(self) -> Self {
        Self { init: [INIT, &["--backend", "redb"]].concat(), ..self }
    }

    pub(crate) fn remove_store(&self) {
        if self.sandbox.path("db").exists() {
            fs::remove_dir_all(self.sandbox.path("db")).unwrap();
        }
    }

    /// The number of the head, which must be a block of the chain in a store that `verify` finds sound.
    #[track_caller]
    pub(crate) fn sound_head(&self) -> u64 {
        self.sandbox.succeeds(&["verify"]);
        self.head()
    }

    /// The number of the head, which must be a block of the chain.
    #[track_caller]
    pub(crate) fn head(&self) -> u64 {
        let head = self.sandbox.json(&["head"]);
        assert!(head["number"] == 0 || self.summaries().any(|block| block == head), "{head} is not in the chain");
        head["number"].as_u64().unwrap()
    }

    fn summaries(&self) -> impl Iterator<Item = Value> {
        let blocks = self.chain.blocks.iter().chain(&self.chain.side_fork);
        blocks
            .map(|block| json!({ "number": block.header.number, "hash": block.hash(), "stateRoot": block.state_root }))
    }

    /// Imports what is left, which must lead to the last block's root.
    #[track_caller]
    pub(crate) fn finish(&self) {
        self.sandbox.succeeds(IMPORT);
        assert_eq!(self.head(), LAST);
    }
}

/// The message of a command that must have failed. Lines of progress may come before it.
#[track_caller]
pub(crate) fn last_error(output: &Output) -> String {
    let stderr = String::from_utf8_lossy(&output.stderr);
    let message = stderr.lines().last().and_then(|line| line.strip_prefix("error: "));
    message.filter(|_| output.status.code() == Some(1)).unwrap_or_else(|| panic!("{output:?}")).to_owned()
}

/// The binary, after the shell commands `limits`.
pub(crate) fn limited(sandbox: &Sandbox, limits: &str, args: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"{limits} && exec "$@""#), "sh", env!("CARGO_BIN_EXE_erastate")]).args(args);
    command.current_dir(sandbox.path(".")).env("ERASTATE_DB", "db");
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}
