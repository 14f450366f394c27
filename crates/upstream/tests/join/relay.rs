//! A peer on loopback: a real server, behind a relay that notes each call and can change its answer.

use std::sync::Arc;

use erastate_chain::Chain;
use erastate_server::{Config, Failure, Methods, Params, Server};
use parking_lot::Mutex;
use serde_json::{Value, json, value::RawValue};

pub(crate) const ANCHOR: &str = "erastate_getAnchor";
pub(crate) const ACCOUNTS: &str = "erastate_getAccountRange";
pub(crate) const SLOTS: &str = "erastate_getStorageRanges";
pub(crate) const CODE: &str = "erastate_getByteCodes";

/// The relay puts this budget in each call, so that a small state takes many.
const BUDGET: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Call {
    pub(crate) method: &'static str,
    pub(crate) params: Vec<Value>,
}

pub(crate) struct Relay {
    pub(crate) url: String,
    calls: Arc<Mutex<Vec<Call>>>,
    _servers: [Server; 2],
}

struct AnyParams(Vec<Value>);

impl Params for AnyParams {
    fn from_list(list: &[&RawValue]) -> Result<Self, Failure> {
        Ok(Self(list.iter().map(|json| serde_json::from_str(json.get()).unwrap()).collect()))
    }
}

impl Relay {
    pub(crate) fn honest(chain: &Chain) -> Self {
        Self::editing(chain, |_, _| Ok(()))
    }

    /// `edit` sees each call that has a result, on that call's own thread.
    pub(crate) fn editing(
        chain: &Chain,
        edit: impl Fn(&Call, &mut Value) -> Result<(), Failure> + Send + Sync + 'static,
    ) -> Self {
        let config = || Config::default().listen("127.0.0.1:0".parse().unwrap());
        let (server, calls) = (Server::start(chain.clone(), config()).unwrap(), Arc::<Mutex<Vec<_>>>::default());
        let mut methods = Methods::new((server.url(), calls.clone(), edit));
        for method in [ANCHOR, ACCOUNTS, SLOTS, CODE] {
            methods.add(method, move |(url, calls, edit), AnyParams(mut params)| {
                params.last_mut().filter(|_| method != ANCHOR).into_iter().for_each(|bytes| *bytes = json!(BUDGET));
                let call = Call { method, params };
                calls.lock().push(call.clone());
                let mut result = forward(url, &call)?;
                edit(&call, &mut result).map(|()| result)
            });
        }
        let relay = Server::start_with(chain.clone(), config(), methods).unwrap();
        Self { url: relay.url(), calls, _servers: [relay, server] }
    }

    /// The calls so far for ranges and code.
    pub(crate) fn fetches(&self) -> Vec<Call> {
        self.calls.lock().iter().filter(|call| call.method != ANCHOR).cloned().collect()
    }
}

fn forward(url: &str, Call { method, params }: &Call) -> Result<Value, Failure> {
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    let reply = ureq::post(url).content_type("application/json").send(request.to_string());
    let text = reply.and_then(|mut reply| reply.body_mut().read_to_string()).map_err(Failure::internal)?;
    let mut reply: Value = serde_json::from_str(&text).unwrap();
    match reply["error"]["code"].as_i64() {
        Some(code) => Err(Failure::new(code as i32, reply["error"]["message"].as_str().unwrap())),
        None => Ok(reply["result"].take()),
    }
}
