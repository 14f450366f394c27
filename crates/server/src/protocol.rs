//! JSON-RPC 2.0: calls, notifications and batches. An id is any scalar, and goes back as it was written.

use hyper::body::Bytes;
use serde_json::value::RawValue;

use crate::{
    Limits,
    buffer::Buffer,
    failure::{Failure, Result},
    methods::Unanswered,
    object::{Object, is_object},
};

const VERSION: &str = "2.0";
const NULL: Bytes = Bytes::from_static(b"null");

/// Whether `body` begins as a message or a batch does.
pub(crate) fn is_request(body: &[u8]) -> bool {
    matches!(body.trim_ascii_start().first(), Some(b'{' | b'['))
}

/// A request without its notifications. None of the server's own methods changes anything, so one whose result is
/// unwanted need not run.
pub(crate) enum Request {
    Single(Option<Message>),
    Batch(Vec<Message>),
}

/// Its JSON is a part of the request's body.
pub(crate) struct Message {
    pub(crate) id: Bytes,
    /// `None` if the message is neither a call nor a notification.
    pub(crate) call: Option<Call>,
}

pub(crate) struct Call {
    pub(crate) method: String,
    pub(crate) params: Option<Bytes>,
}

impl Request {
    pub(crate) fn read(body: &Bytes, limits: &Limits) -> Result<Self> {
        if !body.trim_ascii_start().starts_with(b"[") {
            return Ok(Self::Single(Message::read(
                body,
                serde_json::from_slice(body).map_err(|_| Failure::not_json())?,
            )));
        }
        let messages: Vec<&RawValue> = serde_json::from_slice(body).map_err(|_| Failure::not_json())?;
        match messages.len() {
            0 => Err(Failure::invalid_request()),
            length if length > limits.batch_length as usize => Err(Failure::batch_too_long(limits.batch_length)),
            _ => Ok(Self::Batch(messages.into_iter().filter_map(|json| Message::read(body, json)).collect())),
        }
    }
}

impl Message {
    /// `None` for a notification.
    fn read(body: &Bytes, json: &RawValue) -> Option<Self> {
        let (without_id, share) =
            (Self { id: NULL, call: None }, |json: &RawValue| body.slice_ref(json.get().as_bytes()));
        let Ok(mut object) = serde_json::from_str::<Object<'_>>(json.get()) else { return Some(without_id) };
        let id = match object.raw("id") {
            Ok(id) if id.is_none_or(|id| !is_object(id) && !id.get().starts_with('[')) => id.map(share),
            _ => return Some(without_id),
        };
        match (object.required::<String>("jsonrpc"), object.required("method"), object.raw("params")) {
            (Ok(version), Ok(method), Ok(params)) if version == VERSION => {
                Some(Self { id: id?, call: Some(Call { method, params: params.map(share) }) })
            }
            _ => Some(id.map_or(without_id, |id| Self { id, call: None })),
        }
    }
}

/// Writes the reply to the call `id`, in which `write` gives the value of `member`: `result` or `error`.
pub(crate) fn write_reply(
    mut reply: Buffer,
    id: &[u8],
    member: &str,
    write: impl FnOnce(&mut Buffer) -> Result<(), Unanswered>,
) -> Result<Buffer, Unanswered> {
    let start = [br#"{"jsonrpc":"2.0","id":"#, id, b",\"", member.as_bytes(), b"\":"];
    start.into_iter().try_for_each(|part| reply.push(part))?;
    write(&mut reply)?;
    reply.push(b"}")?;
    Ok(reply)
}

/// The reply to a request that fails as a whole, and so has no id.
pub(crate) fn refusal(failure: &Failure) -> String {
    let error = serde_json::to_string(failure).expect("a failure is plain JSON");
    format!(r#"{{"jsonrpc":"2.0","id":null,"error":{error}}}"#)
}
