//! Ids, batches, media types and probes, as geth's `rpc` package takes them.

use serde_json::{Value, json};

use crate::{
    harness::{Node, assert_error},
    small,
};

const JSON: &str = "application/json";
const NOTIFICATION: &str = r#"{"jsonrpc":"2.0","method":"eth_chainId"}"#;

const IDS: [&str; 12] = [
    "0",
    "-1",
    "-0",
    "1.5",
    "1.50",
    "1e400",
    "18446744073709551616",
    "true",
    "false",
    "null",
    r#""""#,
    r#""\u0041\"""#,
];

fn call(id: &str, method: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","id": {id} ,"method":"{method}"}}"#)
}

fn chain_id(id: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","id":{id},"result":"0x539"}}"#)
}

#[test]
fn any_scalar_id_comes_back_as_it_was_written() {
    let node = Node::start(small().0);
    for id in IDS {
        assert_eq!(node.send(JSON, &call(id, "eth_chainId")), (200, chain_id(id)));
    }
    let calls = IDS.map(|id| call(id, "eth_chainId")).join(&format!(",{NOTIFICATION},"));
    assert_eq!(node.send(JSON, &format!("[{calls}]")).1, format!("[{}]", IDS.map(chain_id).join(",")));
}

#[test]
fn an_error_has_the_id_of_its_call() {
    let node = Node::with_limits(small().0, |limits| limits.response_bytes = 500);
    for id in IDS {
        for (request, code) in [
            (call(id, "made_up"), -32601),
            (call(id, "eth_getBalance"), -32602),
            (format!(r#"{{"jsonrpc":"2.0","id":{id}}}"#), -32600),
            (format!(r#"{{"jsonrpc":"2.0","id":{id},"method":7}}"#), -32600),
            (format!(r#"{{"jsonrpc":"1.0","id":{id},"method":"eth_chainId"}}"#), -32600),
            (format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"eth_getBlockByNumber","params":[1,true]}}"#), -32008),
        ] {
            for body in [format!("[{request}]"), request] {
                let reply = node.send(JSON, &body).1;
                assert!(reply.contains(&format!(r#""id":{id},"error":{{"code":{code},"#)), "{body}: {reply}");
            }
        }
    }
}

#[test]
fn a_list_or_an_object_is_no_id() {
    let node = Node::start(small().0);
    for id in ["[]", "[1]", r#"{"a":1}"#] {
        let request = call(id, "eth_chainId");
        for reply in [node.post(&request), node.post(&format!("[{request}]"))[0].clone()] {
            assert_error(&reply, -32600, "Invalid request");
            assert_eq!(reply.get("id"), Some(&Value::Null));
        }
    }
}

#[test]
fn a_batch_of_notifications_gets_no_reply() {
    assert_eq!(Node::start(small().0).send(JSON, &format!("[{NOTIFICATION},{NOTIFICATION}]")), (200, String::new()));
}

#[test]
fn a_body_that_is_not_json_is_a_parse_error() {
    let (node, request) = (Node::start(small().0), call("1", "eth_chainId"));
    for (body, status) in [("", 400), ("hello", 400), ("[1,", 200), ("{1}", 200), (&format!("{request} x"), 200)] {
        let (found, reply) = node.send(JSON, body);
        assert_eq!(found, status, "{body}");
        assert_error(&serde_json::from_str(&reply).unwrap(), -32700, "Parse error");
    }
}

#[test]
fn a_message_may_have_keys_in_any_case_escapes_and_space_around_it() {
    let node = Node::start(small().0);
    for body in [
        r#"{"JSONRPC":"2.0","ID":1,"Method":"eth_chainId","Params":null,"other":{}}"#,
        r#"{"jsonrpc":"2\u002e0","\u0069d":1,"method":"eth\u005fchainId"}"#,
        &format!("{0}{1}{0}", " \r\n".repeat(100), call("1", "eth_chainId")),
    ] {
        assert_eq!(node.send(JSON, body).1, chain_id("1"));
    }
    let header = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_getBlockByNumber", "PARAMS": [2, false] });
    assert_eq!(node.post(&header.to_string())["result"]["number"], "0x2");
}

#[test]
fn a_media_type_may_have_any_parameters() {
    let (node, request) = (Node::start(small().0), call("1", "eth_chainId"));
    for media_type in [
        "application/json; charset=utf8",
        "Application/JSON ;charset=\"UTF-8\"; version=2",
        "application/json-rpc;",
        "application/jsonrequest",
    ] {
        assert_eq!(node.send(media_type, &request), (200, chain_id("1")), "{media_type}");
    }
    // A page can send the first three without asking for CORS.
    for media_type in
        ["text/plain", "text/plain; application/json", "application/x-www-form-urlencoded", "application/jsonp"]
    {
        assert_eq!(node.send(media_type, &request).0, 415, "{media_type}");
    }
}

#[test]
fn an_empty_get_succeeds() {
    let node = Node::start(small().0);
    assert_eq!(node.get("/"), (200, String::new()));
    assert_eq!([node.get("/?id=1").0, node.get("/healthz").0], [405; 2]);
}
