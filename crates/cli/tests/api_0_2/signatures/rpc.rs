//! `erastate-rpc`.

use erastate_chain::Chain;
use erastate_client::Client;
use erastate_rpc::{
    Server, BlockRef as _, Caller as _, Chain as _, Failure as _, MaxLag as _, Methods as _, Params as _,
};
use erastate_server::{Config, Error, Methods};
use std::sync::Arc;

fn server_start_with<C>(client: Arc<Client>, config: Config, more: Methods<C>) -> Result<Server, Error> { Server::start_with(client, config, more) }
fn server_start_without_evm(chain: Chain, config: Config) -> Result<Server, Error> { Server::start_without_evm(chain, config) }
fn server_start_without_evm_with<C>(chain: Chain, config: Config, more: Methods<C>) -> Result<Server, Error> { Server::start_without_evm_with(chain, config, more) }
