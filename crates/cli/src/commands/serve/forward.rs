//! `--forward`: passing listed methods to the operator's node.

use std::sync::Arc;

use erastate_rpc::{Failure, Methods};
use erastate_upstream::{Endpoint, ForwardError, Options, Upstream};
use serde_json::value::RawValue;

use crate::node_url::UrlParser;

/// A call that waits for the node takes a thread of the light calls, so a node that hangs must not get them all.
const CALLS_AT_ONCE: usize = 16;

#[derive(clap::Args)]
pub(super) struct Forward {
    /// The node that gets the calls to --forward-methods [default: none]
    #[arg(long, value_name = "URL", value_parser = UrlParser)]
    forward: Option<Endpoint>,
    /// The methods that it gets, in place of any of the server's own
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = method)]
    #[arg(default_value = "eth_sendRawTransaction,eth_sendRawTransactionSync")]
    forward_methods: Vec<&'static str>,
}

fn method(name: &str) -> Result<&'static str, &'static str> {
    let name = name.trim();
    let is_name = name.contains('_') && name.bytes().all(|byte| byte == b'_' || byte.is_ascii_alphanumeric());
    if is_name { Ok(name.to_owned().leak()) } else { Err("expected a method's whole name, such as txpool_status") }
}

impl Forward {
    pub(super) fn methods(&self) -> Methods<()> {
        let mut methods = Methods::new(());
        let Some(endpoint) = &self.forward else {
            return methods;
        };
        let node =
            Arc::new(Node { upstream: Upstream::new(endpoint.clone(), Options::default()), calls: Arc::default() });
        for &name in &self.forward_methods {
            let node = node.clone();
            methods.add(name, move |(), params| node.call(name, params));
        }
        methods
    }
}

struct Node {
    upstream: Upstream,
    /// Each call that is under way holds a clone.
    calls: Arc<()>,
}

impl Node {
    fn call(&self, method: &str, params: Vec<Box<RawValue>>) -> Result<Option<Box<RawValue>>, Failure> {
        let call = self.calls.clone();
        if Arc::strong_count(&call) > CALLS_AT_ONCE + 1 {
            return Err(Failure::busy("too many calls wait for the node"));
        }
        self.upstream.forward(method, &params).map_err(|error| match error {
            ForwardError::Refused { code, message, data: Some(data) } => Failure::new(code, message).with_data(data),
            ForwardError::Refused { code, message, .. } => Failure::new(code, message),
            other => {
                tracing::warn!(method, error = %other, "cannot forward a call");
                Failure::internal(other)
            }
        })
    }
}
