//! `erastate-kv`.

use erastate_kv::{Store, read_only};
use std::sync::Arc;

fn store_compact<Own: Store>(it: &Own, col: u32) -> std::io::Result<()> { Own::compact(it, col) }

fn call_read_only(store: Arc<dyn Store>) -> Arc<dyn Store> { read_only(store) }
