//! Splits a URL into libpq's parameters, so that its password cannot end up in a message.

use percent_encoding::percent_decode_str;

use crate::Error;

/// A name and a value, both decoded. The value is bytes because a password need not be UTF-8.
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) value: Vec<u8>,
    /// It comes after a secret in the query. If that has an unescaped `&`, the name is a piece of it.
    pub(crate) follows_secret: bool,
}

impl Parameter {
    fn new(name: &str, encoded_value: &str) -> Self {
        Self { name: name.into(), value: percent_decode_str(encoded_value).collect(), follows_secret: false }
    }
}

/// The parameters in the order of the URL. As in libpq, an empty part before the `?` counts as left out.
pub(crate) fn parameters(url: &str) -> Result<Vec<Parameter>, Error> {
    let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
    let rest = rest.ok_or_else(|| invalid("it must start with postgres:// or postgresql://"))?;
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    check_password_is_apart(place, query)?;

    let (login, place) = place.split_once('@').unwrap_or(("", place));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (server, database) = place.split_once('/').unwrap_or((place, ""));
    if decoded(database).contains(['=', '&']) {
        return Err(invalid("parameters must follow a ?"));
    }
    let (host, port) = host_and_port(server)?;
    let parts = [("user", user), ("password", password), ("host", host), ("port", port), ("dbname", database)];
    let parts = parts.into_iter().filter(|(_, value)| !value.is_empty());
    let mut parameters: Vec<_> = parts.map(|(name, value)| Parameter::new(name, value)).collect();
    let mut follows_secret = false;
    for text in query.split('&').filter(|text| !text.is_empty()) {
        let parameter = Parameter { follows_secret, ..query_parameter(text)? };
        follows_secret |= parameter.name.ends_with("password") || parameter.name.ends_with("secret");
        parameters.push(parameter);
    }
    Ok(parameters)
}

fn host_and_port(server: &str) -> Result<(&str, &str), Error> {
    if server.contains(',') {
        return Err(invalid("it must name exactly one host"));
    }
    let Some(bracketed) = server.strip_prefix('[') else { return Ok(server.split_once(':').unwrap_or((server, ""))) };
    let split = bracketed.split_once("]:").or_else(|| Some((bracketed.strip_suffix(']')?, "")));
    split.ok_or_else(|| invalid("an IPv6 `host` must be written as [address] or [address]:port"))
}

/// libpq takes two older spellings of `sslmode`.
fn query_parameter(text: &str) -> Result<Parameter, Error> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| invalid("a parameter has no =; in a value, write & as %26"))?;
    Ok(match (decoded(name).as_str(), decoded(value).as_str()) {
        ("ssl", "true") => Parameter::new("sslmode", "require"),
        ("requiressl", flag) => Parameter::new("sslmode", if flag.starts_with('1') { "require" } else { "prefer" }),
        (name, _) => Parameter::new(name, value),
    })
}

/// Refuses a URL in which a piece of the password could be taken for a name, which messages show.
fn check_password_is_apart(place: &str, query: &str) -> Result<(), Error> {
    let (login, server) = place.split_once('@').unwrap_or(("", place));
    if login.contains('/') || server.contains('@') || query.contains('@') {
        return Err(invalid("in a name or a password, write @ as %40, / as %2F and ? as %3F"));
    }
    let user = login.split(':').next().unwrap_or_default();
    let is_password = |parameter: &str| parameter.starts_with("password=") || parameter.starts_with("sslpassword=");
    let shown = query.split('&').filter(|parameter| !is_password(parameter)).chain([user, server]);
    if shown.map(decoded).any(|part| part.to_lowercase().contains("password=")) {
        return Err(invalid("the parameter `password` must follow a ? or an &"));
    }
    Ok(())
}

fn invalid(why: &str) -> Error {
    Error::InvalidUrl(why.into())
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
