//! A limit on the size of files stands in for a full disk.

use std::fs;

use crate::scene::{EXPORT, IMPORT, LAST, RESTORE, SNAPSHOT, Scene, last_error, limited};

/// In KiB. The first ones stop RocksDB as it opens, and the others in the middle of the work.
const SIZES: [u64; 4] = [0, 16, 150, 400];

/// Checks that a command fails for the limit, and blames no block and no input.
#[track_caller]
fn runs_out(scene: &Scene, kib: u64, args: &[&str]) {
    let output = limited(&scene.sandbox, &format!("ulimit -f {}", 2 * kib), args).output().unwrap();
    let message = last_error(&output);
    assert!(message.contains("File too large"), "{message}");
    assert!(!message.contains("invalid") && !message.contains("damaged"), "{message}");
    println!("{kib} KiB, {}: {message}", args[0]);
}

#[test]
fn each_command_names_a_full_disk_and_finishes_once_there_is_room() {
    fill_the_disk(&Scene::new(15_000));
}

#[test]
fn so_it_does_on_redb() {
    fill_the_disk(&Scene::new(15_000).on_redb());
}

fn fill_the_disk(scene: &Scene) {
    let files = || fs::read_dir(scene.sandbox.path(".")).unwrap().count();
    for kib in SIZES {
        scene.remove_store();
        // A failed `init` would remove a folder of its own making, and so leave nothing to recover from.
        fs::create_dir(scene.sandbox.path("db")).unwrap();
        runs_out(scene, kib, &scene.init);
        scene.sandbox.succeeds(&scene.init);

        runs_out(scene, kib, IMPORT);
        assert!(scene.sound_head() < LAST);
        scene.finish();

        let before = files();
        runs_out(scene, kib, EXPORT);
        assert_eq!(files(), before, "a part of the snapshot is left");
        scene.sandbox.succeeds(EXPORT);

        runs_out(scene, kib, RESTORE);
        assert_eq!(scene.sound_head(), LAST);
        scene.sandbox.succeeds(RESTORE);
        assert_eq!(scene.head(), SNAPSHOT);
        scene.finish();
    }
}
