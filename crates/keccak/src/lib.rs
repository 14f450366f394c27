//! Keccak-256 of one input, or of many at once in the lanes of vector registers.
//!
//! The width is chosen at run time, so one portable binary uses what the CPU has. Every width gives the same hashes,
//! in the order of the inputs. Inputs may differ in length: a lane that finishes takes the next input at once.
//!
//! ```
//! use erastate_keccak::{hash_batch, keccak256};
//!
//! let nodes: [&[u8]; 3] = [b"leaf", &[0xab; 532], b""];
//! let mut hashes = Vec::new();
//! hash_batch(nodes, &mut hashes);
//!
//! assert_eq!(hashes, nodes.map(keccak256));
//! assert_eq!(hashes[2][..4], [0xc5, 0xd2, 0x46, 0x01]);
//! ```

#[cfg(target_arch = "x86_64")]
mod eight;
mod four;
mod lanes;
mod schedule;
mod sponge;

pub use lanes::Lanes;
pub use sponge::keccak256;

/// A Keccak-256 digest.
pub type Hash = [u8; 32];

/// Appends the hash of each input to `out`, in order, using the widest lanes that this CPU has.
pub fn hash_batch<'a>(inputs: impl IntoIterator<Item = &'a [u8]>, out: &mut Vec<Hash>) {
    Lanes::best().hash_batch(inputs, out);
}
