//! Retries failed requests, with pauses and smaller batches.

use parking_lot::Mutex;

use super::Node;
use crate::{
    Error, Retry,
    batch_size::BatchSize,
    connection::{Call, Reply},
    error::Halt,
    fault::{Fault, Kind},
    reply::{Answer, answers},
};

/// A block that is missing this often in a row is taken to be gone.
pub(super) const MAX_MISSES: u32 = 3;

/// A batch is sent again unchanged after this many rate limits in a row. After more, it may be larger than what the
/// node allows in a second, so it shrinks.
const RATE_LIMITS_BEFORE_SHRINKING: u32 = 3;

/// A call that the node need not answer is given up after this many transient faults.
const OPTIONAL_ATTEMPTS: u32 = 3;

/// Whether an import can go on without the answer to a call.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Required,
    /// A few transient faults end it in [`Halt::Inconsistent`], so that the caller can try another way.
    Optional,
    /// The same, for a method that the node has never answered. An error that may refuse the method counts as doing so.
    Untried,
}

impl Need {
    /// Nodes and their proxies refuse an optional call with errors that would otherwise count as transient.
    fn kind_of(self, fault: &Fault) -> Kind {
        let is_refusal = match self {
            Self::Required => false,
            Self::Optional => fault.lacks_state(),
            Self::Untried => fault.lacks_state() || fault.may_refuse_method(),
        };
        if is_refusal && fault.kind == Kind::Transient { Kind::Refused } else { fault.kind }
    }
}

impl Node {
    pub(crate) fn call<T>(&self, call: Call, read: impl Fn(Answer<'_>) -> Result<T, Fault>) -> Result<T, Halt> {
        Ok(self.call_batch(&[call], |_, answer| read(answer))?.remove(0))
    }

    /// What `read` makes of the answers to the first of `calls`: at least one, and as many as one request yields.
    /// An error is always about the first call.
    pub(crate) fn call_batch<T>(
        &self,
        calls: &[Call],
        read: impl Fn(usize, Answer<'_>) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Halt> {
        self.call_sized(calls, &self.batch_size, Need::Required, read)
    }

    /// What `read` makes of the answers to all of `calls`, in as many requests as that takes.
    pub(super) fn call_all<T>(
        &self,
        calls: &[Call],
        need: Need,
        read: impl Fn(usize, Answer<'_>) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Halt> {
        let mut values = Vec::new();
        while values.len() < calls.len() {
            let done = values.len();
            values.extend(
                self.call_sized(&calls[done..], &self.batch_size, need, |index, answer| read(done + index, answer))?,
            );
        }
        Ok(values)
    }

    /// As [`call_batch`](Self::call_batch), for a kind of call that has a batch size of its own.
    pub(super) fn call_sized<T>(
        &self,
        calls: &[Call],
        size: &Mutex<BatchSize>,
        need: Need,
        read: impl Fn(usize, Answer<'_>) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Halt> {
        let (mut backoff, mut values) = (self.backoff, Vec::new());
        let (mut misses, mut rate_limits, mut lone_failures) = (0, 0, 0);
        while values.is_empty() {
            self.channel.check()?;
            let batch = &calls[..calls.len().min(size.lock().get())];
            let Err(fault) = self.attempt(batch, size, &read, &mut values) else { break };

            let Call { method, params } = &batch[values.len()];
            let reason = format!("{method}{params}: {}", self.connection.endpoint.quote(&fault.text));
            match need.kind_of(&fault) {
                // The caller asks for the rest next, and meets the fault at its first call.
                Kind::Expired if !values.is_empty() => break,
                Kind::Expired => return Err(Halt::Expired(reason)),
                Kind::Missing => {
                    misses += 1;
                    if misses == MAX_MISSES && values.is_empty() {
                        return Err(Halt::Missing(reason));
                    }
                }
                Kind::RateLimited => {
                    rate_limits += 1;
                    if rate_limits > RATE_LIMITS_BEFORE_SHRINKING || !values.is_empty() {
                        size.lock().halve(batch.len());
                    }
                }
                Kind::Transient => {
                    size.lock().failed(batch.len());
                    lone_failures += u32::from(need != Need::Required && batch.len() == 1);
                    if lone_failures == OPTIONAL_ATTEMPTS {
                        return Err(Halt::Inconsistent(reason));
                    }
                }
                // Nodes refuse large batches with all kinds of errors, so only the refusal of a single call is final.
                Kind::Unsupported | Kind::Refused if batch.len() > 1 => {
                    size.lock().failed(batch.len());
                    continue;
                }
                Kind::Unsupported | Kind::Refused => return Err(Halt::Refused(Error::Refused(reason))),
            }
            self.pause(backoff.fail(reason, fault.retry_after)?)?;
        }
        Ok(values)
    }

    pub(super) fn pause(&self, retry: Retry) -> Result<(), Halt> {
        retry.log(&self.connection.endpoint);
        self.channel.pause(retry)
    }

    /// Makes one request, and adds to `values` up to the first fault.
    pub(super) fn attempt<T>(
        &self,
        batch: &[Call],
        size: &Mutex<BatchSize>,
        read: impl Fn(usize, Answer<'_>) -> Result<T, Fault>,
        values: &mut Vec<T>,
    ) -> Result<(), Fault> {
        let Reply { body, retry_after } = match self.connection.send(batch) {
            Ok(reply) => reply,
            // An error that came with an HTTP status is still the answer to a single call.
            Err(fault) if batch.len() == 1 => return read(0, Err(fault)).map(|value| values.push(value)),
            // It does not tell which block of a batch is absent. Smaller batches will.
            Err(fault) if matches!(fault.kind, Kind::Missing | Kind::Expired) => {
                return Err(Fault { kind: Kind::Refused, ..fault });
            }
            Err(fault) => return Err(fault),
        };
        let with_pause = |fault: Fault| fault.with_pause(retry_after);
        for (index, answer) in answers(&body, batch.len()).map_err(with_pause)?.into_iter().enumerate() {
            values.push(read(index, answer).map_err(with_pause)?);
        }
        size.lock().answered(batch.len(), body.len());
        Ok(())
    }
}
