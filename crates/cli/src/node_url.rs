//! What `--rpc` names, and what is told of requests to it.

use std::ffi::OsStr;

use clap::{Arg, Command, builder::TypedValueParser, error::ErrorKind};
use erastate_upstream::{Endpoint, Event, Retry};

use crate::{meter::Meter, output, units};

/// clap's own parsers repeat a wrong value, which here may have a password in it.
#[derive(Clone)]
pub(crate) struct UrlParser;

impl TypedValueParser for UrlParser {
    type Value = Endpoint;

    fn parse_ref(&self, command: &Command, _: Option<&Arg>, url: &OsStr) -> Result<Endpoint, clap::Error> {
        url.to_string_lossy().parse().map_err(|error| command.clone().error(ErrorKind::ValueValidation, error))
    }
}

/// As [`UrlParser`], for an option that can be repeated. A list would pass for one URL, and send the first node the rest.
#[derive(Clone)]
pub(crate) struct OneUrlParser;

impl TypedValueParser for OneUrlParser {
    type Value = Endpoint;

    fn parse_ref(&self, command: &Command, arg: Option<&Arg>, url: &OsStr) -> Result<Endpoint, clap::Error> {
        if url.to_string_lossy().matches("://").count() > 1 {
            let advice = "this is more than one URL; give --rpc for each, or a list in the file";
            return Err(command.clone().error(ErrorKind::ValueValidation, advice));
        }
        UrlParser.parse_ref(command, arg, url)
    }
}

/// An observer for requests that import no block. It shows retries, and how far a search has come.
pub(crate) fn observer(endpoint: &Endpoint) -> impl FnMut(Event<'_>) {
    let mut meter = Meter::new();
    move |event| match event {
        Event::Retry(retry) => warn_of(retry, endpoint, |line| meter.note(line)),
        Event::Searched { number, .. } => {
            meter.update(None, || format!("block {}: looking for the state's root", units::count(number)));
        }
        _ => {}
    }
}

/// Has `note` print a retry, unless the log has it.
pub(crate) fn warn_of(retry: &Retry, endpoint: &Endpoint, note: impl FnOnce(&str)) {
    if !output::has_log() {
        note(&format!("warning: {endpoint}: {}; trying again in {}", retry.reason, units::duration(retry.pause)));
    }
}
