//! One failed attempt, and whether another may go better.

use std::{fmt::Display, time::Duration};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// An outage, an overload or a garbled reply.
    Transient,
    /// The node lacks a block that it should have. It may lag behind its balancer, or have left that chain.
    Missing,
    /// The node will say the same again.
    Refused,
}

pub(crate) struct Fault {
    pub(crate) kind: Kind,
    /// May have the node's words in it, so it is shown only through [`Endpoint::quote`](crate::Endpoint::quote).
    pub(crate) text: String,
    /// The JSON-RPC error's code, if the node sent one.
    pub(crate) code: Option<i64>,
    /// How long the node asked to be left alone.
    pub(crate) retry_after: Duration,
}

impl Fault {
    pub(crate) fn new(kind: Kind, text: impl Display) -> Self {
        Self { kind, text: text.to_string(), code: None, retry_after: Duration::ZERO }
    }

    pub(crate) fn malformed(cause: impl Display) -> Self {
        Self::new(Kind::Transient, format_args!("bad reply: {cause}"))
    }

    pub(crate) fn rpc(code: i64, message: &str) -> Self {
        let kind = match code {
            // Not parsed, not a request, no such method, bad parameters; EIP-1474's unsupported; expired history.
            -32700 | -32602..=-32600 | -32004 | 4444 => Kind::Refused,
            _ => Kind::Transient,
        };
        Self { code: Some(code), ..Self::new(kind, format_args!("error {code}: {message}")) }
    }

    /// Whether the node turned the call down, for a reason other than its own load or health.
    pub(crate) fn is_denial(&self) -> bool {
        // Internal error, limit exceeded, and HTTP's code for the latter, which some providers borrow.
        self.kind == Kind::Refused || self.code.is_some_and(|code| !matches!(code, -32603 | -32005 | 429))
    }
}
