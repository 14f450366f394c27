//! Atomic writes of many sorted keys.

use std::io;

use kvdb::{DBTransaction, KeyValueDB};

/// A write to one column that is being put together, in strictly ascending key order.
///
/// A key out of order fails with [`io::ErrorKind::InvalidInput`]. Nothing is written unless [`finish`](Self::finish) is
/// called, so after any error, drop the write.
pub trait BulkWrite {
    /// Sets `key` to `value`.
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()>;

    /// Removes `key`, if it is there.
    fn delete(&mut self, key: &[u8]) -> io::Result<()>;

    /// Applies all changes at once.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// The order check of a [`BulkWrite`], for backends that implement their own.
#[derive(Debug, Default)]
pub struct AscendingKeys {
    last: Option<Vec<u8>>,
}

impl AscendingKeys {
    /// Accepts `key` if it is greater than all keys accepted before.
    pub fn accept(&mut self, key: &[u8]) -> io::Result<()> {
        if let Some(last) = self.last.as_deref().filter(|&last| key <= last) {
            let message = format!("keys of a bulk write must ascend, but {key:02x?} came after {last:02x?}");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        key.clone_into(self.last.get_or_insert_default());
        Ok(())
    }
}

/// A bulk write that is gathered in memory and written as an ordinary transaction.
pub(crate) struct OneTransaction<'a, D: ?Sized> {
    db: &'a D,
    col: u32,
    order: AscendingKeys,
    transaction: DBTransaction,
}

impl<'a, D: ?Sized> OneTransaction<'a, D> {
    pub(crate) fn new(db: &'a D, col: u32) -> Self {
        Self { db, col, order: AscendingKeys::default(), transaction: DBTransaction::new() }
    }
}

impl<D: KeyValueDB + ?Sized> BulkWrite for OneTransaction<'_, D> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.order.accept(key)?;
        self.transaction.put(self.col, key, value);
        Ok(())
    }

    fn delete(&mut self, key: &[u8]) -> io::Result<()> {
        self.order.accept(key)?;
        self.transaction.delete(self.col, key);
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.db.write(self.transaction)
    }
}
