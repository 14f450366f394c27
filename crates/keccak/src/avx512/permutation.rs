//! Keccak-f\[1600\] as FIPS 202 defines it, with word (x, y) in register x + 5y.

use std::arch::x86_64::*;

/// Truth tables for `vpternlogq`: `a ^ b ^ c`, and `a ^ (!b & c)`.
pub(super) const XOR3: i32 = 0x96;
const CHI: i32 = 0xd2;

/// The constants of ι. Bit 2^j - 1 of each comes from the shift register of FIPS 202, algorithm 5.
const ROUND_CONSTANTS: [u64; 24] = {
    let (mut constants, mut register, mut step) = ([0; 24], 1u8, 0);
    while step < 24 * 7 {
        constants[step / 7] |= ((register & 1) as u64) << ((1 << (step % 7)) - 1);
        register = (register << 1) ^ ((register >> 7) * 0x71);
        step += 1;
    }
    constants
};

/// Five words, each given as the index of its source and its rotation.
macro_rules! row {
    ($rotate:ident, $word:ident: $($source:literal << $by:literal),*) => {
        [$($rotate::<$by>($word($source))),*]
    };
}

/// Defines the permutation for one size of register, given that size's intrinsics.
macro_rules! permutation {
    ($name:ident, $register:ty, $logic:ident, $rotate:ident, $xor:ident, $splat:ident) => {
        #[inline]
        #[target_feature(enable = "avx512f,avx512vl")]
        pub(super) fn $name(mut a: [$register; 25]) -> [$register; 25] {
            for constant in ROUND_CONSTANTS {
                // θ.
                let (mut parity, mut rotated) = ([a[0]; 5], [a[0]; 5]);
                for x in 0..5 {
                    let upper = $logic::<XOR3>(a[x], a[x + 5], a[x + 10]);
                    parity[x] = $logic::<XOR3>(upper, a[x + 15], a[x + 20]);
                    rotated[x] = $rotate::<1>(parity[x]);
                }
                let theta = |i: usize| $logic::<XOR3>(a[i], parity[(i + 4) % 5], rotated[(i + 1) % 5]);
                // ρ and π.
                let b = [
                    row!($rotate, theta: 0 << 0, 6 << 44, 12 << 43, 18 << 21, 24 << 14),
                    row!($rotate, theta: 3 << 28, 9 << 20, 10 << 3, 16 << 45, 22 << 61),
                    row!($rotate, theta: 1 << 1, 7 << 6, 13 << 25, 19 << 8, 20 << 18),
                    row!($rotate, theta: 4 << 27, 5 << 36, 11 << 10, 17 << 15, 23 << 56),
                    row!($rotate, theta: 2 << 62, 8 << 55, 14 << 39, 15 << 41, 21 << 2),
                ];
                // χ and ι.
                for (y, row) in b.iter().enumerate() {
                    for x in 0..5 {
                        a[x + 5 * y] = $logic::<CHI>(row[x], row[(x + 1) % 5], row[(x + 2) % 5]);
                    }
                }
                a[0] = $xor(a[0], $splat(constant as i64));
            }
            a
        }
    };
}

permutation!(permute_one, __m128i, _mm_ternarylogic_epi64, _mm_rol_epi64, _mm_xor_si128, _mm_set1_epi64x);
permutation!(permute_eight, __m512i, _mm512_ternarylogic_epi64, _mm512_rol_epi64, _mm512_xor_si512, _mm512_set1_epi64);
