//! The staging folder: the anchor of the block that is being joined, and a file for each part of its state.

use std::{
    fs::{self, File},
    io::{ErrorKind, Read},
    path::{Path, PathBuf},
    sync::atomic::AtomicBool,
};

use alloy_primitives::B256;

use super::{
    Error, Event, Progress, Stage,
    cursor::Cursor,
    error::check_stop,
    part::{MAX_RECORD_BYTES, Part},
    peer::RawAnchor,
    tally::Tally,
};

/// One for each first nibble of an account's key.
const PARTS: u8 = 16;

pub(super) struct Staging {
    folder: PathBuf,
}

impl Staging {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// The anchor of an earlier join. One that was cut short by a kill is none.
    pub(super) fn anchor(&self) -> Result<Option<RawAnchor>, Error> {
        let (path, mut bytes) = (self.anchor_path(), Vec::new());
        match File::open(&path).and_then(|file| file.take(MAX_RECORD_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => Ok(RawAnchor::read(bytes.into()).ok()),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::staging(&path)(error)),
        }
    }

    /// Makes this the block that a later join resumes.
    pub(super) fn set_anchor(&self, anchor: &RawAnchor) -> Result<(), Error> {
        fs::create_dir_all(&self.folder).map_err(Error::staging(&self.folder))?;
        let path = self.anchor_path();
        fs::write(&path, &anchor.bytes).map_err(Error::staging(&path))
    }

    /// The parts of the state with `root`, in key order. What the files hold of any other state is dropped.
    pub(super) fn parts(
        &self,
        root: B256,
        stop: &AtomicBool,
        observe: &mut dyn FnMut(Event),
    ) -> Result<Vec<Part>, Error> {
        // This only scales the progress. A file that cannot be read fails when it is opened.
        let total: u64 = self.part_paths().filter_map(|path| fs::metadata(path).ok()).map(|file| file.len()).sum();
        let (mut parts, mut read) = (Vec::<Part>::new(), 0);
        for (nibble, path) in (0..).zip(self.part_paths()) {
            let part = Part::open(path, nibble, root, |cursor, bytes| {
                read += bytes;
                let done = read as f64 / total.max(read) as f64;
                let Tally { accounts, slots, .. } =
                    parts.iter().map(|part| &part.cursor).chain([cursor]).map(Cursor::tally).sum();
                observe(Event::Progress(Progress { stage: Stage::Resume, accounts, slots, done }));
                check_stop(stop)
            })?;
            parts.push(part);
        }
        Ok(parts)
    }

    /// Removes the staged files, the anchor first, and then the folder unless it has others.
    pub(super) fn remove(self) -> Result<(), Error> {
        let left_behind = |path: &Path, cause| Err(Error::LeftBehind { path: path.into(), cause });
        for path in [self.anchor_path()].into_iter().chain(self.part_paths()) {
            fs::remove_file(&path).or_else(|cause| left_behind(&path, cause))?;
        }
        // The folder may have the caller's own files, or be a link or a mount point. It takes no space.
        let _ = fs::remove_dir(&self.folder);
        Ok(())
    }

    fn anchor_path(&self) -> PathBuf {
        self.folder.join("anchor")
    }

    fn part_paths(&self) -> impl Iterator<Item = PathBuf> {
        (0..PARTS).map(|nibble| self.folder.join(format!("ranges-{nibble:x}")))
    }
}
