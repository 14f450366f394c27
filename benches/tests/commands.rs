//! The program at its smallest size.

use std::process::Command;

use anyhow::ensure;
use serde_json::Value;

fn output(args: &str) -> anyhow::Result<String> {
    let output = Command::new(env!("CARGO_BIN_EXE_erastate-bench")).args(args.split(' ')).output()?;
    ensure!(output.status.success(), "{args}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

fn json(args: &str) -> anyhow::Result<Value> {
    Ok(serde_json::from_str(&output(args)?)?)
}

#[test]
fn the_workload_gives_the_results_in_the_readme() -> anyhow::Result<()> {
    let expected = json("reference --percent 1")?;
    for name in ["genesis_root", "final_root", "read_checksum"] {
        let value = expected[name].as_str().unwrap_or("is missing");
        assert!(include_str!("../README.md").contains(&format!("{name:13} {value}")), "{name} {value}");
    }
    Ok(())
}

#[test]
fn the_default_engines_agree_with_the_reference() -> anyhow::Result<()> {
    let workload = "--seed 7 --percent 2 --state-percent 30 --blocks 80";
    let expected = json(&format!("reference {workload}"))?;
    let engines = json(&format!("compare --json {workload}"))?;
    assert!(engines.as_object().is_some_and(|engines| !engines.is_empty()));
    for (engine, figures) in engines.as_object().into_iter().flatten() {
        for name in ["genesis_root", "final_root", "read_checksum"] {
            assert_eq!(figures[name], expected[name], "{name} of {engine}");
        }
        assert!(figures["blocks_per_s"].as_f64() > Some(0.0) && figures["peak_rss_mib"].as_u64() > Some(0));
    }
    Ok(())
}
