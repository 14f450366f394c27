//! What a method that may take long knows of its caller.

use std::{
    cell::{Cell, RefCell},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use alloy_primitives::U128;
use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    memory::{FREE_BYTES, Lease, Memory},
    subscriptions::Subscriber,
};

/// The caller of a [heavy method](crate::Methods::add_heavy), which should [check](Self::check) on it as it goes.
#[derive(Debug)]
pub struct Caller {
    has_left: Arc<AtomicBool>,
    /// How much more it may reserve that is not counted.
    free: Cell<usize>,
    reserved: RefCell<Lease>,
    /// `None` over HTTP.
    subscriber: Option<Arc<Subscriber>>,
}

impl Caller {
    pub(crate) fn new(has_left: Arc<AtomicBool>, memory: &Arc<Memory>, subscriber: Option<Arc<Subscriber>>) -> Self {
        Self { has_left, free: Cell::new(FREE_BYTES), reserved: RefCell::new(Lease::new(memory)), subscriber }
    }

    /// Fails once the caller has hung up, or the server is stopping.
    pub fn check(&self) -> Result<()> {
        if self.has_left.load(Relaxed) { Err(Failure::refused("the caller has left")) } else { Ok(()) }
    }

    /// The flag behind [`check`](Self::check), for work that takes one.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.has_left.clone()
    }

    /// As [`check`](Self::check), and takes `bytes` of the [memory for replies](crate::Limits::memory_bytes) until the call
    /// ends. Call it while a large result is being built.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        self.check()?;
        let free = self.free.replace(self.free.get().saturating_sub(bytes));
        self.reserved.borrow_mut().grow(bytes.saturating_sub(free))
    }

    /// Subscribes a caller on a WebSocket to what `next` gives, and returns the id for the method's result.
    ///
    /// Whenever the head has changed, `next` is called until it gives nothing, each time after the caller has taken the
    /// items before. Each item is one `eth_subscription`. If `next` fails the connection is closed, so that the caller
    /// cannot miss an item unawares. The subscription counts as `weight` [filters](crate::Limits::filters).
    pub fn subscribe<T: Serialize>(
        &self,
        weight: u32,
        next: impl FnMut(&Self) -> Result<Vec<T>> + Send + 'static,
    ) -> Result<U128> {
        self.subscriber.as_ref().ok_or_else(Failure::no_notifications)?.subscribe(weight, next)
    }

    /// Ends one of the caller's subscriptions, and tells whether there was one with this id.
    pub fn unsubscribe(&self, id: U128) -> Result<bool> {
        Ok(self.subscriber.as_ref().ok_or_else(Failure::no_notifications)?.unsubscribe(id))
    }
}
