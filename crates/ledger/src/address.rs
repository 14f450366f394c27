//! What the ledger needs to know of a chain's addresses.

use std::fmt::Debug;

/// A chain's own address type. Errors show an address in its `Debug` form.
pub trait Address: Clone + Ord + Debug {
    /// The bytes under which the address is stored and proved.
    ///
    /// They may have any length, but must be equal exactly when the addresses are, and must never change.
    fn to_bytes(&self) -> impl AsRef<[u8]>;

    /// Whose address this is.
    fn kind(&self) -> AddressKind;
}

/// Decides what a transfer to an address with no entry does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AddressKind {
    /// The transfer creates the entry, and pays for it.
    User,
    /// The transfer is refused.
    Contract,
}
