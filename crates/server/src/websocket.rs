//! JSON-RPC on a WebSocket: calls as over HTTP, a few at a time, and notifications.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures_util::{
    SinkExt, StreamExt,
    stream::{SplitSink, SplitStream},
};
use hyper::body::Bytes;
use tokio::{
    net::TcpStream,
    sync::{mpsc, watch},
    task::JoinSet,
    time::{Instant, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message,
        protocol::{
            CloseFrame, Role, WebSocketConfig,
            frame::{
                Frame,
                coding::{CloseCode, Data, OpCode},
            },
        },
    },
};

use crate::{
    Failure,
    buffer::{Buffer, Content, Full},
    listener::PARTING,
    protocol,
    routes::Routes,
    subscriptions::{Subscriber, Subscriptions},
};

/// A message is held whole before it can lease its memory, so it must be smaller than a request over HTTP.
const MOST_REQUEST_BYTES: usize = 256 << 10;
/// Further requests are left unread.
const CALLS_AT_ONCE: usize = 8;
const READ_BYTES: usize = 8 << 10;
/// A closing frame has room for this much text.
const REASON_BYTES: usize = 123;

type Socket<'a> = WebSocketStream<&'a mut TcpStream>;

/// Why a WebSocket ends.
enum End {
    Left,
    Stopping,
    Slow,
    TooLarge,
    Failed(Failure),
}

/// Serves a connection after its handshake. `unread` is what has arrived on it since.
pub(crate) async fn serve(
    stream: &mut TcpStream,
    unread: Vec<u8>,
    routes: &Arc<Routes>,
    mut stop: watch::Receiver<bool>,
) {
    let most = MOST_REQUEST_BYTES.min(routes.limits.body_bytes as usize);
    let config = WebSocketConfig::default().read_buffer_size(READ_BYTES).write_buffer_size(0);
    let config = config.max_message_size(Some(most)).max_frame_size(Some(most));
    let (mut sink, source) = Socket::from_partially_read(stream, unread, Role::Server, Some(config)).await.split();
    let (subscriptions, (outbox, outgoing)) = (Arc::<Subscriptions>::default(), mpsc::channel(1));
    let end = tokio::select! {
        Err(end) = read(source, routes, &subscriptions, &outbox) => end,
        Err(end) = write(&mut sink, outgoing, routes.limits.idle_time) => end,
        Err(failure) = subscriptions.notify(routes, &outbox) => End::Failed(failure),
        _ = stop.changed() => End::Stopping,
    };
    let (code, mut reason) = match &end {
        End::Left => (CloseCode::Normal, String::new()),
        End::Stopping => (CloseCode::Away, "the server is stopping".into()),
        End::Slow => (CloseCode::Policy, format!("nothing was read for {:?}", routes.limits.idle_time)),
        End::TooLarge => (CloseCode::Size, format!("the request is too large: the limit is {most} bytes")),
        End::Failed(failure) => (CloseCode::Error, failure.to_string()),
    };
    if matches!(end, End::Slow | End::Failed(_)) && !subscriptions.is_empty() {
        routes.metrics.dropped_subscribers.inc();
        tracing::warn!(reason, "dropped a subscriber");
    }
    drop(subscriptions);
    reason.truncate(reason.floor_char_boundary(REASON_BYTES));
    // If the caller has closed first, the frame is refused, and the flush sends the answer to its own.
    let _ = timeout(PARTING, sink.send(Message::Close(Some(CloseFrame { code, reason: reason.into() })))).await;
    let _ = timeout(PARTING, sink.flush()).await;
}

/// Answers each request on a task of its own. Dropping the future ends them.
async fn read(
    mut source: SplitStream<Socket<'_>>,
    routes: &Arc<Routes>,
    subscriptions: &Arc<Subscriptions>,
    outbox: &mpsc::Sender<Content>,
) -> Result<Infallible, End> {
    let mut calls = JoinSet::new();
    loop {
        if calls.len() == CALLS_AT_ONCE {
            calls.join_next().await;
        }
        let request = match timeout(routes.limits.idle_time, source.next()).await.map_err(|_| End::Slow)? {
            Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => message.into_data(),
            Some(Err(Error::Capacity(_))) => return Err(End::TooLarge),
            Some(Ok(Message::Close(_)) | Err(_)) | None => return Err(End::Left),
            Some(Ok(_)) => continue,
        };
        let mut leased = Buffer::new(&routes.memory, request.len());
        let request = leased.push(&request).map(|()| leased.into_bytes());
        let subscriber = Subscriber::new(routes.clone(), subscriptions.clone());
        calls.spawn(answer(request, routes.clone(), subscriber.into(), outbox.clone()));
    }
}

async fn answer(
    request: Result<Bytes, Full>,
    routes: Arc<Routes>,
    subscriber: Arc<Subscriber>,
    outbox: mpsc::Sender<Content>,
) {
    let reply = match request {
        Ok(request) => routes.dispatcher.answer(request, routes.limits, Some(subscriber.clone())).await,
        Err(Full::NoMemory(failure)) => protocol::refusal(routes.metrics.count(&failure)).into(),
        Err(full) => protocol::refusal(&Failure::internal(full)).into(),
    };
    if let Ok(place) = outbox.reserve().await {
        subscriber.reply(place, reply);
    }
}

/// Sends each message within `patience`, and pings often enough for the answer to come within it too.
async fn write(
    sink: &mut SplitSink<Socket<'_>, Message>,
    mut outgoing: mpsc::Receiver<Content>,
    patience: Duration,
) -> Result<Infallible, End> {
    let mut pinged = Instant::now();
    loop {
        let pause = (patience / 3).saturating_sub(pinged.elapsed());
        let frames = match timeout(pause, outgoing.recv()).await {
            Ok(Some(content)) => frames(content),
            Ok(None) => return Err(End::Left),
            Err(_) => Vec::new(),
        };
        let ping = (pinged.elapsed() >= patience / 3).then(|| Message::Ping(Bytes::new()));
        pinged = if ping.is_some() { Instant::now() } else { pinged };
        let send = async {
            for message in ping.into_iter().chain(frames) {
                sink.send(message).await?;
            }
            Ok(())
        };
        timeout(patience, send).await.map_err(|_| End::Slow)?.map_err(|_: Error| End::Left)?;
    }
}

/// One text message, with a frame for each chunk. Nothing, if there is no chunk.
fn frames(Content(chunks): Content) -> Vec<Message> {
    let count = chunks.len();
    let frame = |(index, chunk)| {
        let kind = if index == 0 { Data::Text } else { Data::Continue };
        Message::Frame(Frame::message(chunk, OpCode::Data(kind), index + 1 == count))
    };
    chunks.into_iter().enumerate().map(frame).collect()
}
