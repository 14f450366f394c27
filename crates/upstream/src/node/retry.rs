//! Retries failed requests, with pauses and smaller batches.

use super::Node;
use crate::{
    Error,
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
        let (mut backoff, mut misses, mut rate_limits, mut values) = (self.backoff, 0, 0, Vec::new());
        while values.is_empty() {
            self.channel.check()?;
            let batch = &calls[..calls.len().min(self.batch_size.lock().get())];
            let Err(fault) = self.attempt(batch, &read, &mut values) else { break };

            let Call { method, params } = &batch[values.len()];
            let reason = format!("{method}{params}: {}", self.connection.endpoint.quote(&fault.text));
            match fault.kind {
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
                        self.batch_size.lock().halve(batch.len());
                    }
                }
                Kind::Transient => self.batch_size.lock().failed(batch.len()),
                // Nodes refuse large batches with all kinds of errors, so only the refusal of a single call is final.
                Kind::Unsupported | Kind::Refused if batch.len() > 1 => {
                    self.batch_size.lock().failed(batch.len());
                    continue;
                }
                Kind::Unsupported | Kind::Refused => return Err(Halt::Refused(Error::Refused(reason))),
            }
            tracing::warn!(reason, "a request to the node failed");
            self.channel.pause(backoff.fail(reason, fault.retry_after)?)?;
        }
        Ok(values)
    }

    /// Makes one request, and adds to `values` up to the first fault.
    fn attempt<T>(
        &self,
        batch: &[Call],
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
        self.batch_size.lock().answered(batch.len(), body.len());
        Ok(())
    }
}
