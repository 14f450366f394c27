//! Bounds on how much of a file is taken in.

use std::{
    cell::Cell,
    io::{self, Read},
    rc::Rc,
};

/// Up to this size a buffer grows by doubling. Beyond it, the copies could take several times the limit.
const SMALL_FILE: u64 = 16 << 20;

/// All of `reader`, or `None` if it has more than `limit` bytes.
pub fn read_at_most(reader: impl Read, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let (mut reader, mut contents) = (reader.take(limit + 1), Vec::new());
    if reader.by_ref().take(SMALL_FILE).read_to_end(&mut contents)? as u64 == SMALL_FILE {
        contents.try_reserve_exact(reader.limit() as usize)?;
        reader.read_to_end(&mut contents)?;
    }
    Ok((reader.limit() > 0).then_some(contents))
}

/// How many more bytes a parser may take from a stream. Whoever sees it make progress renews this.
#[derive(Clone)]
pub struct Allowance(Rc<Cell<u64>>);

impl Allowance {
    /// An allowance of `bytes`.
    pub fn new(bytes: u64) -> Self {
        Self(Rc::new(Cell::new(bytes)))
    }

    /// Sets what is left to `bytes`.
    pub fn renew(&self, bytes: u64) {
        self.0.set(bytes);
    }

    /// A reader that fails with `refusal` once the allowance is spent.
    pub fn watch<R: Read>(&self, reader: R, refusal: String) -> Watched<R> {
        Watched { reader, left: self.clone(), refusal }
    }
}

/// A reader that spends an [`Allowance`].
pub struct Watched<R> {
    reader: R,
    left: Allowance,
    refusal: String,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.reader.read(buffer)?;
        let left = self.left.0.get().checked_sub(read as u64);
        self.left.renew(left.unwrap_or(0));
        left.map(|_| read).ok_or_else(|| io::Error::other(self.refusal.clone()))
    }
}
