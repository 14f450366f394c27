//! Kernels for AVX-512, whose 32 registers hold a whole state and whose three-input logic halves the work.

pub(crate) mod eight;
pub(crate) mod one;
mod permutation;

/// Whether this CPU has every feature that the kernels are compiled for.
#[inline]
pub(crate) fn is_supported() -> bool {
    use std::arch::is_x86_feature_detected as has;
    has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("bmi2")
}
