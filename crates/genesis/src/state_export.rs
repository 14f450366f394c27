//! A state that another client has written out, in one file or several.

use std::{fmt, io::Read, path::Path};

use alloy_primitives::B256;
use erastate_text::{peek, unzipped};

use crate::{
    Alloc, Result, Warnings,
    accounts::{CodePlace, Intake},
    alloc::Origin,
    db_export,
    fields::refusal,
    state_dump,
};

/// The state of some block, as another client has exported it. Each file may be gzipped, and they may come in any order.
///
/// It reads the files of `geth db export snapshot` and `geth db export code`, and all that a
/// [`StateDump`](crate::StateDump) does. They are sorted in a temporary file, with under half a percent of their size in memory
/// beyond a fixed 64 MiB.
///
/// ```
/// use erastate_genesis::StateExport;
///
/// let mut export = StateExport::new(std::env::temp_dir());
/// export.read(&br#"{"balance": "5", "address": "0x71562b71999873db5b286df957af199ec94617f7"}"#[..])?;
/// export.read(&br#"{"0x0000000000000000000000000000000000000004": {"balance": 1}}"#[..])?;
/// assert_eq!(export.finish()?.len(), 2);
/// # Ok::<(), erastate_genesis::GenesisError>(())
/// ```
pub struct StateExport {
    intake: Intake,
    origin: Origin,
}

impl StateExport {
    /// An export of which nothing has been read. Its temporary file will be in `folder`.
    pub fn new(folder: impl AsRef<Path>) -> Self {
        Self { intake: Intake::new(folder.as_ref(), CodePlace::AnyFile), origin: Origin::default() }
    }

    /// Reads one of its files, and returns what that passed over. After an error, drop the export.
    pub fn read(&mut self, file: impl Read) -> Result<Vec<String>> {
        let (opening, file) = peek(unzipped(file)?, db_export::OPENING_BYTES)?;
        let mut warnings = Warnings::default();
        if db_export::is_export(&opening) {
            db_export::read(file, &mut self.intake.recorder, &mut warnings)?;
            return Ok(warnings.0);
        }
        let dump = state_dump::read(file, &mut self.intake, &mut warnings)?;
        if let Some((earlier, root)) = self.origin.root.zip(dump.root).filter(|(earlier, root)| earlier != root) {
            return Err(refusal("root".into(), format!("{root}, but an earlier file is of the state {earlier}")));
        }
        self.origin = Origin { root: self.origin.root.or(dump.root), path: dump.path.unwrap_or_default() };
        Ok(warnings.0)
    }

    /// The root that the files so far give for the state. geth's `db export` gives none.
    pub fn stated_root(&self) -> Option<B256> {
        self.origin.root
    }

    /// The accounts of all the files.
    pub fn finish(self) -> Result<Alloc> {
        if self.intake.recorder.counts.accounts == 0 && self.origin.path.is_empty() && self.origin.root.is_none() {
            return Err(refusal("accounts".into(), "missing; geth writes them with `geth db export snapshot`"));
        }
        Alloc::recorded(self.intake.recorder, self.origin)
    }
}

impl fmt::Debug for StateExport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StateExport").field("accounts", &self.intake.recorder.counts.accounts).finish_non_exhaustive()
    }
}
