//! Reads a node's replies: JSON-RPC results and errors, and HTTP errors.

use std::time::{Duration, SystemTime};

use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use ureq::http::{HeaderMap, StatusCode, header};

use crate::{
    Endpoint, ForwardError,
    fault::{Fault, Kind},
};

/// A longer body that is not JSON is a web page, whose words do not tell the cause of an error.
const LONGEST_PLAIN_ERROR: usize = 200;

/// A call's result, which is `None` for `null`.
pub(crate) type Answer<'a> = Result<Option<&'a RawValue>, Fault>;

/// A JSON-RPC response. Gateways also send errors that have no `id`, that are a string, or that are the whole body.
#[derive(Deserialize)]
struct Response<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<ErrorField>,
    code: Option<i64>,
    message: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum ErrorField {
    Text(String),
    Object { code: Option<i64>, message: Option<String>, data: Option<Value> },
}

struct RpcError<'a> {
    code: Option<i64>,
    message: &'a str,
    data: Option<&'a Value>,
}

impl<'a> Response<'a> {
    fn error(&self) -> Option<RpcError<'_>> {
        let (code, message, data) = match &self.error {
            Some(ErrorField::Object { code, message, data }) => (*code, message.as_ref(), data.as_ref()),
            Some(ErrorField::Text(message)) => (self.code, Some(message), None),
            None if self.result.is_none() => (self.code, Some(self.message.as_ref()?), None),
            None => return None,
        };
        Some(RpcError { code, message: message.map_or("", String::as_str), data })
    }

    fn answer(&self) -> Answer<'a> {
        match self.error() {
            Some(error) => Err(error.fault()),
            None if self.id.is_none() => Err(Fault::malformed("it has no id")),
            None => Ok(self.result),
        }
    }
}

impl RpcError<'_> {
    fn fault(&self) -> Fault {
        let text = match self.code {
            Some(code) => format!("error {code}: {}", self.message),
            None => format!("error: {}", self.message),
        };
        // Infura has sent the pause in both places.
        let seconds = |path| self.data?.pointer(path)?.as_f64();
        let fault = match seconds("/rate/backoff_seconds").or_else(|| seconds("/backoff_seconds")) {
            Some(seconds) => Fault::new(Kind::RateLimited, text).with_pause(duration(seconds)),
            None => Fault::new(Kind::of_error(self.code, self.message), text),
        };
        Fault { code: self.code, ..fault }
    }
}

/// The result of a lone call, or the node's own error with its code and data.
pub(crate) fn verbatim(body: &[u8], endpoint: &Endpoint) -> Result<Option<Box<RawValue>>, ForwardError> {
    let unanswered = |fault: Fault| ForwardError::Unanswered(endpoint.quote(&fault.text));
    let response = serde_json::from_slice::<Response<'_>>(body).map_err(|error| unanswered(Fault::malformed(error)))?;
    if let Some(RpcError { code: Some(code), message, data }) = response.error()
        && let Ok(code) = code.try_into()
    {
        return Err(ForwardError::Refused { code, message: endpoint.quote(message), data: data.cloned() });
    }
    Ok(response.answer().map_err(unanswered)?.map(RawValue::to_owned))
}

/// The answer to each of `calls` calls, in their order.
pub(crate) fn answers(body: &[u8], calls: usize) -> Result<Vec<Answer<'_>>, Fault> {
    if calls == 1 {
        return Ok(vec![serde_json::from_slice::<Response<'_>>(body).map_err(Fault::malformed)?.answer()]);
    }
    if body.trim_ascii_start().starts_with(b"{") {
        let response = serde_json::from_slice::<Response<'_>>(body).ok();
        return Err(unanswered(response.as_ref().and_then(Response::error)));
    }
    let responses: Vec<Response<'_>> = serde_json::from_slice(body).map_err(Fault::malformed)?;
    let (mut answers, mut batch_error) = (vec![None; calls], None);
    for response in &responses {
        let index = response.id.and_then(|id| id.get().parse::<usize>().ok()?.checked_sub(1));
        match index.and_then(|index| answers.get_mut(index)) {
            Some(answer) => *answer = Some(response.answer()),
            None => batch_error = batch_error.or_else(|| response.error()),
        }
    }
    // Geth refuses a large batch with an error for its first call alone, and some providers limit the rate that way.
    let fault = unanswered(batch_error.or_else(|| responses.iter().find_map(Response::error)));
    Ok(answers.into_iter().map(|answer| answer.unwrap_or_else(|| Err(fault.clone()))).collect())
}

/// The fault of a call in a batch that got no response of its own. Unless it is a rate limit, the batch is too large.
fn unanswered(error: Option<RpcError<'_>>) -> Fault {
    match error.map(|error| error.fault()) {
        Some(fault) if fault.kind == Kind::RateLimited || !fault.retry_after.is_zero() => fault,
        Some(fault) => Fault { kind: Kind::Refused, ..fault },
        None => Fault::new(Kind::Refused, "the batch was not answered in full"),
    }
}

/// The fault that an HTTP error stands for. `url_has_worked` is whether an earlier request to the URL succeeded.
pub(crate) fn http_error(status: StatusCode, body: &[u8], url_has_worked: bool) -> Fault {
    let status_kind = match status.as_u16() {
        429 => Kind::RateLimited,
        408 | 425 | 499 | 500 | 502..=504 | 506.. => Kind::Transient,
        401 | 413 => Kind::Refused,
        // Gateways send 403, 404 and the like while they throttle or are being deployed.
        _ if url_has_worked => Kind::Transient,
        _ => Kind::Refused,
    };
    let (response, text) = (serde_json::from_slice::<Response<'_>>(body).ok(), String::from_utf8_lossy(body));
    let error = response.as_ref().and_then(Response::error);
    let fault = match &error {
        Some(error) => error.fault(),
        None if body.len() <= LONGEST_PLAIN_ERROR => Fault::new(Kind::of_error(None, &text), text),
        None => Fault::new(Kind::Transient, text),
    };
    // Some servers send every JSON-RPC error with one of these statuses.
    let mirrors_error = matches!(status.as_u16(), 400 | 404 | 422 | 500);
    let kind = match fault.kind {
        kind if mirrors_error && error.is_some_and(|error| error.code.is_some()) => kind,
        Kind::Expired if mirrors_error => Kind::Expired,
        Kind::Missing if status == StatusCode::BAD_REQUEST => Kind::Missing,
        Kind::RateLimited => Kind::RateLimited,
        _ => status_kind,
    };
    let separator = if fault.text.is_empty() { "" } else { ": " };
    Fault { kind, text: format!("HTTP {status}{separator}{}", fault.text), ..fault }
}

/// The pause that `Retry-After` asks for. A date counts from the reply's own `Date`, since our clock may differ.
pub(crate) fn retry_after(headers: &HeaderMap) -> Duration {
    let text = |name| headers.get(name)?.to_str().ok();
    let date = |name| httpdate::parse_http_date(text(name)?).ok();
    let until_date =
        || date(header::RETRY_AFTER)?.duration_since(date(header::DATE).unwrap_or_else(SystemTime::now)).ok();
    text(header::RETRY_AFTER).and_then(|text| text.parse().ok()).map(duration).or_else(until_date).unwrap_or_default()
}

/// Zero for a negative number, and the longest duration for one that is too large.
fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)
}
