//! The calls of a forked state: proofs, code, single trie nodes, and the headers and body around its block.

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_account_state::{AccountProof, Owner, ProofTarget};
use erastate_witness::fork::WantedNode;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;

use super::{
    Node, present,
    retry::Need,
    state::{account_call, by_hash},
};
use crate::{
    block::{self, Download, PartialBlock},
    changes::{self, Source},
    connection::Call,
    error::Halt,
    fault::{Fault, Kind},
    reply::Answer,
};

/// geth proves at most 1,024 slots in one call.
const SLOTS_PER_CALL: usize = 256;

impl Node {
    /// A proof that does not hold counts as a bad reply, and is asked for again.
    pub(crate) fn proofs(&self, block: &Sealed<Header>, targets: &[ProofTarget]) -> Result<Vec<AccountProof>, Halt> {
        let calls = targets.iter().flat_map(|ProofTarget { address, slots, .. }| {
            let chunks = slots.chunks(SLOTS_PER_CALL).chain(slots.is_empty().then_some(&[][..]));
            chunks.map(|slots| proof_call(block, *address, slots))
        });
        self.call_all(&Vec::from_iter(calls), Need::Required, |_, answer| {
            let proof: AccountProof = state_reply(answer)?;
            proof.verify(block.state_root).map_err(Fault::malformed).map(|_| proof)
        })
    }

    pub(crate) fn code(&self, block: &Sealed<Header>, address: Address) -> Result<Bytes, Halt> {
        self.call(account_call("eth_getCode", address, block), state_reply)
    }

    /// The candidates for `wanted` that the node gives by any of the ways that it may have.
    pub(crate) fn find_node(
        &self,
        block: &Sealed<Header>,
        child: Option<&Sealed<Header>>,
        wanted: &WantedNode,
    ) -> Result<Vec<Bytes>, Halt> {
        #[derive(Deserialize)]
        struct Range {
            proof: Vec<Bytes>,
        }
        let (start, nibbles) = (B256::from(*wanted.path.padded()), wanted.path.len());
        let path = start.iter().flat_map(|byte| [byte >> 4, byte & 0xf]).take(nibbles);
        let (range, key_by_path): (_, Bytes) = match wanted.owner {
            Owner::Sub(account) => (
                Call { method: "erastate_getStorageRanges", params: json!([block.hash(), [account], start, start, 1]) },
                [b'O'].into_iter().chain(account).chain(path).collect(),
            ),
            _ => (
                Call { method: "erastate_getAccountRange", params: json!([block.hash(), start, start, 1]) },
                [b'A'].into_iter().chain(path).collect(),
            ),
        };
        let mut nodes = self.optional::<Range>(range)?.map(|range| range.proof).unwrap_or_default();
        // geth keys its nodes by hash or by path.
        for key in [wanted.hash.into(), key_by_path] {
            nodes.extend(self.optional::<Bytes>(Call { method: "debug_dbGet", params: json!([key]) })?);
        }
        if let Some((child, neighbour)) = child.zip(wanted.neighbour.as_ref())
            && let Some(proof) =
                self.optional::<AccountProof>(proof_call(child, neighbour.address, &neighbour.slots))?
        {
            nodes.extend(
                proof.account_proof.into_iter().chain(proof.storage_proof.into_iter().flat_map(|slot| slot.proof)),
            );
        }
        Ok(nodes)
    }

    /// The accounts and slots that a block's transactions touch, if the node has a tracer that tells.
    pub(crate) fn touched(&self, block: &Sealed<Header>) -> Result<Vec<ProofTarget>, Halt> {
        let call = Source::PrestateByHash.keys_call(block);
        let keys = self.if_answered(call.as_slice(), |answer| present(answer).and_then(changes::read_keys))?;
        let accounts = keys.into_iter().flat_map(changes::Keys::into_blanks);
        Ok(accounts
            .map(|account| ProofTarget::new(account.address, account.slots.iter().map(|&(slot, _)| slot)))
            .collect())
    }

    pub(crate) fn header_by_hash(&self, hash: B256) -> Result<Sealed<Header>, Halt> {
        self.call(Call { method: "eth_getBlockByHash", params: json!([hash, false]) }, |answer| {
            let header = block::header(present(answer)?)?;
            if header.hash() == hash { Ok(header) } else { Err(Fault::malformed("it is another block")) }
        })
    }

    /// The RLP of the whole block with `hash`.
    pub(crate) fn block_by_hash(&self, hash: B256) -> Result<Bytes, Halt> {
        let block = self.call(Call { method: "eth_getBlockByHash", params: json!([hash, true]) }, |answer| {
            let block = PartialBlock::read(present(answer)?)?;
            if block.header.hash() == hash { Ok(block) } else { Err(Fault::malformed("it is another block")) }
        })?;
        Ok(self.with_ommers(vec![block])?.remove(0).rlp.into())
    }

    /// The result of a call that the node need not know.
    fn optional<T: DeserializeOwned>(&self, call: Call) -> Result<Option<T>, Halt> {
        self.if_answered(&[call], |answer| present(answer).and_then(block::parse))
    }

    /// What `read` makes of the answer to the call in `call`, if there is one. A rate limit is waited out, and an outage is
    /// tried again a few times. Any other failure is `None`, since there is another way to the answer.
    fn if_answered<T>(&self, call: &[Call], read: impl Fn(Answer<'_>) -> Result<T, Fault>) -> Result<Option<T>, Halt> {
        let is_outage = |fault: &Fault| {
            fault.kind == Kind::Transient && fault.code.is_none() && !fault.may_refuse_method() && !fault.lacks_state()
        };
        let answers = self.call_all(call, Need::Untried, |_, answer| match read(answer) {
            Err(fault) if fault.kind == Kind::RateLimited || is_outage(&fault) => Err(fault),
            outcome => Ok(outcome.ok()),
        });
        match answers {
            Err(Halt::Inconsistent(_)) => Ok(None),
            answers => Ok(answers?.pop().flatten()),
        }
    }
}

fn proof_call(block: &Sealed<Header>, address: Address, slots: &[U256]) -> Call {
    let slots = Vec::from_iter(slots.iter().map(|&slot| B256::from(slot)));
    Call { method: "eth_getProof", params: json!([address, slots, by_hash(block)]) }
}

/// A node that has pruned the state will not have it at the next try either.
fn state_reply<T: DeserializeOwned>(answer: Answer<'_>) -> Result<T, Fault> {
    let refuse = |fault: Fault| if fault.lacks_state() { Fault { kind: Kind::Refused, ..fault } } else { fault };
    block::parse(present(answer).map_err(refuse)?)
}
