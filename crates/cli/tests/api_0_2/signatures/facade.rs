//! `erastate`.

use alloy_primitives::{B256, U256};
use erastate::{
    Builder, Error, Account as _, AccountInfo as _, AccountProof as _, AccountRange as _, Address as _, B256 as _,
    Backend as _, BlockId as _, BlockTemplate as _, Bytes as _, Chain as _, ChainHeader as _, ChainSpec as _,
    Change as _, Client as _, EmptyAccounts as _, ExecutionWitness as _, Genesis as _, GenesisAccount as _,
    Header as _, MemoryBackend as _, MultiProof as _, NewBlock as _, Options as _, Outcome as _, ProofTarget as _,
    ProvenAccount as _, Pruning as _, RevmChanges as _, Sealed as _, SealedBlock as _, Settings as _, State as _,
    StateDB as _, StorageRanges as _, SyncPolicy as _, U256 as _, Writer as _, chain as _, client as _, evm as _,
    fork_choice as _, kv as _, ledger as _, postgres as _, proof as _, redb as _, rocksdb as _, rpc as _, server as _,
    state as _, upstream as _, witness as _,
};
use erastate_account_state::GenesisAccount;
use erastate_chain::{Chain, ChainHeader, Options, Settings, snapshot::SnapshotError};
use erastate_client::{Client, call::CallError};
use erastate_genesis::{ChainSpec, GenesisError};
use erastate_kv::Store;
use erastate_upstream::{RequestError, WitnessError};
use std::{fmt::Debug, fmt::Display, path::PathBuf, sync::Arc};

use super::is;

implements!(Builder: Clone + Debug + Send + Sync);
fn builder_folder(folder: impl Into<PathBuf>) -> Builder { Builder::folder(folder) }
fn builder_rocksdb(folder: impl Into<PathBuf>) -> Builder { Builder::rocksdb(folder) }
fn builder_postgres(address: erastate_kv_postgres::Address) -> Builder { Builder::postgres(address) }
fn builder_memory() -> Builder { Builder::memory() }
fn builder_options(it: Builder, options: Options) -> Builder { Builder::options(it, options) }
fn builder_settings(it: Builder, settings: Settings) -> Builder { Builder::settings(it, settings) }
fn builder_chain_id(it: Builder, chain_id: u64) -> Builder { Builder::chain_id(it, chain_id) }
fn builder_accounts(it: Builder, accounts: impl IntoIterator<Item = (alloy_primitives::Address, GenesisAccount)>) -> Builder { Builder::accounts(it, accounts) }
fn builder_fund(it: Builder, address: alloy_primitives::Address, balance: U256) -> Builder { Builder::fund(it, address, balance) }
fn builder_own_columns(it: Builder, own_columns: u32) -> Builder { Builder::own_columns(it, own_columns) }
fn builder_open(it: Builder) -> erastate::Result<Chain> { Builder::open(it) }
fn builder_open_with<H: ChainHeader>(it: Builder, genesis: impl FnOnce(B256) -> H) -> erastate::Result<Chain<H>> { Builder::open_with(it, genesis) }
fn builder_follow(it: Builder) -> erastate::Result<Chain> { Builder::follow(it) }
fn builder_follow_as<H: ChainHeader>(it: Builder) -> erastate::Result<Chain<H>> { Builder::follow_as(it) }
fn builder_store(it: Builder) -> erastate::Result<Arc<dyn Store>> { Builder::store(it) }
fn builder_open_client(it: Builder, spec: &ChainSpec) -> erastate::Result<Client> { Builder::open_client(it, spec) }
fn builder_follow_client(it: Builder) -> erastate::Result<Client> { Builder::follow_client(it) }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::State(a) => is::<erastate_proof::Error>(a),
    Error::Chain(a) => is::<erastate_chain::Error>(a),
    Error::Snapshot(a) => is::<Box<SnapshotError>>(a),
    Error::Witness(a) => is::<erastate_witness::Error>(a),
    Error::Io(a) => is::<std::io::Error>(a),
    Error::Redb(a) => is::<erastate_kv_redb::Error>(a),
    Error::RocksDb(a) => is::<erastate_kv_rocksdb::Error>(a),
    Error::Postgres(a) => is::<erastate_kv_postgres::Error>(a),
    Error::Evm(a) => is::<Box<erastate_evm::Error>>(a),
    Error::Client(a) => is::<Box<erastate_client::Error>>(a),
    Error::Call(a) => is::<Box<CallError>>(a),
    Error::Genesis(a) => is::<GenesisError>(a),
    Error::Server(a) => is::<erastate_server::Error>(a),
    Error::Upstream(a) => is::<Box<erastate_upstream::Error>>(a),
    Error::Node(a) => is::<Box<RequestError>>(a),
    Error::NodeWitness(a) => is::<Box<WitnessError>>(a),
    _ => {}
} }

fn result_alias<T, E>(it: erastate::Result<T, E>) -> Result<T, E> { it }
