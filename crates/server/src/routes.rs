//! What an HTTP request gets: `/health`, `/metrics`, or JSON-RPC.

use std::sync::Arc;

use http::{
    HeaderMap, HeaderValue, Method, Request, Response, StatusCode,
    header::{CONNECTION, CONTENT_TYPE},
    request::Parts,
};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Body, Bytes, Incoming};
use serde_json::json;

use crate::{
    Limits, connection::Connection, failure::Failure, follower::Health, methods::MeteredMethods, metrics::Metrics,
    protocol,
};

type HttpResponse = Response<Full<Bytes>>;

/// The media types of a request. A web page can send none of them unless CORS allows it.
const REQUEST_TYPES: [&str; 3] = ["application/json", "application/json-rpc", "application/jsonrequest"];

const TEXT: &str = "text/plain";
const JSON: &str = "application/json; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) struct Routes {
    limits: Limits,
    health: Arc<Health>,
    metrics: Arc<Metrics>,
    methods: MeteredMethods,
}

impl Routes {
    pub(crate) fn new(methods: MeteredMethods, metrics: Metrics, limits: Limits, health: Arc<Health>) -> Self {
        Self { limits, health, metrics: Arc::new(metrics), methods }
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    pub(crate) async fn answer(&self, request: Request<Incoming>, connection: &Connection) -> HttpResponse {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let is_bare = request.uri().query().is_none_or(str::is_empty) && request.body().is_end_stream();
        match request.uri().path() {
            // An operator needs these three most when every connection is taken.
            "/health" if is_read => connection.work(async { self.health() }).await,
            "/metrics" if is_read => connection.work(self.metrics()).await,
            // Load balancers probe a node like this.
            "/" if is_read && is_bare => connection.work(async { HttpResponse::default() }).await,
            _ if !connection.is_admitted => {
                let message = format!("too many connections: the limit is {}", self.limits.connections);
                refusal(StatusCode::TOO_MANY_REQUESTS, Failure::over_limit(message))
            }
            _ => {
                let (head, body) = request.into_parts();
                match self.read(body).await {
                    Ok(body) => connection.work(self.call(&head, &body)).await,
                    Err((status, failure)) => refusal(status, failure),
                }
            }
        }
    }

    async fn read(&self, body: Incoming) -> Result<Bytes, (StatusCode, Failure)> {
        let limit = self.limits.body_bytes;
        let too_large = || {
            let message = format!("the request is too large: the limit is {limit} bytes");
            (StatusCode::PAYLOAD_TOO_LARGE, Failure::over_limit(message))
        };
        if body.size_hint().lower() > limit.into() {
            return Err(too_large());
        }
        match Limited::new(body, limit as usize).collect().await {
            Ok(body) => Ok(body.to_bytes()),
            Err(error) if error.is::<LengthLimitError>() => Err(too_large()),
            Err(error) => Err((StatusCode::BAD_REQUEST, Failure::refused(format!("cannot read the request: {error}")))),
        }
    }

    async fn call(&self, head: &Parts, body: &[u8]) -> HttpResponse {
        if head.method != Method::POST {
            response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "JSON-RPC needs the method POST\n".into())
        } else if !is_json(&head.headers) {
            response(StatusCode::UNSUPPORTED_MEDIA_TYPE, TEXT, "JSON-RPC needs Content-Type: application/json\n".into())
        } else if !protocol::is_request(body) {
            response(StatusCode::BAD_REQUEST, JSON, protocol::refusal(Failure::not_json()))
        } else {
            response(StatusCode::OK, JSON, protocol::answer(&self.methods, &self.limits, body).await)
        }
    }

    fn health(&self) -> HttpResponse {
        let head = (self.health.head)();
        let mut report = json!({ "healthy": true, "number": head.number, "hash": head.hash });
        let Some(problem) = self.health.problem() else { return response(StatusCode::OK, JSON, report.to_string()) };
        (report["healthy"], report["error"]) = (false.into(), problem.into());
        response(StatusCode::SERVICE_UNAVAILABLE, JSON, report.to_string())
    }

    async fn metrics(&self) -> HttpResponse {
        let metrics = self.metrics.clone();
        match tokio::task::spawn_blocking(move || metrics.encode()).await {
            Ok(Ok(text)) => response(StatusCode::OK, OPEN_METRICS, text),
            _ => refusal(StatusCode::INTERNAL_SERVER_ERROR, Failure::internal("cannot write the metrics")),
        }
    }
}

/// Parameters such as `charset` say nothing about JSON, which is always UTF-8.
fn is_json(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|given| REQUEST_TYPES.iter().any(|known| given.trim().eq_ignore_ascii_case(known)))
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> HttpResponse {
    let mut response = HttpResponse::new(Full::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// The reply to a request that was not read, so that its id is unknown and its connection cannot go on.
fn refusal(status: StatusCode, failure: Failure) -> HttpResponse {
    let mut response = response(status, JSON, protocol::refusal(failure));
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
