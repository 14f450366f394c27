//! Every public item that release 0.2 added, as a user's code names it. These must compile, and are never run.
//!
//! Each function is called with its own types, each field is set, each variant is matched, and each trait is implemented with
//! only its required methods. A path that is imported `as _` is a new name of an item that is listed elsewhere, or is of 0.1.
#![allow(dead_code, unused_imports, clippy::all, reason = "they are listed, and not used")]

/// Compiles only if the type has these traits.
macro_rules! implements {
    ($type:ty: $($traits:tt)*) => {
        const _: () = {
            const fn check<T: $($traits)*>() {}
            check::<$type>()
        };
    };
}

/// Compiles only if the value has the type that is named.
fn is<T>(_: T) {}

#[rustfmt::skip]
mod account_state;
#[rustfmt::skip]
mod block_file;
#[rustfmt::skip]
mod chain;
#[rustfmt::skip]
mod client;
#[rustfmt::skip]
mod consensus;
#[rustfmt::skip]
mod evm;
#[rustfmt::skip]
mod facade;
#[rustfmt::skip]
mod genesis;
#[rustfmt::skip]
mod journaldb;
#[rustfmt::skip]
mod kv;
#[rustfmt::skip]
mod kv_postgres;
#[rustfmt::skip]
mod kv_redb;
#[rustfmt::skip]
mod kv_rocksdb;
#[rustfmt::skip]
mod proof;
#[rustfmt::skip]
mod reply;
#[rustfmt::skip]
mod rpc;
#[rustfmt::skip]
mod rules;
#[rustfmt::skip]
mod server;
#[rustfmt::skip]
mod state_db;
#[rustfmt::skip]
mod trie;
#[rustfmt::skip]
mod upstream;
#[rustfmt::skip]
mod witness;
