//! The process under test, as an operator and a caller see it.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::Agent;

pub(super) struct Service {
    binary: PathBuf,
    folder: TempDir,
    agent: Agent,
    process: Option<Child>,
    url: String,
}

impl Service {
    /// It is not started yet.
    pub(super) fn new(binary: &Path) -> Result<Self> {
        let agent = Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        Ok(Self { binary: binary.into(), folder: tempfile::tempdir()?, agent, process: None, url: String::new() })
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(args).arg("--json").current_dir(&self.folder).env("NO_PROXY", "*");
        command
    }

    /// The result of another command, which must succeed.
    pub(super) fn erastate(&self, args: &[&str]) -> Result<Value> {
        let output = self.command(args).output()?;
        ensure!(output.status.success(), "{args:?}: {output:?}");
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    pub(super) fn start(&mut self) -> Result<()> {
        let log = File::options().create(true).append(true).open(self.path("log"))?;
        let mut command = self.command(&["run", "--config", "erastate.toml"]);
        let process = self.process.insert(command.stdout(Stdio::piped()).stderr(log).spawn()?);
        let line = process.stdout.take().and_then(|out| BufReader::new(out).lines().next());
        let listening: Value = serde_json::from_str(&line.context("erastate run has ended")??)?;
        self.url = listening["url"].as_str().context("it gave no URL")?.into();
        Ok(())
    }

    pub(super) fn end(&mut self, signal: Signal) -> Result<()> {
        let mut process = self.process.take().context("it is not running")?;
        kill_process(Pid::from_child(&process), signal)?;
        let status = process.wait()?;
        ensure!(signal == Signal::KILL || status.success(), "it ended with {status}");
        Ok(())
    }

    pub(super) fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.path("log"))?)
    }

    /// The status and the text at a path.
    pub(super) fn get(&self, path: &str) -> Result<(u16, String)> {
        let mut reply = self.agent.get(format!("{}{path}", self.url)).call()?;
        Ok((reply.status().as_u16(), reply.body_mut().read_to_string()?))
    }

    /// The whole reply to a call.
    pub(super) fn call(&self, method: &str, params: &Value) -> Result<Value> {
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let mut reply = self.agent.post(&self.url).content_type("application/json").send(request)?;
        Ok(serde_json::from_reader(BufReader::new(reply.body_mut().as_reader()))?)
    }

    /// The values of these series, each named without its prefix.
    pub(super) fn metrics<const N: usize>(&self, series: [&str; N]) -> Result<[f64; N]> {
        let (page, mut values) = (self.get("/metrics")?.1, [0.0; N]);
        for (value, series) in values.iter_mut().zip(series) {
            let found = page.lines().find_map(|line| line.strip_prefix(&format!("erastate_{series} ")));
            *value = found.with_context(|| format!("{series} is not in the metrics"))?.parse()?;
        }
        Ok(values)
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.end(Signal::KILL);
    }
}
