//! Runs Ethereum's blockchain tests, as `ethereum/tests` and the execution specs publish them.
//!
//! Each case gets a [`Client`](erastate_client::Client) of its own, in memory. It passes if every good block is imported, every
//! bad one is refused for a fault of its own, and the head and the whole state are as the case says.

mod case;
mod files;
mod network;

use std::{
    collections::BTreeMap,
    fmt, iter,
    num::NonZero,
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    thread,
};

use parking_lot::Mutex;
use serde_json::value::RawValue;

use self::{case::Case, files::TestFile};
use erastate_client::CommitMethod;

/// How the cases are run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    commit: CommitMethod,
    stateless: bool,
}

impl Options {
    /// What computes state roots.
    #[must_use]
    pub fn commit(self, commit: CommitMethod) -> Self {
        Self { commit, ..self }
    }

    /// Whether each good block must also pass [`verify_block`](erastate_client::verify_block), on its witness alone.
    #[must_use]
    pub fn stateless(self, stateless: bool) -> Self {
        Self { stateless, ..self }
    }
}

/// How a case ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// All was as the case says.
    Passed,
    /// What was not, or why the case could not be run.
    Failed(String),
    /// Why the case is out of scope.
    Skipped(&'static str),
}

/// One case and how it ended. A file that cannot be read is reported as one failed case.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CaseReport {
    /// The file that holds it. The members of an archive have the archive as their folder.
    pub file: PathBuf,
    /// Its name in that file; empty if the fault is the whole file's.
    pub name: String,
    /// How it ended.
    pub verdict: Verdict,
}

/// How many cases ended in each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// Cases that passed.
    pub passed: u64,
    /// Cases that failed, and files that could not be read.
    pub failed: u64,
    /// Cases that are out of scope.
    pub skipped: u64,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed, {} skipped", self.passed, self.failed, self.skipped)
    }
}

/// Runs every case in `paths`, which are JSON files, folders of them, or `.tar.xz` archives, on all cores.
/// `report` hears of each case as it ends, in no fixed order.
pub fn run(paths: &[PathBuf], options: Options, report: impl Fn(&CaseReport) + Sync) -> Summary {
    let summary = Mutex::new(Summary::default());
    let record = |file: &Path, name: String, verdict: Verdict| {
        match verdict {
            Verdict::Passed => summary.lock().passed += 1,
            Verdict::Failed(_) => summary.lock().failed += 1,
            Verdict::Skipped(_) => summary.lock().skipped += 1,
        }
        report(&CaseReport { file: file.to_owned(), name, verdict });
    };
    read_cases(paths, |file, name, json| {
        let case = json.and_then(|json| {
            serde_json::from_str::<Case>(json).map_err(|error| format!("not a blockchain test: {error}"))
        });
        record(file, name.to_owned(), case.map_or_else(Verdict::Failed, |case| case.run(name, options)));
    });
    summary.into_inner()
}

/// Gives `visit` the file, the name and the JSON of every case in `paths`, on all cores, as [`run`] finds them.
/// A file that cannot be read comes as one case with no name, and with the reason in place of its JSON.
pub fn read_cases(paths: &[PathBuf], visit: impl Fn(&Path, &str, Result<&str, String>) + Sync) {
    let workers = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(workers);
        // The workers own the receiver, so that sending fails and does not wait if all of them have panicked.
        let receiver = Arc::new(Mutex::new(receiver));
        for receiver in iter::repeat_n(receiver, workers) {
            let next = move || receiver.lock().recv().ok();
            scope.spawn(|| iter::from_fn(next).for_each(|file| read_file(file, &visit)));
        }
        for path in paths {
            files::read(path, &mut |file| drop(sender.send(file)));
        }
    });
}

fn read_file(TestFile { path, contents }: TestFile, visit: &impl Fn(&Path, &str, Result<&str, String>)) {
    let fail = |reason| visit(&path, "", Err(reason));
    let json = match contents {
        Ok(json) => json,
        Err(error) => return fail(error.to_string()),
    };
    match serde_json::from_slice::<BTreeMap<String, &RawValue>>(&json) {
        Err(error) => fail(format!("not a file of blockchain tests: {error}")),
        Ok(cases) if cases.is_empty() => fail("it holds no cases".into()),
        Ok(cases) => cases.iter().for_each(|(name, json)| visit(&path, name, Ok(json.get()))),
    }
}
