//! Runs the target that `FUZZ_TARGET` names under libFuzzer, having written its seeds to the folder `FUZZ_CORPUS`.

#![no_main]

use std::{alloc::System, env, fs, path::PathBuf, sync::LazyLock};

use cap::Cap;
use erastate_fuzz::{Target, Verdict};

/// libFuzzer sees allocations only through a sanitizer. Past this limit the process aborts, which it does see.
#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, 256 << 20);

static TARGET: LazyLock<&Target> =
    LazyLock::new(|| Target::named(&env::var("FUZZ_TARGET").expect("FUZZ_TARGET names a target")));

fn start() {
    // On one thread, an input takes the same path each time. A server's threads need a pool that is not waiting for them.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
    if TARGET.has_server { pool } else { pool.use_current_thread() }.build_global().unwrap();
    if let Some(corpus) = env::var_os("FUZZ_CORPUS").map(PathBuf::from) {
        for (index, seed) in (TARGET.seeds)().iter().enumerate() {
            assert_eq!((TARGET.run)(seed), Verdict::Accepted, "seed {index}");
            fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
        }
    }
}

libfuzzer_sys::fuzz_target!(init: start(), |input: &[u8]| {
    (TARGET.run)(input);
});
