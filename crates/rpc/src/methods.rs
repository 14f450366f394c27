//! The table of methods. Each is a plain function from its arguments to its result, and runs on a blocking thread.

mod accounts;
mod blocks;
mod call;
mod fees;
mod node;
mod ranges;
mod receipts;
mod replay;

use std::{collections::HashMap, sync::Arc, time::Instant};

use serde::Serialize;
use serde_json::value::RawValue;

use crate::{
    context::Context,
    failure::{Failure, Result},
    metrics::Metrics,
    params::Params,
};

/// A method, from the JSON of its `params` to that of its result.
type Method = Arc<dyn Fn(Option<&str>) -> Result<Box<RawValue>> + Send + Sync>;

pub(crate) struct Methods(HashMap<&'static str, Method>);

impl Methods {
    pub(crate) async fn call(&self, name: &str, params: Option<&RawValue>) -> Result<Box<RawValue>> {
        let method = self.0.get(name).ok_or_else(Failure::unknown_method)?.clone();
        let params = params.map(|json| json.get().to_owned());
        let outcome = tokio::task::spawn_blocking(move || method(params.as_deref())).await;
        outcome.map_err(|_| Failure::internal("Internal error"))?
    }
}

pub(crate) fn all(context: Context, metrics: &Metrics) -> Methods {
    let mut registry = Registry { methods: HashMap::new(), context: Arc::new(context), metrics };
    accounts::register(&mut registry);
    blocks::register(&mut registry);
    call::register(&mut registry);
    fees::register(&mut registry);
    node::register(&mut registry);
    ranges::register(&mut registry);
    receipts::register(&mut registry);
    replay::register(&mut registry);
    Methods(registry.methods)
}

struct Registry<'a> {
    methods: HashMap<&'static str, Method>,
    context: Arc<Context>,
    metrics: &'a Metrics,
}

impl Registry<'_> {
    /// Adds a method whose arguments are the tuple `P`.
    fn add<P: Params, T: Serialize>(
        &mut self,
        name: &'static str,
        method: impl Fn(&Context, P) -> Result<T> + Send + Sync + 'static,
    ) {
        let (context, meter) = (self.context.clone(), self.metrics.method(name));
        let metered: Method = Arc::new(move |params| {
            let started = Instant::now();
            let result = P::parse(params).and_then(|params| method(&context, params));
            let json = result.and_then(|value| serde_json::value::to_raw_value(&value).map_err(Failure::internal));
            meter.record(started.elapsed(), &json);
            json
        });
        let replaced = self.methods.insert(name, metered);
        assert!(replaced.is_none(), "two methods are named {name}");
    }
}
