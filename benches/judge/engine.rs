//! What is asked of an EVM, and what is compared.

use std::{collections::BTreeSet, fmt};

use alloy_eips::eip7928::{AccountChanges, BlockAccessList};
use alloy_primitives::B256;
use anyhow::{Result, bail, ensure};

use crate::case::Block;

/// An EVM with the state after some block.
pub(crate) trait Engine: Sized {
    /// Executes an encoded block on this state, and gives the state after it. `hashes` are its ancestors', by number.
    ///
    /// The inner error is why the block is invalid. The outer is a failure that counts as a difference, whatever the
    /// other engine does.
    fn execute(&self, rlp: &[u8], hashes: &[B256]) -> Result<Result<(Self, Outcome), String>>;

    /// As [`execute`](Self::execute), and finds the transaction that a refusal is due to.
    fn judge(&self, block: &Block, hashes: &[B256]) -> Result<Result<(Self, Outcome), Refusal>> {
        let (mut most_taken, mut least_refused) = (None, block.transactions.len());
        let mut reason = match self.execute(&block.encode(least_refused), hashes)? {
            Ok(executed) => return Ok(Ok(executed)),
            Err(reason) => reason,
        };
        // Not every engine says which it was, so the block is run with fewer transactions.
        while most_taken.map_or(0, |count| count + 1) < least_refused {
            let count = most_taken.map_or(0, |count: usize| count + 1).midpoint(least_refused);
            match self.execute(&block.encode(count), hashes)? {
                Ok(_) => most_taken = Some(count),
                Err(why) => (least_refused, reason) = (count, why),
            }
        }
        Ok(Err(Refusal { transaction: most_taken, reason }))
    }
}

pub(crate) struct Refusal {
    /// Its index; `None` if the block is refused even with no transactions.
    pub(crate) transaction: Option<usize>,
    reason: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.transaction {
            Some(index) => write!(f, "transaction {index} ({})", self.reason),
            None => write!(f, "the block ({})", self.reason),
        }
    }
}

/// What executing a block gave.
pub(crate) struct Outcome {
    pub(crate) gas_used: u64,
    pub(crate) state_root: B256,
    pub(crate) receipts_root: B256,
    pub(crate) requests_hash: B256,
    pub(crate) access_list: BlockAccessList,
}

impl Outcome {
    /// Fails with the first thing in which ethrex's outcome differs from this one, which is erastate's.
    pub(crate) fn check_same(&self, theirs: &Self) -> Result<()> {
        ensure!(self.gas_used == theirs.gas_used, "gas: erastate {}, ethrex {}", self.gas_used, theirs.gas_used);
        let lists = [&self.access_list, &theirs.access_list];
        for address in BTreeSet::from_iter(lists.into_iter().flatten().map(AccountChanges::address)) {
            let [ours, theirs] = lists.map(|list| list.iter().find(|account| account.address == address));
            ensure!(ours == theirs, "access list at {address}: erastate {ours:?}, ethrex {theirs:?}");
        }
        ensure!(lists[0] == lists[1], "the access lists have their accounts in another order");
        for (name, ours, theirs) in [
            ("state root", self.state_root, theirs.state_root),
            ("receipts root", self.receipts_root, theirs.receipts_root),
            ("requests hash", self.requests_hash, theirs.requests_hash),
        ] {
            if ours != theirs {
                bail!("{name}: erastate {ours}, ethrex {theirs}");
            }
        }
        Ok(())
    }
}
