//! The numbers, times and headers of simulated blocks.

use std::sync::LazyLock;

use alloy_consensus::Header;
use alloy_primitives::U256;
use erastate_rules::{base_fee, excess_blob_gas};

use super::CallBlock;
use crate::{
    BlockRules, Fork,
    call::{Failure, Rejection, Setting, overrides::narrow},
};

const MOST_BLOCKS: u64 = 256;
const MOST_CALLS_IN_A_BLOCK: usize = 5_000;
const MOST_CALLS: usize = 10_000;
const SECONDS_PER_BLOCK: u64 = 12;

/// What fills a gap in the numbers.
static EMPTY: LazyLock<CallBlock> = LazyLock::new(CallBlock::default);

/// A block with its time. It follows the one before it with no gap.
pub(super) struct Scheduled<'a> {
    pub(super) block: &'a CallBlock,
    timestamp: u64,
}

pub(super) fn of<'a>(blocks: &'a [CallBlock], base: &Header) -> Result<Vec<Scheduled<'a>>, Failure> {
    let too_many_blocks = || Rejection::TooMany.because("too many blocks");
    let calls = blocks.iter().map(|block| block.calls.len());
    if blocks.len() as u64 > MOST_BLOCKS {
        return Err(too_many_blocks());
    } else if calls.clone().any(|calls| calls > MOST_CALLS_IN_A_BLOCK) || calls.sum::<usize>() > MOST_CALLS {
        let limits = format!("the limits are {MOST_CALLS_IN_A_BLOCK} in a block and {MOST_CALLS} in all");
        return Err(Rejection::TooMany.because(format!("too many calls: {limits}")));
    }
    let mut scheduled = Vec::<Scheduled>::new();
    for block in blocks {
        let previous = U256::from(base.number) + U256::from(scheduled.len());
        let number = block.header.number.unwrap_or(previous + U256::ONE);
        if number <= previous {
            return Err(
                Rejection::BlockNumber.because(format!("block numbers must be in order: {number} <= {previous}"))
            );
        } else if number > U256::from(base.number.saturating_add(MOST_BLOCKS)) {
            return Err(too_many_blocks());
        }
        let gap = (number - previous).to::<usize>() - 1;
        for block in std::iter::repeat_n(&*EMPTY, gap).chain([block]) {
            let previous = scheduled.last().map_or(base.timestamp, |last| last.timestamp);
            let timestamp = block.header.time.unwrap_or(previous.saturating_add(SECONDS_PER_BLOCK));
            if timestamp <= previous {
                let message = format!("block timestamps must be in order: {timestamp} <= {previous}");
                return Err(Rejection::Timestamp.because(message));
            }
            scheduled.push(Scheduled { block, timestamp });
        }
    }
    Ok(scheduled)
}

impl Scheduled<'_> {
    /// Its rules, and its header but for what its body and its execution give.
    pub(super) fn header(
        &self,
        base: &Setting,
        parent: &Header,
        validation: bool,
    ) -> Result<(BlockRules, Header), Failure> {
        let (chain, fields, number, timestamp) = (base.chain, &self.block.header, parent.number + 1, self.timestamp);
        chain.check_known(number, timestamp).map_err(|fork| Failure::refused(fork.to_string()))?;
        // Simulated blocks add no difficulty, so the time of Shanghai or the block of the netsplit brings the merge.
        let merged = chain.at(number, timestamp, U256::MAX);
        let is_due = merged.is_active(Fork::Shanghai) || chain.netsplit_block().is_some_and(|block| block <= number);
        let total_difficulty = base.parent_total_difficulty.saturating_add(base.header.difficulty);
        let rules = if is_due { merged } else { chain.at(number, timestamp, total_difficulty) };

        let usual_fee = if validation { base_fee(&rules, parent).try_into().unwrap_or(u64::MAX) } else { 0 };
        let header = Header {
            parent_hash: parent.hash_slow(),
            number,
            timestamp,
            beneficiary: fields.coinbase.unwrap_or(parent.beneficiary),
            gas_limit: fields.gas_limit.unwrap_or(parent.gas_limit),
            difficulty: match rules.is_active(Fork::Paris) {
                true => U256::ZERO,
                false => fields.difficulty.unwrap_or(parent.difficulty),
            },
            mix_hash: fields.random.unwrap_or_default(),
            base_fee_per_gas: narrow("baseFeePerGas", fields.base_fee)?
                .or(rules.is_active(Fork::London).then_some(usual_fee)),
            excess_blob_gas: excess_blob_gas(&rules, parent),
            parent_beacon_block_root: rules.is_active(Fork::Cancun).then(|| fields.beacon_root.unwrap_or_default()),
            slot_number: rules
                .is_active(Fork::Amsterdam)
                .then(|| parent.slot_number.map_or(0, |slot| slot.saturating_add(1))),
            ..Header::default()
        };
        Ok((rules, header))
    }
}
