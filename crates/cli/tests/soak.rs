//! The short form of the `service_soak` example, in which each event happens once. `ERASTATE_SEED` chooses another story.
#![cfg(unix)]

#[allow(dead_code, reason = "only a long run levels off")]
#[path = "../examples/service_soak/story.rs"]
mod story;

#[test]
fn a_service_is_right_through_kills_reorgs_outages_a_fork_a_backup_and_a_cut() -> anyhow::Result<()> {
    let seed = std::env::var("ERASTATE_SEED").map_or(Ok(1), |seed| seed.parse())?;
    story::run(env!("CARGO_BIN_EXE_erastate").as_ref(), seed, std::time::Duration::ZERO).map(drop)
}
