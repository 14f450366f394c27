//! The subscriptions of one WebSocket. Nothing is queued for them: each reads the chain when its caller can take more.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use alloy_primitives::U128;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, mpsc},
    time::{sleep, timeout},
};

use crate::{
    Caller,
    buffer::Content,
    failure::{Failure, Result},
    lanes::Lane,
    metrics::Counted,
    routes::Routes,
};

/// How often the head is looked at.
const INTERVAL: Duration = Duration::from_millis(100);

/// Gives the next notifications, as JSON.
type Next = dyn FnMut(&Caller) -> Result<Vec<String>> + Send;

struct Subscription {
    next: Mutex<Box<Next>>,
    _share: (OwnedSemaphorePermit, Counted),
}

type ById = BTreeMap<U128, Arc<Subscription>>;

#[derive(Default)]
pub(crate) struct Subscriptions {
    open: Mutex<ById>,
    added: Notify,
}

/// Subscribes for one request.
pub(crate) struct Subscriber {
    routes: Arc<Routes>,
    subscriptions: Arc<Subscriptions>,
    /// They begin with the reply, as a caller drops a notification whose id it does not know.
    made: Mutex<ById>,
}

impl Subscriber {
    pub(crate) fn new(routes: Arc<Routes>, subscriptions: Arc<Subscriptions>) -> Self {
        Self { routes, subscriptions, made: Mutex::default() }
    }

    pub(crate) fn subscribe<T: Serialize>(
        &self,
        weight: u32,
        mut next: impl FnMut(&Caller) -> Result<Vec<T>> + Send + 'static,
    ) -> Result<U128> {
        let Routes { subscriptions, limits, metrics, .. } = &*self.routes;
        let too_many = |_| Failure::over_limit(format!("too many subscriptions: the limit is {}", limits.filters));
        let permit = subscriptions.clone().try_acquire_many_owned(weight.max(1)).map_err(too_many)?;
        let id = U128::from_limbs([0, 1].map(|limb| RandomState::new().hash_one(limb)));
        let next = move |caller: &Caller| {
            let notification = |item: T| {
                let result = serde_json::to_string(&item).map_err(Failure::internal)?;
                let params = format!(r#"{{"subscription":"{id:#x}","result":{result}}}"#);
                caller.reserve(params.len())?;
                Ok(format!(r#"{{"jsonrpc":"2.0","method":"eth_subscription","params":{params}}}"#))
            };
            next(caller)?.into_iter().map(notification).collect()
        };
        let share = (permit, Counted::new(&metrics.subscriptions));
        self.made.lock().insert(id, Arc::new(Subscription { next: Mutex::new(Box::new(next)), _share: share }));
        Ok(id)
    }

    pub(crate) fn unsubscribe(&self, id: U128) -> bool {
        self.subscriptions.open.lock().remove(&id).is_some()
    }

    /// Sends the request's reply, and begins the subscriptions that it tells of.
    pub(crate) fn reply(&self, place: mpsc::Permit<'_, Content>, reply: Content) {
        let (mut open, mut made) = (self.subscriptions.open.lock(), self.made.lock());
        place.send(reply);
        if !made.is_empty() {
            open.append(&mut made);
            self.subscriptions.added.notify_one();
        }
    }
}

impl Subscriptions {
    pub(crate) fn is_empty(&self) -> bool {
        self.open.lock().is_empty()
    }

    /// Sends notifications until one cannot be made.
    pub(crate) async fn notify(&self, routes: &Routes, outbox: &mpsc::Sender<Content>) -> Result<Infallible> {
        let mut told = None;
        loop {
            let patience = if self.is_empty() { Duration::MAX } else { INTERVAL };
            let is_added = timeout(patience, self.added.notified()).await.is_ok();
            let head = || (routes.health.standing)().hash;
            let before = head();
            if is_added || told != Some(before) {
                while self.round(routes, outbox).await? > 0 {}
                // A head that has moved on meanwhile may come back.
                told = Some(before).filter(|&before| before == head());
            }
        }
    }

    /// Gives each subscription one turn, and returns how many notifications that has sent.
    async fn round(&self, routes: &Routes, outbox: &mpsc::Sender<Content>) -> Result<usize> {
        let (open, mut sent) = (Vec::from_iter(self.open.lock().values().map(Arc::downgrade)), 0);
        for subscription in open.into_iter().filter_map(|subscription| subscription.upgrade()) {
            // Finding no memory would end the connection.
            while routes.memory.is_tight() {
                sleep(INTERVAL).await;
            }
            let caller = Caller::new(Arc::default(), &routes.memory, None);
            let work = move || {
                let notifications = (subscription.next.lock())(&caller);
                (notifications, caller)
            };
            // The caller has the lease of their memory.
            let (notifications, _caller) = routes.dispatcher.lanes.run(Lane::Bulk, work).await?;
            for notification in notifications? {
                outbox.send(notification.into()).await.map_err(Failure::internal)?;
                sent += 1;
            }
        }
        Ok(sent)
    }
}

impl std::fmt::Debug for Subscriber {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Subscriber")
    }
}
