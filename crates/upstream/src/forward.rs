//! Passing somebody else's call to the node.

use serde_json::{Value, json, value::RawValue};

use crate::{Upstream, reply};

/// Why a [forwarded](Upstream::forward) call has no result. No message has any part of the node's URL that may be secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ForwardError {
    /// The node has answered with this JSON-RPC error.
    #[error("{message}")]
    Refused {
        /// Its code.
        code: i32,
        /// Its message.
        message: String,
        /// Its data.
        data: Option<Value>,
    },
    /// No answer has come. The call may have reached the node all the same.
    #[error("the node did not answer: {0}")]
    Unanswered(String),
}

impl Upstream {
    /// Makes one call, and returns its result as the node wrote it; `None` is `null`. It is never retried, as it may
    /// change something.
    pub fn forward(&self, method: &str, params: &[Box<RawValue>]) -> Result<Option<Box<RawValue>>, ForwardError> {
        let connection = self.connection.as_ref().map_err(|cause| ForwardError::Unanswered(cause.clone()))?;
        let params = Vec::from_iter(params.iter().map(|json| json.get())).join(",");
        let sent =
            connection.post(format!(r#"{{"jsonrpc":"2.0","id":1,"method":{},"params":[{params}]}}"#, json!(method)));
        let reply = sent.map_err(|fault| ForwardError::Unanswered(self.endpoint.quote(&fault.text)))?;
        reply::verbatim(&reply.body, &self.endpoint)
    }
}
