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

    /// The whole reply to a call.
    #[allow(dead_code, reason = "not every test target calls it")]
    pub(crate) fn reply(&self, method: &str, params: Value) -> Value {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let request = serde_json::json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let reply = agent.post(&self.url).content_type("application/json").send(request.to_string()).unwrap();
        serde_json::from_reader(reply.into_body().into_reader()).unwrap()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
