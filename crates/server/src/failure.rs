//! The errors that callers get. Their codes are those of JSON-RPC 2.0, EIP-1474 and geth.

use std::fmt::Display;

use alloy_primitives::{Bytes, hex};
use erastate_chain::{ErrorKind, ReadError};
use serde::Serialize;
use serde_json::Value;

/// The result of a method.
pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

const REVERTED: i32 = 3;
const EXPIRED_HISTORY: i32 = 4444;
const REFUSED: i32 = -32000;
const NOT_FOUND: i32 = -32001;
const UNAVAILABLE: i32 = -32002;
const OVER_LIMIT: i32 = -32005;
const REPLY_TOO_LARGE: i32 = -32008;
const BATCH_TOO_LONG: i32 = -32010;
const BATCH_REPLY_TOO_LARGE: i32 = -32011;
const INVALID_REQUEST: i32 = -32600;
const UNKNOWN_METHOD: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const INTERNAL: i32 = -32603;
const NOT_JSON: i32 = -32700;

/// A message may quote what the caller sent, and is cut to this many bytes.
const MESSAGE_BYTES: usize = 1024;

/// The `error` of a reply. An error of a chain, a state or a store converts into one, with the code that geth would give.
#[derive(Clone, Debug, Serialize)]
pub struct Failure {
    code: i32,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Value>,
    #[serde(skip)]
    is_busy: bool,
}

impl Failure {
    /// An error with a code of your own.
    pub fn new(code: i32, message: impl Display) -> Self {
        let mut message = message.to_string();
        message.truncate(message.floor_char_boundary(MESSAGE_BYTES));
        Self { code, message, data: None, is_busy: false }
    }

    /// Sets its `data`.
    #[must_use]
    pub fn with_data(self, data: impl Into<Value>) -> Self {
        Self { data: Some(data.into()), ..self }
    }

    pub(crate) fn no_notifications() -> Self {
        Self::new(UNKNOWN_METHOD, "notifications not supported over HTTP; connect with ws:// to the same port")
    }

    pub(crate) fn not_json() -> Self {
        Self::new(NOT_JSON, "Parse error")
    }

    /// A message is JSON, and neither a call nor a notification.
    pub(crate) fn invalid_request() -> Self {
        Self::new(INVALID_REQUEST, "Invalid request")
    }

    pub(crate) fn unknown_method() -> Self {
        Self::new(UNKNOWN_METHOD, "Method not found")
    }

    /// An argument is missing or malformed.
    pub fn invalid_params(message: impl Display) -> Self {
        Self::new(INVALID_PARAMS, message)
    }

    /// What the request names does not exist.
    pub fn not_found(message: impl Display) -> Self {
        Self::new(NOT_FOUND, message)
    }

    /// The request is well formed, and cannot be done.
    pub fn refused(message: impl Display) -> Self {
        Self::new(REFUSED, message)
    }

    /// The request asks for more than one of the [`Limits`](crate::Limits) allows.
    pub fn over_limit(message: impl Display) -> Self {
        Self::new(OVER_LIMIT, message)
    }

    /// The same request may succeed later.
    pub fn busy(reason: impl Display) -> Self {
        Self { is_busy: true, ..Self::over_limit(format_args!("the server is busy: {reason}; try again later")) }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub(crate) fn reply_too_large(limit: u32) -> Self {
        Self::new(REPLY_TOO_LARGE, "Response is too big").with_limit(limit)
    }

    pub(crate) fn batch_too_long(limit: u32) -> Self {
        Self::new(BATCH_TOO_LONG, "The batch request was too large").with_limit(limit)
    }

    pub(crate) fn batch_reply_too_large(limit: u32) -> Self {
        Self::new(BATCH_REPLY_TOO_LARGE, "The batch response was too large").with_limit(limit)
    }

    fn with_limit(self, limit: u32) -> Self {
        self.with_data(format!("Exceeded max limit of {limit}"))
    }

    /// A call reverted with this output.
    pub fn reverted(message: impl Display, output: Bytes) -> Self {
        Self::new(REVERTED, message).with_data(hex::encode_prefixed(output))
    }

    /// The fault is the server's or the store's.
    pub fn internal(message: impl Display) -> Self {
        Self::new(INTERNAL, message)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: ReadError> From<E> for Failure {
    fn from(error: E) -> Self {
        let code = match error.kind() {
            ErrorKind::NotFound => NOT_FOUND,
            ErrorKind::Pruned => UNAVAILABLE,
            ErrorKind::ExpiredHistory => EXPIRED_HISTORY,
            ErrorKind::Refused => REFUSED,
            _ => INTERNAL,
        };
        Self::new(code, error)
    }
}

impl std::error::Error for Failure {}
