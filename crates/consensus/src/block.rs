//! Decoding a block and recovering its senders. Neither needs a chain, so both can run ahead of an import.

use std::ops::Deref;

use alloy_consensus::{Block, Header, Sealed, Transaction as _};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256};
use alloy_rlp::Encodable;
use erastate_rules::{BlockRules, ChainRules, Fork, SignedBlock, Transaction};

use crate::{Error, Result, Violation, check_header};

/// The longest RLP of a block from Osaka on (EIP-7934).
const MAX_BLOCK_SIZE: usize = 8 << 20;

/// The most transactions, ommers or withdrawals in a block. That many transactions take 1.3 billion gas, and each entry
/// takes up to thirty times its size in memory.
const MAX_LIST_ENTRIES: usize = 1 << 16;

/// Where a header has its number and its timestamp, counted from 0.
const NUMBER_FIELD: usize = 8;
const TIMESTAMP_FIELD: usize = 11;

/// A canonically encoded block whose body is the one that its header commits to.
#[derive(Debug)]
pub struct DecodedBlock {
    block: SignedBlock,
    hash: B256,
    rlp: Vec<u8>,
}

impl DecodedBlock {
    /// Decodes a block, and checks its body against the roots in its header.
    pub fn new(raw: &[u8]) -> Result<Self> {
        if items(raw).any(|list| items(list).nth(MAX_LIST_ENTRIES).is_some()) {
            return Err(Error::Malformed(alloy_rlp::Error::Custom("one of its lists has more than 65,536 entries")));
        }
        let block: Block<Transaction> = alloy_rlp::decode_exact(raw).map_err(Error::Malformed)?;
        // The decoder lets some second spellings through, and hashes and roots are computed from what it gives.
        let mut rlp = Vec::with_capacity(raw.len());
        block.encode(&mut rlp);
        if rlp != raw {
            return Err(Error::Malformed(alloy_rlp::Error::Custom("its encoding is not canonical")));
        }
        let hash = block.header.hash_slow();
        check_roots(&block).map_err(|violation| Error::invalid(block.header.number, hash, violation))?;
        Ok(Self { block: SignedBlock::new(block), hash, rlp })
    }

    /// Its hash.
    pub fn hash(&self) -> B256 {
        self.hash
    }

    /// Recovers the sender of each transaction, on the threads of the current rayon pool. Otherwise executing it does.
    pub fn recover_senders(&self) -> Result<()> {
        self.block.recover_senders().map_err(|cause| self.invalid(cause.into()))
    }

    /// Checks all that needs neither a state nor any ancestor but the parent.
    pub fn check(&self, rules: &BlockRules, parent: &Header) -> Result<()> {
        check_header(rules, &self.header, parent).map_err(|violation| self.invalid(violation))?;
        if rules.is_active(Fork::Osaka) && self.rlp.len() > MAX_BLOCK_SIZE {
            return Err(self.invalid(Violation::TooLarge { found: self.rlp.len(), max: MAX_BLOCK_SIZE }));
        }
        Ok(())
    }

    /// The error that says that this block breaks a rule.
    pub fn invalid(&self, violation: Violation) -> Error {
        Error::invalid(self.header.number, self.hash, violation)
    }

    /// The accounts that are known by now to be read by its execution.
    pub fn addresses(&self) -> Vec<Address> {
        let mut addresses = Vec::from_iter(self.known_senders().chain([self.header.beneficiary]));
        for transaction in &self.body.transactions {
            addresses.extend(transaction.to());
            addresses
                .extend(transaction.access_list().into_iter().flat_map(|list| list.iter().map(|item| item.address)));
        }
        addresses.extend(self.body.withdrawals.iter().flatten().map(|withdrawal| withdrawal.address));
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }

    /// Its header, and what follows that in the block's RLP list.
    pub fn into_parts(self) -> (Sealed<Header>, Vec<u8>) {
        let Self { block, hash, mut rlp } = self;
        rlp.drain(..rlp.len() - items(&rlp).skip(1).map(<[u8]>::len).sum::<usize>());
        (block.into_inner().header.seal(hash), rlp)
    }
}

impl Deref for DecodedBlock {
    type Target = SignedBlock;

    fn deref(&self) -> &SignedBlock {
        &self.block
    }
}

/// Fails if an encoded block is under a fork that this release cannot run.
///
/// It reads only the number and the timestamp, as such a fork may change the rest of the encoding. Bytes that have
/// neither pass, and are for [`DecodedBlock::new`] to refuse.
pub fn check_known(chain: &ChainRules, raw: &[u8]) -> Result<()> {
    let field = |index| alloy_rlp::decode_exact::<u64>(items(items(raw).next()?).nth(index)?).ok();
    let Some((number, timestamp)) = field(NUMBER_FIELD).zip(field(TIMESTAMP_FIELD)) else { return Ok(()) };
    chain.check_known(number, timestamp).map_err(|fork| Error::UnknownFork { number, fork })
}

/// The encoded items of an RLP list, up to the first fault.
fn items(mut list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = alloy_rlp::Header::decode_bytes(&mut list, true).unwrap_or_default();
    std::iter::from_fn(move || {
        let start = rest;
        let header = alloy_rlp::Header::decode(&mut rest).ok()?;
        rest = rest.get(header.payload_length..)?;
        Some(&start[..start.len() - rest.len()])
    })
}

fn check_roots(Block { header, body }: &Block<Transaction>) -> Result<(), Violation> {
    let check = |field, expected, computed| match expected == computed {
        true => Ok(()),
        false => Err(Violation::BodyRoot { field, expected, computed }),
    };
    let transactions_root =
        erastate_trie::ordered_root(&body.transactions, |transaction, out| transaction.encode_2718(out));
    check("transactions root", header.transactions_root, transactions_root)?;
    check("ommers hash", header.ommers_hash, body.calculate_ommers_root())?;
    match (header.withdrawals_root, body.calculate_withdrawals_root()) {
        (Some(expected), Some(computed)) => check("withdrawals root", expected, computed),
        (Some(_), None) => Err(Violation::MissingField("list of withdrawals")),
        (None, Some(_)) => Err(Violation::MissingField("withdrawals root")),
        (None, None) => Ok(()),
    }
}
