//! A node's URL, and keeping the secrets in it out of messages.

use std::{cmp::Reverse, fmt, net::IpAddr, str::FromStr};

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use ureq::http::Uri;

use crate::Error;

/// Text from a node is cut after this many characters.
const QUOTE_LENGTH: usize = 200;

/// A shorter secret is hidden only where it is a whole word, or a path like `/eth` would garble `method`.
const DISTINCTIVE_LENGTH: usize = 6;

/// An HTTP or HTTPS URL. A user and password in it are sent as basic authentication.
///
/// It prints as its scheme, host and port alone, since providers put API keys in every other part.
#[derive(Clone)]
pub struct Endpoint {
    /// Without the user and password.
    uri: Uri,
    origin: String,
    authorization: Option<String>,
    /// Longest first, so that hiding one does not break up another.
    secrets: Vec<String>,
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        if scheme != "http" && scheme != "https" {
            return Err(Error::Url("must begin with http:// or https://"));
        }
        let (authority, resource) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        // Most likely a password has one of those characters, and its first part would pass for the host.
        if resource.contains('@') {
            return Err(Error::Url("has an @ after a /, ? or #; write these as %40, %2F, %3F and %23 within a part"));
        }
        let (userinfo, host) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (origin, slash) = (format!("{scheme}://{host}"), if resource.starts_with('/') { "" } else { "/" });
        let uri: Uri = format!("{origin}{slash}{resource}").parse().map_err(|_| Error::Url("is malformed"))?;
        if !has_valid_host(&uri) {
            return Err(Error::Url("has no valid host and port"));
        }

        let (user, password) = userinfo.split_once(':').unwrap_or((userinfo, ""));
        let credentials: Vec<u8> = percent_decode_str(&format!("{user}:{password}")).collect();
        let token = (!userinfo.is_empty()).then(|| STANDARD.encode(credentials));
        let parts = [user, password].into_iter().chain(resource.split(['/', '?', '&', '=', '#']));
        let spellings = |part: &str| [part.to_owned(), percent_decode_str(part).decode_utf8_lossy().into_owned()];
        let mut secrets: Vec<_> = parts.filter(|part| !part.is_empty()).flat_map(spellings).collect();
        secrets.extend(token.clone());
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Ok(Self { uri, origin, authorization: token.map(|token| format!("Basic {token}")), secrets })
    }
}

/// Whether the URI has a host, and after it a valid port or nothing.
pub(crate) fn has_valid_host(uri: &Uri) -> bool {
    uri.authority().is_some_and(|authority| {
        let host_and_port = authority.as_str().rsplit('@').next();
        !authority.host().is_empty() && (host_and_port == Some(authority.host()) || authority.port().is_some())
    })
}

impl Endpoint {
    pub(crate) fn uri(&self) -> &Uri {
        &self.uri
    }

    pub(crate) fn authorization(&self) -> Option<&str> {
        self.authorization.as_deref()
    }

    pub(crate) fn is_https(&self) -> bool {
        self.uri.scheme_str() == Some("https")
    }

    pub(crate) fn is_loopback(&self) -> bool {
        let host = self.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }

    /// Makes text from the node fit for a message: one short line, without any secret that it repeats.
    pub(crate) fn quote(&self, text: &str) -> String {
        let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let (mut quoted, mut rest) = (String::new(), text.trim());
        for _ in 0..QUOTE_LENGTH {
            let Some(letter) = rest.chars().next() else { break };
            let after_secret = self.secrets.iter().find_map(|secret| {
                let stands_out = |after: &&str| !quoted.ends_with(is_word) && !after.starts_with(is_word);
                rest.strip_prefix(secret).filter(|after| secret.len() >= DISTINCTIVE_LENGTH || stands_out(after))
            });
            match after_secret {
                Some(_) => quoted.push_str("***"),
                None => quoted.push(if letter.is_control() { ' ' } else { letter }),
            }
            rest = after_secret.unwrap_or(&rest[letter.len_utf8()..]);
        }
        if rest.is_empty() { quoted } else { quoted + "…" }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.origin)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Endpoint").field(&self.origin).finish()
    }
}
