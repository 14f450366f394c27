//! The work on a block that can be done ahead of its turn, on any thread.

use erastate_chain::Outcome;
use erastate_consensus::{DecodedBlock, check_known};
use erastate_evm::BlockAccessList;

use crate::{Client, Imported, Result};

/// A longer access list is ignored. Decoded, it could take thirty times as much memory.
const MAX_ACCESS_LIST_BYTES: usize = 8 << 20;

/// A block that [`Client::prepare`] has decoded, for [`Importer::import_prepared`](crate::Importer::import_prepared).
#[derive(Debug)]
pub struct PreparedBlock {
    /// What is reported if the block turns out to be known.
    pub(crate) report: Imported,
    /// `None` if it was already imported, and so needs no senders.
    pub(crate) block: Option<DecodedBlock>,
    pub(crate) access_list: Option<BlockAccessList>,
}

impl Client {
    /// Decodes an RLP-encoded block for this client's importer, and checks its body against its header.
    pub fn prepare(&self, rlp: &[u8]) -> Result<PreparedBlock> {
        check_known(self.rules(), rlp)?;
        let (block, view) = (DecodedBlock::new(rlp)?, self.chain().view());
        let (number, hash, gas_used) = (block.number, block.hash(), block.gas_used);
        // What came before a snapshot counts as imported. Of that, only block 1 can be told to be another chain's.
        let is_foreign = number == 1 && block.parent_hash != self.genesis_hash();
        let is_in_gap = (1..view.oldest_header()).contains(&number) && !is_foreign;
        let is_new = !is_in_gap && view.find(hash)?.is_none();
        let report =
            Imported { number, hash, transactions: block.body.transactions.len(), gas_used, outcome: Outcome::Known };
        Ok(PreparedBlock { report, block: is_new.then_some(block), access_list: None })
    }
}

impl PreparedBlock {
    /// Recovers the senders now, on the threads of the current rayon pool. Otherwise the import does that.
    pub fn with_senders(self) -> Result<Self> {
        self.block.as_ref().map(DecodedBlock::recover_senders).transpose()?;
        Ok(self)
    }

    /// Gives the block its RLP-encoded access list (EIP-7928), with which its transactions run in parallel.
    ///
    /// The list is checked against the execution, and changes no verdict. One that is malformed or over 8 MiB is ignored.
    #[must_use]
    pub fn with_access_list(self, rlp: &[u8]) -> Self {
        let is_useful = self.block.is_some() && rlp.len() <= MAX_ACCESS_LIST_BYTES;
        Self { access_list: is_useful.then(|| alloy_rlp::decode_exact(rlp).ok()).flatten(), ..self }
    }
}
