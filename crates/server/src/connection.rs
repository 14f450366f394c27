//! One connection's admission, and whose turn it is on it.

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use tokio::{sync::watch, time::timeout};

/// What the handling of a request knows of its connection.
#[derive(Clone)]
pub(crate) struct Connection {
    /// Whether it is within the limit on connections.
    pub(crate) is_admitted: bool,
    is_working: watch::Sender<bool>,
    /// Whether it goes on as a WebSocket after the present reply.
    pub(crate) is_upgraded: Arc<AtomicBool>,
}

impl Connection {
    pub(crate) fn new(is_admitted: bool) -> Self {
        Self { is_admitted, is_working: watch::Sender::new(false), is_upgraded: Arc::default() }
    }

    /// Does the server's part of an exchange, during which the caller's clock stands still. It then starts anew.
    pub(crate) async fn work<T>(&self, work: impl Future<Output = T>) -> T {
        self.is_working.send_replace(true);
        let outcome = work.await;
        self.is_working.send_replace(false);
        outcome
    }

    /// Ends once it has been the caller's turn for `patience`. Bytes that trickle in or out do not buy time.
    pub(crate) async fn kept_waiting(&self, patience: Duration) {
        let mut is_working = self.is_working.subscribe();
        loop {
            let limit = if *is_working.borrow_and_update() { Duration::MAX } else { patience };
            if !matches!(timeout(limit, is_working.changed()).await, Ok(Ok(()))) {
                return;
            }
        }
    }
}
