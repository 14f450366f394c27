//! How long it takes to open a store whose writer was killed.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, ensure};

use crate::runner::{Progress, Subject, hex};
use crate::workload::{Config, Workload};

/// Runs the blocks, prints the last root and the seconds that a block took, and waits without closing the store.
pub fn run_until_killed(subject: &Subject, config: Config) -> anyhow::Result<()> {
    let blocks = Workload::new(config).into_blocks();
    let mut engine = (subject.open)(subject.dir, subject.options);
    let start = Instant::now();
    engine.import(&blocks, &mut Progress::start());
    println!("{} {}", hex(&engine.root()), start.elapsed().as_secs_f64() / blocks.len() as f64);
    std::io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}

pub fn report(subject: &Subject) -> anyhow::Result<String> {
    ensure!(subject.dir.is_dir(), "{:?} has not been loaded", subject.dir);
    let mut writer = Command::new(std::env::current_exe()?)
        .arg("doomed")
        .args(std::env::args_os().skip(2))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let line = writer.stdout.take().and_then(|out| BufReader::new(out).lines().next());
    writer.kill()?;
    writer.wait()?;
    let line = line.context("the writer ended early")??;
    let (root, block_s) = line.split_once(' ').context("the writer printed something else")?;
    let block_s: f64 = block_s.parse()?;

    let start = Instant::now();
    let engine = (subject.open)(subject.dir, subject.options);
    let open_s = start.elapsed().as_secs_f64();
    ensure!(hex(&engine.root()) == root, "the store did not reopen at its last block");
    Ok(format!("reopened in {open_s:.2} s, the time of importing {:.0} blocks", open_s / block_s))
}
