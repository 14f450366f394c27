//! `erastate-clock`.

use erastate_chain::Error;
use erastate_clock::{ClockTable, shard_of};
use hashbrown::hash_table::OccupiedEntry;
use std::fmt::Debug;

implements!(ClockTable<Error>: Debug + Default + Send + Sync);
fn clock_table_prefetch<E>(it: &ClockTable<E>, hash: u64) { ClockTable::<E>::prefetch(it, hash) }
fn clock_table_insert<'s, E>(it: &'s mut ClockTable<E>, hash: u64, entry: E, rehash: impl Fn(&E) -> u64) -> OccupiedEntry<'s, E> { ClockTable::<E>::insert(it, hash, entry, rehash) }
fn clock_table_evict<E>(it: &mut ClockTable<E>, may_go: impl FnMut(&mut E) -> bool) -> E { ClockTable::<E>::evict(it, may_go) }

fn call_shard_of(hash: u64, shards: usize) -> usize { shard_of(hash, shards) }
