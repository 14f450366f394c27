//! One error for all layers.

use erastate_chain::{ErrorKind, ReadError};

/// The result of anything in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What `?` converts the errors of the common path to: those of states, chains, stores, execution and nodes. Its message is
/// that of the layer which failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A state could not be read or changed, or a proof does not hold.
    #[error(transparent)]
    State(#[from] erastate_account_state::Error),
    /// A chain refused a block or a query, or its store failed.
    #[error(transparent)]
    Chain(#[from] erastate_chain::Error),
    /// A snapshot could not be written or restored.
    #[error(transparent)]
    Snapshot(Box<erastate_chain::snapshot::SnapshotError>),
    /// A partial state refused a proof.
    #[error(transparent)]
    Witness(#[from] erastate_witness::Error),
    /// A file or a store failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// A store in redb could not be opened.
    #[error(transparent)]
    Redb(#[from] erastate_kv_redb::Error),
    /// A store in RocksDB could not be opened.
    #[cfg(feature = "rocksdb")]
    #[error(transparent)]
    RocksDb(#[from] erastate_kv_rocksdb::Error),
    /// A store in PostgreSQL could not be opened.
    #[cfg(feature = "postgres")]
    #[error(transparent)]
    Postgres(#[from] erastate_kv_postgres::Error),
    /// A transaction or a block could not be executed.
    #[cfg(feature = "evm")]
    #[error(transparent)]
    Evm(Box<erastate_evm::Error>),
    /// A client refused a block or a query, or its store failed.
    #[cfg(feature = "evm")]
    #[error(transparent)]
    Client(Box<erastate_client::Error>),
    /// A call has no result.
    #[cfg(feature = "evm")]
    #[error(transparent)]
    Call(Box<erastate_client::call::CallError>),
    /// A genesis file could not be read.
    #[cfg(feature = "evm")]
    #[error(transparent)]
    Genesis(#[from] erastate_client::genesis::GenesisError),
    /// A server could not be started.
    #[cfg(feature = "server")]
    #[error(transparent)]
    Server(#[from] erastate_server::Error),
    /// Blocks could not be taken from a node.
    #[cfg(feature = "upstream")]
    #[error(transparent)]
    Upstream(Box<erastate_upstream::Error>),
    /// A node did not give a block.
    #[cfg(feature = "upstream")]
    #[error(transparent)]
    Node(Box<erastate_upstream::RequestError>),
    /// A witness could not be made from a node's proofs.
    #[cfg(feature = "upstream")]
    #[error(transparent)]
    NodeWitness(Box<erastate_upstream::WitnessError>),
}

impl ReadError for Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::State(error) => error.kind(),
            Self::Chain(error) => error.kind(),
            Self::Io(error) => ReadError::kind(error),
            #[cfg(feature = "evm")]
            Self::Client(error) => error.kind(),
            _ => ErrorKind::Other,
        }
    }
}

macro_rules! from_boxed {
    ($variant:ident, $cause:ty) => {
        impl From<$cause> for Error {
            fn from(cause: $cause) -> Self {
                Self::$variant(cause.into())
            }
        }
    };
}

from_boxed!(Snapshot, erastate_chain::snapshot::SnapshotError);
#[cfg(feature = "evm")]
from_boxed!(Evm, erastate_evm::Error);
#[cfg(feature = "evm")]
from_boxed!(Client, erastate_client::Error);
#[cfg(feature = "evm")]
from_boxed!(Call, erastate_client::call::CallError);
#[cfg(feature = "upstream")]
from_boxed!(Upstream, erastate_upstream::Error);
#[cfg(feature = "upstream")]
from_boxed!(Node, erastate_upstream::RequestError);
#[cfg(feature = "upstream")]
from_boxed!(NodeWitness, erastate_upstream::WitnessError);
