use core::fmt;
use hash_db::Prefix;
use trie_db::NibbleSlice;

/// A place in a trie: up to 64 nibbles from its root.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Path {
    /// Two nibbles a byte, high first. Zero past `len`.
    packed: [u8; 32],
    len: u8,
}

impl Path {
    /// The place of the root node.
    pub const ROOT: Self = Self { packed: [0; 32], len: 0 };
    /// The most nibbles that a path holds.
    pub const MAX_LEN: usize = 64;

    /// The first `len` nibbles of `key`, or `None` if the key or a path is too short for them.
    #[inline]
    pub fn of_key(key: &[u8], len: usize) -> Option<Self> {
        let bytes = key.get(..len.div_ceil(2))?;
        let mut packed = [0; 32];
        packed.get_mut(..bytes.len())?.copy_from_slice(bytes);
        if len % 2 == 1 {
            packed[len / 2] &= 0xf0;
        }
        Some(Self { packed, len: len as u8 })
    }

    /// The place that `trie-db` names by `prefix`, or `None` if it is too deep.
    pub fn of_prefix((bytes, odd): Prefix) -> Option<Self> {
        let even = Self::of_key(bytes, bytes.len() * 2)?;
        odd.map_or(Some(even), |padded| even.child(padded >> 4))
    }

    /// This place as `trie-db` names it.
    pub fn as_prefix(&self) -> Prefix<'_> {
        let whole = self.len() / 2;
        (&self.packed[..whole], (self.len % 2 == 1).then(|| self.packed[whole]))
    }

    /// The number of nibbles.
    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    /// Whether this is the root's place.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The nibbles, two to a byte; an odd path ends in a zero nibble.
    #[inline]
    pub fn packed(&self) -> &[u8] {
        &self.packed[..self.len().div_ceil(2)]
    }

    /// As [`packed`](Self::packed), followed by zeros.
    #[inline]
    pub fn padded(&self) -> &[u8; 32] {
        &self.packed
    }

    /// One `nibble` further down; `None` at the greatest depth, or if `nibble` is over 15.
    #[inline]
    pub fn child(mut self, nibble: u8) -> Option<Self> {
        *self.packed.get_mut(usize::from(self.len / 2)).filter(|_| nibble < 16)? |=
            if self.len % 2 == 1 { nibble } else { nibble << 4 };
        self.len += 1;
        Some(self)
    }

    /// One nibble further up, or `None` at the root.
    #[inline]
    pub fn parent(&self) -> Option<Self> {
        Self::of_key(&self.packed, self.len().checked_sub(1)?)
    }

    /// Whether `key` lies at or under this place.
    #[inline]
    pub fn leads_to(&self, key: &[u8]) -> bool {
        Self::of_key(key, self.len()) == Some(*self)
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("0x")?;
        NibbleSlice::new(&self.packed).iter().take(self.len()).try_for_each(|nibble| write!(f, "{nibble:x}"))
    }
}
