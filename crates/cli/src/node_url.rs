//! What `--rpc` names, and what is told of requests to it.

use std::ffi::OsStr;

use clap::{Arg, Command, builder::TypedValueParser, error::ErrorKind};
use erastate_upstream::{Endpoint, Event};

use crate::{output, units};

/// clap's own parsers repeat a wrong value, which here may have a password in it.
#[derive(Clone)]
pub(crate) struct UrlParser;

impl TypedValueParser for UrlParser {
    type Value = Endpoint;

    fn parse_ref(&self, command: &Command, _: Option<&Arg>, url: &OsStr) -> Result<Endpoint, clap::Error> {
        url.to_string_lossy().parse().map_err(|error| command.clone().error(ErrorKind::ValueValidation, error))
    }
}

/// An observer that prints each retry, and nothing else.
pub(crate) fn tell_retries(endpoint: &Endpoint) -> impl FnMut(Event<'_>) {
    move |event| {
        if let Event::Retry(retry) = event {
            output::warning(&format!("{endpoint}: {}; trying again in {}", retry.reason, units::duration(retry.pause)));
        }
    }
}
