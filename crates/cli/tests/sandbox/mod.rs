//! Runs the real binary in a temporary folder, with its store in `db`.

use std::{
    path::PathBuf,
    process::{Command, Output, Stdio},
};

use serde_json::Value;
use tempfile::TempDir;

pub(crate) const TUNED: &[&str] = &[];
pub(crate) const STOCK: &[&str] = &["--backend", "kvdb-rocksdb", "--commit", "trie-db"];

pub(crate) struct Sandbox(TempDir);

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_erastate"));
        command.args(args).current_dir(&self.0).env("ERASTATE_DB", "db");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub(crate) fn succeeds(&self, args: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        assert!(output.status.success(), "{args:?}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub(crate) fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.succeeds(&[args, &["--json"]].concat())).unwrap()
    }

    /// Checks that a command is refused with one line that has each of `words`.
    #[track_caller]
    pub(crate) fn refuses(&self, args: &[&str], words: &[&str]) {
        assert_refused(&self.command(args).output().unwrap(), words);
    }
}

#[track_caller]
pub(crate) fn assert_refused(output: &Output, words: &[&str]) {
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{output:?}");
    let stderr = String::from_utf8_lossy(&output.stderr);
    let is_progress = |line: &&str| line.starts_with("block ") || line.starts_with("Stopping");
    let lines: Vec<_> = stderr.lines().filter(|line| !is_progress(line)).collect();
    assert!(lines.len() == 1 && lines[0].starts_with("error: "), "{stderr}");
    for word in words {
        assert!(lines[0].contains(word), "{word:?} is not in: {stderr}");
    }
}
