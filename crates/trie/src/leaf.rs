use alloy_primitives::hex;
use smallvec::SmallVec;

/// How the RLP of an account with no storage and no code ends. That is most of a real state's accounts
/// and most of their bytes, so pages leave it out of any value that ends so.
const USUAL_TAIL: [u8; 66] = hex!(
    "a056e81f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421"
    "a0c5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470"
);

/// A key with its value, or with no bytes for a removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Leaf<'a> {
    pub(crate) key: &'a [u8],
    /// The value up to its tail.
    pub(crate) body: &'a [u8],
    pub(crate) has_tail: bool,
}

impl<'a> Leaf<'a> {
    #[inline]
    pub(crate) fn new(key: &'a [u8], value: &'a [u8]) -> Self {
        let body = value.strip_suffix(&USUAL_TAIL).filter(|body| !body.is_empty());
        Self { key, body: body.unwrap_or(value), has_tail: body.is_some() }
    }

    #[inline]
    pub(crate) fn is_removal(&self) -> bool {
        self.body.is_empty()
    }

    #[inline]
    pub(crate) fn tail(&self) -> Option<&'static [u8; 66]> {
        self.has_tail.then_some(&USUAL_TAIL)
    }

    /// What `read` makes of the whole value.
    #[inline]
    pub(crate) fn with_value<T>(&self, read: impl FnOnce(&[u8]) -> T) -> T {
        let Some(tail) = self.tail() else { return read(self.body) };
        let mut value = SmallVec::<[u8; 128]>::from_slice(self.body);
        value.extend_from_slice(tail);
        read(&value)
    }
}

/// The first eight bytes of `key`, padded with zeros. Keys whose heads differ are ordered as those are.
#[inline]
pub(crate) fn head(key: &[u8]) -> u64 {
    u64::from_be_bytes(key.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 8];
        padded[..key.len()].copy_from_slice(key);
        padded
    }))
}

/// The nibble of `key` at `index`.
#[inline]
pub(crate) fn nibble(key: &[u8], index: usize) -> u8 {
    (key[index / 2] >> (4 - index % 2 * 4)) & 0xf
}
