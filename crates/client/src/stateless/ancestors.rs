//! The headers of a witness, tied to its block.

use std::sync::Arc;

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::{B256, Bytes, U256, keccak256};
use erastate_evm::{BlockHashes, BoxError};

use crate::{Error, Result, block_store::Entry, validation::OMMER_GENERATIONS};

/// How far back `BLOCKHASH` reaches.
const MAX_HEADERS: usize = 256;

/// A block's parent and those before it, newest first. Never empty.
pub(super) struct Ancestors(Vec<Arc<Entry>>);

impl Ancestors {
    pub(super) fn of(block: &Header, headers: &[Bytes]) -> Result<Self> {
        let headers = chain_of(headers)?;
        let (parent, oldest) = (&headers[0], &headers[headers.len() - 1]);
        if parent.hash() != block.parent_hash {
            return Err(match block.number.checked_sub(1) {
                None => Error::GenesisNotExecuted,
                Some(wanted) => Error::IncompleteWitness(format!(
                    "`headers` must end with the parent, block {wanted} ({}), but ends with block {} ({})",
                    block.parent_hash,
                    parent.number,
                    parent.hash()
                )),
            });
        }
        // Total difficulties decide nothing but the merge. Short of the genesis, a sum is only a lower bound.
        let is_merged = block.difficulty.is_zero() || parent.difficulty.is_zero();
        let mut total_difficulty = if is_merged && oldest.number > 0 { U256::MAX } else { U256::ZERO };
        let mut entries = Vec::with_capacity(headers.len());
        for header in headers.into_iter().rev() {
            total_difficulty = total_difficulty.saturating_add(header.difficulty);
            entries.push(Arc::new(Entry { header, total_difficulty, ommers: Vec::new(), epoch: 0 }));
        }
        entries.reverse();
        Ok(Self(entries))
    }

    pub(super) fn parent(&self) -> &Entry {
        &self.0[0]
    }

    /// The ancestors to check `ommers` against. One too old for any of them is the block's fault, not the witness's.
    pub(super) fn for_ommers(&self, ommers: &[Header]) -> Result<&[Arc<Entry>]> {
        let parents = ommers.iter().filter_map(|ommer| ommer.number.checked_sub(1));
        for number in parents {
            if self.age(number).is_some_and(|age| (self.0.len()..OMMER_GENERATIONS).contains(&age)) {
                return Err(Error::IncompleteWitness(lacking(number, "an ommer")));
            }
        }
        Ok(&self.0[..self.0.len().min(OMMER_GENERATIONS)])
    }

    fn age(&self, number: u64) -> Option<usize> {
        self.parent().number().checked_sub(number)?.try_into().ok()
    }
}

impl BlockHashes for Ancestors {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        let ancestor = self.age(number).and_then(|age| self.0.get(age));
        Ok(ancestor.ok_or_else(|| lacking(number, "BLOCKHASH"))?.hash())
    }
}

fn lacking(number: u64, user: &str) -> String {
    format!("`headers` does not reach back to block {number}, which {user} needs")
}

/// Decodes headers that each follow the next, as geth lists them, or the one before, as reth does. Newest first.
pub(super) fn chain_of(headers: &[Bytes]) -> Result<Vec<Sealed<Header>>> {
    let invalid = |index: usize, reason: String| Error::InvalidWitness(format!("headers[{index}] {reason}"));
    if headers.len() > MAX_HEADERS {
        return Err(invalid(MAX_HEADERS, format!("is one too many: no block can use more than {MAX_HEADERS}")));
    }
    let mut chain = Vec::with_capacity(headers.len());
    for (index, rlp) in headers.iter().enumerate() {
        let header = alloy_rlp::decode_exact(rlp).map(Header::seal_slow);
        match header.map_err(|error| invalid(index, format!("is not a header: {error}")))? {
            header if header.hash() != keccak256(rlp) => return Err(invalid(index, "is not canonical RLP".into())),
            header if header.number == u64::MAX => return Err(invalid(index, "can have no child".into())),
            header => chain.push((index, header)),
        }
    }
    match &chain[..] {
        [] => return Err(Error::IncompleteWitness("`headers` lacks the parent's header".into())),
        [(_, first), .., (_, last)] if first.number < last.number => chain.reverse(),
        _ => {}
    }
    for ((child_index, child), (index, parent)) in chain.iter().zip(&chain[1..]) {
        if child.number > parent.number + 1 {
            let gap = child.number - 1;
            return Err(Error::IncompleteWitness(format!("`headers` lacks block {gap} beside headers[{child_index}]")));
        } else if child.parent_hash != parent.hash() || child.number != parent.number + 1 {
            return Err(invalid(*index, format!("is not the parent of headers[{child_index}]")));
        }
    }
    Ok(chain.into_iter().map(|(_, header)| header).collect())
}
