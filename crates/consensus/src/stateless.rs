//! Validating a block from its witness alone.

mod ancestors;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, keccak256, map::B256Set};
use erastate_account_state::{self as state, State};
use erastate_evm::{ChainRules, VmFactory};
use erastate_trie::UntrustedNodes;
use erastate_witness::{ExecutionWitness, PartialBackend};

use self::ancestors::Ancestors;
use crate::{DecodedBlock, Error, Result, check_known, check_ommers};

/// Validates and executes one RLP-encoded block with no store, and returns its header.
///
/// The block's parent hash vouches for the witness's headers, and the parent's state root for its nodes and code. So
/// success means that the block is a valid child of that parent; whether the parent is any good is for the caller to
/// know. Two things cannot be told from a witness: whether an ommer was included before, and whether the terminal total
/// difficulty has been reached, for which a difficulty of zero is taken as the sign.
///
/// A fault of the witness is [`Error::IncompleteWitness`] or [`Error::InvalidWitness`], and says nothing of the block.
/// Entries are found by their hashes, so their order does not matter and spare ones do no harm, whatever they hold.
pub fn verify_block(chain: &ChainRules, rlp: &[u8], witness: &ExecutionWitness) -> Result<Sealed<Header>> {
    chain.check()?;
    check_known(chain, rlp)?;
    let block = DecodedBlock::new(rlp)?;
    block.recover_senders()?;
    let (number, hash) = (block.header.number, block.hash());

    let ancestors = Ancestors::of(&block.header, &witness.headers)?;
    let parent = ancestors.parent();
    let rules = chain.at(number, block.header.timestamp, parent.total_difficulty);
    block.check(&rules, parent.header)?;
    check_ommers(chain, &rules, &block.body.ommers, &ancestors.for_ommers(&block.body.ommers)?)
        .map_err(|violation| block.invalid(violation))?;

    let backend = PartialBackend::from_witness(parent.header.state_root, witness);
    let mut state = State::new(backend.map_err(|error| Error::InvalidWitness(error.to_string()))?);
    let output = VmFactory::default().execute_signed_block(&mut state, &ancestors, rules, &block);
    let output = output.map_err(|error| blame(error, witness, number, hash))?;
    block.check_outcome(&output)?;
    Ok(block.into_parts().0)
}

/// The hash of the block whose child a witness is for, by the witness's own word: the newest of its headers,
/// preferring those whose state root it has the node of.
pub fn claimed_parent(witness: &ExecutionWitness) -> Result<B256> {
    let nodes: B256Set = witness.state.iter().map(keccak256).collect();
    let headers = witness.headers.iter().filter_map(|rlp| ancestors::decode(rlp).ok());
    let parent = headers.max_by_key(|header| (nodes.contains(&header.state_root), header.number));
    parent.map(|header| header.hash()).ok_or_else(|| {
        Error::IncompleteWitness(format!("`headers` lacks the parent's header{}", ancestors::suspect(&witness.headers)))
    })
}

fn blame(error: erastate_evm::Error, witness: &ExecutionWitness, number: u64, hash: B256) -> Error {
    use erastate_evm::Error::{BlockHash, State};
    match error {
        BlockHash { cause, .. } => Error::IncompleteWitness(cause.to_string()),
        State(state::Error::MissingCode(hash)) => {
            Error::IncompleteWitness(format!("`codes` lacks the code with hash {hash}"))
        }
        State(state::Error::Trie(erastate_trie::Error::MissingNode(hash))) => {
            // A damaged node has another hash, so it shows as a missing one.
            let suspect =
                witness.state.iter().position(|entry| UntrustedNodes::default().insert(entry.clone()).is_err());
            let suspect = suspect.map(|index| format!("; state[{index}] is not a node")).unwrap_or_default();
            Error::IncompleteWitness(format!("`state` lacks the node with hash {hash}{suspect}"))
        }
        State(ref error @ state::Error::Trie(erastate_trie::Error::MalformedNode { hash, .. })) => {
            let index = witness.state.iter().position(|entry| keccak256(entry) == hash);
            Error::InvalidWitness(format!(
                "{}{error}",
                index.map(|index| format!("state[{index}]: ")).unwrap_or_default()
            ))
        }
        State(error @ (state::Error::Trie(_) | state::Error::MalformedEntry(_))) => {
            Error::InvalidWitness(error.to_string())
        }
        other => Error::from_execution(other, number, hash),
    }
}
