//! How much has been fetched, and an estimate of the share of the whole that this is.
//!
//! Hashed keys spread evenly. So the keys that are passed tell how many accounts are left, and how many slots of a storage
//! that comes in pieces. Nothing tells of a large storage before it is met, and then the share falls.

use std::iter::Sum;

use alloy_primitives::B256;

use super::{Progress, Stage};

/// The figures of one part of the state, or of several together.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) accounts: u64,
    pub(super) slots: u64,
    /// The share of all accounts' keys that is passed.
    pub(super) passed: f64,
    /// Those of `slots` that are of an unfinished storage.
    pub(super) open_slots: u64,
    /// How many slots such storages are expected to have in all.
    pub(super) expected_slots: f64,
}

impl Tally {
    pub(super) fn progress(self) -> Progress {
        let Self { accounts, slots, passed, open_slots, expected_slots } = self;
        let expected = (accounts + slots - open_slots) as f64 / passed + expected_slots;
        let done = if expected > 0.0 { ((accounts + slots) as f64 / expected).min(1.0) } else { passed };
        Progress { stage: Stage::Fetch, accounts, slots, done }
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |sum, tally| Self {
            accounts: sum.accounts + tally.accounts,
            slots: sum.slots + tally.slots,
            passed: sum.passed + tally.passed,
            open_slots: sum.open_slots + tally.open_slots,
            expected_slots: sum.expected_slots + tally.expected_slots,
        })
    }
}

/// The share of all keys that lie before `key`.
pub(super) fn share_before(key: B256) -> f64 {
    f64::from(u32::from_be_bytes([key[0], key[1], key[2], key[3]])) / 2_f64.powi(32)
}
