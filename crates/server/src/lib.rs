//! Serves a [`Chain`](erastate_chain::Chain)'s states and proofs over Ethereum JSON-RPC, on HTTP and WebSocket, with `/health`,
//! `/ready` and Prometheus `/metrics` beside it. It links no EVM, and a program can add [`Methods`] of its own. `erastate-rpc` adds Ethereum's.
//!
//! A [`Server`] runs on threads of its own, so its caller needs no async code. If the chain follows another process, the
//! server keeps it up to date.
//!
//! - A call reads the state of one block, also while the chain grows or reorganizes.
//! - A fault of the store is an error, never `null` or zero.
//! - What a caller can make the server read, hold or wait for is bounded by [`Limits`].
//! - A light call never waits behind a heavy one, and a heavy one ends when its caller leaves.
//!
//! ```
//! use erastate_chain::{COLUMNS, Chain, Genesis, Header, Options, in_memory};
//! use erastate_server::{BlockRef, Config, Methods, Server};
//!
//! let genesis = Genesis::new(7, |state_root| Header { state_root, gas_limit: 9, ..Header::default() });
//! let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default())?;
//!
//! let mut methods = Methods::new(chain.clone());
//! methods.add("my_gasLimit", |chain, (block,): (BlockRef,)| Ok(chain.header(block.id(chain)?)?.gas_limit));
//! let server = Server::start_with(chain, Config::default().listen("127.0.0.1:0".parse()?), methods)?;
//!
//! let request = ureq::post(server.url()).content_type("application/json");
//! let mut reply = request.send(r#"{"jsonrpc":"2.0","id":1,"method":"my_gasLimit","params":["latest"]}"#)?;
//! assert_eq!(reply.body_mut().read_to_string()?, r#"{"jsonrpc":"2.0","id":1,"result":9}"#);
//! server.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod block_ref;
mod buffer;
mod caller;
mod config;
mod connection;
mod dispatch;
mod error;
mod failure;
mod follower;
mod lanes;
mod limits;
mod listener;
mod memory;
mod methods;
mod metrics;
mod object;
mod page;
mod params;
mod protocol;
mod readiness;
mod routes;
mod server;
mod state_methods;
mod subscriptions;
mod websocket;

pub use block_ref::BlockRef;
pub use caller::Caller;
pub use config::Config;
pub use error::Error;
pub use failure::Failure;
pub use limits::Limits;
pub use methods::Methods;
pub use object::Object;
pub use page::PageStart;
pub use params::{Count, Params};
pub use readiness::MaxLag;
pub use server::Server;
