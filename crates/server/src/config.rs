//! What a server is started with.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    panic::RefUnwindSafe,
    sync::Arc,
};

use http::{
    HeaderMap, HeaderValue, Method, Uri,
    header::{CONTENT_TYPE, HOST, ORIGIN},
};
use tower_http::cors::{AllowOrigin, CorsLayer};

use crate::{Error, Limits, MaxLag};

/// Where a server listens, and whom it allows how much.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) address: SocketAddr,
    pub(crate) limits: Limits,
    pub(crate) max_lag: MaxLag,
    pub(crate) more_metrics: Vec<MoreMetrics>,
    origins: Vec<String>,
}

/// Appends to the page of metrics.
#[derive(Clone)]
pub(crate) struct MoreMetrics(pub(crate) Arc<WriteMetrics>);

type WriteMetrics = dyn Fn(&mut String) -> fmt::Result + Send + Sync + RefUnwindSafe;

impl fmt::Debug for MoreMetrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MoreMetrics")
    }
}

impl Default for Config {
    /// `127.0.0.1:8545`, the default limits, and no web page as a caller.
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::LOCALHOST, 8545).into(),
            limits: Limits::default(),
            max_lag: MaxLag::DEFAULT,
            more_metrics: Vec::new(),
            origins: Vec::new(),
        }
    }
}

impl Config {
    /// Sets the address to listen on. With port 0 the system chooses one.
    #[must_use]
    pub fn listen(self, address: SocketAddr) -> Self {
        Self { address, ..self }
    }

    /// Sets the limits.
    #[must_use]
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// The limits that are set, for [methods of your own](crate::Methods) to keep to.
    pub fn current_limits(&self) -> Limits {
        self.limits
    }

    /// Sets how far the chain may lag before `/ready` fails.
    #[must_use]
    pub fn max_lag(self, max_lag: MaxLag) -> Self {
        Self { max_lag, ..self }
    }

    /// Has `write` append metrics of your own to each page of `/metrics`, as OpenMetrics text without its last line.
    #[must_use]
    pub fn more_metrics(
        mut self,
        write: impl Fn(&mut String) -> fmt::Result + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        self.more_metrics.push(MoreMetrics(Arc::new(write)));
        self
    }

    /// Sets the origins, such as `https://app.example`, whose pages a browser lets call the server. `*` is any.
    #[must_use]
    pub fn cors(self, origins: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { origins: origins.into_iter().map(Into::into).collect(), ..self }
    }

    pub(crate) fn origins(&self) -> Result<Origins, Error> {
        let named = self.origins.iter().filter(|text| *text != "*");
        let named: Vec<_> =
            named.map(|text| origin(text).ok_or_else(|| Error::Origin(text.clone()))).collect::<Result<_, _>>()?;
        Ok(if named.len() < self.origins.len() { Origins::Any } else { Origins::Named(named) })
    }
}

/// The web pages that may call.
pub(crate) enum Origins {
    Any,
    Named(Vec<HeaderValue>),
}

impl Origins {
    pub(crate) fn cors_layer(&self) -> Option<CorsLayer> {
        let allowed = match self {
            Self::Any => AllowOrigin::any(),
            Self::Named(named) if named.is_empty() => return None,
            Self::Named(named) => AllowOrigin::list(named.clone()),
        };
        Some(
            CorsLayer::new()
                .allow_methods([Method::GET, Method::POST])
                .allow_headers([CONTENT_TYPE])
                .allow_origin(allowed),
        )
    }

    /// Whether a request is from no page, from an allowed one, or from the server's own origin. A browser opens a WebSocket
    /// for any page, so the server must ask this itself.
    pub(crate) fn allow(&self, headers: &HeaderMap) -> bool {
        let (Self::Named(named), Some(origin)) = (self, headers.get(ORIGIN)) else { return true };
        let authority = origin.to_str().ok().and_then(|origin| Some(origin.split_once("://")?.1));
        named.contains(origin) || authority.zip(headers.get(HOST)).is_some_and(|(authority, host)| host == authority)
    }
}

/// An origin as a browser sends it: in lower case, and with no path.
fn origin(text: &str) -> Option<HeaderValue> {
    let uri: Uri = text.trim().to_ascii_lowercase().parse().ok()?;
    let is_bare = uri.path() == "/" && uri.query().is_none() && !text.contains('*');
    format!("{}://{}", uri.scheme()?, uri.authority()?).parse().ok().filter(|_| is_bare)
}
