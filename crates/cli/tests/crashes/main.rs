//! The real binary against kills, a full disk, damaged files and oversized inputs.
//!
//! `ERASTATE_KILLS` and `ERASTATE_FLIPS` make the runs longer, `ERASTATE_SEED` varies them, and `--nocapture` shows
//! their counts.
#![cfg(unix)]

mod damage;
mod full_disk;
mod kills;
mod oversized;
#[path = "../sandbox/mod.rs"]
#[allow(dead_code, reason = "other test targets use the rest")]
mod sandbox;
mod scene;
mod system_limits;

/// The number in the environment variable `name`, if it is set.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

fn seeded() -> fastrand::Rng {
    fastrand::Rng::with_seed(setting("ERASTATE_SEED", 1))
}
