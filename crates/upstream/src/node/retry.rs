//! Retries failed requests, with pauses and smaller batches.

use super::Node;
use crate::{
    Error,
    connection::{Answer, Call, answers},
    error::Halt,
    fault::{Fault, Kind},
};

/// A block that is missing this often is taken to be gone, and the node is asked for its head again.
const MAX_MISSES: u32 = 3;

impl Node {
    pub(super) fn call<T>(&self, call: Call, read: impl Fn(Answer<'_>) -> Result<T, Fault>) -> Result<T, Halt> {
        Ok(self.call_batch(&[call], |_, answer| read(answer))?.remove(0))
    }

    /// What `read` makes of the answers to the first of `calls`: at least one, and as many as one request yields.
    pub(super) fn call_batch<T>(
        &self,
        calls: &[Call],
        read: impl Fn(usize, Answer<'_>) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Halt> {
        let (mut backoff, mut misses, mut values) = (self.backoff, 0, Vec::new());
        while values.is_empty() {
            self.channel.check()?;
            let batch = &calls[..calls.len().min(self.batch_size.lock().get())];
            let Err(fault) = self.attempt(batch, &read, &mut values) else { break };
            self.batch_size.lock().failed(batch.len());

            let Call { method, params } = &batch[values.len()];
            let reason = format!("{method}{params}: {}", self.connection.endpoint.quote(&fault.text));
            misses += u32::from(fault.kind == Kind::Missing);
            match fault.kind {
                // Nodes refuse batches in every way there is, so only the refusal of a single call is final.
                Kind::Refused if batch.len() > 1 => {}
                Kind::Refused => return Err(Error::Refused(reason).into()),
                Kind::Missing if misses == MAX_MISSES => return Err(Halt::Inconsistent(reason)),
                Kind::Missing | Kind::Transient => self.channel.pause(backoff.fail(reason, fault.retry_after)?)?,
            }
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
        let body = match self.connection.send(batch) {
            Ok(body) => body,
            // An error that came with an HTTP status is still the answer to a single call.
            Err(fault) if batch.len() == 1 => return read(0, Err(fault)).map(|value| values.push(value)),
            Err(fault) => return Err(fault),
        };
        for (index, answer) in answers(&body, batch.len())?.into_iter().enumerate() {
            values.push(read(index, answer)?);
        }
        self.batch_size.lock().answered(batch.len(), body.len());
        Ok(())
    }
}
