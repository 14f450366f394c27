//! A whole copy of a store, taken from outside the process that writes it.
//!
//! A table file never changes once the manifest lists it, and the manifest and the logs only grow. So while the writer
//! does nothing but log, the table files and the other files up to their lengths are the store as a kill would leave it.
//! In such a moment each file is linked or opened. What cannot be linked is copied afterwards, however long that takes.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::directory::{CURRENT, Directory, UNFINISHED_BACKUP, WriterPosition, is_numbered, names_in};
use crate::rocks_db::RocksDb;
use crate::{Access, Error, Options, tuning};

/// How long to go on trying for a moment that the writer does not disturb.
const PATIENCE: Duration = Duration::from_secs(60);

/// The size of a [`backup`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupSize {
    /// The bytes in files that it shares with the store, as hard links.
    pub linked: u64,
    /// The bytes in files of its own.
    pub copied: u64,
}

/// Makes `folder` a store with all that the one at `path` has now. Another process may write to that meanwhile.
///
/// `folder` must be new or empty, or hold a backup that was interrupted. Such a one is
/// [refused](Error::UnfinishedBackup) as a store. `progress` is told of the bytes that are copied and of those in all.
pub fn backup(
    path: impl AsRef<Path>,
    folder: impl AsRef<Path>,
    options: &Options,
    mut progress: impl FnMut(u64, u64),
) -> Result<BackupSize, Error> {
    let options = options.clone().access(Access::Follow);
    let source = Directory::find(path.as_ref(), &options)?;
    source.check(&options)?;
    let failed = |cause| Error::Backup { folder: folder.as_ref().to_owned(), cause };
    let target = Target::claim(folder.as_ref(), &source).map_err(failed)?;
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(files) = capture(&source, &target).map_err(failed)? {
            return target.finish(files, &options, &mut progress).map_err(failed);
        }
    }
    Err(Error::Busy(source.path().to_owned()))
}

/// The store's files at one moment.
struct Capture {
    manifest: String,
    /// The table files that have been linked.
    linked: BTreeSet<String>,
    /// All others.
    open: Vec<OpenFile>,
}

/// It stays readable when the writer deletes it.
struct OpenFile {
    name: String,
    content: io::Take<File>,
}

/// `None` if the writer has done more than log meanwhile.
fn capture(source: &Directory, target: &Target) -> io::Result<Option<Capture>> {
    target.empty()?;
    let before = source.writer_position()?.ok_or_else(|| io::Error::from(io::ErrorKind::NotFound));
    let outcome = before.and_then(|before| Ok((link_or_open(source, &before, &target.draft)?, before)));
    match outcome {
        Ok((files, before)) => {
            Ok(source.writer_position()?.filter(|now| now.only_logged_since(&before)).map(|_| files))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

fn link_or_open(source: &Directory, position: &WriterPosition, draft: &Path) -> io::Result<Capture> {
    let mut files = Capture { manifest: position.manifest().to_owned(), linked: BTreeSet::new(), open: Vec::new() };
    for (name, length) in position.growing_files() {
        files
            .open
            .push(OpenFile { name: name.to_owned(), content: File::open(source.path().join(name))?.take(length) });
    }
    for name in source.table_names()? {
        let path = source.path().join(&name);
        if fs::hard_link(&path, draft.join(&name)).is_ok() {
            files.linked.insert(name);
        } else {
            let file = File::open(path)?;
            let length = file.metadata()?.len();
            files.open.push(OpenFile { name, content: file.take(length) });
        }
    }
    Ok(files)
}

/// The folder of a backup. Its files are gathered in a folder inside it, whose name marks it as unfinished.
struct Target {
    folder: PathBuf,
    draft: PathBuf,
    /// The folder, locked against other backups.
    lock: File,
}

impl Target {
    fn claim(folder: &Path, source: &Directory) -> io::Result<Self> {
        let refusal = |reason: &str| Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        let nearest = std::path::absolute(folder)?.ancestors().find_map(|folder| folder.canonicalize().ok());
        if nearest.is_some_and(|nearest| nearest.starts_with(source.path())) {
            return refusal("it is inside the store");
        }
        fs::create_dir_all(folder)?;
        let (folder, lock) = (folder.canonicalize()?, File::open(folder)?);
        let draft = folder.join(UNFINISHED_BACKUP);
        let is_unfinished = draft.is_dir() && !folder.join(CURRENT).try_exists()?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return refusal("another backup is being written to it");
        } else if folder.to_str().is_none() {
            return refusal("the path is not valid UTF-8");
        } else if !is_unfinished && others_in(&folder)?.next().is_some() {
            return refusal("it is not empty");
        }
        fs::create_dir_all(&draft)?;
        let is_ours =
            |name: &String| is_numbered(name, "sst") || is_numbered(name, "log") || name.starts_with("MANIFEST-");
        others_in(&folder)?.filter(is_ours).try_for_each(|name| fs::remove_file(folder.join(name)))?;
        Ok(Self { folder, draft, lock })
    }

    fn empty(&self) -> io::Result<()> {
        names_in(&self.draft)?.into_iter().try_for_each(|name| fs::remove_file(self.draft.join(name)))
    }

    fn finish(self, files: Capture, options: &Options, progress: &mut impl FnMut(u64, u64)) -> io::Result<BackupSize> {
        let Self { folder, draft, lock } = self;
        let (mut copied, total) = (0, files.open.iter().map(|file| file.content.limit()).sum());
        for OpenFile { name, mut content } in files.open {
            let mut copy = File::create_new(draft.join(name))?;
            copied += io::copy(&mut content, &mut copy)?;
            copy.sync_all()?;
            progress(copied, total);
        }
        fs::write(draft.join(CURRENT), format!("{}\n", files.manifest))?;
        File::open(draft.join(CURRENT))?.sync_all()?;

        // This shows that the copy opens. The other table files are unfinished, and the writer may still append to them.
        let tables = RocksDb::open_read_only(&draft, options, &tuning::cache(options))?.table_names()?;
        let mut size = BackupSize::default();
        for name in names_in(&draft)?.into_iter().filter(|name| name != CURRENT) {
            if !is_numbered(&name, "sst") || tables.contains(&name) {
                let share = if files.linked.contains(&name) { &mut size.linked } else { &mut size.copied };
                *share += fs::metadata(draft.join(&name))?.len();
                fs::rename(draft.join(&name), folder.join(name))?;
            }
        }
        // Without this file, no release takes the folder for a store.
        lock.sync_all()?;
        fs::rename(draft.join(CURRENT), folder.join(CURRENT))?;
        fs::remove_dir_all(draft)?;
        lock.sync_all()?;
        Ok(size)
    }
}

/// What a backup's folder has beside its draft. A file system's root has `lost+found`.
fn others_in(folder: &Path) -> io::Result<impl Iterator<Item = String>> {
    Ok(names_in(folder)?.into_iter().filter(|name| name != UNFINISHED_BACKUP && name != "lost+found"))
}
