//! Amounts of coins.

use std::fmt;

const NANOS_PER_COIN: u64 = 1_000_000_000;

/// An amount of coins, with nine decimals. All its arithmetic is checked.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount(u64);

impl Amount {
    /// No coins.
    pub const ZERO: Self = Self(0);
    /// The largest amount: 18,446,744,073.709551615 coins.
    pub const MAX: Self = Self(u64::MAX);

    /// Whole coins. Any `u32` of them fits.
    pub const fn from_coins(coins: u32) -> Self {
        Self(coins as u64 * NANOS_PER_COIN)
    }

    /// Billionths of a coin.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// The amount in billionths of a coin.
    pub const fn nanos(self) -> u64 {
        self.0
    }

    /// The sum; `None` above [`MAX`](Self::MAX).
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The difference; `None` below zero.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    /// The multiple; `None` above [`MAX`](Self::MAX).
    pub fn checked_mul(self, times: u64) -> Option<Self> {
        self.0.checked_mul(times).map(Self)
    }

    /// The amount as a [`Field::Balance`](crate::Field::Balance) holds it: its nanos, big-endian.
    pub const fn to_bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    /// Reverses [`to_bytes`](Self::to_bytes); `None` unless there are eight bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(u64::from_be_bytes).map(Self)
    }
}

/// In coins, with no trailing zeros.
impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let decimal = format!("{}.{:09}", self.0 / NANOS_PER_COIN, self.0 % NANOS_PER_COIN);
        f.pad_integral(true, "", decimal.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
