//! Validating a block from its witness alone.

use alloy_consensus::{Header, Sealed};
use erastate_rules::ChainRules;
use erastate_witness::ExecutionWitness;

use crate::Result;

/// Validates and executes one RLP-encoded block with no store, and returns its header.
/// [`erastate_consensus::verify_block`] says what that proves.
///
/// A fault of the witness is [`IncompleteWitness`](crate::Error::IncompleteWitness) or
/// [`InvalidWitness`](crate::Error::InvalidWitness), and says nothing of the block.
///
/// ```
/// use erastate_client::{BlockId, BlockTemplate, COLUMNS, Client, genesis::ChainSpec, in_memory, verify_block};
///
/// let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
/// let client = Client::init(in_memory(COLUMNS), &spec, Default::default(), Default::default())?;
/// let block = alloy_rlp::encode(client.build_block(client.genesis_hash(), BlockTemplate::default())?.inner());
/// client.importer()?.import(&block)?;
///
/// let witness = client.witness(BlockId::Latest)?;
/// assert_eq!(verify_block(&spec.rules, &block, &witness)?, client.head());
/// # Ok::<(), erastate_client::Error>(())
/// ```
pub fn verify_block(chain: &ChainRules, rlp: &[u8], witness: &ExecutionWitness) -> Result<Sealed<Header>> {
    Ok(erastate_consensus::verify_block(chain, rlp, witness)?)
}
