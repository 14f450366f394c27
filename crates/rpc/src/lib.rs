//! Serves a [`Client`]'s blocks and states over Ethereum JSON-RPC, with `/health`, `/ready` and
//! Prometheus `/metrics` beside it. This is [`erastate_server`] with the methods that need Ethereum's blocks or its EVM.
//!
//! A [`Server`] runs on threads of its own, so its caller needs no async code. If the client follows another process,
//! the server keeps it up to date. A [`Chain`] with no rules is served [without an EVM](Server::start_without_evm).
//!
//! - A call reads the state of one block, also while the chain grows or reorganizes.
//! - A fault of the store is an error, never `null` or zero.
//! - What a caller can make the server read, hold or wait for is bounded by [`Limits`].
//!
//! ```
//! use std::sync::Arc;
//!
//! use erastate_client::{COLUMNS, Client, Options, Settings, genesis::ChainSpec};
//! use erastate_rpc::{Config, Server};
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
//! let client = Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default())?;
//! let server = Server::start(Arc::new(client), Config::default().listen("127.0.0.1:0".parse()?))?;
//!
//! let request = ureq::post(server.url()).content_type("application/json");
//! let reply = request.send(r#"{"jsonrpc":"2.0","id":1,"method":"eth_chainId"}"#)?.body_mut().read_to_string()?;
//! assert_eq!(reply, r#"{"jsonrpc":"2.0","id":1,"result":"0x7"}"#);
//! server.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arguments;
mod context;
mod feeds;
mod methods;
mod server;

pub use erastate_client::{Chain, Client};
pub use erastate_server::{BlockRef, Caller, Config, Error, Failure, Limits, MaxLag, Methods, Params};
pub use server::Server;
