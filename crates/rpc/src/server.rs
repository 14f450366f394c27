//! Starting and stopping.

use std::{net::SocketAddr, sync::Arc};

use erastate_client::{Chain, Client};
use erastate_server::{Config, Error, Methods};

use crate::{context::Context, methods};

/// A running server. Dropping it stops it.
#[derive(Debug)]
pub struct Server(erastate_server::Server);

impl Server {
    /// Starts to answer over HTTP and WebSocket, and returns once connections are accepted.
    pub fn start(client: Arc<Client>, config: Config) -> Result<Self, Error> {
        Self::start_with(client, config, Methods::new(()))
    }

    /// As [`start`](Self::start), with more methods. One that has the name of a built-in method replaces it.
    pub fn start_with<C>(client: Arc<Client>, config: Config, more: Methods<C>) -> Result<Self, Error> {
        let chain = client.chain().clone();
        let mut methods = methods::all(Context { client, limits: config.current_limits() });
        methods.extend(more);
        erastate_server::Server::start_with(chain, config, methods).map(Self)
    }

    /// Serves a chain that has Ethereum's headers and not its rules, such as a state-only one: its states, its proofs
    /// and its headers. A method that needs an EVM or block bodies says so in its error.
    pub fn start_without_evm(chain: Chain, config: Config) -> Result<Self, Error> {
        Self::start_without_evm_with(chain, config, Methods::new(()))
    }

    /// As [`start_without_evm`](Self::start_without_evm), with more methods.
    pub fn start_without_evm_with<C>(chain: Chain, config: Config, more: Methods<C>) -> Result<Self, Error> {
        let mut methods = methods::headers::all(chain.clone(), config.current_limits());
        methods.extend(more);
        erastate_server::Server::start_with(chain, config, methods).map(Self)
    }

    /// The address that the server listens on, with the port that the system chose if it was given port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.0.local_addr()
    }

    /// The same as a URL, such as `http://127.0.0.1:8545`.
    pub fn url(&self) -> String {
        self.0.url()
    }

    /// Stops accepting connections, gives the calls that are under way five seconds at most, and closes the rest.
    pub fn stop(self) {}
}
