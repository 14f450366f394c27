//! `serve` on a sandbox's store.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use serde_json::Value;

use crate::sandbox::Sandbox;

/// A running `serve`, which ends with the test.
pub(crate) struct Served {
    pub(crate) process: Child,
    pub(crate) url: String,
}

impl Served {
    pub(crate) fn start(sandbox: &Sandbox, flags: &[&str]) -> Self {
        let args = [&["serve", "--listen", "127.0.0.1:0", "--json"], flags].concat();
        let mut process = sandbox.command(&args).stderr(Stdio::inherit()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { process, url: serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().into() }
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
