//! Heavy calls and large replies. The test holds each heavy call until it lets it go, so no outcome depends on timing.

use std::{
    io::{Read, Write},
    net::TcpStream,
    num::NonZeroU16,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use erastate_chain::{COLUMNS, Chain, Genesis, Header, Options, in_memory};
use erastate_server::{Config, Failure, Limits, Methods, Server};
use parking_lot::Mutex;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

const MIB: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(30);

/// A server with one thread for heavy calls, and room for two in the queue.
struct Pressed {
    server: Server,
    /// The argument of each call to `held` that has begun.
    begun: Receiver<u64>,
    /// Lets one of them end.
    release: Sender<()>,
    /// How many items of `endless` have been written.
    written: Arc<AtomicUsize>,
}

/// A list with no end.
struct Endless(Arc<AtomicUsize>);

impl Serialize for Endless {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(std::iter::repeat_with(|| self.0.fetch_add(1, SeqCst) % 10))
    }
}

impl Pressed {
    fn start(adjust: impl FnOnce(&mut Limits)) -> Self {
        let genesis = Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
        let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default()).unwrap();
        let ((begin, begun), (release, released), written) =
            (mpsc::channel(), mpsc::channel(), Arc::<AtomicUsize>::default());
        let (mut methods, count) = (Methods::new(Mutex::new(released)), written.clone());
        methods.add_heavy_if(
            "held",
            |&(name,): &(u64,)| name > 0,
            move |released, (name,), caller| {
                begin.send(name).unwrap();
                while name > 0 && released.lock().recv_timeout(Duration::from_millis(1)).is_err() {
                    caller.check()?;
                }
                Ok(name)
            },
        );
        methods.add("endless", move |_, ()| Ok(Endless(count.clone())));
        methods.add("large", |_, (bytes,): (usize,)| Ok("x".repeat(bytes)));
        methods.add_heavy("reserve", |_, (bytes,): (usize,), caller| caller.reserve(bytes));
        methods.add_heavy("panic", |_, (), _| -> Result<(), Failure> { panic!("on purpose") });
        let mut limits = Limits::default();
        (limits.heavy_calls, limits.queued_calls) = (NonZeroU16::new(1), 2);
        adjust(&mut limits);
        let config = Config::default().listen("127.0.0.1:0".parse().unwrap()).limits(limits);
        Self { server: Server::start_with(chain, config, methods).unwrap(), begun, release, written }
    }

    fn send(&self, request: &Value) -> TcpStream {
        let (mut stream, body) = (TcpStream::connect(self.server.local_addr()).unwrap(), request.to_string());
        let head = "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nConnection: close";
        stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    fn ask(&self, request: &Value) -> Value {
        reply(self.send(request))
    }

    fn next_begun(&self) -> u64 {
        self.begun.recv_timeout(PATIENCE).unwrap()
    }

    #[track_caller]
    fn await_metric(&self, name: &str, holds: impl Fn(usize) -> bool) {
        let (started, prefix) = (Instant::now(), format!("erastate_{name} "));
        loop {
            let page = ureq::get(self.server.url() + "/metrics").call().unwrap().body_mut().read_to_string().unwrap();
            if holds(page.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()) {
                return;
            }
            assert!(started.elapsed() < PATIENCE, "{name} in {page}");
            thread::yield_now();
        }
    }

    /// One call that runs, and two that wait, named 1 to 3.
    fn fill(&self) -> [TcpStream; 3] {
        [1, 2, 3].map(|name| {
            let stream = self.send(&call("held", json!([name])));
            assert!(name > 1 || self.next_begun() == 1);
            self.await_metric("rpc_queued_calls", |queued| queued == name - 1);
            stream
        })
    }
}

fn call(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

fn reply(mut stream: TcpStream) -> Value {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    serde_json::from_str(text.split_once("\r\n\r\n").unwrap().1).unwrap()
}

#[track_caller]
fn assert_busy(reply: &Value, words: &str) {
    let message = reply["error"]["message"].as_str().unwrap_or_default();
    assert!(reply["error"]["code"] == -32005 && message.contains("busy") && message.contains(words), "{reply:.200}");
}

#[test]
fn past_a_full_queue_heavy_calls_are_refused_and_light_ones_answered() {
    let pressed = Pressed::start(|_| ());
    let waiting = pressed.fill();
    assert_busy(&pressed.ask(&call("held", json!([4]))), "queue");
    let mixed = pressed.ask(&json!([call("held", json!([5])), call("held", json!([0])), call("held", json!([6]))]));
    [0, 2].into_iter().for_each(|index| assert_busy(&mixed[index], "queue"));
    assert_eq!((&mixed[1]["result"], pressed.next_begun()), (&json!(0), 0));
    pressed.await_metric("rpc_refused_calls_total", |refused| refused == 3);
    // So long that its request and most of its calls count as bulk.
    let many = pressed.ask(&json!(vec![call("eth_getProof", json!([format!("0x{:040}", 1), ["0x1"]])); 1000]));
    assert_eq!(many[999]["result"]["balance"], "0x0");

    for (name, stream) in (1..).zip(waiting) {
        pressed.release.send(()).unwrap();
        assert_eq!(reply(stream)["result"], name);
    }
}

#[test]
fn work_ends_or_never_begins_when_its_caller_leaves() {
    let pressed = Pressed::start(|_| ());
    let [running, queued, last] = pressed.fill();
    drop(queued);
    pressed.await_metric("rpc_queued_calls", |queued| queued == 1);
    drop(running);
    assert_eq!(pressed.next_begun(), 3);
    pressed.release.send(()).unwrap();
    assert_eq!(reply(last)["result"], 3);
}

#[test]
fn a_call_waits_only_so_long_and_a_panic_costs_no_thread() {
    let pressed = Pressed::start(|limits| limits.queue_time = Duration::from_millis(1));
    assert_eq!(pressed.ask(&call("panic", json!([])))["error"]["code"], -32603);
    let _running = pressed.send(&call("held", json!([1])));
    assert_eq!(pressed.next_begun(), 1);
    assert_busy(&pressed.ask(&call("held", json!([2]))), "has waited");
}

#[test]
fn a_reply_stops_at_its_limit() {
    let pressed = Pressed::start(|limits| limits.response_bytes = 100_000);
    assert_eq!(pressed.ask(&call("endless", json!([])))["error"]["code"], -32008);
    assert!((49_000..=50_000).contains(&pressed.written.load(SeqCst)));
    // `{"jsonrpc":"2.0","id":1,"result":""}`
    assert!(pressed.ask(&call("large", json!([100_000 - 36])))["result"].is_string());
    assert_eq!(pressed.ask(&call("large", json!([100_000 - 35])))["error"]["code"], -32008);
    pressed.await_metric("rpc_memory_bytes", |bytes| bytes == 0);
}

#[test]
fn replies_that_nobody_reads_hold_the_memory_for_large_ones_only() {
    let pressed = Pressed::start(|limits| {
        (limits.response_bytes, limits.body_bytes, limits.memory_bytes) = (32 << 20, 1 << 20, 0)
    });
    // Far more than a socket takes.
    let large = call("large", json!([31 * MIB]));
    let unread = [(); 3].map(|()| {
        let stream = pressed.send(&large);
        stream.peek(&mut [0]).map(|_| stream).unwrap()
    });
    for request in [&large, &call("reserve", json!([31 * MIB])), &json!(vec![call("large", json!([50_000])); 600])] {
        assert_busy(&pressed.ask(request), "memory");
    }
    assert!(pressed.ask(&call("large", json!([60_000])))["result"].is_string());
    drop(unread);
    pressed.await_metric("rpc_memory_bytes", |bytes| bytes == 0);
    assert!(pressed.ask(&large)["result"].is_string());
}
