//! What a chain's opaque bodies are on Ethereum.

use alloy_consensus::Header;
use alloy_primitives::B256;
use erastate_chain::block_rlp;
use erastate_consensus::DecodedBlock;

/// No transactions, no ommers and, if the header knows them, no withdrawals.
pub(crate) fn empty(header: &Header) -> Vec<u8> {
    vec![alloy_rlp::EMPTY_LIST_CODE; 2 + usize::from(header.withdrawals_root.is_some())]
}

/// Checks a body against the roots in its header, and returns the hashes of its ommers.
pub(crate) fn check(header: &Header, body: &[u8]) -> Result<Vec<B256>, String> {
    // A genesis file may give any roots, but never a body.
    if header.number == 0 {
        return if body == empty(header) { Ok(Vec::new()) } else { Err("the genesis has a body".into()) };
    }
    let block = DecodedBlock::new(&block_rlp(header, body)).map_err(|error| error.to_string())?;
    Ok(block.body.ommers.iter().map(Header::hash_slow).collect())
}

/// Ethereum's [`BodyCheck`](erastate_chain::BodyCheck) for a body that nothing has imported yet. It must have the
/// header's roots, and each of its transactions a sender.
pub fn check_signed(header: &Header, body: &[u8]) -> Result<Vec<B256>, String> {
    let block = DecodedBlock::new(&block_rlp(header, body)).and_then(|block| block.recover_senders().map(|()| block));
    Ok(block.map_err(|error| error.to_string())?.body.ommers.iter().map(Header::hash_slow).collect())
}
