//! `blocktest`.

use std::{path::PathBuf, process::ExitCode, sync::Mutex};

use anyhow::Result;
use clap::ValueHint;
use erastate_testkit::blocktest::{self, CaseReport, Verdict};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use crate::{
    output::{self, Format},
    store::Stack,
};

#[derive(clap::Args)]
pub(crate) struct Blocktest {
    /// JSON files, folders of them, or .tar.xz archives
    #[arg(value_name = "PATH", required = true, value_hint = ValueHint::AnyPath)]
    paths: Vec<PathBuf>,
    /// List the skipped cases too, with their reasons
    #[arg(short, long)]
    verbose: bool,
    /// Also execute each good block on its witness alone
    #[arg(long)]
    stateless: bool,
}

/// The count is the last line even when cases fail, so they show in the status and not as an error.
pub(crate) fn run(stack: &Stack, args: &Blocktest, format: Format) -> Result<ExitCode> {
    if !stack.is_default_backend() {
        output::warning("--backend has no effect on blocktest, which runs in memory");
    }
    let style =
        ProgressStyle::with_template("{spinner} {human_pos} cases in {elapsed}").expect("the template is valid");
    let bar = ProgressBar::no_length().with_style(style);
    let listed = Mutex::new(Vec::new());
    let options = blocktest::Options::default().commit(stack.commit_method()).stateless(args.stateless);
    let summary = blocktest::run(&args.paths, options, |CaseReport { file, name, verdict, .. }| {
        bar.inc(1);
        let (verdict, reason) = match verdict {
            Verdict::Failed(reason) => ("failed", reason.clone()),
            Verdict::Skipped(reason) if args.verbose => ("skipped", reason.to_string()),
            _ => return,
        };
        let case = Case { verdict, file: file.display().to_string(), name: name.clone(), reason };
        listed.lock().expect("pushing does not panic").push(case);
    });
    bar.finish_and_clear();

    let mut cases = listed.into_inner().expect("pushing does not panic");
    cases.sort();
    let lines: Vec<_> = cases.iter().map(Case::line).chain([summary.to_string()]).collect();
    let cases: Vec<_> = cases.iter().map(Case::json).collect();
    let is_empty = summary.passed + summary.failed + summary.skipped == 0;
    if is_empty {
        output::note("error: the paths hold no blockchain tests");
    }
    let json =
        json!({ "passed": summary.passed, "failed": summary.failed, "skipped": summary.skipped, "cases": cases });
    format.print(&lines, &json)?;
    Ok(if summary.failed > 0 || is_empty { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Case {
    file: String,
    name: String,
    verdict: &'static str,
    reason: String,
}

impl Case {
    fn line(&self) -> String {
        let Self { file, name, verdict, reason } = self;
        format!("{verdict}: {}: {reason}", format!("{file} {name}").trim_end())
    }

    fn json(&self) -> serde_json::Value {
        json!({ "file": self.file, "name": self.name, "verdict": self.verdict, "reason": self.reason })
    }
}
