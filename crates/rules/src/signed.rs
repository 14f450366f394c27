//! Recovering a block's senders, ahead of its execution or during it.

use std::{
    ops::Deref,
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use alloy_consensus::{
    Block,
    transaction::{Recovered, SignerRecoverable},
};
use alloy_primitives::Address;

use crate::Transaction;

/// Fewer signatures than this are recovered sooner than another thread wakes.
const SIGNATURES_PER_THREAD: usize = 8;

/// A transaction has no sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("transaction {index} has an invalid signature")]
#[non_exhaustive]
pub struct BadSignature {
    /// Its position in the block, from 0.
    pub index: usize,
}

/// A block whose senders are each recovered once, by whichever thread gets there first.
#[derive(Debug)]
pub struct SignedBlock {
    block: Block<Transaction>,
    /// `None` for an invalid signature.
    senders: Box<[OnceLock<Option<Address>>]>,
    /// The first transaction that no thread has begun with.
    next: AtomicUsize,
}

impl SignedBlock {
    /// `block`, with no sender recovered yet.
    pub fn new(block: Block<Transaction>) -> Self {
        Self { senders: block.body.transactions.iter().map(|_| OnceLock::new()).collect(), block, next: 0.into() }
    }

    /// Gives the block back.
    pub fn into_inner(self) -> Block<Transaction> {
        self.block
    }

    /// Recovers all senders that are not known yet, on the threads of the current rayon pool.
    pub fn recover_senders(&self) -> Result<(), BadSignature> {
        self.recovering(|| self.transactions().try_for_each(|transaction| transaction.map(drop)))
    }

    /// Each transaction with its sender, which this thread recovers if that is not known yet.
    pub fn transactions(&self) -> impl Iterator<Item = Result<Recovered<&Transaction>, BadSignature>> {
        self.block.body.transactions.iter().enumerate().map(|(index, transaction)| {
            // If another thread is at this one, a later one is recovered meanwhile.
            while self.senders[index].get().is_none() && self.recover_next() {}
            Ok(Recovered::new_unchecked(transaction, self.sender(index).ok_or(BadSignature { index })?))
        })
    }

    /// The senders that are recovered by now.
    pub fn known_senders(&self) -> impl Iterator<Item = Address> {
        self.senders.iter().filter_map(|sender| *sender.get()?)
    }

    /// Runs `work` on this thread, while the others of the pool recover senders in their order.
    pub fn recovering<T>(&self, work: impl FnOnce() -> T) -> T {
        let left = self.senders.len().saturating_sub(self.next.load(Relaxed));
        rayon::in_place_scope(|scope| {
            for _ in 1..rayon::current_num_threads().min(left.div_ceil(SIGNATURES_PER_THREAD)) {
                scope.spawn(|_| while self.recover_next() {});
            }
            work()
        })
    }

    /// Returns whether there was one left.
    fn recover_next(&self) -> bool {
        let index = self.next.fetch_add(1, Relaxed);
        (index < self.senders.len()).then(|| self.sender(index)).is_some()
    }

    /// Whether a high s is allowed depends on the fork, so execution checks that.
    fn sender(&self, index: usize) -> Option<Address> {
        *self.senders[index].get_or_init(|| self.block.body.transactions[index].recover_signer_unchecked().ok())
    }
}

impl Deref for SignedBlock {
    type Target = Block<Transaction>;

    fn deref(&self) -> &Self::Target {
        &self.block
    }
}
