//! The changes that Ethereum's rules have gone through.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Activation;

/// A change of rules. Forks compare in the order in which mainnet took them.
///
/// Forks up to [`Paris`](Self::Paris) start at a block number, later ones at a timestamp.
///
/// Later releases add forks, and may put them between these. So store a fork by its name, never by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fork {
    /// The rules at launch; always active.
    Frontier,
    /// EIP-2 and EIP-7.
    Homestead,
    /// EIP-779, which moves the DAO's balances.
    Dao,
    /// EIP-150.
    TangerineWhistle,
    /// Replay protection, which genesis files schedule apart from Spurious Dragon.
    Eip155,
    /// EIP-160, EIP-161 and EIP-170; `eip158Block` in genesis files.
    SpuriousDragon,
    /// EIP-609.
    Byzantium,
    /// EIP-1013. Its EIP-1283 never reached mainnet and is not implemented, so these blocks execute as Petersburg.
    /// One whose result would differ is refused, and is not called invalid.
    Constantinople,
    /// EIP-1716.
    Petersburg,
    /// EIP-1679.
    Istanbul,
    /// EIP-2384, a delay of the difficulty bomb.
    MuirGlacier,
    /// Access lists and typed transactions.
    Berlin,
    /// The base fee.
    London,
    /// EIP-4345, a delay of the difficulty bomb.
    ArrowGlacier,
    /// EIP-5133, a delay of the difficulty bomb.
    GrayGlacier,
    /// The merge. A chain may give a terminal total difficulty beside or in place of its block.
    Paris,
    /// Withdrawals.
    Shanghai,
    /// Blobs and the beacon root.
    Cancun,
    /// Requests and EIP-7702.
    Prague,
    /// EIP-7607.
    Osaka,
    /// The first fork that changes only blob parameters (EIP-7892).
    Bpo1,
    /// The second blob-parameter fork.
    Bpo2,
    /// The third blob-parameter fork.
    Bpo3,
    /// The fourth blob-parameter fork.
    Bpo4,
    /// The fifth blob-parameter fork.
    Bpo5,
    /// EIP-7773: block access lists, a gas of its own for new state, and builder requests. A blob-parameter fork may
    /// start before or after it.
    Amsterdam,
}

/// By how many blocks each fork sets the difficulty bomb back, newest first.
pub const BOMB_DELAYS: &[(Fork, u64)] = &[
    (Fork::GrayGlacier, 11_400_000),
    (Fork::ArrowGlacier, 10_700_000),
    (Fork::London, 9_700_000),
    (Fork::MuirGlacier, 9_000_000),
    (Fork::Constantinople, 5_000_000),
    (Fork::Byzantium, 3_000_000),
];

impl Fork {
    /// Every fork, oldest first.
    pub const ALL: &[Self] = &[
        Self::Frontier,
        Self::Homestead,
        Self::Dao,
        Self::TangerineWhistle,
        Self::Eip155,
        Self::SpuriousDragon,
        Self::Byzantium,
        Self::Constantinople,
        Self::Petersburg,
        Self::Istanbul,
        Self::MuirGlacier,
        Self::Berlin,
        Self::London,
        Self::ArrowGlacier,
        Self::GrayGlacier,
        Self::Paris,
        Self::Shanghai,
        Self::Cancun,
        Self::Prague,
        Self::Osaka,
        Self::Bpo1,
        Self::Bpo2,
        Self::Bpo3,
        Self::Bpo4,
        Self::Bpo5,
        Self::Amsterdam,
    ];

    /// Whether the fork starts at a timestamp and not at a block number.
    pub fn is_timed(self) -> bool {
        self >= Self::Shanghai
    }

    /// The point at which the fork begins if it is scheduled at `start`.
    pub fn activation(self, start: u64) -> Activation {
        if self.is_timed() { Activation::Time(start) } else { Activation::Block(start) }
    }

    /// Whether the fork changes nothing but blob parameters (EIP-7892).
    pub fn is_blob_only(self) -> bool {
        matches!(self, Self::Bpo1 | Self::Bpo2 | Self::Bpo3 | Self::Bpo4 | Self::Bpo5)
    }

    /// Whether a chain can take later forks without scheduling this one.
    pub fn is_optional(self) -> bool {
        use Fork::*;
        matches!(self, Dao | Eip155 | Petersburg | MuirGlacier | ArrowGlacier | GrayGlacier | Paris)
            || self.is_blob_only()
    }
}

impl fmt::Display for Fork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
