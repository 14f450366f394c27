//! `erastate-account-state`.

use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{
    Backend, Commit, CopyCaches, SlotKey, State, StateDiff, AccountRange as _, Change as _, NextSlots as _,
    RangeFault as _, StorageRanges as _,
};
use erastate_proof::{Account, AccountRange, Change, EmptyAccounts, ProofTarget, StorageRanges, TrieSpec};
use std::{fmt::Debug, hash::Hash, ops::RangeInclusive};

fn backend_fetch_proofs<Own: Backend>(it: &Own, targets: impl Iterator<Item = ProofTarget>) -> erastate_proof::Result<()> { Own::fetch_proofs(it, targets) }
fn backend_get_cached<Own: Backend, T>(it: &Own, address: Address, read: impl FnOnce(Option<&Account>) -> T) -> Option<T> { Own::get_cached(it, address, read) }

fn commit_spec(it: &Commit) -> TrieSpec { Commit::spec(it) }

implements!(CopyCaches: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn copy_caches_variants(it: CopyCaches) { match it {
    CopyCaches::ShortLived => {}
    CopyCaches::FullSize => {}
    _ => {}
} }

implements!(SlotKey: Clone + Copy + Debug + Eq + Hash + PartialEq + Send + Sync);
fn slot_key_of(address: Address, slot: U256) -> SlotKey { SlotKey { address, slot } }

fn state_start_nonce<B: Backend>(it: &State<B>) -> u64 { State::<B>::start_nonce(it) }
fn state_note_start_nonce<B: Backend>(it: &mut State<B>, noted: u64) -> erastate_proof::Result<()> { State::<B>::note_start_nonce(it, noted) }
fn state_apply_change<B: Backend>(it: &mut State<B>, change: Change) -> erastate_proof::Result<()> { State::<B>::apply_change(it, change) }
fn state_child<B: Backend, C: Backend>(it: &mut State<B>, backend: C, empty: EmptyAccounts) -> erastate_proof::Result<State<C>> { State::<B>::child(it, backend, empty) }
fn state_rebase<B: Backend, C: Backend>(it: State<B>, backend: C) -> erastate_proof::Result<State<C>> { State::<B>::rebase(it, backend) }
fn state_prove_account_range<B: Backend>(it: &State<B>, keys: RangeInclusive<B256>, max_bytes: usize) -> erastate_proof::Result<AccountRange> { State::<B>::prove_account_range(it, keys, max_bytes) }
fn state_prove_storage_ranges<B: Backend>(it: &State<B>, accounts: &[B256], keys: RangeInclusive<B256>, max_bytes: usize) -> erastate_proof::Result<StorageRanges> { State::<B>::prove_storage_ranges(it, accounts, keys, max_bytes) }
fn state_copy_with<B: Backend>(it: &State<B>, caches: CopyCaches) -> State<B> where B: Clone { State::<B>::copy_with(it, caches) }

fn state_diff_changes(it: &StateDiff) -> erastate_proof::Result<Vec<Change>> { StateDiff::changes(it) }
