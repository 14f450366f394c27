//! `--forward`, to a server of the test's own.

use std::sync::{Arc, mpsc};

use erastate_client::{COLUMNS, Client, Settings, in_memory};
use erastate_rpc::{Config, Failure, Methods, Server};
use erastate_testkit::generate::Options;
use serde_json::{Value, json};

use crate::{served::Served, with_store};

#[test]
fn only_listed_methods_reach_the_node_and_its_answers_come_back() {
    let ((sandbox, chain), (seen, calls)) = (with_store(Options::default().blocks(1)), mpsc::channel());
    let mut methods = Methods::new(seen);
    for name in ["eth_sendRawTransaction", "txpool_status", "admin_peers"] {
        methods.add(name, move |seen, (argument,): (Value,)| {
            seen.send(name).unwrap();
            if argument == "bad" {
                Err(Failure::new(-32003, "too low, for key s3cr3t-key").with_data(json!({ "n": 7 })))
            } else {
                Ok(argument)
            }
        });
    }
    let client = Client::init(in_memory(COLUMNS), &chain.spec, Settings::default(), Default::default()).unwrap();
    let node =
        Server::start_with(Arc::new(client), Config::default().listen(([127, 0, 0, 1], 0).into()), methods).unwrap();
    let url = format!("{}/s3cr3t-key", node.url());

    let code = |served: &Served, method| served.reply(method, json!([]))["error"]["code"].clone();
    assert_eq!(code(&Served::start(&sandbox, &[]), "eth_sendRawTransaction"), -32601);
    let listed = Served::start(&sandbox, &["--forward", &url, "--forward-methods", "txpool_status, other_method"]);
    assert_eq!(["eth_sendRawTransaction", "admin_peers"].map(|method| code(&listed, method)), [-32601; 2]);
    assert_eq!(listed.reply("txpool_status", json!([])).get("result"), Some(&Value::Null));

    let served = Served::start(&sandbox, &["--forward", &url]);
    assert_eq!(served.reply("eth_sendRawTransaction", json!([{ "a\"": [1] }]))["result"], json!({ "a\"": [1] }));
    let refusal = json!({ "code": -32003, "message": "too low, for key ***", "data": { "n": 7 } });
    assert_eq!(served.reply("eth_sendRawTransaction", json!(["bad"]))["error"], refusal);
    assert_eq!(code(&served, "txpool_status"), -32601);
    assert_eq!(Vec::from_iter(calls.try_iter()), ["txpool_status", "eth_sendRawTransaction", "eth_sendRawTransaction"]);

    node.stop();
    let error = served.reply("eth_sendRawTransaction", json!([]))["error"].to_string();
    assert!(error.contains("did not answer") && !error.contains("s3cr3t"), "{error}");
}
