//! Tables of methods. Each is a plain function from its arguments to its result, and runs on a blocking thread.

use std::{collections::BTreeMap, fmt, sync::Arc, time::Instant};

use serde::Serialize;
use serde_json::value::RawValue;

use crate::{
    failure::{Failure, Result},
    metrics::{Meter, Metrics},
    params::Params,
};

/// A method, from the JSON of its `params` to that of its result.
type Method = Arc<dyn Fn(Option<&str>) -> Result<Box<RawValue>> + Send + Sync>;

/// Methods for a server, each of which is given a context of type `C`.
///
/// They get the server's limits on requests and replies, and its metrics. They may block. A notification does not run
/// its method, so one that changes anything must be called with an id.
pub struct Methods<C> {
    context: Arc<C>,
    by_name: BTreeMap<&'static str, Method>,
}

impl<C: Send + Sync + 'static> Methods<C> {
    /// An empty table.
    pub fn new(context: C) -> Self {
        Self { context: Arc::new(context), by_name: BTreeMap::new() }
    }

    /// Adds a method whose arguments are the tuple `P`, in place of any that has this name.
    pub fn add<P: Params, T: Serialize>(
        &mut self,
        name: &'static str,
        method: impl Fn(&C, P) -> Result<T> + Send + Sync + 'static,
    ) {
        let context = self.context.clone();
        let on_json = move |params: Option<&str>| {
            serde_json::value::to_raw_value(&method(&context, P::parse(params)?)?).map_err(Failure::internal)
        };
        self.by_name.insert(name, Arc::new(on_json));
    }

    /// Adds all methods of another table, which keep their own context, in place of any that have their names.
    pub fn extend<D>(&mut self, other: Methods<D>) {
        self.by_name.extend(other.by_name);
    }

    pub(crate) fn metered(self, metrics: &Metrics) -> MeteredMethods {
        MeteredMethods(self.by_name.into_iter().map(|(name, method)| (name, (method, metrics.method(name)))).collect())
    }
}

impl<C> fmt::Debug for Methods<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.by_name.keys()).finish()
    }
}

/// The methods of a running server.
pub(crate) struct MeteredMethods(BTreeMap<&'static str, (Method, Meter)>);

impl MeteredMethods {
    pub(crate) async fn call(&self, name: &str, params: Option<&RawValue>) -> Result<Box<RawValue>> {
        let (method, meter) = self.0.get(name).ok_or_else(Failure::unknown_method)?.clone();
        let params = params.map(|json| json.get().to_owned());
        let run = move || {
            let started = Instant::now();
            let outcome = method(params.as_deref());
            meter.record(started.elapsed(), &outcome);
            outcome
        };
        tokio::task::spawn_blocking(run).await.map_err(|_| Failure::internal("Internal error"))?
    }
}
