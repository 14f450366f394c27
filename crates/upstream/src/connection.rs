//! One JSON-RPC exchange over HTTP.

use std::{io::Read, sync::Arc, time::Duration};

use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use ureq::{
    Agent,
    http::{HeaderMap, StatusCode, header},
    tls::TlsConfig,
};

use crate::{
    Endpoint, Options,
    fault::{Fault, Kind},
};

/// ureq panics on a deadline that the clock cannot hold.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

pub(crate) struct Call {
    pub(crate) method: &'static str,
    pub(crate) params: Value,
}

/// A call's result, which is `None` for `null`.
pub(crate) type Answer<'a> = Result<Option<&'a RawValue>, Fault>;

#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    id: &'a RawValue,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<ErrorObject>,
}

#[derive(Deserialize)]
struct ErrorObject {
    code: i64,
    #[serde(default)]
    message: String,
}

impl<'a> Reply<'a> {
    fn answer(&self) -> Answer<'a> {
        self.error.as_ref().map_or(Ok(self.result), |error| Err(Fault::rpc(error.code, &error.message)))
    }
}

pub(crate) struct Connection {
    agent: Agent,
    pub(crate) endpoint: Endpoint,
    options: Options,
}

impl Connection {
    pub(crate) fn new(endpoint: Endpoint, options: Options) -> Self {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but its successor takes minutes to build")]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let config = Agent::config_builder()
            .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(crypto).build())
            .timeout_global(Some(options.timeout.min(LONGEST_TIMEOUT)))
            .http_status_as_error(false)
            // Requests go only where the operator sent them.
            .max_redirects(0)
            .user_agent(concat!("erastate/", env!("CARGO_PKG_VERSION")));
        let config = if endpoint.is_loopback() { config.proxy(None) } else { config };
        Self { agent: config.build().new_agent(), endpoint, options }
    }

    /// Sends one call as it is, or several as a batch, and returns the body that [`answers`] reads.
    pub(crate) fn send(&self, calls: &[Call]) -> Result<Vec<u8>, Fault> {
        let object = |id: usize, call: &Call| json!({ "jsonrpc": "2.0", "id": id, "method": call.method, "params": call.params });
        let json = match calls {
            [call] => object(1, call),
            _ => calls.iter().zip(1..).map(|(call, id)| object(id, call)).collect(),
        };
        let mut request = self.agent.post(self.endpoint.uri()).content_type("application/json");
        if let Some(credentials) = self.endpoint.authorization() {
            request = request.header(header::AUTHORIZATION, credentials);
        }
        let (head, body) = request.send(json.to_string()).map_err(|error| self.broken(error))?.into_parts();

        // The limit is on what comes out of the decompressor.
        let (limit, mut bytes) = (self.options.max_reply_bytes, Vec::new());
        let read = body.into_reader().take((limit as u64).saturating_add(1)).read_to_end(&mut bytes);
        if !head.status.is_success() {
            return Err(rejected(head.status, &head.headers, &bytes));
        }
        match read.map_err(|error| self.broken(error.into()))? {
            length if length > limit => Err(Fault::new(Kind::Refused, format!("the reply is over {limit} bytes"))),
            _ => Ok(bytes),
        }
    }

    fn broken(&self, error: ureq::Error) -> Fault {
        let tls = |cause: &rustls::Error| Fault::new(Kind::Refused, format!("TLS failed: {cause}"));
        match error {
            ureq::Error::Timeout(_) => {
                Fault::new(Kind::Transient, format!("timed out after {:?}", self.options.timeout))
            }
            ureq::Error::Rustls(cause) => tls(&cause),
            ureq::Error::Io(error) => match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(cause) => tls(cause),
                None => Fault::new(Kind::Transient, error),
            },
            other => Fault::new(Kind::Transient, other),
        }
    }
}

fn rejected(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Fault {
    let kind = match status.as_u16() {
        408 | 425 | 429 | 500 | 502..=504 | 506.. => Kind::Transient,
        _ => Kind::Refused,
    };
    let error = serde_json::from_slice(body).ok().and_then(|reply: Reply<'_>| reply.answer().err());
    let fault = match (status.as_u16(), error) {
        // Some servers mirror each JSON-RPC error in the status.
        (400 | 404 | 500, Some(error)) => error,
        (_, Some(error)) => Fault::new(kind, format!("HTTP {status}: {}", error.text)),
        (_, None) if body.is_empty() => Fault::new(kind, format!("HTTP {status}")),
        (_, None) => Fault::new(kind, format!("HTTP {status}: {}", String::from_utf8_lossy(body))),
    };
    let seconds = headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
    Fault { retry_after: Duration::from_secs(seconds.unwrap_or(0)), ..fault }
}

/// The answer to each of `calls` calls, in their order.
pub(crate) fn answers(body: &[u8], calls: usize) -> Result<Vec<Answer<'_>>, Fault> {
    if calls == 1 {
        return Ok(vec![serde_json::from_slice::<Reply<'_>>(body).map_err(Fault::malformed)?.answer()]);
    }
    if body.trim_ascii_start().starts_with(b"{") {
        return Err(Fault::new(Kind::Refused, "the batch was refused"));
    }
    let replies: Vec<Reply<'_>> = serde_json::from_slice(body).map_err(Fault::malformed)?;
    let mut answers: Vec<_> = (0..calls).map(|_| Err(Fault::new(Kind::Refused, "the batch was cut short"))).collect();
    for reply in replies {
        let index = reply.id.get().parse().ok().and_then(|id: usize| id.checked_sub(1));
        if let Some(answer) = index.and_then(|index| answers.get_mut(index)) {
            *answer = reply.answer();
        }
    }
    Ok(answers)
}
