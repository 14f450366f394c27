//! Reading files of accounts, which may take hours.

use std::{
    env,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use erastate_client::genesis::{Alloc, LoadStats};
use indicatif::HumanBytes;

use crate::{location::Location, meter::Meter, output, units};

/// Where the accounts wait until they are loaded. They can be as large as the store, and `/tmp` is often in memory.
pub(crate) fn temporary_folder(store: &Location) -> PathBuf {
    let here = PathBuf::from(".");
    let found = match store.folder() {
        // The store's folder may be made only after the files have been read.
        Some(folder) => folder.ancestors().find(|folder| folder.is_dir()).map(PathBuf::from),
        None => (env::var_os("TMPDIR").map(PathBuf::from).into_iter())
            .chain(["/var/tmp".into(), env::temp_dir()])
            .find(|folder| tempfile::tempfile_in(folder).is_ok()),
    };
    found.unwrap_or(here)
}

/// A file that shows how much of it has been read.
pub(crate) struct Watched {
    file: File,
    name: PathBuf,
    bytes: u64,
    /// 0 for a pipe.
    length: u64,
    meter: Meter,
}

impl Watched {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        Ok(Self { length: file.metadata()?.len(), file, name: path.into(), bytes: 0, meter: Meter::new() })
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.bytes += count as u64;
        let done = (self.length >= self.bytes.max(1)).then(|| self.bytes as f64 / self.length as f64);
        self.meter.estimate(done, || format!("reading {}: {}", self.name.display(), HumanBytes(self.bytes)));
        Ok(count)
    }
}

/// Has the loading of `alloc` shown. The function that this returns tells how much has been loaded.
pub(crate) fn watch_load(alloc: &mut Alloc) -> impl Fn() -> LoadStats + use<> {
    let progress = Arc::new(Mutex::new((None, LoadStats::default())));
    let (shared, total) = (progress.clone(), (alloc.len() + alloc.slots()).max(1));
    alloc.on_progress(move |stats| {
        let (meter, loaded) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
        let done = (stats.accounts + stats.slots) as f64 / total as f64;
        let line = || format!("loading: {}", units::accounts_and_slots(stats.accounts, stats.slots));
        meter.get_or_insert_with(Meter::new).estimate(Some(done), line);
        *loaded = stats;
    });
    move || progress.lock().unwrap_or_else(PoisonError::into_inner).1
}

pub(crate) fn warn(file: &Path, warnings: &[String]) {
    for warning in warnings {
        output::warning(&format!("{}: {warning}", file.display()));
    }
}
