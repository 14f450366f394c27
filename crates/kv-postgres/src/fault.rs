//! What went wrong with a request, and whether repeating it may help.

use std::error::Error as _;
use std::time::Duration;
use std::{fmt, io};

use deadpool_postgres::{HookError, PoolError};
use tokio_postgres::error::SqlState;

/// The server is going down, coming up or full, or a replica has cancelled a read in order to go on replaying.
const PASSING: [SqlState; 6] = [
    SqlState::ADMIN_SHUTDOWN,
    SqlState::CRASH_SHUTDOWN,
    SqlState::CANNOT_CONNECT_NOW,
    SqlState::TOO_MANY_CONNECTIONS,
    SqlState::T_R_SERIALIZATION_FAILURE,
    SqlState::T_R_DEADLOCK_DETECTED,
];

const CONNECTION_CLASS: &str = "08";

/// The only reason for turning down a new connection that goes away by itself.
pub(crate) const STILL_REPLAYING: &str = "the replica has restarted and is still replaying its log";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The connection is not to be used again, and a new one may do better.
    Passing,
    /// The same request would be refused again.
    Lasting,
    /// The server found its data damaged.
    Damage,
}

#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) kind: Kind,
    message: String,
}

impl Fault {
    pub(crate) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn silence(waited: Duration) -> Self {
        Self::new(Kind::Passing, format!("the server did not answer in {waited:.0?}"))
    }

    /// Only damage is of kind `InvalidData`, which callers take as a verdict on the store.
    pub(crate) fn while_doing(self, what: &str) -> io::Error {
        let kind = if self.kind == Kind::Damage { io::ErrorKind::InvalidData } else { io::ErrorKind::Other };
        io::Error::new(kind, format!("{what}: {self}"))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(refusal) = error.as_db_error() {
            let kind = match refusal.code() {
                code if PASSING.contains(code) || code.code().starts_with(CONNECTION_CLASS) => Kind::Passing,
                code if [SqlState::DATA_CORRUPTED, SqlState::INDEX_CORRUPTED].contains(code) => Kind::Damage,
                _ => Kind::Lasting,
            };
            return Self::new(kind, refusal.message());
        }
        // A rejected certificate and a reply in another protocol come as I/O errors too.
        let is_network =
            |cause: &io::Error| !matches!(cause.kind(), io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput);
        let passes = error.is_closed() || error.source().and_then(|cause| cause.downcast_ref()).is_some_and(is_network);
        let message = error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"));
        Self::new(if passes { Kind::Passing } else { Kind::Lasting }, message)
    }
}

impl From<PoolError> for Fault {
    fn from(error: PoolError) -> Self {
        match error {
            PoolError::Backend(error) | PoolError::PostCreateHook(HookError::Backend(error)) => error.into(),
            PoolError::PostCreateHook(HookError::Message(why)) => {
                Self::new(if why == STILL_REPLAYING { Kind::Passing } else { Kind::Lasting }, why)
            }
            PoolError::Timeout(_) => Self::new(Kind::Passing, "connecting to the server timed out"),
            other => Self::new(Kind::Lasting, other.to_string()),
        }
    }
}
