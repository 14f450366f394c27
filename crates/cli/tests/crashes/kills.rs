//! SIGKILL at random moments of each command that writes.

use std::{
    collections::BTreeMap,
    os::unix::process::ExitStatusExt,
    process::Child,
    thread,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use crate::{
    scene::{EXPORT, IMPORT, LAST, RESTORE, SNAPSHOT, Scene, last_error},
    seeded, setting,
};

/// Opens the store as its writer and closes it, and so does nothing but recover.
const RECOVER: &[&str] = &["rewind", "--block", "latest", "--cache-mib", "2"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Init,
    Import,
    Rewind,
    Restore,
    Recovery,
}

#[derive(Debug, Default)]
struct Tally {
    /// Kills that met a running process.
    hit: u64,
    missed: u64,
    /// How long the phase took when it last ran to its end. A kill comes at any moment of that time.
    span: Duration,
}

struct Killer {
    scene: Scene,
    rng: fastrand::Rng,
    tallies: BTreeMap<Phase, Tally>,
}

impl Killer {
    fn run_to_end(&mut self, phase: Phase, args: &[&str]) {
        let start = Instant::now();
        self.scene.sandbox.succeeds(args);
        self.tallies.entry(phase).or_default().span = start.elapsed();
    }

    /// Starts a command, and returns at the moment to kill it.
    fn start(&mut self, phase: Phase, args: &[&str]) -> Child {
        let child = self.scene.sandbox.command(args).spawn().unwrap();
        thread::sleep(self.tallies[&phase].span.mul_f64(self.rng.f64()));
        child
    }

    /// Returns what the process had written to standard error.
    fn end(&mut self, phase: Phase, mut child: Child) -> String {
        child.kill().unwrap();
        let (output, tally) = (child.wait_with_output().unwrap(), self.tallies.entry(phase).or_default());
        if output.status.signal() == Some(Signal::KILL.as_raw()) {
            tally.hit += 1;
        } else {
            assert!(output.status.success(), "{phase:?}: {output:?}");
            tally.missed += 1;
            tally.span = tally.span.mul_f64(0.9);
        }
        String::from_utf8(output.stderr).unwrap()
    }

    fn kill(&mut self, phase: Phase, args: &[&str]) {
        let child = self.start(phase, args);
        self.end(phase, child);
    }

    /// Times each phase, and writes the snapshot.
    fn rehearse(&mut self) {
        self.run_to_end(Phase::Init, &self.scene.init.clone());
        self.run_to_end(Phase::Import, IMPORT);
        self.scene.sandbox.succeeds(EXPORT);
        self.run_to_end(Phase::Rewind, &["rewind", "--block", "90", "--cache-mib", "2"]);
        self.run_to_end(Phase::Restore, RESTORE);
        // There is no work for a recovery yet. It takes about as long as undoing some blocks.
        self.tallies.entry(Phase::Recovery).or_default().span = self.tallies[&Phase::Rewind].span;
    }

    fn init(&mut self) {
        self.scene.remove_store();
        self.kill(Phase::Init, &self.scene.init.clone());
        let head = self.scene.sandbox.command(&["head"]).output().unwrap();
        if head.status.success() {
            assert_eq!(self.scene.sound_head(), 0);
        } else {
            assert!(last_error(&head).contains("create"), "{head:?}");
        }
        self.scene.sandbox.succeeds(&self.scene.init);
    }

    fn import(&mut self) {
        let child = self.start(Phase::Import, IMPORT);
        // Asking takes time, so it would shield the first moments if it were always done.
        let seen = if self.rng.bool() { self.scene.head() } else { 0 };
        let reported = last_reported(&self.end(Phase::Import, child));
        let head = self.scene.sound_head();
        assert!(head >= seen.max(reported), "the head is {head}; {seen} was seen and {reported} reported");
        self.recover(head);
    }

    /// `verify` and `head` only read, so this is the first writer since the kill.
    fn recover(&mut self, head: u64) {
        self.kill(Phase::Recovery, RECOVER);
        assert_eq!(self.scene.sound_head(), head);
    }

    fn rewind(&mut self) {
        let target = self.rng.u64(LAST - 40..LAST - 4);
        self.kill(Phase::Rewind, &["rewind", "--block", &target.to_string(), "--cache-mib", "2"]);
        let head = self.scene.sound_head();
        assert!([LAST, target].contains(&head), "{head}");
        if self.rng.bool() {
            self.recover(head);
        }
    }

    fn restore(&mut self) {
        let before = self.scene.head();
        self.kill(Phase::Restore, RESTORE);
        assert!([before, SNAPSHOT].contains(&self.scene.sound_head()));
        if self.rng.bool() {
            self.scene.sandbox.succeeds(RESTORE);
            assert_eq!(self.scene.head(), SNAPSHOT);
        }
    }
}

/// The block in the last line of progress, or 0.
fn last_reported(stderr: &str) -> u64 {
    let number = |line: &str| line.strip_prefix("block ")?.split([' ', ':']).next()?.parse().ok();
    stderr.lines().rev().find_map(number).unwrap_or(0)
}

#[test]
fn a_killed_command_leaves_a_whole_block_and_can_be_run_again() {
    kill_each_command(Scene::new);
}

#[test]
fn so_it_does_on_redb() {
    kill_each_command(|holders| Scene::new(holders).on_redb());
}

fn kill_each_command(scene: fn(usize) -> Scene) {
    let wanted = setting("ERASTATE_KILLS", 20);
    // A long run has a state large enough to be written as table files, past RocksDB's log.
    let holders = if wanted >= 100 { 80_000 } else { 10_000 };
    let mut killer = Killer { scene: scene(holders), rng: seeded(), tallies: BTreeMap::new() };
    killer.rehearse();
    while killer.tallies.values().map(|tally| tally.hit).sum::<u64>() < wanted
        || killer.tallies.values().any(|tally| tally.hit == 0)
    {
        killer.init();
        killer.import();
        killer.scene.finish();
        killer.rewind();
        killer.restore();
        killer.scene.finish();
    }
    assert_eq!(killer.scene.sound_head(), LAST);
    killer.tallies.iter().for_each(|(phase, tally)| println!("{phase:?}: {tally:?}"));
}
