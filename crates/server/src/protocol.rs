//! JSON-RPC 2.0: calls, notifications and batches. An id is any scalar, and goes back as it was written.

use serde::Serialize;
use serde_json::value::RawValue;

use crate::{
    Limits,
    failure::{Failure, Result},
    methods::MeteredMethods,
    object::{Object, is_object},
};

const VERSION: &str = "2.0";

/// Whether `body` begins as a message or a batch does.
pub(crate) fn is_request(body: &[u8]) -> bool {
    matches!(body.trim_ascii_start().first(), Some(b'{' | b'['))
}

/// The reply to a message or a batch. It is empty if there were only notifications.
pub(crate) async fn answer(methods: &MeteredMethods, limits: &Limits, body: &[u8]) -> String {
    let reply = if body.trim_ascii_start().starts_with(b"[") {
        answer_batch(methods, limits, body).await
    } else {
        match serde_json::from_slice(body) {
            Ok(message) => Ok(answer_message(methods, limits, message).await.unwrap_or_default()),
            Err(_) => Err(Failure::not_json()),
        }
    };
    reply.unwrap_or_else(refusal)
}

/// The reply to a request that fails as a whole, and so has no id.
pub(crate) fn refusal(failure: Failure) -> String {
    reply(RawValue::NULL, Err(failure))
}

/// Runs the calls one after another.
async fn answer_batch(methods: &MeteredMethods, limits: &Limits, body: &[u8]) -> Result<String> {
    let messages: Vec<&RawValue> = serde_json::from_slice(body).map_err(|_| Failure::not_json())?;
    if messages.is_empty() {
        return Err(Failure::invalid_request());
    }
    if messages.len() > limits.batch_length as usize {
        return Err(Failure::batch_too_long(limits.batch_length));
    }
    let mut replies = String::new();
    for message in messages {
        let Some(reply) = answer_message(methods, limits, message).await else { continue };
        replies.push(if replies.is_empty() { '[' } else { ',' });
        if replies.len() + reply.len() + "]".len() > limits.response_bytes as usize {
            return Err(Failure::batch_reply_too_large(limits.response_bytes));
        }
        replies.push_str(&reply);
    }
    if !replies.is_empty() {
        replies.push(']');
    }
    Ok(replies)
}

async fn answer_message(methods: &MeteredMethods, limits: &Limits, json: &RawValue) -> Option<String> {
    let (id, outcome) = match Message::read(json) {
        Message::Call { id, method, params } => (id, methods.call(&method, params).await),
        Message::Invalid { id } => (id, Err(Failure::invalid_request())),
        // None of the server's own methods changes anything, so one whose result is unwanted need not run.
        Message::Notification => return None,
    };
    let (whole, limit) = (reply(id, outcome), limits.response_bytes);
    Some(if whole.len() <= limit as usize { whole } else { reply(id, Err(Failure::reply_too_large(limit))) })
}

enum Message<'a> {
    Call { id: &'a RawValue, method: String, params: Option<&'a RawValue> },
    Notification,
    Invalid { id: &'a RawValue },
}

impl<'a> Message<'a> {
    fn read(json: &'a RawValue) -> Self {
        let without_id = Self::Invalid { id: RawValue::NULL };
        let Ok(mut object) = serde_json::from_str::<Object<'a>>(json.get()) else { return without_id };
        let id = match object.raw("id") {
            Ok(id) if id.is_none_or(|id| !is_object(id) && !id.get().starts_with('[')) => id,
            _ => return without_id,
        };
        match (object.required::<String>("jsonrpc"), object.required("method"), object.raw("params")) {
            (Ok(version), Ok(method), Ok(params)) if version == VERSION => {
                id.map_or(Self::Notification, |id| Self::Call { id, method, params })
            }
            _ => id.map_or(without_id, |id| Self::Invalid { id }),
        }
    }
}

fn reply(id: &RawValue, outcome: Result<Box<RawValue>>) -> String {
    #[derive(Serialize)]
    struct Reply<'a> {
        jsonrpc: &'static str,
        id: &'a RawValue,
        #[serde(skip_serializing_if = "Option::is_none")]
        result: Option<&'a RawValue>,
        #[serde(skip_serializing_if = "Option::is_none")]
        error: Option<&'a Failure>,
    }

    let reply = Reply { jsonrpc: VERSION, id, result: outcome.as_deref().ok(), error: outcome.as_ref().err() };
    serde_json::to_string(&reply).expect("a reply has only text, numbers and finished JSON")
}
