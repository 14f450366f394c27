//! The commands and their options. The doc comments here are the text of `--help`.

use std::{env, path::PathBuf};

use alloy_primitives::{Address, B256, U256};
use clap::{
    CommandFactory, Parser, Subcommand, ValueHint,
    builder::{OsStringValueParser, TypedValueParser},
    error::{ContextKind, ContextValue, ErrorKind},
};
use clap_complete::Shell;
use erastate_account_state::StorageKey;
use erastate_client::BlockId;

use crate::{
    at::At,
    commands::{
        blocktest::Blocktest,
        dump::Dump,
        export::Export,
        import::Import,
        init::Init,
        run::{self, Run},
        serve::Serve,
        snapshot::Snapshot,
        witness::{VerifyBlock, Witness},
    },
    location::{self, Location, Parsed},
    output::Format,
    retention::Retention,
    store::{Database, Stack},
    typed,
};

/// Imports Ethereum chains and answers questions about their state.
#[derive(Parser)]
#[command(name = "erastate", version, after_help = "Start with `erastate demo`, which needs no files.")]
pub(crate) struct Args {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) global: Global,
}

impl Args {
    /// The process's arguments. A misplaced URL is refused first, since any other message would quote its password.
    pub(crate) fn read() -> anyhow::Result<Self> {
        let mut words: Vec<_> = env::args_os().collect();
        let has_url = |word: &str| !word.starts_with("--db=") && word.split(['=', ' ']).any(location::is_postgres_url);
        if words.windows(2).any(|pair| pair[0] != "--db" && has_url(&pair[1].to_string_lossy())) {
            wrong_usage(ErrorKind::UnknownArgument, "a PostgreSQL URL goes after --db");
        }
        if let Some(("run", given)) =
            Self::command().try_get_matches_from(&words).unwrap_or_else(|error| without_urls(error).exit()).subcommand()
        {
            words.extend(run::settings::more_options(Self::command(), given)?);
        }
        let args = Self::parse_from(words);
        match &args.command {
            Command::Init(init) => check_standard_input(init.inputs()),
            Command::Snapshot(Snapshot::Import(import)) => check_standard_input(import.inputs()),
            Command::VerifyBlock(verify) => check_standard_input(verify.inputs()),
            Command::Run(run) if run.rpc.is_empty() => wrong_usage(
                ErrorKind::MissingRequiredArgument,
                "run needs a node: give --rpc URL, or set rpc in its file",
            ),
            _ => {}
        }
        Ok(args)
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Generate a chain with a fork, import it into a temporary store and show what happened
    Demo {
        /// Chooses the generated chain
        #[arg(long, value_name = "N", default_value = "1", value_parser = typed::number)]
        seed: u64,
    },
    /// Create a store from a genesis file, or give a store the forks that come after its head
    ///
    /// With --state-only, or with --chain and no file, the store waits for `erastate snapshot import`.
    /// On a store that exists, the options that are left out keep the store's values.
    Init(Init),
    /// Execute and store blocks, skipping those that are already there
    ///
    /// Ctrl-C stops after the current block, and the same command resumes.
    #[command(override_usage = "erastate import [OPTIONS] <FILE>...\n       erastate import [OPTIONS] --rpc <URL>")]
    Import(Import),
    /// Follow a node and answer JSON-RPC requests, until SIGTERM or Ctrl-C
    ///
    /// Each option can also be a variable, such as ERASTATE_CACHE_MIB, or a key in the --config file, such as cache-mib.
    /// An option wins over a variable, and that over a key.
    Run(Box<Run>),
    /// Answer JSON-RPC requests, while another process may import
    Serve(Serve),
    /// Show the number, hash and state root of the head, or of another block
    Head {
        #[command(flatten)]
        at: At,
    },
    /// Show an account's balance, nonce, code and storage root
    Account {
        /// The account, in hex after 0x
        #[arg(value_parser = typed::address)]
        address: Address,
        #[command(flatten)]
        at: At,
    },
    /// Show the value of a storage slot
    Storage {
        /// The contract, in hex after 0x
        #[arg(value_parser = typed::address)]
        address: Address,
        /// The slot, in decimal, or in hex after 0x
        #[arg(value_parser = typed::slot)]
        slot: U256,
        #[command(flatten)]
        at: At,
    },
    /// Show what a block changed
    Diff {
        /// Only this account, in hex after 0x
        #[arg(value_parser = typed::address)]
        address: Option<Address>,
        #[command(flatten)]
        at: At,
    },
    /// Print every account, in the JSON of geth
    Dump(Dump),
    /// Prove an account and its slots, in the JSON of eth_getProof
    Proof {
        /// The account, in hex after 0x
        #[arg(value_parser = typed::address)]
        address: Address,
        /// Slots, in decimal, or in hex after 0x
        #[arg(value_name = "SLOT", value_parser = typed::storage_key)]
        slots: Vec<StorageKey>,
        #[command(flatten)]
        at: At,
    },
    /// Check a proof against a state root, with no store
    VerifyProof {
        /// A state root that you trust
        #[arg(long, value_name = "HASH", value_parser = typed::hash)]
        root: B256,
        /// A proof, or a whole reply to eth_getProof; - is standard input
        #[arg(value_parser = typed::input(), value_hint = ValueHint::FilePath)]
        file: PathBuf,
    },
    /// Print all that executing a block needs, in the JSON of debug_executionWitness
    Witness(Witness),
    /// Validate and execute a block on its witness alone, with no store
    VerifyBlock(VerifyBlock),
    /// Write canonical blocks to a file, as RLP
    Export(Export),
    /// Write a state to a file, or join a chain at any block
    #[command(subcommand)]
    Snapshot(Snapshot),
    /// Check everything that the store holds, and name what is wrong
    Verify,
    /// Rebuild the trie's hashes and the bloom from the stored values, and check the root
    Repair,
    /// Copy the whole store, with its history, while another process may import
    Backup {
        /// A new or empty folder. On the store's file system, most files are hard links and take no room
        #[arg(value_hint = ValueHint::DirPath)]
        folder: PathBuf,
    },
    /// Change what the store keeps, and give the space back
    ///
    /// The options that are left out keep the store's values. What is pruned does not come back.
    Configure(Retention),
    /// Show the store's size by column, and which states it keeps
    Stats,
    /// Make an earlier block the head, and forget every block above it
    Rewind {
        /// A block whose state is kept: a number, a hash, safe, finalized or earliest
        #[arg(long, value_parser = typed::block)]
        block: BlockId,
    },
    /// Run Ethereum blockchain tests, in memory
    Blocktest(Blocktest),
    /// Print a script that completes commands and options in a shell
    ///
    /// In bash: source <(erastate completions bash)
    Completions {
        /// The shell that will run it
        #[arg(ignore_case = true)]
        shell: Shell,
    },
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub(crate) struct Global {
    /// The store: a folder, or a postgres:// URL
    #[arg(long, global = true, env = "ERASTATE_DB", hide_env_values = true, value_name = "STORE")]
    #[arg(value_parser = OsStringValueParser::new().map(Location::parse), value_hint = ValueHint::DirPath)]
    db: Option<Parsed>,
    /// Print the result as one line of JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    pub(crate) stack: Stack,
}

impl Global {
    pub(crate) fn format(&self) -> Format {
        if self.json { Format::Json } else { Format::Text }
    }

    /// The store that was named. Without one the process ends here, as for any other wrong usage.
    pub(crate) fn database(&self) -> Database<'_> {
        match &self.db {
            Some(Ok(location)) => match self.stack.conflict(location) {
                Some(conflict) => wrong_usage(ErrorKind::ArgumentConflict, conflict),
                None => Database { location, stack: &self.stack },
            },
            Some(Err(fault)) => wrong_usage(ErrorKind::ValueValidation, fault),
            None => wrong_usage(ErrorKind::MissingRequiredArgument, location::NOT_GIVEN),
        }
    }
}

/// Ends the process if two files are standard input: the first would leave nothing for the second.
fn check_standard_input<'a>(files: impl IntoIterator<Item = &'a PathBuf>) {
    if files.into_iter().filter(|file| file.as_os_str() == typed::STANDARD_INPUT).count() > 1 {
        wrong_usage(ErrorKind::ArgumentConflict, "only one file can be -, standard input");
    }
}

/// clap repeats a word that it cannot place, which may be a URL with a password or a key in it.
fn without_urls(mut error: clap::Error) -> clap::Error {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand] {
        if error.get(kind).is_some_and(|word| word.to_string().contains("://")) {
            error.insert(kind, ContextValue::String("<URL>".into()));
        }
    }
    error
}

fn wrong_usage(kind: ErrorKind, message: &str) -> ! {
    Args::command().error(kind, message).exit()
}
