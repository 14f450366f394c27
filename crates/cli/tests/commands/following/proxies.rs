//! `import --rpc` through proxies, and from a node whose certificate has a private CA.

use std::{fs, net::SocketAddr, process::Output, thread};

use erastate_testkit::generate::Options;
use serde_json::Value;

use super::{Running, relays::Relay, serve, socket};
use crate::{
    sandbox::{Sandbox, assert_refused},
    with_store,
};

/// A node on loopback never has a proxy. This address is not loopback's, yet a direct connection to it goes there.
const HOST: &str = "0.0.0.0";

const BLOCKS: u64 = 3;

/// A served chain, in a sandbox that also takes the copies.
struct Node {
    sandbox: Sandbox,
    address: SocketAddr,
    _server: Running,
}

impl Node {
    fn start() -> Self {
        let (sandbox, _) = with_store(Options::default().blocks(BLOCKS));
        sandbox.succeeds(&["import", "chain.rlp"]);
        sandbox.succeeds(&["init", "genesis.json", "--db", "copy"]);
        let (server, url) = serve(&sandbox);
        let address = url.trim_start_matches("http://").trim_end_matches('/').parse().unwrap();
        Self { sandbox, address, _server: server }
    }

    /// Imports into the copy, with these variables and none of their kind from the test's own environment.
    fn import(&self, url: &str, variables: &[(&str, &str)]) -> Output {
        let mut command = self.sandbox.command(&["import", "--rpc", url, "--db", "copy", "--retries", "0", "--json"]);
        for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy", "ssl_cert_file", "ssl_cert_dir"] {
            command.env_remove(name).env_remove(name.to_uppercase());
        }
        command.envs(variables.iter().copied()).output().unwrap()
    }

    /// How many blocks an import that must succeed has brought.
    #[track_caller]
    fn imported(&self, url: &str, variables: &[(&str, &str)]) -> u64 {
        let output = self.import(url, variables);
        assert!(output.status.success(), "{url} with {variables:?}: {output:?}");
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["imported"].as_u64().unwrap()
    }
}

fn url(scheme: &str, address: SocketAddr) -> String {
    format!("{scheme}://{HOST}:{}", address.port())
}

#[test]
fn a_socks5_proxy_is_used() {
    let node = Node::start();
    let proxy = Relay::socks5_proxy(node.address);
    for (start, credentials, blocks) in [("socks5://", "", BLOCKS), ("socks5h://me:p%40ss@", "me:p@ss@", 0)] {
        let variable = format!("{start}{}", proxy.address);
        assert_eq!(node.imported(&url("http", node.address), &[("ALL_PROXY", &variable)]), blocks);
        assert_eq!(proxy.handshakes().first(), Some(&format!("{credentials}{HOST}:{}", node.address.port())));
    }
}

#[test]
fn the_variables_choose_a_proxy_as_they_do_for_curl() {
    let node = Node::start();
    let (right, wrong) = (Relay::http_proxy(node.address), Relay::http_proxy(node.address));
    // The credentials are the example of RFC 7617.
    let (yes, no) = (&*format!("http://Aladdin:open%20sesame@{}", right.address), &*wrong.address.to_string());
    let cases: [(&[(&str, &str)], bool); 11] = [
        (&[("https_proxy", no), ("HTTPS_PROXY", no)], false),
        (&[("http_proxy", yes), ("https_proxy", no), ("ALL_PROXY", no), ("HTTP_PROXY", no)], true),
        (&[("http_proxy", ""), ("all_proxy", yes), ("ALL_PROXY", no), ("HTTP_PROXY", no)], true),
        (&[("HTTP_PROXY", yes)], true),
        (&[("http_proxy", no), ("no_proxy", "node.example, 0.0.0.0")], false),
        (&[("http_proxy", no), ("NO_PROXY", "0.0.0.0/8")], false),
        (&[("http_proxy", no), ("no_proxy", "*")], false),
        (&[("http_proxy", "not a URL"), ("no_proxy", "*")], false),
        (&[("http_proxy", yes), ("no_proxy", "node.example"), ("NO_PROXY", "*")], true),
        (&[("http_proxy", yes), ("no_proxy", "0.0.")], true),
        (&[("http_proxy", yes), ("no_proxy", ".0")], true),
    ];
    for (variables, is_proxied) in cases {
        node.imported(&url("http", node.address), variables);
        let seen = right.handshakes();
        assert_eq!((!seen.is_empty(), wrong.handshakes().len()), (is_proxied, 0), "{variables:?}");
        assert!(seen.iter().all(|head| head.contains("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==")), "{seen:?}");
    }
    node.imported(&format!("http://{}", node.address), &[("http_proxy", no)]);
    assert!(wrong.handshakes().is_empty());
}

#[test]
fn a_proxy_that_cannot_be_used_is_neither_bypassed_nor_shown() {
    let (node, (listener, origin)) = (Node::start(), socket());
    let closing = origin.trim_start_matches("http://");
    thread::spawn(move || listener.incoming().for_each(drop));
    let cases = [
        (format!("ftp://secret:secret@{closing}"), "all_proxy is not the URL"),
        (format!("http://secret:sec ret@{closing}"), "all_proxy is not the URL"),
        (format!("http://{closing}secret/secret@{closing}"), "all_proxy is not the URL"),
        (format!("http://secret:secret@{closing}"), "through the proxy in all_proxy"),
        (format!("socks5://secret:secret@{closing}"), "through the proxy in all_proxy"),
    ];
    for (proxy, words) in cases {
        let output = node.import(&(url("http", node.address) + "/key/hidden"), &[("all_proxy", &proxy)]);
        assert_refused(&output, &[words]);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(!stderr.contains("secret") && !stderr.contains("hidden"), "{stderr}");
    }
}

#[test]
fn a_private_ca_is_trusted_once_it_is_named() {
    let node = Node::start();
    let ((server, ca), (misnamed, other_ca)) =
        (Relay::tls("127.0.0.1", node.address), Relay::tls("other", node.address));
    fs::create_dir(node.sandbox.path("certs")).unwrap();
    for (name, text) in [("certs/ca.pem", &*ca), ("other.pem", &other_ca), ("empty.pem", "")] {
        fs::write(node.sandbox.path(name), text).unwrap();
    }
    let url = format!("https://{}", server.address);
    assert_refused(&node.import(&url, &[]), &["TLS failed", "SSL_CERT_FILE"]);
    let wrong = [("other.pem", "TLS failed"), ("empty.pem", "no PEM certificate"), ("absent.pem", "absent.pem")];
    for (file, words) in wrong {
        assert_refused(&node.import(&url, &[("SSL_CERT_FILE", file)]), &[words]);
    }
    assert_refused(&node.import(&url, &[("SSL_CERT_DIR", "absent")]), &["SSL_CERT_DIR cannot be read"]);
    let output = node.import(&format!("https://{}", misnamed.address), &[("SSL_CERT_FILE", "other.pem")]);
    assert_refused(&output, &["not valid for name"]);

    assert_eq!(node.imported(&url, &[("SSL_CERT_FILE", "certs/ca.pem")]), BLOCKS);
    node.imported(&url, &[("SSL_CERT_DIR", "certs")]);
    node.imported(&format!("http://{}", node.address), &[("SSL_CERT_FILE", "absent.pem")]);
}

#[test]
fn tls_goes_through_a_proxy_and_to_one() {
    let node = Node::start();
    let (server, ca) = Relay::tls(HOST, node.address);
    let (http, socks) = (Relay::http_proxy(server.address), Relay::socks5_proxy(server.address));
    let (secure, proxy_ca) = Relay::tls("127.0.0.1", http.address);
    fs::write(node.sandbox.path("ca.pem"), ca + &proxy_ca).unwrap();
    let cases = [("http", &http, &http, BLOCKS), ("socks5", &socks, &socks, 0), ("https", &secure, &http, 0)];
    for (scheme, entry, proxy, blocks) in cases {
        let variable = format!("{scheme}://{}", entry.address);
        let variables = [("https_proxy", &*variable), ("http_proxy", "not a URL"), ("SSL_CERT_FILE", "ca.pem")];
        assert_eq!(node.imported(&url("https", server.address), &variables), blocks);
        assert!(!proxy.handshakes().is_empty(), "{scheme}");
    }
}
