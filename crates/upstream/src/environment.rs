//! The proxy and the root certificates that the environment names. Errors are messages, and never show a proxy's URL.

use std::{env, path::Path};

use hyper_util::client::proxy::matcher::Matcher;
use rustls_native_certs::{load_certs_from_paths, load_native_certs};
use ureq::{
    Proxy,
    tls::{Certificate, RootCerts},
};

use crate::Endpoint;

// In each list the first variable that is set counts. The order is curl's, which `Matcher::from_env` does not keep.
// curl ignores `HTTP_PROXY`; here it comes last, so that a proxy that is named only there is not bypassed.
const HTTP_PROXY: [&str; 4] = ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"];
const HTTPS_PROXY: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];
const NO_PROXY: [&str; 2] = ["no_proxy", "NO_PROXY"];

/// An environment variable's value. An empty one counts as not set.
pub(crate) fn variable(name: &str) -> Option<String> {
    Some(env::var_os(name)?.to_string_lossy().into_owned()).filter(|value| !value.is_empty())
}

/// The proxy for a node, and the name of the variable that has it. A node on loopback has none.
pub(crate) fn proxy_for(
    node: &Endpoint,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<(&'static str, Proxy)>, String> {
    let first_set = |names: &[&'static str]| names.iter().find_map(|&name| Some((name, variable(name)?)));
    if node.is_loopback() || first_set(&NO_PROXY).is_some_and(|(_, list)| is_exempt(node, &list)) {
        return Ok(None);
    }
    let Some((name, url)) = first_set(if node.is_https() { &HTTPS_PROXY } else { &HTTP_PROXY }) else {
        return Ok(None);
    };
    // ureq takes a port that is no number for the default, as when a password has a `/` that is not escaped.
    match Proxy::new(url.trim()) {
        Ok(proxy) if crate::endpoint::has_valid_host(proxy.uri()) => Ok(Some((name, proxy))),
        _ => Err(format!("{name} is not the URL of an http, https, socks4, socks4a, socks5 or socks5h proxy")),
    }
}

/// Whether a `no_proxy` list has the node's host.
fn is_exempt(node: &Endpoint, list: &str) -> bool {
    // The matcher answers only by giving a proxy or none, so it gets a placeholder. Unlike curl, it does not apply `*`
    // to addresses, and does not ignore the dot at the end of a name.
    let entries: Vec<_> = list.split([',', ' ']).map(|entry| entry.trim_end_matches('.')).collect();
    let matcher = Matcher::builder().all("placeholder").no(entries.join(",")).build();
    let host = node.uri().host().unwrap_or_default().trim_end_matches('.');
    entries.contains(&"*") || format!("http://{host}").parse().is_ok_and(|uri| matcher.intercept(&uri).is_none())
}

/// The roots in `SSL_CERT_FILE` and `SSL_CERT_DIR`, or else the system's. A system that has none gets Mozilla's.
pub(crate) fn root_certificates() -> Result<RootCerts, String> {
    let require = |name: &str, found: &rustls_native_certs::CertificateResult| match found.errors.first() {
        _ if !found.certs.is_empty() => Ok(()),
        Some(error) => Err(format!("{name} cannot be read: {error}")),
        None => Err(format!("{name} has no PEM certificate: no line is `-----BEGIN CERTIFICATE-----` in plain ASCII")),
    };
    if let Some(file) = env::var_os("SSL_CERT_FILE").filter(|file| !file.is_empty()) {
        require("SSL_CERT_FILE", &load_certs_from_paths(Some(Path::new(&file)), None))?;
    }
    let found = load_native_certs();
    if variable("SSL_CERT_DIR").is_some() {
        require("SSL_CERT_DIR", &found)?;
    }
    Ok(match found.certs.is_empty() {
        true => RootCerts::WebPki,
        false => found.certs.iter().map(|der| Certificate::from_der(der).to_owned()).into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The variable whose proxy is chosen.
    fn chosen(url: &str, variables: &[(&str, &str)]) -> Option<&'static str> {
        let variable =
            |name: &str| variables.iter().find(|(key, _)| *key == name).map(|(_, value)| (*value).to_owned());
        proxy_for(&url.parse().unwrap(), variable).unwrap().map(|(name, _)| name)
    }

    /// The rules are those of curl's CURLOPT_NOPROXY page and its `match_host`.
    #[test]
    fn no_proxy_matches_hosts_as_curl_does() {
        let cases = [
            ("node.example", "node.example", true),
            ("example", "node.example", true),
            (".node.example", "node.example", true),
            (".example", "a.node.example", true),
            ("other.example, NODE.example", "node.EXAMPLE", true),
            ("node.example.", "node.example", true),
            ("node.example", "node.example.", true),
            ("*", "node.example", true),
            ("*", "192.0.2.1", true),
            ("192.0.2.0/24", "192.0.2.1", true),
            ("2001:db8::1", "[2001:db8::1]", true),
            ("2001:db8::/32", "[2001:db8::1]", true),
            ("de.example", "node.example", false),
            ("node", "node.example", false),
            ("node.", "node.example", false),
            ("*.example", "node.example", false),
            ("node.example:8545", "node.example", false),
            ("192.0.2.0/25", "192.0.2.129", false),
            ("192.0.2.", "192.0.2.1", false),
            ("2.1", "192.0.2.1", false),
            (",.,", "node.example", false),
        ];
        for (list, host, is_exempt) in cases {
            let proxy = chosen(&format!("http://{host}:8545"), &[("http_proxy", "proxy:3128"), ("no_proxy", list)]);
            assert_eq!(proxy.is_none(), is_exempt, "{host} in {list}");
        }
    }

    #[test]
    fn loopback_has_no_proxy() {
        for url in ["http://localhost:8545", "https://127.0.0.2", "http://[::1]"] {
            assert_eq!(chosen(url, &[("all_proxy", "not a proxy")]), None);
        }
    }
}
