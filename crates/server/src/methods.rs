//! Tables of methods. Each is a plain function from its arguments to its result, and runs on a thread that may block.

use std::{collections::BTreeMap, fmt, io, sync::Arc};

use serde::Serialize;

use crate::{
    Caller,
    buffer::{Buffer, Full},
    failure::{Failure, Result},
    lanes::Lane,
    params::Params,
};

/// Longer arguments are not read to weigh their call. Reading them is heavy in itself.
const MOST_LIGHT_PARAMS_BYTES: usize = 16 << 10;

/// Methods for a server, each of which is given a context of type `C`.
///
/// They get the server's limits on requests and replies, and its metrics. They may block. A notification does not run
/// its method, so one that changes anything must be called with an id.
pub struct Methods<C> {
    context: Arc<C>,
    pub(crate) by_name: BTreeMap<&'static str, Method>,
}

/// A method, from the JSON of its `params` to that of its result.
pub(crate) struct Method {
    is_heavy: Box<IsHeavy>,
    pub(crate) run: Box<Run>,
}

type IsHeavy = dyn Fn(Option<&str>) -> bool + Send + Sync;
type Run = dyn Fn(Option<&str>, &Caller, &mut Buffer) -> Result<(), Unanswered> + Send + Sync;

/// Why a call's result is not in its reply.
pub(crate) enum Unanswered {
    Failed(Failure),
    Full(Full),
}

impl<C: Send + Sync + 'static> Methods<C> {
    /// An empty table.
    pub fn new(context: C) -> Self {
        Self { context: Arc::new(context), by_name: BTreeMap::new() }
    }

    /// Adds a light method whose arguments are the tuple `P`, in place of any that has this name. A call to it is never
    /// queued, so it should take no more than some reads.
    pub fn add<P: Params, T: Serialize>(
        &mut self,
        name: &'static str,
        method: impl Fn(&C, P) -> Result<T> + Send + Sync + 'static,
    ) {
        self.insert(name, Box::new(|_| false), move |context, params, _| method(context, params));
    }

    /// As [`add`](Self::add), for a method that may take long. Its calls queue for [a few threads](crate::Limits::heavy_calls).
    pub fn add_heavy<P: Params, T: Serialize>(
        &mut self,
        name: &'static str,
        method: impl Fn(&C, P, &Caller) -> Result<T> + Send + Sync + 'static,
    ) {
        self.insert(name, Box::new(|_| true), method);
    }

    /// As [`add_heavy`](Self::add_heavy), for the calls whose arguments `is_heavy` accepts. The others are light.
    pub fn add_heavy_if<P: Params + 'static, T: Serialize>(
        &mut self,
        name: &'static str,
        is_heavy: impl Fn(&P) -> bool + Send + Sync + 'static,
        method: impl Fn(&C, P, &Caller) -> Result<T> + Send + Sync + 'static,
    ) {
        self.insert(name, Box::new(move |params| P::parse(params).is_ok_and(|params| is_heavy(&params))), method);
    }

    fn insert<P: Params, T: Serialize>(
        &mut self,
        name: &'static str,
        is_heavy: Box<IsHeavy>,
        method: impl Fn(&C, P, &Caller) -> Result<T> + Send + Sync + 'static,
    ) {
        let context = self.context.clone();
        let run = move |params: Option<&str>, caller: &Caller, reply: &mut Buffer| {
            write_json(reply, &method(&context, P::parse(params)?, caller)?)
        };
        self.by_name.insert(name, Method { is_heavy, run: Box::new(run) });
    }

    /// Adds all methods of another table, which keep their own context, in place of any that have their names.
    pub fn extend<D>(&mut self, other: Methods<D>) {
        self.by_name.extend(other.by_name);
    }
}

impl<C> fmt::Debug for Methods<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.by_name.keys()).finish()
    }
}

impl Method {
    pub(crate) fn lane(&self, params: Option<&[u8]>) -> Lane {
        let is_long = params.is_some_and(|json| json.len() > MOST_LIGHT_PARAMS_BYTES);
        if is_long || (self.is_heavy)(params.map(text)) { Lane::Heavy } else { Lane::Light }
    }
}

pub(crate) fn text(json: &[u8]) -> &str {
    str::from_utf8(json).expect("it has been read as JSON")
}

/// It stops as soon as the reply is full.
pub(crate) fn write_json(reply: &mut Buffer, value: &impl Serialize) -> Result<(), Unanswered> {
    serde_json::to_writer(reply, value).map_err(|error| match io::Error::from(error).downcast::<Full>() {
        Ok(full) => full.into(),
        Err(error) => Failure::internal(error).into(),
    })
}

impl From<Failure> for Unanswered {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl From<Full> for Unanswered {
    fn from(full: Full) -> Self {
        Self::Full(full)
    }
}
