//! Checks all that a store holds, and mends what follows from the rest. Neither needs a store that can be opened.
//!
//! ```
//! use erastate_client::{COLUMNS, Client, Options, Settings, audit, column, genesis::ChainSpec};
//! use erastate_kv::DBTransaction;
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
//! let store = erastate_kv::in_memory(COLUMNS);
//! Client::init(store.clone(), &spec, Settings::default(), Options::default())?.close()?;
//!
//! let mut damage = DBTransaction::new();
//! damage.delete(column::CANONICAL, &0_u64.to_be_bytes());
//! store.write(damage)?;
//!
//! assert_eq!(audit::verify(&store, |_, _| ())?.findings()[0].block(), Some(0));
//! assert!(audit::repair(&store, |_, _| ())?.is_sound());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::sync::Arc;

pub use erastate_chain::audit::{Finding, Owner, Part, Report};
use erastate_chain::{Columns, Manifest, audit::Auditor};
use erastate_kv::Store;

use crate::{Options, Result, body, receipts};

/// Checks every record, and every kept state against its header. It writes nothing.
///
/// The store must not change meanwhile. A follower on RocksDB does not, nor a steady one on PostgreSQL. What a crash
/// leaves is no finding, though a store whose `init` was cut short is [`NotInitialized`](crate::Error::NotInitialized).
///
/// `progress` is often given the part that is being checked, and how many of its records have been.
pub fn verify(store: &Arc<dyn Store>, progress: impl FnMut(Part, u64)) -> Result<Report> {
    Ok(auditor(store).verify(progress)?)
}

/// Mends what can be proved right, and reports what remains. No [`Client`](crate::Client) may have the store open.
///
/// It may be stopped at any moment and run again.
pub fn repair(store: &Arc<dyn Store>, progress: impl FnMut(Part, u64)) -> Result<Report> {
    Ok(auditor(store).repair(progress)?)
}

fn auditor(store: &Arc<dyn Store>) -> Auditor {
    let auditor = Auditor::new(store.clone(), Options::default());
    match Manifest::read(&**store, Columns::DEFAULT) {
        // Another executor's bodies need not be Ethereum's.
        Ok(Some(manifest)) if manifest.rules().is_none() => auditor,
        // The audit itself reports a manifest that cannot be read.
        _ => auditor.check_bodies(body::check).check_receipts(receipts::check),
    }
}
