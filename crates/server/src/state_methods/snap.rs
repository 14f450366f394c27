//! What another erastate needs to join at a block: snap/1's ranges and code, and the block's anchor.

use std::ops::RangeInclusive;

use alloy_primitives::{B256, Bytes};
use erastate_account_state::{AccountRange, Backend, EMPTY_CODE_HASH, StorageRanges};
use erastate_chain::{BlockId, ChainHeader, snapshot::SnapshotError};

use super::Context;
use crate::{BlockRef, Count, Failure, Limits, Methods, PageStart, failure::Result};

/// The largest budget of a call, as geth has it for snap/1.
const MAX_BYTES: usize = 2 << 20;

/// The JSON of an entry is under three times its bytes in a budget. A fourth share is left for the proof.
const REPLY_BYTES_PER_BYTE: usize = 4;

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add_heavy("erastate_getAccountRange", |context, params, _| account_range(context, params));
    methods.add_heavy("erastate_getStorageRanges", |context, params, _| storage_ranges(context, params));
    methods.add_heavy("erastate_getByteCodes", |context, params, _| byte_codes(context, params));
    methods.add_heavy("erastate_getAnchor", |context, params, _| anchor(context, params));
}

fn account_range(
    context: &Context<impl ChainHeader>,
    (block, start, limit, bytes): (Option<BlockRef>, Option<PageStart>, Option<B256>, Option<Count>),
) -> Result<AccountRange> {
    let budget = budget(&context.limits, bytes);
    context.query(block, |_, state| Ok(state.prove_account_range(keys(start, limit), budget)?))
}

type StorageRangesAt = (Option<BlockRef>, Vec<B256>, Option<PageStart>, Option<B256>, Option<Count>);

fn storage_ranges(
    context: &Context<impl ChainHeader>,
    (block, mut accounts, start, limit, bytes): StorageRangesAt,
) -> Result<StorageRanges> {
    accounts.truncate(context.limits.page_size);
    let budget = budget(&context.limits, bytes);
    context.query(block, |_, state| Ok(state.prove_storage_ranges(&accounts, keys(start, limit), budget)?))
}

/// It goes past the caches of code, which a whole state's code would only flush.
fn byte_codes(
    context: &Context<impl ChainHeader>,
    (block, mut hashes, bytes): (Option<BlockRef>, Vec<B256>, Option<Count>),
) -> Result<Vec<Option<Bytes>>> {
    hashes.truncate(context.limits.page_size);
    context.query(block, |_, state| {
        let (mut codes, mut room) = (Vec::new(), budget(&context.limits, bytes));
        for &hash in &hashes {
            let code = if hash == EMPTY_CODE_HASH { Some(Bytes::new()) } else { state.backend().code(hash)? };
            room = room.saturating_sub(hash.len() + code.as_ref().map_or(0, |code| code.len()));
            codes.push(code);
            if room == 0 {
                break;
            }
        }
        Ok(codes)
    })
}

/// It fails unless the block's state is kept, so that a join is not begun in vain.
fn anchor(context: &Context<impl ChainHeader>, (block,): (Option<BlockRef>,)) -> Result<Bytes> {
    let (hash, mut anchor) = (context.query(block, |header, _| Ok(header.hash()))?, Vec::new());
    match context.chain.export_anchor(BlockId::Hash(hash), &mut anchor) {
        Ok(()) => Ok(anchor.into()),
        Err(SnapshotError::Chain(error)) => Err(error.into()),
        Err(error) => Err(Failure::internal(error)),
    }
}

fn keys(start: Option<PageStart>, limit: Option<B256>) -> RangeInclusive<B256> {
    start.unwrap_or_default().0..=limit.unwrap_or(B256::repeat_byte(0xff))
}

fn budget(limits: &Limits, asked: Option<Count>) -> usize {
    let most = MAX_BYTES.min(limits.response_bytes as usize / REPLY_BYTES_PER_BYTE);
    asked.map_or(most, |Count(asked)| asked.min(most))
}
