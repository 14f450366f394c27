//! Finding the binary that an example drives.

use std::{env, path::PathBuf};

use anyhow::{Context, Result};

/// The `given` one, or else the one that was built with this program.
pub(crate) fn find(given: Option<PathBuf>) -> Result<PathBuf> {
    let binary = given.map_or_else(|| env::current_exe().map(|this| this.with_file_name("..").join("erastate")), Ok)?;
    binary.canonicalize().with_context(|| format!("{} is not built", binary.display()))
}
