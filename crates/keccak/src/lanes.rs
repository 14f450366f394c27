//! The choice of width.

use crate::{Hash, four, keccak256, sponge};

/// How many inputs are hashed side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Lanes {
    /// One input after another, on any CPU.
    One,
    /// Four inputs, with AVX2.
    Four,
    /// Eight inputs, with AVX-512.
    Eight,
}

impl Lanes {
    /// The widest lanes that this CPU has.
    pub fn best() -> Self {
        Self::supported().last().unwrap_or(Self::One)
    }

    /// Every width that this CPU has, narrowest first.
    pub fn supported() -> impl Iterator<Item = Self> {
        [Self::One, Self::Four, Self::Eight].into_iter().filter(|lanes| lanes.is_supported())
    }

    /// Appends the hash of each input to `out`, in order. A width that the CPU lacks falls back to one that it has.
    pub fn hash_batch<'a>(self, inputs: impl IntoIterator<Item = &'a [u8]>, out: &mut Vec<Hash>) {
        self.dispatch(&mut inputs.into_iter(), out);
    }

    /// Not generic, so that the kernels are compiled once, with this crate's optimisation level.
    fn dispatch(self, inputs: &mut dyn Iterator<Item = &[u8]>, out: &mut Vec<Hash>) {
        let (at_least, at_most) = inputs.size_hint();
        out.reserve(at_least);
        match self {
            Self::One => out.extend(inputs.map(sponge::keccak256)),
            _ if at_most.is_some_and(|count| count <= 1) => out.extend(inputs.map(keccak256)),
            #[cfg(target_arch = "x86_64")]
            #[expect(unsafe_code, reason = "calls a function compiled for CPU features that are detected at run time")]
            // SAFETY: the guard has found the features that the kernel is compiled for.
            Self::Eight if self.is_supported() => unsafe { crate::avx512::eight::hash_batch(inputs, out) },
            Self::Eight | Self::Four => four::hash_batch(inputs, out),
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn is_supported(self) -> bool {
        use std::arch::is_x86_feature_detected as has;
        match self {
            Self::One => true,
            Self::Four => has!("avx2") && has!("bmi1") && has!("bmi2"),
            Self::Eight => crate::avx512::is_supported(),
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn is_supported(self) -> bool {
        self == Self::One
    }
}
