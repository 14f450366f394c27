//! The locks and atomics of the shared cache. In this crate's unit tests they are those of a model checker.

#[cfg(not(test))]
pub(crate) use {
    parking_lot::Mutex,
    std::sync::atomic::{AtomicU32, AtomicU64},
};

#[cfg(test)]
pub(crate) use shuttle::sync::atomic::{AtomicU32, AtomicU64};

/// Shuttle's mutex, with the interface of `parking_lot`'s.
#[cfg(test)]
pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

#[cfg(test)]
impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> shuttle::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}
