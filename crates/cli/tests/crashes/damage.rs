//! One flipped bit in one of a store's files: each answer is right or is an error that names the damage.

use std::{
    collections::BTreeMap,
    fs,
    io::Write,
    path::PathBuf,
    process::{Output, Stdio},
    thread,
    time::Duration,
};

use erastate_testkit::generate::{token, write_blocks};

use crate::{
    scene::{IMPORT, LAST, Scene, limited},
    seeded, setting,
};

/// The blocks up to this one are in table files,
const CLOSED_AT: usize = 60;
/// and those up to this one in the log.
const KILLED_AT: usize = 70;

/// Where the length is in a record of a log or a manifest. The type follows it, and ends the record's header.
const LENGTH: usize = 4;
const HEADER: usize = 7;

/// A store that a killed import left, held in memory so that each trial starts from the same files.
struct Original {
    scene: Scene,
    files: BTreeMap<String, Vec<u8>>,
    answers: Vec<(Vec<String>, String)>,
}

impl Original {
    fn new(scene: Scene) -> Self {
        let (sandbox, blocks) = (&scene.sandbox, &scene.chain.blocks);
        sandbox.succeeds(&scene.init);
        write_blocks(&blocks[..CLOSED_AT], fs::File::create(sandbox.path("first.rlp")).unwrap()).unwrap();
        sandbox.succeeds(&["import", "first.rlp"]);
        let mut import = sandbox.command(&["import", "/dev/stdin"]).stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = import.stdin.take().unwrap();
        write_blocks(&blocks[CLOSED_AT..KILLED_AT], &mut pipe).and_then(|()| pipe.flush()).unwrap();
        while scene.head() < KILLED_AT as u64 {
            assert!(import.try_wait().unwrap().is_none(), "the import has ended");
            thread::sleep(Duration::from_millis(10));
        }
        import.kill().and_then(|()| import.wait()).unwrap();

        let read = |path: PathBuf| (path.file_name().unwrap().to_str().unwrap().to_owned(), fs::read(path).unwrap());
        let files = fs::read_dir(sandbox.path("db")).unwrap().map(|entry| read(entry.unwrap().path())).collect();
        let slot = format!("storage {} {}", token::ADDRESS, token::balance_slot(scene.chain.holders[0]));
        let queries = ["head", &slot, "snapshot export /dev/stdout --block 40"].map(|query| {
            let args: Vec<_> = query.split(' ').map(str::to_owned).collect();
            let output = ask(&scene, &args);
            assert!(output.status.success(), "{output:?}");
            (args, text(&output))
        });
        Self { scene, files, answers: queries.into() }
    }

    fn largest(&self, kind: &str) -> (&str, &[u8]) {
        let found = self.files.iter().filter(|(name, _)| name.contains(kind)).max_by_key(|(_, bytes)| bytes.len());
        found.map(|(name, bytes)| (name.as_str(), &bytes[..])).unwrap()
    }

    /// Flips the bits of `mask`, checks every answer, and returns whether `verify` found the damage.
    fn flip(&self, file: &str, at: usize, mask: u8) -> bool {
        let Self { scene, files, answers } = self;
        scene.remove_store();
        fs::create_dir(scene.sandbox.path("db")).unwrap();
        for (name, mut bytes) in files.clone() {
            if name == file {
                bytes[at] ^= mask;
            }
            fs::write(scene.sandbox.path("db").join(name), bytes).unwrap();
        }
        let place = format!("{file}, byte {at} of {}, mask {mask}", files[file].len());
        let is_refusal = |output: &Output| {
            // `verify` may name the part of the store instead, in brackets.
            // RocksDB parses a table's properties before it checks their checksum, and then does not say which table.
            let is_named = text(output).contains(file) || text(output).contains("Corruption: properties unsorted");
            let names_it = || output.status.code() == Some(1) && (is_named || output.stdout.starts_with(b"["));
            assert!(output.status.success() || names_it(), "{place}: {}, {:.600}", output.status, text(output));
            !output.status.success()
        };

        let found = is_refusal(&ask(scene, &["verify"]));
        let is_answered = |output: &Output| {
            assert!(found || output.status.success(), "{place}: verify missed {:.600}", text(output));
            !is_refusal(output)
        };
        for (args, expected) in answers {
            let output = ask(scene, args);
            assert!(!is_answered(&output) || text(&output) == *expected, "{place}: a wrong answer to {args:?}");
        }
        let import = ask(scene, &[IMPORT, &["--json"]].concat());
        assert!(!text(&import).contains("is invalid"), "{place}: {import:?}");
        if is_answered(&import) {
            assert!(text(&import).contains(&format!(r#""skipped":{KILLED_AT}"#)), "{place}: {import:?}");
            assert_eq!(scene.head(), LAST, "{place}");
        }
        found
    }
}

/// The limit on CPU time turns an endless loop into a failure.
fn ask(scene: &Scene, args: &[impl AsRef<str>]) -> Output {
    limited(&scene.sandbox, "ulimit -t 20", &args.iter().map(AsRef::as_ref).collect::<Vec<_>>()).output().unwrap()
}

/// The result, and after a failure the messages too.
fn text(output: &Output) -> String {
    let messages = if output.status.success() { &[][..] } else { &output.stderr };
    String::from_utf8_lossy(&[messages, &output.stdout].concat()).into_owned()
}

/// Where each record starts in the last 32 KiB block of a log or a manifest.
fn last_records(file: &[u8]) -> Vec<usize> {
    let next = |&at: &usize| {
        let end = at + HEADER + usize::from(u16::from_le_bytes([file[at + LENGTH], file[at + LENGTH + 1]]));
        (end + HEADER < file.len()).then_some(end)
    };
    std::iter::successors(Some((file.len() - HEADER) >> 15 << 15), next).collect()
}

#[test]
fn a_flip_in_a_table_is_named_or_changes_no_answer() {
    let (original, mut rng) = (Original::new(Scene::new(2_000)), seeded());
    let (name, bytes) = original.largest(".sst");
    assert!(original.flip(name, bytes.len() / 2, 1), "verify missed damaged data");

    let tables: Vec<_> = original.files.iter().filter(|(name, _)| name.ends_with(".sst")).collect();
    let (flips, mut found) = (setting("ERASTATE_FLIPS", 8), 0);
    for _ in 0..flips {
        let (name, bytes) = rng.choice(&tables).unwrap();
        found += u64::from(original.flip(name, rng.usize(..bytes.len()), 1 << rng.u8(..8)));
    }
    println!("tables: verify found {found} of {flips} flips, and the others changed no answer");
}

#[test]
fn a_flip_in_the_log_or_the_manifest_is_named() {
    let (original, mut rng) = (Original::new(Scene::new(2_000)), seeded());
    for kind in [".log", "MANIFEST"] {
        let (name, bytes) = original.largest(kind);
        let last = *last_records(bytes).last().unwrap();
        // A length that reaches past the end of the file looks like a write that a kill has cut short.
        assert!(original.flip(name, last + LENGTH + 1, 0x80), "{name}: verify missed a damaged length");
        assert!(original.flip(name, last + HEADER - 1, 0x04), "{name}: verify missed a damaged type");
        for _ in 0..setting("ERASTATE_FLIPS", 8) / 2 {
            let at = rng.usize(..bytes.len());
            let is_padding = at % (1 << 15) > (1 << 15) - HEADER;
            assert!(original.flip(name, at, 1 << rng.u8(..8)) || is_padding, "{name}: verify missed byte {at}");
        }
    }
}

#[test]
fn a_flip_in_redbs_file_is_named_or_changes_no_answer() {
    let (original, mut rng) = (Original::new(Scene::new(2_000).on_redb()), seeded());
    let (name, bytes) = original.largest(".redb");
    assert!(original.flip(name, 100, 1), "verify missed a damaged header");

    // Most of the file is free space.
    let written: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at] != 0).collect();
    let flips = 2 * setting("ERASTATE_FLIPS", 8);
    let found =
        (0..flips).filter(|_| original.flip(name, written[rng.usize(..written.len())], 1 << rng.u8(..8))).count();
    assert!(found > 0, "no flip met a page that is in use");
    println!("redb: verify found {found} of {flips} flips, and the others changed no answer");
}
