//! A block's ommers against its ancestors.

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, U256};
use erastate_rules::{BlockRules, ChainRules, Engine};

use crate::{Violation, header::check_header};

const MAX_OMMERS: usize = 2;

/// How many ancestors, the parent included, an ommer is checked against.
pub const OMMER_GENERATIONS: usize = 7;

/// What is needed of a block to check the ommers of its descendants.
#[derive(Clone, Copy, Debug)]
pub struct Ancestor<'a> {
    /// Its header.
    pub header: &'a Sealed<Header>,
    /// The sum of the difficulties up to it, its own included.
    pub total_difficulty: U256,
    /// The hashes of its own ommers.
    pub ommers: &'a [B256],
}

/// Checks a block's ommers and returns their hashes. `ancestors` starts with the block's parent, and has
/// [`OMMER_GENERATIONS`] blocks unless the chain is shorter.
pub fn check_ommers(
    chain: &ChainRules,
    rules: &BlockRules,
    ommers: &[Header],
    ancestors: &[Ancestor<'_>],
) -> Result<Vec<B256>, Violation> {
    let max = if matches!(rules.engine(), None | Some(Engine::Clique)) { 0 } else { MAX_OMMERS };
    if ommers.len() > max {
        return Err(Violation::TooManyOmmers { found: ommers.len(), max });
    }
    let mut hashes = Vec::new();
    for ommer in ommers {
        let hash = ommer.hash_slow();
        if hashes.contains(&hash)
            || ancestors.iter().any(|block| block.header.hash() == hash || block.ommers.contains(&hash))
        {
            return Err(Violation::RepeatedOmmer(hash));
        }
        // A child of the block's own parent is a sibling, not an ommer.
        let parent = ancestors.iter().skip(1).find(|block| block.header.hash() == ommer.parent_hash);
        let parent = parent.ok_or(Violation::UnrelatedOmmer(hash))?;
        let rules = chain.at(ommer.number, ommer.timestamp, parent.total_difficulty);
        check_header(&rules, ommer, parent.header).map_err(|cause| Violation::Ommer { hash, cause: cause.into() })?;
        hashes.push(hash);
    }
    Ok(hashes)
}
