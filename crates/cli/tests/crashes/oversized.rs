//! Each oversized input is refused by name, in a process that may take 1 GiB of data and 5 s of CPU time.
// Other systems do not count mapped memory as data.
#![cfg(target_os = "linux")]

mod archives;
mod blocks;
mod json;

use std::{fs::File, io::Write, process::Stdio, thread};

use erastate_testkit::generate::{Chain, Options, write_blocks};
use flate2::{Compression, write::GzEncoder};

use crate::{sandbox::Sandbox, scene::limited};

const MIB: usize = 1 << 20;
const CAPS: &str = "ulimit -d 1048576 && ulimit -t 5";
const STDIN: &str = "/dev/stdin";

/// An input that is never held whole: a list of pieces, each with how often it comes.
#[derive(Clone, Default)]
struct Input(Vec<(Vec<u8>, usize)>);

impl Input {
    fn new(start: impl AsRef<[u8]>) -> Self {
        Self::default().then(start)
    }

    fn then(self, piece: impl AsRef<[u8]>) -> Self {
        self.times(1, piece)
    }

    fn times(mut self, count: usize, piece: impl AsRef<[u8]>) -> Self {
        let piece = piece.as_ref();
        let at_once = (MIB / 16 / piece.len()).max(1);
        self.0.extend([(piece.repeat(at_once), count / at_once), (piece.repeat(count % at_once), 1)]);
        self
    }

    fn endless(self, piece: impl AsRef<[u8]>) -> Self {
        self.times(usize::MAX, piece)
    }

    /// Each piece becomes a member of a gzip file.
    fn gzipped(self) -> Self {
        let member = |(piece, count): (Vec<u8>, usize)| {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            (encoder.write_all(&piece).and_then(|()| encoder.finish()).unwrap(), count)
        };
        Self(self.0.into_iter().map(member).collect())
    }

    fn write_to(&self, mut out: impl Write) -> std::io::Result<()> {
        self.0.iter().try_for_each(|(piece, count)| (0..*count).try_for_each(|_| out.write_all(piece)))
    }
}

/// A sandbox with a store, `genesis.json` and `block.rlp`. It fails when dropped if any input was not refused.
struct Gate {
    sandbox: Sandbox,
    chain: Chain,
    faults: Vec<String>,
}

impl Gate {
    fn new() -> Self {
        let (sandbox, chain) = (Sandbox::new(), Chain::generate(&Options::default().blocks(1)).unwrap());
        chain.write_genesis(File::create(sandbox.path("genesis.json")).unwrap()).unwrap();
        write_blocks(&chain.blocks, File::create(sandbox.path("block.rlp")).unwrap()).unwrap();
        sandbox.succeeds(&["init", "genesis.json"]);
        Self { sandbox, chain, faults: Vec::new() }
    }

    /// Pipes `input` to a command, which must fail with a short message that has `reason`.
    fn refuses(&mut self, case: &str, args: &[&str], input: Input, reason: &str) {
        let mut child = limited(&self.sandbox, CAPS, args).stdin(Stdio::piped()).spawn().unwrap();
        let pipe = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            // The pipe breaks when the command has seen enough.
            scope.spawn(|| input.write_to(pipe).ok());
            child.wait_with_output().unwrap()
        });
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let line = format!("{}, {case}: {}: {:.400}", args[0], output.status, said.trim_end());
        println!("{line}");
        if output.status.code() != Some(1) || !said.contains(reason) || said.len() > 2_000 {
            self.faults.push(line);
        }
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        assert!(self.faults.is_empty() || thread::panicking(), "{}", self.faults.join("\n"));
    }
}
