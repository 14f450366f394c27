//! The calls that a join makes. Each reply is checked before it is returned, and a wrong one is asked for again.

use std::{
    ops::RangeInclusive,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_primitives::{B256, Bytes, U64, keccak256};
use erastate_account_state::{AccountRange, StorageRanges};
use erastate_chain::{
    BlockId,
    snapshot::{Anchor, SnapshotError},
};
use erastate_client::snapshot::check_body;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{
    Error, Event,
    record::{AccountEntry, Accounts, SlotEntry, Slots},
};
use crate::{
    Options, Retry,
    backoff::Backoff,
    batch_size::BatchSize,
    connection::{Call, Connection},
    error::Halt,
    fault::{Fault, Kind},
    node::Node,
    task::{BackgroundTask, Message},
};

/// The budget of a request, which is the most that a server grants.
const RANGE_BYTES: usize = 2 << 20;

/// The JSON of a reply is under this many times its budget.
const REPLY_BYTES_PER_BYTE: usize = 4;

/// The most hashes in one request for code, which is as many as a server takes by default.
const HASHES_PER_REQUEST: usize = 1024;

/// An erastate's codes for an unknown block, a pruned state, and a block before its snapshot.
const NO_STATE_CODES: [i64; 3] = [-32001, -32002, 4444];
const UNKNOWN_METHOD_CODE: i64 = -32601;

/// An anchor, with the bytes that it was read from.
pub(super) struct RawAnchor {
    pub(super) anchor: Anchor,
    pub(super) bytes: Bytes,
}

impl RawAnchor {
    pub(super) fn read(bytes: Bytes) -> Result<Self, SnapshotError> {
        Ok(Self { anchor: Anchor::read(&bytes[..], check_body)?, bytes })
    }

    /// Whether it is known to be that of `block`, which no anchor is for a tag.
    pub(super) fn is_of(&self, block: BlockId) -> bool {
        block == BlockId::Number(self.anchor.number()) || block == BlockId::Hash(self.anchor.hash())
    }
}

/// Another erastate, for use by one thread. Every method blocks, but no longer than until `stop` is set.
pub(super) struct Peer<'a> {
    pub(super) connection: &'a Arc<Connection>,
    pub(super) options: Options,
    pub(super) stop: &'a AtomicBool,
    pub(super) observe: &'a mut dyn FnMut(Event),
}

impl Peer<'_> {
    /// The anchor of a block whose state the peer has.
    pub(super) fn anchor(&mut self, block: BlockId) -> Result<RawAnchor, Error> {
        let call = Call { method: "erastate_getAnchor", params: json!([block_json(block)]) };
        self.call(call, "the block and its ancestors".into(), move |bytes| {
            let raw = RawAnchor::read(bytes).map_err(Fault::malformed)?;
            if matches!(block, BlockId::Number(_) | BlockId::Hash(_)) && !raw.is_of(block) {
                return Err(Fault::malformed(format!("it is block {}, {}", raw.anchor.number(), raw.anchor.hash())));
            }
            Ok(raw)
        })
    }

    /// The first accounts with `keys` in the state of `block`, which has `root`.
    pub(super) fn accounts(&mut self, block: B256, root: B256, keys: RangeInclusive<B256>) -> Result<Accounts, Error> {
        let (start, limit) = keys.into_inner();
        let call = Call { method: "erastate_getAccountRange", params: json!([block, start, limit, self.budget()]) };
        self.call(call, format!("the accounts from {start}"), move |range: AccountRange| {
            let next = range.verify(root, start).map_err(Fault::malformed)?.filter(|&next| next <= limit);
            let within = range.accounts.into_iter().take_while(|&(key, _)| key <= limit);
            Ok(Accounts { entries: within.map(|(key, account)| AccountEntry::new(key, account)).collect(), next })
        })
    }

    /// The slots of the first of `owners`, of which there is one at least.
    pub(super) fn slots(&mut self, block: B256, owners: &[AccountEntry], start: B256) -> Result<Slots, Error> {
        let (keys, roots): (Vec<_>, Vec<_>) = owners.iter().map(|owner| (owner.key, owner.storage_root)).unzip();
        let params = json!([block, keys, start, null, self.budget()]);
        let what = format!("the slots from account {} on", keys[0]);
        self.call(Call { method: "erastate_getStorageRanges", params }, what, move |ranges: StorageRanges| {
            let next = ranges.verify(&roots, start).map_err(Fault::malformed)?;
            let next = next.filter(|next| next.account < ranges.slots.len()).map(|next| next.start);
            let entries = |list: Vec<_>| list.into_iter().map(|(key, value)| SlotEntry { key, value }).collect();
            Ok(Slots { lists: ranges.slots.into_iter().map(entries).collect(), next })
        })
    }

    /// The code of the first of `hashes`: one at least.
    pub(super) fn code(&mut self, block: B256, hashes: &[B256]) -> Result<Vec<Bytes>, Error> {
        let hashes = hashes[..hashes.len().min(HASHES_PER_REQUEST)].to_vec();
        let call = Call { method: "erastate_getByteCodes", params: json!([block, hashes, self.budget()]) };
        self.call(call, "code".into(), move |codes: Vec<Option<Bytes>>| {
            if codes.is_empty() || codes.len() > hashes.len() {
                return Err(Fault::malformed(format!("there are {} codes for {} hashes", codes.len(), hashes.len())));
            }
            let checked = codes.into_iter().zip(&hashes).map(|(code, hash)| match code {
                Some(code) if keccak256(&code) == *hash => Ok(code),
                Some(_) => Err(Fault::malformed(format!("the code for {hash} has another hash"))),
                None => Err(Fault::malformed(format!("the code with hash {hash} is missing"))),
            });
            checked.collect()
        })
    }

    fn budget(&self) -> usize {
        RANGE_BYTES.min(self.options.max_reply_bytes / REPLY_BYTES_PER_BYTE)
    }

    /// What `check` makes of the result. Messages say `what` was asked for, as the parameters may be a long list.
    fn call<R: DeserializeOwned, T: Send + 'static>(
        &mut self,
        call: Call,
        what: String,
        check: impl Fn(R) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Error> {
        let spelled_out = format!("{}{}", call.method, call.params);
        let reword = |reason: String| reason.replacen(&spelled_out, &format!("asking for {what}"), 1);
        let (connection, batch_size) = (self.connection.clone(), Arc::new(Mutex::new(BatchSize::new())));
        let backoff = Backoff::new(self.options.first_pause, Some(self.options.retries));
        let task = BackgroundTask::start(move |channel| {
            Node { connection, batch_size, backoff, channel }.call(call, |answer| match answer {
                Ok(result) => {
                    let json = result.map_or("null", |result| result.get());
                    check(serde_json::from_str(json).map_err(Fault::malformed)?).map(Ok)
                }
                Err(fault) if fault.kind == Kind::Unsupported || fault.code == Some(UNKNOWN_METHOD_CODE) => {
                    Ok(Err(Error::NotErastate))
                }
                Err(fault) if NO_STATE_CODES.iter().any(|&code| fault.code == Some(code)) => {
                    Err(Fault { kind: Kind::Expired, ..fault })
                }
                Err(fault) => Err(fault),
            })
        })?;
        let outcome = task.finish(self.stop, |message| {
            if let Message::Retry(retry) = message {
                (self.observe)(Event::Retry(Retry { reason: reword(retry.reason), ..retry }));
            }
            Ok(())
        });
        outcome.map_err(|halt| error_of(halt, reword))?
    }
}

fn error_of(halt: Halt, reword: impl Fn(String) -> String) -> Error {
    use crate::Error::{Exhausted, Refused};

    match halt {
        Halt::Stopped => Error::Stopped,
        Halt::Missing(reason) | Halt::Expired(reason) => Error::NoState(reword(reason)),
        Halt::Inconsistent(reason) | Halt::Refused(Refused(reason)) => Refused(reword(reason)).into(),
        Halt::Failed(Exhausted { reason, attempts }) => Exhausted { reason: reword(reason), attempts }.into(),
        Halt::Refused(error) | Halt::Failed(error) => error.into(),
    }
}

fn block_json(block: BlockId) -> Value {
    match block {
        BlockId::Number(number) => json!(U64::from(number)),
        BlockId::Hash(hash) => json!(hash),
        BlockId::Safe => json!("safe"),
        BlockId::Finalized => json!("finalized"),
        _ => json!("latest"),
    }
}
