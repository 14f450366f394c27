//! What a caller that waits for a receipt is told by a store that keeps none.
//!
//! A fork asks for the receipts of its own pending transactions, and takes only `null` for "not yet". Whoever waits for a
//! transaction of this chain gets an error once it is in a block, and so does not wait for ever.

use std::sync::Arc;

use alloy_primitives::B256;
use erastate_client::BlockId;
use erastate_server::Failure;
use parking_lot::Mutex;

use crate::context::{Context, Result};

/// How many of the newest blocks are searched for a transaction.
const SEARCHED_BLOCKS: usize = 64;

/// A block, with the hashes of its transactions.
#[derive(Clone)]
struct Listed {
    number: u64,
    hash: B256,
    transactions: Arc<[B256]>,
}

/// What the last search decoded. Callers poll, and so each block is decoded once and not for each of them.
#[derive(Default)]
pub(super) struct Recent(Mutex<Search>);

#[derive(Clone, Default)]
struct Search {
    /// Newest first.
    blocks: Arc<[Listed]>,
    /// A search that ran out of time is kept too, so that the next gets further.
    is_complete: bool,
}

impl Recent {
    /// Fails if the transaction is in one of the newest blocks.
    pub(super) fn check_absent(&self, context: &Context, hash: B256) -> Result<()> {
        let blocks = self.blocks(context)?;
        let Some(Listed { number, .. }) = blocks.iter().find(|block| block.transactions.contains(&hash)) else {
            return Ok(());
        };
        let advice = "`erastate configure --receipts` turns them on";
        Err(Failure::refused(format!("the transaction is in block {number}, but receipts are not stored; {advice}")))
    }

    fn blocks(&self, context: &Context) -> Result<Arc<[Listed]>> {
        let (client, known) = (&context.client, self.0.lock().clone());
        if known.is_complete && known.blocks.first().is_some_and(|newest| newest.hash == client.head().hash()) {
            return Ok(known.blocks);
        }
        let mut blocks = Vec::new();
        let walk = context.walk_back(BlockId::Latest, SEARCHED_BLOCKS, client.oldest_block(), |header| {
            let (number, hash) = (header.number, header.hash());
            let transactions = match known.blocks.iter().find(|block| block.hash == hash) {
                Some(block) => block.transactions.clone(),
                None => client.block(BlockId::Hash(hash))?.body.transactions.iter().map(|it| *it.tx_hash()).collect(),
            };
            blocks.push(Listed { number, hash, transactions });
            Ok(())
        });
        let blocks = Arc::<[Listed]>::from(blocks);
        *self.0.lock() = Search { blocks: blocks.clone(), is_complete: walk.is_ok() };
        walk.map(|_| blocks)
    }
}
