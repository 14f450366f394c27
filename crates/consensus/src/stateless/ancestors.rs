//! The headers of a witness, tied to its block.

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::{B256, Bytes, U256, keccak256, map::B256Map};
use erastate_evm::{BlockHashes, BoxError};

use crate::{Ancestor, Error, OMMER_GENERATIONS, Result};

/// How far back `BLOCKHASH` reaches.
const MAX_HEADERS: usize = 256;

pub(super) struct Ancestors<'a> {
    /// A block's parent and those before it, newest first. Never empty.
    chain: Vec<Link>,
    /// The witness's list, with its spare entries.
    listed: &'a [Bytes],
}

struct Link {
    header: Sealed<Header>,
    total_difficulty: U256,
}

impl Link {
    /// A witness has no bodies, so the block's own ommers are not known.
    fn ancestor(&self) -> Ancestor<'_> {
        Ancestor { header: &self.header, total_difficulty: self.total_difficulty, ommers: &[] }
    }
}

impl<'a> Ancestors<'a> {
    pub(super) fn of(block: &Header, listed: &'a [Bytes]) -> Result<Self> {
        let headers = chain_from(block.parent_hash, listed)?;
        let (Some(parent), Some(oldest)) = (headers.first(), headers.last()) else {
            let number = block.number.checked_sub(1).ok_or(Error::GenesisNotExecuted)?;
            let (hash, suspect) = (block.parent_hash, suspect(listed));
            return Err(Error::IncompleteWitness(format!(
                "`headers` lacks the parent, block {number} ({hash}){suspect}"
            )));
        };
        // Total difficulties decide nothing but the merge. Short of the genesis, a sum is only a lower bound.
        let is_merged = block.difficulty.is_zero() || parent.difficulty.is_zero();
        let mut total_difficulty = if is_merged && oldest.number > 0 { U256::MAX } else { U256::ZERO };
        let mut entries = Vec::with_capacity(headers.len());
        for header in headers.into_iter().rev() {
            total_difficulty = total_difficulty.saturating_add(header.difficulty);
            entries.push(Link { header, total_difficulty });
        }
        entries.reverse();
        Ok(Self { chain: entries, listed })
    }

    pub(super) fn parent(&self) -> Ancestor<'_> {
        self.chain[0].ancestor()
    }

    /// The ancestors to check `ommers` against. One too old for any of them is the block's fault, not the witness's.
    pub(super) fn for_ommers(&self, ommers: &[Header]) -> Result<Vec<Ancestor<'_>>> {
        let parents = ommers.iter().filter_map(|ommer| ommer.number.checked_sub(1));
        for number in parents {
            if self.age(number).is_some_and(|age| (self.chain.len()..OMMER_GENERATIONS).contains(&age)) {
                return Err(Error::IncompleteWitness(self.lacking(number, "an ommer")));
            }
        }
        Ok(self.chain.iter().take(OMMER_GENERATIONS).map(Link::ancestor).collect())
    }

    fn age(&self, number: u64) -> Option<usize> {
        self.parent().header.number.checked_sub(number)?.try_into().ok()
    }

    fn lacking(&self, number: u64, user: &str) -> String {
        let first = self.parent().header.number.saturating_sub(self.chain.len() as u64);
        let suspect = suspect(self.listed);
        format!("`headers` lacks block {first}, and {user} needs them all back to block {number}{suspect}")
    }
}

impl BlockHashes for Ancestors<'_> {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        let ancestor = self.age(number).and_then(|age| self.chain.get(age));
        Ok(ancestor.ok_or_else(|| self.lacking(number, "BLOCKHASH"))?.header.hash())
    }
}

/// The header with `hash` and its ancestors, newest first, as far as `listed` has them. No other entry is decoded.
fn chain_from(mut hash: B256, listed: &[Bytes]) -> Result<Vec<Sealed<Header>>> {
    let positions: B256Map<usize> = listed.iter().map(keccak256).zip(0..).collect();
    let mut chain = Vec::<Sealed<Header>>::new();
    while chain.len() < MAX_HEADERS
        && let Some(&index) = positions.get(&hash)
    {
        let invalid = |reason| Error::InvalidWitness(format!("headers[{index}] {reason}"));
        let header = decode(&listed[index]).map_err(invalid)?;
        if let Some(child) = chain.last().filter(|child| child.number != header.number + 1) {
            return Err(invalid(format!("is block {}, but its child is block {}", header.number, child.number)));
        }
        hash = header.parent_hash;
        chain.push(header);
    }
    Ok(chain)
}

/// The header in an entry, or what is wrong with the entry.
pub(super) fn decode(rlp: &[u8]) -> Result<Sealed<Header>, String> {
    match alloy_rlp::decode_exact(rlp).map(Header::seal_slow) {
        Err(error) => Err(format!("is not a header: {error}")),
        Ok(header) if header.hash() != keccak256(rlp) => Err("is not canonical RLP".into()),
        Ok(header) if header.number == u64::MAX => Err("can have no child".into()),
        Ok(header) => Ok(header),
    }
}

/// A clause that names the first entry that is not a header, if there is one. A damaged header shows as a missing one.
pub(super) fn suspect(listed: &[Bytes]) -> String {
    let clause = |(index, rlp): (usize, &Bytes)| decode(rlp).err().map(|reason| format!("; headers[{index}] {reason}"));
    listed.iter().enumerate().find_map(clause).unwrap_or_default()
}
