//! The methods by which nodes tell what a block has changed, and the reading of their replies.
//!
//! The readers take every spelling that a client is known to use. They can afford to, since the state root decides.

mod outcome;
pub(crate) mod outside;
mod prestate;
mod reread;
mod state_diff;

use alloy_consensus::{Header, Sealed};
use alloy_eips::eip7928::BlockAccessList;
use alloy_primitives::{Address, Bytes, U64, U256, keccak256};
use erastate_chain::{Change, EmptyAccounts};
use serde_json::{Value, json, value::RawValue};

pub(crate) use self::{
    prestate::read_keys,
    reread::{Keys, ReadAccount},
};
use crate::{
    block::{Outline, parse},
    connection::Call,
    fault::{Fault, Kind},
};

/// A block as a state-only chain takes it.
pub(crate) struct ChangedBlock {
    pub(crate) outline: Outline,
    pub(crate) source: Source,
    pub(crate) changes: Changes,
}

/// What a source has told of one block.
pub(crate) enum Changes {
    /// All that the block changed, and what becomes of the accounts that this leaves empty.
    Complete(Vec<Change>, EmptyAccounts),
    /// Traces, which lack what lies [`outside`] the transactions.
    Traced {
        /// The changes of all transactions, in their order.
        transactions: Vec<Change>,
        /// The balances after the block of its [unseen payees](outside::unseen_payees), as the node has them.
        balances: Vec<(Address, U256)>,
    },
    /// An access list whose hash is not the header's.
    WrongAccessList,
}

/// A method that gives a block's changes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    AccessList,
    ExecutionOutcome,
    PrestateByHash,
    PrestateByNumber,
    StateDiff,
}

impl Source {
    /// The sources that a block can have, best first. The node has stored an access list, and executes the block again
    /// for the others. Only the first two are complete.
    pub(crate) fn all_for(header: &Header) -> Vec<Self> {
        let list = header.block_access_list_hash.map(|_| Self::AccessList);
        list.into_iter()
            .chain([Self::ExecutionOutcome, Self::PrestateByHash, Self::PrestateByNumber, Self::StateDiff])
            .collect()
    }

    pub(crate) fn method(self) -> &'static str {
        match self {
            Self::AccessList => "debug_getRawBlockAccessList",
            Self::ExecutionOutcome => "reth_getBlockExecutionOutcome",
            Self::PrestateByHash => "debug_traceBlockByHash",
            Self::PrestateByNumber => "debug_traceBlockByNumber",
            Self::StateDiff => "trace_replayBlockTransactions",
        }
    }

    /// Whether it gives [`Changes::Traced`].
    pub(crate) fn is_trace(self) -> bool {
        !matches!(self, Self::AccessList | Self::ExecutionOutcome)
    }

    /// The call for a block's changes.
    pub(crate) fn call(self, header: &Sealed<Header>) -> Call {
        let params = match self {
            Self::AccessList | Self::ExecutionOutcome => json!([self.name_of(header)]),
            Self::PrestateByHash | Self::PrestateByNumber => json!([self.name_of(header), prestate::diff_options()]),
            Self::StateDiff => json!([self.name_of(header), ["stateDiff"]]),
        };
        Call { method: self.method(), params }
    }

    /// The call for every key that a block's transactions touched, if the method can tell. [`read_keys`] reads it.
    pub(crate) fn keys_call(self, header: &Sealed<Header>) -> Option<Call> {
        matches!(self, Self::PrestateByHash | Self::PrestateByNumber)
            .then(|| Call { method: self.method(), params: json!([self.name_of(header), prestate::keys_options()]) })
    }

    /// The block's hash, unless some node takes only a number for this method.
    fn name_of(self, header: &Sealed<Header>) -> Value {
        match self {
            Self::PrestateByNumber | Self::StateDiff => json!(U64::from(header.number)),
            _ => json!(header.hash()),
        }
    }

    /// Reads the result of [`call`](Self::call). Traces come back with no balances yet.
    pub(crate) fn read(self, header: &Header, json: &RawValue) -> Result<Changes, Fault> {
        let traced = |transactions| Changes::Traced { transactions, balances: Vec::new() };
        match self {
            Self::AccessList => read_access_list(header, &parse(json)?),
            // revm lists a removed account as such, so an empty one is one that stays.
            Self::ExecutionOutcome => Ok(Changes::Complete(outcome::read(json)?, EmptyAccounts::Keep)),
            Self::PrestateByHash | Self::PrestateByNumber => prestate::read(json).map(traced),
            Self::StateDiff => state_diff::read(json).map(traced),
        }
    }
}

fn read_access_list(header: &Header, rlp: &Bytes) -> Result<Changes, Fault> {
    if header.block_access_list_hash != Some(keccak256(rlp)) {
        return Ok(Changes::WrongAccessList);
    }
    // The list is the right one, so a later fork has changed the format. Another source may still serve.
    let list: BlockAccessList = alloy_rlp::decode_exact(rlp)
        .map_err(|cause| Fault::new(Kind::Refused, format_args!("the list is not in EIP-7928's format: {cause}")))?;
    Ok(Changes::Complete(erastate_chain::listed_changes(&list), EmptyAccounts::Remove))
}
