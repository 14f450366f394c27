//! What `--rpc` names, and what is told of requests to it.

use std::ffi::OsStr;

use clap::{Arg, Command, builder::TypedValueParser, error::ErrorKind};
use erastate_upstream::{Endpoint, Event};

use crate::{meter::Meter, units};

/// clap's own parsers repeat a wrong value, which here may have a password in it.
#[derive(Clone)]
pub(crate) struct UrlParser;

impl TypedValueParser for UrlParser {
    type Value = Endpoint;

    fn parse_ref(&self, command: &Command, _: Option<&Arg>, url: &OsStr) -> Result<Endpoint, clap::Error> {
        url.to_string_lossy().parse().map_err(|error| command.clone().error(ErrorKind::ValueValidation, error))
    }
}

/// An observer for requests that import no block. It shows retries, and how far a search has come.
pub(crate) fn observer(endpoint: &Endpoint) -> impl FnMut(Event<'_>) {
    let mut meter = Meter::new();
    move |event| match event {
        Event::Retry(retry) => {
            let pause = units::duration(retry.pause);
            meter.note(&format!("warning: {endpoint}: {}; trying again in {pause}", retry.reason));
        }
        Event::Searched { number, .. } => {
            meter.update(None, || format!("block {}: looking for the state's root", units::count(number)));
        }
        _ => {}
    }
}
