//! Reading the files that `init` is given.

use std::{
    env,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use erastate_client::genesis::{ChainSpec, GenesisError, StateDump};
use indicatif::HumanBytes;

use crate::{location::Location, meter::Meter, output};

/// Reads a genesis file, with the accounts of the dump `alloc` if one is given.
pub(super) fn read_spec(store: &Location, genesis: &Path, alloc: Option<&Path>) -> Result<ChainSpec> {
    let folder = temporary_folder(store);
    let mut spec = read(genesis, |file| ChainSpec::from_reader_in(file, &folder))?;
    if let Some(file) = alloc {
        let dump = read(file, |file| StateDump::from_reader_in(file, &folder))?;
        warn(file, &dump.warnings);
        spec.replace_alloc(dump.alloc);
    }
    Ok(spec)
}

/// Where the accounts wait until they are loaded. They can be as large as the store, and `/tmp` is often in memory.
fn temporary_folder(store: &Location) -> PathBuf {
    let here = PathBuf::from(".");
    let found = match store.folder() {
        // The store's folder is made only after the files have been read.
        Some(folder) => folder.ancestors().find(|folder| folder.is_dir()).map(PathBuf::from),
        None => (env::var_os("TMPDIR").map(PathBuf::from).into_iter())
            .chain(["/var/tmp".into(), env::temp_dir()])
            .find(|folder| tempfile::tempfile_in(folder).is_ok()),
    };
    found.unwrap_or(here)
}

fn read<T>(path: &Path, parse: impl FnOnce(Watched) -> Result<T, GenesisError>) -> Result<T> {
    let watched = File::open(path).map(|file| Watched { file, name: path.into(), bytes: 0, meter: Meter::new() });
    watched.map_err(GenesisError::Io).and_then(parse).with_context(|| path.display().to_string())
}

/// A file that shows how much of it has been read.
struct Watched {
    file: File,
    name: PathBuf,
    bytes: u64,
    meter: Meter,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.bytes += count as u64;
        // A pipe has no length.
        let length = Some(self.file.metadata()?.len()).filter(|&length| length >= self.bytes.max(1));
        let done = length.map(|length| self.bytes as f64 / length as f64);
        self.meter.update(done, || format!("reading {}: {}", self.name.display(), HumanBytes(self.bytes)));
        Ok(count)
    }
}

pub(super) fn warn(file: &Path, warnings: &[String]) {
    for warning in warnings {
        output::warning(&format!("{}: {warning}", file.display()));
    }
}
