//! `erastate-genesis`.

use alloy_consensus::Header;
use alloy_primitives::{Address, B256};
use erastate_account_state::GenesisAccount;
use erastate_genesis::{
    Alloc, AllocError, ChainSpec, GenesisError, Network, StateDump, StateExport, with_fork_fields, GenesisAccount as _,
    LoadStats as _,
};
use erastate_rules::ChainRules;
use erastate_state_db::{LoadError, LoadStats, Loader};
use std::{fmt::Debug, fmt::Display, io::Read, path::Path};

use super::is;

implements!(Alloc: Clone + Debug + Default + Send + Sync);
fn alloc_len(it: &Alloc) -> u64 { Alloc::len(it) }
fn alloc_is_empty(it: &Alloc) -> bool { Alloc::is_empty(it) }
fn alloc_slots(it: &Alloc) -> u64 { Alloc::slots(it) }
fn alloc_on_progress(it: &mut Alloc, report: impl Fn(LoadStats) + Send + Sync + 'static) { Alloc::on_progress(it, report) }
fn alloc_to_vec(it: &Alloc) -> Result<Vec<(Address, GenesisAccount)>, GenesisError> { Alloc::to_vec(it) }
fn alloc_load(it: &Alloc, loader: &mut Loader) -> Result<B256, AllocError> { Alloc::load(it, loader) }

implements!(AllocError: Debug + Display + std::error::Error + Send + Sync);
fn alloc_error_variants(it: AllocError) { match it {
    AllocError::Accounts(a) => is::<GenesisError>(a),
    AllocError::Loader(a) => is::<LoadError>(a),
} }

implements!(ChainSpec: Clone + Debug + Send + Sync);
fn chain_spec_rules_field(it: &mut ChainSpec, value: ChainRules) { it.rules = value }
fn chain_spec_header_field(it: &mut ChainSpec, value: Header) { it.header = value }
fn chain_spec_alloc_field(it: &mut ChainSpec, value: Alloc) { it.alloc = value }
fn chain_spec_stated_root_field(it: &mut ChainSpec, value: Option<B256>) { it.stated_root = value }
fn chain_spec_warnings_field(it: &mut ChainSpec, value: Vec<String>) { it.warnings = value }
fn chain_spec_new(rules: ChainRules, header: Header, alloc: impl IntoIterator<Item = (Address, GenesisAccount)>) -> ChainSpec { ChainSpec::new(rules, header, alloc) }
fn chain_spec_from_file(path: impl AsRef<Path>) -> Result<ChainSpec, GenesisError> { ChainSpec::from_file(path) }
fn chain_spec_from_json(json: &[u8]) -> Result<ChainSpec, GenesisError> { ChainSpec::from_json(json) }
fn chain_spec_from_reader(reader: impl Read) -> Result<ChainSpec, GenesisError> { ChainSpec::from_reader(reader) }
fn chain_spec_from_reader_in(reader: impl Read, folder: impl AsRef<Path>) -> Result<ChainSpec, GenesisError> { ChainSpec::from_reader_in(reader, folder) }
fn chain_spec_without_accounts(reader: impl Read) -> Result<ChainSpec, GenesisError> { ChainSpec::without_accounts(reader) }
fn chain_spec_use_network(it: &mut ChainSpec, network: Network) { ChainSpec::use_network(it, network) }
fn chain_spec_network(it: &ChainSpec) -> Option<Network> { ChainSpec::network(it) }
fn chain_spec_replace_alloc(it: &mut ChainSpec, alloc: Alloc) { ChainSpec::replace_alloc(it, alloc) }

implements!(GenesisError: Debug + Display + std::error::Error + Send + Sync);
fn genesis_error_variants(it: GenesisError) { match it {
    GenesisError::Io(a) => is::<std::io::Error>(a),
    GenesisError::Json { kind, error } => is::<(&'static str, serde_json::Error)>((kind, error)),
    GenesisError::TemporaryFile(a) => is::<std::io::Error>(a),
    GenesisError::OtherNetwork { network, found } => is::<(Network, B256)>((network, found)),
    GenesisError::Field { path, reason } => is::<(String, String)>((path, reason)),
    _ => {}
} }

implements!(Network: Clone + Copy + Debug + Display + Eq + PartialEq + Send + Sync);
fn network_variants(it: Network) { match it {
    Network::Mainnet => {}
    Network::Sepolia => {}
    Network::Hoodi => {}
    _ => {}
} }
const _: &[Network] = Network::ALL;
fn network_from_genesis_hash(hash: B256) -> Option<Network> { Network::from_genesis_hash(hash) }
fn network_name(it: Network) -> &'static str { Network::name(it) }
fn network_rules(it: Network) -> ChainRules { Network::rules(it) }
fn network_genesis(it: Network) -> Header { Network::genesis(it) }

implements!(StateDump: Clone + Debug + Send + Sync);
fn state_dump_alloc_field(it: &mut StateDump, value: Alloc) { it.alloc = value }
fn state_dump_warnings_field(it: &mut StateDump, value: Vec<String>) { it.warnings = value }
fn state_dump_from_file(path: impl AsRef<Path>) -> Result<StateDump, GenesisError> { StateDump::from_file(path) }
fn state_dump_from_reader(reader: impl Read) -> Result<StateDump, GenesisError> { StateDump::from_reader(reader) }
fn state_dump_from_reader_in(reader: impl Read, folder: impl AsRef<Path>) -> Result<StateDump, GenesisError> { StateDump::from_reader_in(reader, folder) }

implements!(StateExport: Debug + Send + Sync);
fn state_export_new(folder: impl AsRef<Path>) -> StateExport { StateExport::new(folder) }
fn state_export_read(it: &mut StateExport, file: impl Read) -> Result<Vec<String>, GenesisError> { StateExport::read(it, file) }
fn state_export_stated_root(it: &StateExport) -> Option<B256> { StateExport::stated_root(it) }
fn state_export_finish(it: StateExport) -> Result<Alloc, GenesisError> { StateExport::finish(it) }

fn call_with_fork_fields(header: Header, rules: &ChainRules) -> Header { with_fork_fields(header, rules) }
