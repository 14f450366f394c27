//! A node on loopback that relays an honest server's replies, but for one.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::LazyLock,
    thread,
};

use erastate_upstream::{Endpoint, Options};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::requests;

/// A call's method and params, and the text that follows the id in its reply.
pub(super) type Exchange = (String, Vec<u8>);

/// What the node does in place of the honest server.
#[derive(Default)]
pub(super) struct Script {
    /// It knows no method whose name begins with one of these.
    pub(super) lacks: &'static [&'static str],
    pub(super) edit: Option<Exchange>,
    /// Each call so far.
    pub(super) heard: Vec<Exchange>,
}

/// Whoever holds this has the node to itself.
static TURN: Mutex<()> = Mutex::new(());
static SCRIPT: LazyLock<Mutex<Script>> = LazyLock::new(Mutex::default);

static ENDPOINT: LazyLock<Endpoint> = LazyLock::new(|| {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || listener.incoming().flatten().for_each(|stream| drop(thread::spawn(|| serve(stream)))));
    url.parse().unwrap()
});

/// Runs `work` beside a node with this script, and returns its result and the script. Nothing is asked for twice.
pub(super) fn with<T>(script: Script, work: impl FnOnce(Endpoint, Options) -> T) -> (T, Script) {
    let _turn = TURN.lock();
    *SCRIPT.lock() = script;
    let result = work(ENDPOINT.clone(), Options::default().retries(0));
    (result, std::mem::take(&mut SCRIPT.lock()))
}

fn serve(stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(&stream);
    loop {
        let head = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let length = head.filter_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok()).last();
        let Some(length) = length else { return Ok(()) };
        let body = reply(&serde_json::from_reader(reader.by_ref().take(length))?);
        let head = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", body.len());
        (&stream).write_all(&[head.as_bytes(), &body].concat())?;
    }
}

fn reply(request: &Value) -> Vec<u8> {
    if let Some(batch) = request.as_array() {
        return [b"[", &Vec::from_iter(batch.iter().map(reply)).join(&b',')[..], b"]"].concat();
    }
    let (method, params, script) = (request["method"].as_str().unwrap(), &request["params"], &mut *SCRIPT.lock());
    let call = format!("{method}{params}");
    let rest = match &script.edit {
        _ if script.lacks.iter().any(|start| method.starts_with(start)) => honest("unknown", params),
        Some((edited, text)) if *edited == call => text.clone(),
        _ => honest(method, params),
    };
    script.heard.push((call, rest.clone()));
    [format!(r#"{{"jsonrpc":"2.0","id":{},"#, request["id"]).as_bytes(), &rest, b"}"].concat()
}

/// The honest reply's `result` or `error`, with that key.
fn honest(method: &str, params: &Value) -> Vec<u8> {
    static KNOWN: LazyLock<Mutex<HashMap<String, Vec<u8>>>> = LazyLock::new(Mutex::default);
    let (known, call) = (&mut *KNOWN.lock(), requests::call(method, params.clone()).to_string());
    // A wrong reply can lead to any call.
    if known.len() > 10_000 {
        known.clear();
    }
    let ask = |call: &String| {
        let reply = match crate::replies::other_clients(method, params) {
            Some(result) => json!({ "result": result }),
            None => serde_json::from_str(&requests::post(call.as_bytes())).unwrap(),
        };
        let key = if reply.get("error").is_some() { "error" } else { "result" };
        format!(r#""{key}":{}"#, reply[key]).into_bytes()
    };
    known.entry(call).or_insert_with_key(ask).clone()
}
