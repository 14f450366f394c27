//! Runs each blockchain test's pre-state and transactions under Amsterdam's rules, on erastate and on `ethrex-vm`.
//!
//! What a test expects is not used, so tests of any fork will do. The two must refuse the same transaction, or give the
//! same state root, gas, receipts root, requests and access list.

mod case;
mod engine;
mod erastate;
mod ethrex;

use std::{collections::HashMap, path::PathBuf, process::ExitCode, sync::Mutex};

use alloy_primitives::B256;
use anyhow::{Result, bail, ensure};
use clap::Parser;
use erastate_testkit::blocktest;

use crate::{
    case::{Block, Case},
    engine::Engine,
    erastate::Erastate,
    ethrex::Ethrex,
};

/// Runs blockchain tests under Amsterdam's rules on erastate and on ethrex, and lists where they differ.
#[derive(Parser)]
#[command(name = "against-ethrex")]
struct Args {
    /// JSON files of blockchain tests, folders of them, or .tar.xz archives
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
}

#[derive(Default)]
struct Tally {
    agreed: u64,
    /// Part of `agreed`.
    refused: u64,
    differences: Vec<String>,
}

/// How a case ended on which the two agree.
#[derive(PartialEq)]
enum Agreement {
    AllExecuted,
    SomeRefused,
}

/// The two states after one block.
#[derive(Clone)]
struct Position {
    ours: Erastate,
    theirs: Ethrex,
    /// The hashes of the blocks so far, from the genesis on.
    hashes: Vec<B256>,
}

fn main() -> ExitCode {
    let tally = Mutex::new(Tally::default());
    blocktest::read_cases(&Args::parse().paths, |file, name, json| {
        let verdict = json.map_err(anyhow::Error::msg).and_then(Case::parse).and_then(|case| compare(&case));
        let mut tally = tally.lock().expect("no thread panics while it counts");
        match verdict {
            Ok(agreement) => {
                tally.agreed += 1;
                tally.refused += u64::from(agreement == Agreement::SomeRefused);
            }
            Err(difference) => tally.differences.push(format!("{} {name}: {difference:#}", file.display())),
        }
    });
    let Tally { agreed, refused, mut differences } = tally.into_inner().expect("no thread panics while it counts");
    differences.sort();
    differences.iter().for_each(|line| println!("{}", line.escape_debug()));
    let [in_order, in_parallel] = &erastate::RAN_IN_PARALLEL;
    eprintln!("given their lists, {in_parallel:?} blocks ran in parallel and {in_order:?} in order");
    println!("{agreed} agreed, {} differed, {refused} refused by both", differences.len());
    // A difference is a finding, and no failure of the run.
    if agreed == 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

/// The error is the first difference.
fn compare(case: &Case) -> Result<Agreement> {
    let mut last = Position { ours: Erastate::new(case)?, theirs: Ethrex::new(case), hashes: vec![case.genesis_hash] };
    let (mut positions, mut agreement) = (HashMap::from([(case.genesis_hash, last.clone())]), Agreement::AllExecuted);
    for (index, block) in case.blocks.iter().enumerate() {
        // A block whose parent was refused runs on the last one that was not.
        let parent = positions.get(&block.parent_hash).unwrap_or(&last);
        match step(parent, block).map_err(|difference| difference.context(format!("blocks[{index}]")))? {
            None => agreement = Agreement::SomeRefused,
            Some(_) if block.is_dead_end => {}
            Some(next) => {
                positions.insert(block.hash, next.clone());
                last = next;
            }
        }
    }
    Ok(agreement)
}

/// The position after `block`, or `None` if both refuse it.
fn step(parent: &Position, block: &Block) -> Result<Option<Position>> {
    match (parent.ours.judge(block, &parent.hashes)?, parent.theirs.judge(block, &parent.hashes)?) {
        (Ok((ours, our_outcome)), Ok((theirs, their_outcome))) => {
            our_outcome.check_same(&their_outcome)?;
            Ok(Some(Position { ours, theirs, hashes: [&parent.hashes[..], &[block.hash]].concat() }))
        }
        (Err(ours), Err(theirs)) => {
            ensure!(ours.transaction == theirs.transaction, "erastate refuses {ours}, and ethrex {theirs}");
            Ok(None)
        }
        (Err(ours), Ok(_)) => bail!("only erastate refuses {ours}"),
        (Ok(_), Err(theirs)) => bail!("only ethrex refuses {theirs}"),
    }
}
