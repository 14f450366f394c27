//! Runs the `erastate` command on the chain kept in `tests/stores_0_2/data`, whose hashes and values are py-evm's.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::Agent;

pub(crate) const SENDER: &str = "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf";
/// Counts its calls in slot 0, and logs the block's number.
pub(crate) const COUNTER: &str = "0x000000000000000000000000000000000000c0de";

pub(crate) fn kept(name: &str) -> Vec<u8> {
    fs::read(format!("{}/tests/stores_0_2/data/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// All that is known of a block.
pub(crate) fn expected(number: usize) -> Value {
    serde_json::from_slice::<Value>(&kept("expected.json")).unwrap()[number].take()
}

/// A block as the commands print it.
pub(crate) fn block(number: usize) -> Value {
    json!({ "number": number, "hash": expected(number)["hash"], "stateRoot": expected(number)["stateRoot"] })
}

/// Checks that `found` has each key of `expected`, at any depth, with its value.
#[track_caller]
pub(crate) fn assert_includes(found: &Value, expected: &Value) {
    fn includes(found: &Value, expected: &Value) -> bool {
        match (found, expected) {
            (Value::Object(found), Value::Object(expected)) => {
                expected.iter().all(|(key, expected)| found.get(key).is_some_and(|found| includes(found, expected)))
            }
            (Value::Array(found), Value::Array(expected)) => {
                found.len() == expected.len()
                    && found.iter().zip(expected).all(|(found, wanted)| includes(found, wanted))
            }
            _ => found == expected,
        }
    }
    assert!(includes(found, expected), "{found} lacks some of {expected}");
}

/// A folder with `genesis.json.gz` and `chain.rlp`, in which commands run on the store `db`.
pub(crate) struct Shell(TempDir);

impl Shell {
    pub(crate) fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        ["genesis.json.gz", "chain.rlp"].into_iter().for_each(|name| shell.save(name, kept(name)));
        shell
    }

    /// With receipts, at block 10.
    pub(crate) fn at_head() -> Self {
        let shell = Self::new();
        shell.json("init genesis.json.gz --receipts --fat-db");
        shell.json("import chain.rlp");
        shell
    }

    pub(crate) fn save(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_erastate"));
        command.args(line.split_whitespace()).current_dir(&self.0).env("ERASTATE_DB", "db").stdin(Stdio::null());
        command
    }

    pub(crate) fn status(&self, line: &str) -> i32 {
        self.command(line).output().unwrap().status.code().unwrap()
    }

    #[track_caller]
    pub(crate) fn stdout(&self, line: &str) -> Vec<u8> {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(0), "{line}: {output:?}");
        output.stdout
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_slice(&self.stdout(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub(crate) fn gives(&self, line: &str, expected: Value) -> Value {
        let found = self.json(line);
        assert_includes(&found, &expected);
        found
    }

    pub(crate) fn serve(&self, options: &str) -> Served {
        Served::start(&mut self.command(&format!("serve --listen 0 {options}")))
    }
}

/// A `serve` or a `run` that listens.
pub(crate) struct Served {
    process: Child,
    pub(crate) url: String,
    /// What it printed.
    pub(crate) line: Value,
}

impl Served {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut process = command.arg("--json").stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(process.stdout.as_mut().unwrap()).lines().next().expect("it has ended");
        let line: Value = serde_json::from_str(&line.unwrap()).unwrap();
        Self { process, url: line["url"].as_str().unwrap().into(), line }
    }

    /// The status and the text of a route.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let mut reply = agent().get(format!("{}{path}", self.url)).call().unwrap();
        (reply.status().as_u16(), reply.body_mut().read_to_string().unwrap())
    }

    pub(crate) fn ask(&self, method: &str, params: Value) -> Value {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let mut reply = agent().post(&self.url).content_type("application/json").send(request).unwrap();
        serde_json::from_reader(reply.body_mut().as_reader()).unwrap()
    }

    #[track_caller]
    pub(crate) fn result(&self, method: &str, params: Value) -> Value {
        let reply = self.ask(method, params);
        reply.get("result").unwrap_or_else(|| panic!("{method}: {reply}")).clone()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn agent() -> Agent {
    Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
}
