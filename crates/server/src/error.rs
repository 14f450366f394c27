//! What keeps a server from starting.

use std::{io, net::SocketAddr};

/// Why a server could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address is taken or not allowed.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The address.
        address: SocketAddr,
        /// The operating system's error.
        cause: io::Error,
    },
    /// This CORS origin is malformed.
    #[error("{0:?} is not an origin: give one such as https://app.example or http://localhost:3000, or * for any")]
    Origin(String),
    /// The operating system gave no thread.
    #[error("cannot start the server's threads: {0}")]
    Threads(io::Error),
}
