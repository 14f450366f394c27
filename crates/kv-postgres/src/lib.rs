//! A [`Store`] on PostgreSQL, for one writer and any number of readers on other machines.
//!
//! - A write is one transaction, and is durable when it returns. It takes two round trips, and one more for each 16 MiB.
//! - One writer holds the store. Once it has lost its connection, or another has taken over, it never commits again.
//! - If the answer to a commit is lost, its outcome is looked up. An error says so if that cannot be done.
//! - A multi-get is one round trip. A range is read in pages, and outside a snapshot each page has its own moment.
//! - A read is repeated while the server is away, for a [bounded time](Options::patience).
//! - A connection pooler must be in session mode. Any other mode is refused before a session is changed.
//! - No error, and no `Debug` or `Display` output, has the password.
//!
//! Each column is a table of `bytea` keys and values in the connection's current schema. PostgreSQL's index limits a
//! key to about 2,700 bytes. Every call blocks, and may be made from any thread, in an async runtime or not.
//!
//! ```
//! use erastate_kv_postgres::{Access, Address, DBTransaction, KeyValueDB, Options, PostgresStore};
//!
//! fn round_trip(address: &Address) -> Result<(), Box<dyn std::error::Error>> {
//!     let writer = PostgresStore::open(address, &Options::new(1).access(Access::Create))?;
//!     let follower = PostgresStore::open(address, &Options::new(1).access(Access::Follow))?;
//!
//!     let mut batch = DBTransaction::new();
//!     batch.put(0, b"key", b"value");
//!     writer.write(batch)?;
//!     assert_eq!(follower.get(0, b"key")?, Some(b"value".to_vec()));
//!     Ok(())
//! }
//!
//! let address: Address = "postgres://erastate:secret@db.example/chain?sslmode=require".parse()?;
//! assert_eq!(address.to_string(), "postgres://erastate@db.example:5432/chain");
//! # Ok::<(), erastate_kv_postgres::Error>(())
//! ```

mod address;
mod changes;
mod error;
mod fault;
mod options;
mod pooler;
mod reader;
mod runtime;
mod server;
mod session;
mod settings;
mod statement;
mod store;
mod tables;
mod tls;
mod url;
mod vacuum;
mod writer;

pub use address::Address;
pub use erastate_kv::{DBTransaction, KeyValueDB, Store};
pub use error::Error;
pub use options::{Access, Options};
pub use store::PostgresStore;
