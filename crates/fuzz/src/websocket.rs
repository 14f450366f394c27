//! A WebSocket's handshake, its frames, and subscriptions.

use std::{
    io::{self, BufRead, BufReader, Write},
    net::{Shutdown, TcpStream},
};

use serde_json::json;
use tokio_tungstenite::tungstenite::{Message, WebSocket, protocol::Role};

use crate::{
    Verdict,
    chain::CONTRACT,
    requests::{SERVER, call, has_results},
    template::{self, literal},
};

const HEADERS: &[u8] =
    b"Host: localhost\r\nOrigin: https://app.example\r\nConnection: keep-alive, Upgrade\r\nUpgrade: websocket\r\n\
Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==";
const LAST_ID: &str = "the last call";
const TEXT: u8 = 0x81;

/// The first part is the handshake's headers, and the second is sent last, as it is. Each other is a frame's first byte
/// and its payload.
pub(super) fn run(input: &[u8]) -> Verdict {
    let parts = template::expand(input).parts;
    let [headers, tail, frames @ ..] = &parts[..] else { return Verdict::Refused };
    Verdict::of(converse(headers, frames, tail).unwrap_or(false))
}

/// Whether the connection lasted. Replies come in any order, so some may not be seen.
fn converse(headers: &[u8], frames: &[Vec<u8>], tail: &[u8]) -> io::Result<bool> {
    let mut stream = TcpStream::connect(SERVER.local_addr()).unwrap();
    stream.set_nodelay(true)?;
    stream.write_all(&[b"GET / HTTP/1.1\r\n", headers, b"\r\n\r\n"].concat())?;
    // One byte at a time, so that no frame is taken.
    let mut lines = BufReader::with_capacity(1, &stream).lines().map_while(Result::ok);
    if !lines.next().is_some_and(|status| status.contains(" 101 ")) || !lines.any(|line| line.is_empty()) {
        return Ok(false);
    }
    let mut last = call("eth_chainId", json!([]));
    last["id"] = LAST_ID.into();
    let last = [&[TEXT], last.to_string().as_bytes()].concat();
    stream.write_all(&frames.iter().take(16).chain([&last]).flat_map(|part| frame(part)).collect::<Vec<_>>())?;

    let mut socket = WebSocket::from_raw_socket(&stream, Role::Client, None);
    loop {
        match socket.read() {
            Ok(Message::Text(reply)) if reply.contains(LAST_ID) => break,
            Ok(Message::Text(reply)) => _ = has_results(&reply),
            Ok(Message::Close(_)) | Err(_) => return Ok(false),
            Ok(_) => {}
        }
    }
    (&stream).write_all(tail)?;
    stream.shutdown(Shutdown::Write)?;
    io::copy(&mut &stream, &mut io::sink()).map(|_| true)
}

/// With its length, and a mask of zeros.
fn frame(part: &[u8]) -> Vec<u8> {
    let (first, payload) = part.split_first().unwrap_or((&TEXT, &[]));
    let payload = &payload[..payload.len().min(u16::MAX.into())];
    let length = match payload.len() {
        short @ ..126 => vec![0x80 | short as u8],
        long => [&[0xfe], &(long as u16).to_be_bytes()[..]].concat(),
    };
    [&[*first], &length[..], &[0; 4], payload].concat()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let text = |method, params| [&[TEXT], call(method, params).to_string().as_bytes()].concat();
    let heads = text("eth_subscribe", json!(["newHeads"]));
    let logs = text("eth_subscribe", json!(["logs", { "address": CONTRACT, "topics": [null, []] }]));
    let in_pieces = vec![[&[0x01], &heads[1..9]].concat(), b"\x89ping".to_vec(), [&[0x80], &heads[9..]].concat()];
    let conversations = [vec![heads.clone(), text("eth_unsubscribe", json!(["0x1"]))], vec![logs], in_pieces];
    let tails = [frame(b"\x88\x03\xe8bye"), frame(&heads), Vec::new()];
    let seed = |(frames, tail)| {
        template::parts([vec![HEADERS.to_vec(), tail], frames].concat().iter().map(|part| literal(part)))
    };
    conversations.into_iter().zip(tails).map(seed).collect()
}
