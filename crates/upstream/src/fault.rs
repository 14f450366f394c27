//! One failed attempt, and whether another may go better.

use std::{fmt::Display, time::Duration};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// An outage, a malformed reply, or an error that is not recognized.
    Transient,
    /// The node wants fewer calls per second. This says nothing about the size of a batch.
    RateLimited,
    /// The node has no such block. It may lag behind its load balancer, have left that chain, or have expired it.
    Missing,
    /// The node says that it has deleted the block for its age.
    Expired,
    /// The node does not understand the call's parameters.
    Unsupported,
    /// Any other failure that the same node will repeat.
    Refused,
}

#[derive(Clone)]
pub(crate) struct Fault {
    pub(crate) kind: Kind,
    /// That of the node's JSON-RPC error, if it sent one.
    pub(crate) code: Option<i64>,
    /// May have the node's words in it, so it is shown only through [`Endpoint::quote`](crate::Endpoint::quote).
    pub(crate) text: String,
    /// How long the node asked us to wait.
    pub(crate) retry_after: Duration,
}

impl Fault {
    pub(crate) fn new(kind: Kind, text: impl Display) -> Self {
        Self { kind, code: None, text: text.to_string(), retry_after: Duration::ZERO }
    }

    pub(crate) fn malformed(cause: impl Display) -> Self {
        Self::new(Kind::Transient, format_args!("bad reply: {cause}"))
    }

    /// Whether the text may say that the node, or a proxy before it, does not offer the method.
    pub(crate) fn may_refuse_method(&self) -> bool {
        self.says(&REFUSAL_WORDS)
    }

    /// Whether the text says that the node no longer has the state that the call needs.
    pub(crate) fn lacks_state(&self) -> bool {
        self.says(&LOST_STATE_WORDS)
    }

    fn says(&self, phrases: &[&str]) -> bool {
        let text = self.text.to_ascii_lowercase();
        phrases.iter().any(|phrase| text.contains(phrase))
    }

    /// The same fault, with a pause of at least `pause`.
    pub(crate) fn with_pause(self, pause: Duration) -> Self {
        Self { retry_after: self.retry_after.max(pause), ..self }
    }
}

/// An error with one of these in it refuses the method, and is no outage.
const REFUSAL_WORDS: [&str; 7] = ["method", "whitelist", "not allowed", "support", "http 400", "http 403", "http 404"];

/// How geth says that it has pruned a state.
const LOST_STATE_WORDS: [&str; 2] = ["historical state", "missing trie node"];

/// HTTP's code; EIP-1474's; QuickNode's for requests and for credits; Alchemy's, which is also Nethermind's timeout.
const RATE_LIMIT_CODES: [i64; 5] = [429, -32005, -32007, -32012, -32016];
const RATE_LIMIT_WORDS: [&str; 10] = [
    "rate limit",
    "rate-limit",
    "ratelimit",
    "rate exceeded",
    "request limit",
    "too many requests",
    "per second",
    "quota",
    "credits",
    "capacity",
];

/// Besu, Nethermind and reth refuse a large batch or reply with a code that providers use for rate limits.
const SIZE_LIMIT_WORDS: [&str; 4] = ["batch", "too many calls", "too large", "too big"];

/// An internal error; geth's timeout, which is EIP-1474's "resource unavailable"; Nethermind's module timeout.
const OUTAGE_CODES: [i64; 3] = [-32603, -32002, -32017];
const OUTAGE_WORDS: [&str; 8] =
    ["timeout", "timed out", "deadline", "try again", "temporar", "busy", "overload", "connection"];

/// An error says that a block is missing only if it has one of these nouns and one of these phrases.
const BLOCK_NOUNS: [&str; 7] = ["block", "header", "resource", "tag", "safe", "finalized", "finality"];
const ABSENCE_WORDS: [&str; 11] = [
    "not found",
    "not be found",
    "not find",
    "no such",
    "unknown",
    "not exist",
    "not available",
    "not set",
    "not support",
    "unsupported",
    "invalid",
];

impl Kind {
    /// Classifies an error that a node sent. Nodes use one code for many causes, above all -32000, so the message counts
    /// too. An error that is not recognized is transient: it is never taken for a missing block.
    pub(crate) fn of_error(code: Option<i64>, message: &str) -> Self {
        let message = message.to_ascii_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        let code_is = |codes: &[i64]| code.is_some_and(|code| codes.contains(&code));
        let names_block = message.split(|letter: char| !letter.is_alphabetic()).any(|word| BLOCK_NOUNS.contains(&word));

        if code_is(&RATE_LIMIT_CODES) || says(&RATE_LIMIT_WORDS) {
            if says(&SIZE_LIMIT_WORDS) && !says(&["rate limit"]) { Self::Transient } else { Self::RateLimited }
        } else if code_is(&[4444]) || says(&["pruned", "pruning"]) {
            // Erigon sends -32000, "old data not available due to pruning".
            Self::Expired
        } else if code_is(&OUTAGE_CODES) || says(&OUTAGE_WORDS) {
            Self::Transient
        } else if code_is(&[-32700, -32600, -32602, -32004]) {
            // Not parsed, not a request, invalid parameters, and EIP-1474's "not supported".
            Self::Unsupported
        } else if code_is(&[-32601]) {
            Self::Refused
        } else if code_is(&[-39001]) || (names_block && says(&ABSENCE_WORDS)) {
            Self::Missing
        } else {
            Self::Transient
        }
    }
}
