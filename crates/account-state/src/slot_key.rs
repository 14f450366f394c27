use alloy_primitives::{Address, U256};
use std::hash::{Hash, Hasher};

/// One slot of one account, as caches key it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotKey {
    /// The account.
    pub address: Address,
    /// The slot.
    pub slot: U256,
}

/// As whole words, which is several times quicker than as two strings of bytes.
impl Hash for SlotKey {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let address = self.address.into_word();
        address.as_chunks().0[1..].iter().for_each(|word| hasher.write_u64(u64::from_le_bytes(*word)));
        self.slot.as_limbs().iter().for_each(|&limb| hasher.write_u64(limb));
    }
}
