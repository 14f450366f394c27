//! Ethereum's blockchain tests, read in place.

use std::{collections::BTreeMap, env, path::Path};

use erastate_client::blocktest::{self, Verdict};
use parking_lot::Mutex;

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn blockchain_tests() {
    let fixtures =
        env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES must name the folder of public test data");
    let archive = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(fixtures).join("blockchain-tests.tar.xz");
    let skipped = Mutex::new(BTreeMap::<_, u64>::new());
    let summary = blocktest::run(&[archive], |case| match &case.verdict {
        Verdict::Passed => {}
        Verdict::Skipped(reason) => *skipped.lock().entry(*reason).or_default() += 1,
        Verdict::Failed(reason) => eprintln!("{} {}: {reason}", case.file.display(), case.name),
    });
    assert_eq!(summary.to_string(), "12084 passed, 0 failed, 1155 skipped", "{:?}", skipped.lock());
}
