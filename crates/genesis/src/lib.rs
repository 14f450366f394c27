//! Reads a chain's rules and first state from a genesis file, as geth, Besu, Parity or Nethermind
//! spell it. The state may also come from a [`StateDump`], and that of any later block from a [`StateExport`].
//!
//! Keys and hex digits may be in any letter case, and the text in UTF-8 or UTF-16, plain or gzipped.
//! Whatever has two readings or cannot be run is refused with the path of its field; whatever is
//! assumed or passed over is listed in [`ChainSpec::warnings`].
//!
//! ```
//! use erastate_genesis::ChainSpec;
//!
//! let spec = ChainSpec::from_json(br#"{
//!     "config": { "chainId": 7, "londonBlock": 0 },
//!     "difficulty": 1,
//!     "gasLimit": "0x1c9c380",
//!     "alloc": { "71562b71999873db5b286df957af199ec94617f7": { "balance": 1000000000000000000000 } }
//! }"#)?;
//! assert_eq!(spec.rules.chain_id(), 7);
//! assert_eq!(spec.header.base_fee_per_gas, Some(1_000_000_000));
//! # Ok::<(), erastate_genesis::GenesisError>(())
//! ```

mod accounts;
mod alloc;
mod anvil;
mod db_export;
mod document;
mod fields;
mod geth;
mod header;
mod network;
mod objects;
mod parity;
mod records;
mod schedule;
mod slots;
mod sort;
mod state_dump;
mod state_export;
mod temporary;
#[cfg(test)]
mod tests;
mod value;

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use alloy_consensus::Header;
use alloy_primitives::{Address, B256};
use erastate_account_state::EMPTY_ROOT;
pub use erastate_account_state::GenesisAccount;
use erastate_rules::ChainRules;
pub use erastate_state_db::LoadStats;

use crate::{
    accounts::{CodePlace, Intake},
    document::Document,
};
pub use crate::{
    alloc::{Alloc, AllocError},
    header::with_fork_fields,
    network::Network,
    state_dump::StateDump,
    state_export::StateExport,
};

const NO_ALLOC: &str = "alloc: missing, so the chain starts with no accounts";

/// All that defines a chain before its first block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChainSpec {
    /// The chain's id and forks.
    pub rules: ChainRules,
    /// The header of block 0, but for its state root, which follows from `alloc`.
    pub header: Header,
    /// The first state.
    pub alloc: Alloc,
    /// The file's `stateRoot`, if it has one. As in geth, it decides nothing.
    pub stated_root: Option<B256>,
    /// What reading the file assumed or passed over, each line opening with the path of a field.
    pub warnings: Vec<String>,
    network: Option<Network>,
}

impl ChainSpec {
    /// A chain that comes from no file. The header is taken as it is.
    pub fn new(rules: ChainRules, header: Header, alloc: impl IntoIterator<Item = (Address, GenesisAccount)>) -> Self {
        Self {
            rules,
            header,
            alloc: alloc.into_iter().collect(),
            stated_root: None,
            warnings: Vec::new(),
            network: None,
        }
    }

    /// Reads a genesis file, which may be a pipe.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_reader(File::open(path)?)
    }

    /// Reads the bytes of a genesis file.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        Self::from_reader(json)
    }

    /// As [`from_reader_in`](Self::from_reader_in), with the system's temporary folder, which may be in memory.
    pub fn from_reader(reader: impl Read) -> Result<Self> {
        Self::from_reader_in(reader, std::env::temp_dir())
    }

    /// Reads a genesis file in one pass, in memory that does not grow with its [accounts](Alloc). If they are many,
    /// they go to a temporary file in `folder`.
    pub fn from_reader_in(reader: impl Read, folder: impl AsRef<Path>) -> Result<Self> {
        Self::read(reader, Intake::new(folder.as_ref(), CodePlace::InAccount))
    }

    /// Reads a genesis file for its rules and header. Its accounts are dropped, so no temporary file is needed.
    pub fn without_accounts(reader: impl Read) -> Result<Self> {
        Self::read(reader, Intake::dropping_all())
    }

    fn read(reader: impl Read, intake: Intake) -> Result<Self> {
        let mut warnings = Warnings::default();
        let Document { mut fields, alloc, .. } = Document::read(reader, intake, &mut warnings)?;
        let (rules, mut header) = match fields.object("config")? {
            Some(config) => geth::read(config, &mut fields, &mut warnings)?,
            None if fields.has("engine") && fields.has("params") => parity::read(&mut fields, &mut warnings)?,
            None => return Err(fields.refuse("config", "missing; it must give the chain's id and forks")),
        };
        fields.finish(&mut warnings);
        let stated_root = Some(std::mem::replace(&mut header.state_root, EMPTY_ROOT)).filter(|root| !root.is_zero());
        let mut warnings = warnings.0;
        warnings.extend(alloc.is_none().then(|| NO_ALLOC.into()));
        Ok(Self { rules, header, alloc: alloc.unwrap_or_default(), stated_root, warnings, network: None })
    }

    /// Takes the rules and the header of a public network, and keeps only the accounts. A store is then created only if
    /// they are the network's. There is a warning for each fork that the file had and this release's network lacks.
    pub fn use_network(&mut self, network: Network) {
        let own = std::mem::replace(&mut self.rules, network.rules());
        let lost =
            own.changes_to(&self.rules, self.header.timestamp).into_iter().filter(|change| change.after.is_none());
        self.warnings = lost.map(|change| format!("its forks are replaced by {network}'s, so {change}")).collect();
        (self.header, self.stated_root, self.network) = (network.genesis(), None, Some(network));
    }

    /// The network that [`use_network`](Self::use_network) has chosen.
    pub fn network(&self) -> Option<Network> {
        self.network
    }

    /// Starts the chain from other accounts, such as a [dump](StateDump)'s. If it had some of its own, they are dropped
    /// with a warning.
    pub fn replace_alloc(&mut self, alloc: Alloc) {
        self.warnings.retain(|warning| warning != NO_ALLOC);
        let own = std::mem::replace(&mut self.alloc, alloc).len();
        if own > 0 {
            self.warnings.push(format!("alloc: not used, because the accounts are given separately; it has {own}"));
        }
    }
}

/// Why a genesis file or a dump was refused. The caller knows the file's name; these messages do not repeat it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GenesisError {
    /// The file is missing or may not be read.
    #[error("cannot read it: {0}")]
    Io(#[from] io::Error),
    /// The text is not JSON of the right shape. The message gives the line and column.
    #[error("not a {kind} in JSON: {}{error}", if error.is_eof() { "it is empty or cut short: " } else { "" })]
    Json {
        /// What the file was read as.
        kind: &'static str,
        /// Where and how it is not one.
        error: serde_json::Error,
    },
    /// The accounts could not be put aside, or read back.
    #[error("cannot keep its accounts in a temporary file: {0}")]
    TemporaryFile(io::Error),
    /// The accounts are not the first ones of the network that was chosen.
    #[error("its accounts are not those of {network}'s genesis: they have the root {found}")]
    OtherNetwork {
        /// The network.
        network: Network,
        /// Their root.
        found: B256,
    },
    /// A field is missing, has no single meaning, or asks for rules that cannot be run.
    #[error("{path}: {reason}")]
    Field {
        /// The keys that lead to the field, such as `config.londonBlock`.
        path: String,
        /// What is wrong with it.
        reason: String,
    },
}

type Result<T, E = GenesisError> = std::result::Result<T, E>;

#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    /// A stray field in each of a million accounts should not fill the screen or the memory.
    const LIMIT: usize = 32;

    fn add(&mut self, path: &str, text: impl std::fmt::Display) {
        match self.0.len() {
            ..Self::LIMIT => self.0.push(format!("{path}: {text}")),
            Self::LIMIT => self.0.push(format!("{path}: this and further warnings are left out")),
            _ => {}
        }
    }
}
