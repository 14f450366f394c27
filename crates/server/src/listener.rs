//! Accepts connections, counts them, and closes those that keep the server waiting.

use std::{
    convert::Infallible,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, watch},
    task::JoinSet,
    time::{sleep, timeout},
};
use tower::ServiceBuilder;
use tower_http::cors::CorsLayer;

use crate::{connection::Connection, memory::FREE_BYTES, routes::Routes, websocket};

/// How many connections past the limit are being told so at once. Further ones wait in the system's queue.
const SURPLUS: usize = 64;

/// How long such a connection has to send its request, and any connection to read its last reply and close.
pub(crate) const PARTING: Duration = Duration::from_secs(1);

/// The pause after a failure to accept, such as for want of file descriptors.
const BACK_OFF: Duration = Duration::from_millis(50);

/// Serves connections until `stop`, and returns those that are still finishing.
pub(crate) async fn accept(
    listener: TcpListener,
    routes: Routes,
    cors: Option<CorsLayer>,
    mut stop: watch::Receiver<bool>,
) -> JoinSet<()> {
    let limit = (routes.limits.connections as usize).min(Semaphore::MAX_PERMITS);
    let (slots, surplus) = (Arc::new(Semaphore::new(limit)), Arc::new(Semaphore::new(SURPLUS)));
    let (routes, mut open) = (Arc::new(routes), JoinSet::new());
    loop {
        let next = async {
            let (stream, _) = listener.accept().await.ok()?;
            tokio::select! {
                biased;
                slot = slots.clone().acquire_owned() => Some((stream, slot.ok()?, true)),
                slot = surplus.clone().acquire_owned() => Some((stream, slot.ok()?, false)),
            }
        };
        let accepted = tokio::select! {
            accepted = next => accepted,
            _ = stop.changed() => return open,
        };
        while open.try_join_next().is_some() {}
        let Some((stream, slot, is_admitted)) = accepted else {
            sleep(BACK_OFF).await;
            continue;
        };
        let connection = Connection::new(is_admitted);
        open.spawn(serve(stream, slot, connection, routes.clone(), cors.clone(), stop.clone()));
    }
}

async fn serve(
    mut stream: TcpStream,
    _slot: OwnedSemaphorePermit,
    connection: Connection,
    routes: Arc<Routes>,
    cors: Option<CorsLayer>,
    mut stop: watch::Receiver<bool>,
) {
    // Without it, replies are only slower.
    let _ = stream.set_nodelay(true);
    let patience = if connection.is_admitted { routes.limits.idle_time } else { PARTING };
    let shared = (routes.clone(), connection.clone());
    let service = ServiceBuilder::new().option_layer(cors).service_fn(move |request| {
        let (routes, connection) = shared.clone();
        async move { Ok::<_, Infallible>(routes.answer(request, &connection).await) }
    });
    let mut http = http1::Builder::new();
    http.keep_alive(connection.is_admitted).max_buf_size(FREE_BYTES);
    let mut exchanges = http.serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(service));
    // However a connection fails, there is nobody left to tell.
    tokio::select! {
        _ = &mut exchanges => {}
        () = connection.kept_waiting(patience) => return,
        _ = stop.changed() => {
            std::pin::Pin::new(&mut exchanges).graceful_shutdown();
            let _ = exchanges.await;
            return;
        }
    }
    let unread = exchanges.into_parts().read_buf;
    if connection.is_upgraded.load(Relaxed) {
        websocket::serve(&mut stream, unread.into(), &routes, stop).await;
    }
    let _ = timeout(PARTING, drain(&stream)).await;
}

/// Discards what the caller still sends. Closing on unread bytes resets the connection, which can lose the last reply.
async fn drain(stream: &TcpStream) {
    let mut scratch = vec![0; 16 << 10];
    while stream.readable().await.is_ok() {
        match stream.try_read(&mut scratch) {
            Ok(1..) => tokio::task::coop::consume_budget().await,
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
            _ => return,
        }
    }
}
