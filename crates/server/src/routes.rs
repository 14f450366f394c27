//! What an HTTP request gets: `/health`, `/ready`, `/metrics`, a WebSocket, or JSON-RPC.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use http::{
    HeaderMap, HeaderValue, Method, Request, Response, StatusCode,
    header::{CONNECTION, CONTENT_TYPE, UPGRADE},
    request::Parts,
};
use http_body_util::BodyExt;
use hyper::body::{Body, Bytes, Incoming};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;

use crate::{
    Limits,
    buffer::{Buffer, Content, Full},
    config::Origins,
    connection::Connection,
    dispatch::Dispatcher,
    failure::Failure,
    follower::Health,
    memory::Memory,
    metrics::Metrics,
    protocol,
};

type HttpResponse = Response<Content>;

/// The media types of a request. A web page can send none of them unless CORS allows it.
const REQUEST_TYPES: [&str; 3] = ["application/json", "application/json-rpc", "application/jsonrequest"];

const TEXT: &str = "text/plain";
const JSON: &str = "application/json; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) struct Routes {
    pub(crate) limits: Limits,
    pub(crate) origins: Origins,
    pub(crate) health: Arc<Health>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) memory: Arc<Memory>,
    pub(crate) dispatcher: Dispatcher,
    /// What is left of the limit on subscriptions.
    pub(crate) subscriptions: Arc<Semaphore>,
}

impl Routes {
    pub(crate) async fn answer(&self, request: Request<Incoming>, connection: &Connection) -> HttpResponse {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let is_bare = request.uri().query().is_none_or(str::is_empty) && request.body().is_end_stream();
        let is_upgrade =
            request.headers().get(UPGRADE).is_some_and(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"));
        match request.uri().path() {
            // An operator needs these four most when every connection is taken.
            "/health" if is_read => connection.work(async { self.health() }).await,
            "/ready" if is_read => connection.work(async { self.readiness() }).await,
            "/metrics" if is_read => connection.work(self.metrics()).await,
            // Load balancers probe a node like this.
            "/" if is_read && is_bare && !is_upgrade => connection.work(async { HttpResponse::default() }).await,
            _ if !connection.is_admitted => {
                self.metrics.count_refusal();
                let message = format!("too many connections: the limit is {}", self.limits.connections);
                refusal(StatusCode::TOO_MANY_REQUESTS, &Failure::over_limit(message))
            }
            _ if is_read && is_upgrade => self.upgrade(&request, connection),
            _ => {
                let (head, body) = request.into_parts();
                match self.read(body).await {
                    Ok(body) => connection.work(self.call(&head, body)).await,
                    Err((status, failure)) => refusal(status, self.metrics.count(&failure)),
                }
            }
        }
    }

    fn upgrade(&self, request: &Request<Incoming>, connection: &Connection) -> HttpResponse {
        if !self.origins.allow(request.headers()) {
            return refusal(
                StatusCode::FORBIDDEN,
                &Failure::refused("the page's origin is not among those that may call"),
            );
        }
        let accepted = create_response_with_body(request, Content::default);
        connection.is_upgraded.store(accepted.is_ok(), Relaxed);
        accepted.unwrap_or_else(|error| refusal(StatusCode::BAD_REQUEST, &Failure::refused(error)))
    }

    async fn read(&self, mut body: Incoming) -> Result<Bytes, (StatusCode, Failure)> {
        let limit = self.limits.body_bytes;
        let too_large = || {
            let message = format!("the request is too large: the limit is {limit} bytes");
            (StatusCode::PAYLOAD_TOO_LARGE, Failure::over_limit(message))
        };
        if body.size_hint().lower() > limit.into() {
            return Err(too_large());
        }
        let mut whole = Buffer::new(&self.memory, limit as usize);
        while let Some(frame) = body.frame().await {
            let unreadable =
                |error| (StatusCode::BAD_REQUEST, Failure::refused(format!("cannot read the request: {error}")));
            match whole.push(frame.map_err(unreadable)?.data_ref().map_or(&[], |data| data)) {
                Ok(()) => {}
                Err(Full::PastLimit) => return Err(too_large()),
                Err(Full::NoMemory(failure)) => return Err((StatusCode::TOO_MANY_REQUESTS, failure)),
            }
        }
        Ok(whole.into_bytes())
    }

    async fn call(&self, head: &Parts, body: Bytes) -> HttpResponse {
        if head.method != Method::POST {
            response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "JSON-RPC needs the method POST\n".to_owned())
        } else if !is_json(&head.headers) {
            response(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                TEXT,
                "JSON-RPC needs Content-Type: application/json\n".to_owned(),
            )
        } else if !protocol::is_request(&body) {
            response(StatusCode::BAD_REQUEST, JSON, protocol::refusal(&Failure::not_json()))
        } else {
            response(StatusCode::OK, JSON, self.dispatcher.answer(body, self.limits, None).await)
        }
    }

    fn health(&self) -> HttpResponse {
        let standing = (self.health.standing)();
        verdict("healthy", json!({ "number": standing.number, "hash": standing.hash }), self.health.problem())
    }

    fn readiness(&self) -> HttpResponse {
        let standing = (self.health.standing)();
        let report = json!({
            "number": standing.number,
            "hash": standing.hash,
            "nodeHead": standing.sync.source_head,
            "lagBlocks": standing.lag_blocks(),
            "lagSeconds": standing.lag_time.map(|time| time.as_secs()),
        });
        verdict("ready", report, self.health.unreadiness(&standing))
    }

    async fn metrics(&self) -> HttpResponse {
        let metrics = self.metrics.clone();
        match tokio::task::spawn_blocking(move || metrics.encode()).await {
            Ok(Ok(text)) => response(StatusCode::OK, OPEN_METRICS, text),
            _ => refusal(StatusCode::INTERNAL_SERVER_ERROR, &Failure::internal("cannot write the metrics")),
        }
    }
}

/// `report`, with whether the server is as `name` says, and if not, why.
fn verdict(name: &str, mut report: Value, problem: Option<String>) -> HttpResponse {
    report[name] = problem.is_none().into();
    let Some(problem) = problem else { return response(StatusCode::OK, JSON, report.to_string()) };
    report["error"] = problem.into();
    response(StatusCode::SERVICE_UNAVAILABLE, JSON, report.to_string())
}

/// Parameters such as `charset` say nothing about JSON, which is always UTF-8.
fn is_json(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|given| REQUEST_TYPES.iter().any(|known| given.trim().eq_ignore_ascii_case(known)))
}

fn response(status: StatusCode, content_type: &'static str, body: impl Into<Content>) -> HttpResponse {
    let mut response = HttpResponse::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// The reply to a request that was not read, so that its id is unknown and its connection cannot go on.
fn refusal(status: StatusCode, failure: &Failure) -> HttpResponse {
    let mut response = response(status, JSON, protocol::refusal(failure));
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
