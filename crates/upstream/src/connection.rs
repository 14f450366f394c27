//! One JSON-RPC exchange over HTTP.

use std::{
    io::Read,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use rustls::CertificateError;
use serde_json::{Value, json};
use ureq::{Agent, ProxyProtocol, http::header, tls::TlsConfig};

use crate::{
    Endpoint, Options, environment,
    fault::{Fault, Kind},
    reply,
};

/// ureq panics on a deadline that the clock cannot hold.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

pub(crate) struct Call {
    pub(crate) method: &'static str,
    pub(crate) params: Value,
}

/// An HTTP reply whose status is a success.
pub(crate) struct Reply {
    /// What [`reply::answers`] reads.
    pub(crate) body: Vec<u8>,
    /// The pause that the headers ask for, in case the body has an error.
    pub(crate) retry_after: Duration,
}

pub(crate) struct Connection {
    agent: Agent,
    pub(crate) endpoint: Endpoint,
    options: Options,
    /// The variable that names the proxy in use. Messages show it in place of the proxy's URL, which may have secrets.
    proxy_variable: Option<&'static str>,
    /// Whether any request has succeeded, which shows that the URL is right.
    url_has_worked: AtomicBool,
}

impl Connection {
    /// Fails, with a message, if the environment names a proxy or certificates that are needed and cannot be used.
    pub(crate) fn new(endpoint: Endpoint, options: Options) -> Result<Self, String> {
        let (proxy_variable, proxy) = environment::proxy_for(&endpoint, environment::variable)?.unzip();
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but its successor takes minutes to build")]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto);
        if endpoint.is_https() || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https) {
            tls = tls.root_certs(environment::root_certificates()?);
        }
        let config = Agent::config_builder()
            .proxy(proxy)
            .tls_config(tls.build())
            .timeout_global(Some(options.timeout.min(LONGEST_TIMEOUT)))
            .http_status_as_error(false)
            // A redirect is not followed: requests go only to the URL that the operator gave.
            .max_redirects(0)
            .user_agent(concat!("erastate/", env!("CARGO_PKG_VERSION")));
        Ok(Self { agent: config.build().new_agent(), endpoint, options, proxy_variable, url_has_worked: false.into() })
    }

    /// Sends one call as it is, or several as a batch.
    pub(crate) fn send(&self, calls: &[Call]) -> Result<Reply, Fault> {
        let object = |id: usize, call: &Call| json!({ "jsonrpc": "2.0", "id": id, "method": call.method, "params": call.params });
        let json = match calls {
            [call] => object(1, call),
            _ => calls.iter().zip(1..).map(|(call, id)| object(id, call)).collect(),
        };
        self.post(json.to_string())
    }

    pub(crate) fn post(&self, json: String) -> Result<Reply, Fault> {
        let mut request = self.agent.post(self.endpoint.uri()).content_type("application/json");
        if let Some(credentials) = self.endpoint.authorization() {
            request = request.header(header::AUTHORIZATION, credentials);
        }
        let (head, stream) = request.send(json).map_err(|error| self.transport_fault(error))?.into_parts();

        // The limit is on what comes out of the decompressor.
        let (limit, mut body) = (self.options.max_reply_bytes, Vec::new());
        let read = stream.into_reader().take((limit as u64).saturating_add(1)).read_to_end(&mut body);
        let retry_after = reply::retry_after(&head.headers);
        if !head.status.is_success() {
            let url_has_worked = self.url_has_worked.load(Ordering::Relaxed);
            return Err(reply::http_error(head.status, &body, url_has_worked).with_pause(retry_after));
        }
        self.url_has_worked.store(true, Ordering::Relaxed);
        match read.map_err(|error| self.transport_fault(error.into()))? {
            length if length > limit => Err(Fault::new(Kind::Refused, format!("the reply is over {limit} bytes"))),
            _ => Ok(Reply { body, retry_after }),
        }
    }

    fn transport_fault(&self, error: ureq::Error) -> Fault {
        let mut fault = match error {
            ureq::Error::Timeout(_) => {
                Fault::new(Kind::Transient, format!("timed out after {:?}", self.options.timeout))
            }
            ureq::Error::Rustls(cause) => tls_fault(&cause),
            ureq::Error::Io(error) => match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(cause) => tls_fault(cause),
                None => Fault::new(Kind::Transient, error),
            },
            other => Fault::new(Kind::Transient, other),
        };
        if let Some(variable) = self.proxy_variable {
            fault.text = format!("through the proxy in {variable}: {}", fault.text);
        }
        fault
    }
}

fn tls_fault(cause: &rustls::Error) -> Fault {
    let advice = match cause {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "; to trust a private CA, name its PEM file in SSL_CERT_FILE"
        }
        _ => "",
    };
    Fault::new(Kind::Refused, format!("TLS failed: {cause}{advice}"))
}
