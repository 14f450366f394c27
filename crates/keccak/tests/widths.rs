//! Every width against `tiny-keccak`.

use erastate_keccak::{Hash, Lanes, hash_batch, keccak256};
use tiny_keccak::{Hasher, Keccak};

/// Widths that the CPU lacks are included, as they must fall back and still be right.
const WIDTHS: [Lanes; 3] = [Lanes::One, Lanes::Four, Lanes::Eight];

fn reference(data: &[u8]) -> Hash {
    let (mut keccak, mut hash) = (Keccak::v256(), [0; 32]);
    keccak.update(data);
    keccak.finalize(&mut hash);
    hash
}

fn noise(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

fn assert_all_widths_agree(inputs: &[&[u8]]) {
    let expected: Vec<Hash> = inputs.iter().map(|input| reference(input)).collect();
    for lanes in WIDTHS {
        let mut hashes = Vec::new();
        lanes.hash_batch(inputs.iter().copied(), &mut hashes);
        assert_eq!(hashes.len(), inputs.len(), "{lanes:?}");
        for (i, input) in inputs.iter().enumerate() {
            assert_eq!(hashes[i], expected[i], "{lanes:?}: input {i} of {}, {} bytes", inputs.len(), input.len());
        }
    }
}

#[test]
fn a_single_hash_is_right_at_every_length() {
    let bytes = noise(&mut fastrand::Rng::with_seed(1), 700);
    for len in 0..=bytes.len() {
        assert_eq!(keccak256(&bytes[..len]), reference(&bytes[..len]), "{len} bytes");
    }
}

/// The inputs are cut from one buffer, so a load that strays past an end picks up noise.
#[test]
fn every_length_is_right_in_every_lane() {
    let bytes = noise(&mut fastrand::Rng::with_seed(2), 500);
    for len in 0..=420 {
        let inputs: Vec<&[u8]> = (0..9).map(|start| &bytes[start..start + len]).collect();
        assert_all_widths_agree(&inputs);
    }
}

#[test]
fn mixed_lengths_come_back_in_order() {
    let mut rng = fastrand::Rng::with_seed(3);
    let bytes = noise(&mut rng, 6000);
    for count in (0..70).chain([3000]) {
        let mut input = || {
            let len = match rng.u8(..10) {
                0..4 => rng.usize(32..150),
                4..7 => 532,
                7 => 136 * rng.usize(..4),
                8 => 136 * rng.usize(..4) + 135,
                _ => rng.usize(..5000),
            };
            &bytes[rng.usize(..1000)..][..len]
        };
        assert_all_widths_agree(&(0..count).map(|_| input()).collect::<Vec<_>>());
    }
}

#[test]
fn empty_inputs_that_point_nowhere_are_hashed() {
    assert_all_widths_agree(&[Vec::new().as_slice(); 11]);
}

#[test]
fn a_batch_appends_and_stops_at_the_first_end_of_its_inputs() {
    for lanes in WIDTHS {
        let mut script = [Some(&[7; 300][..]), Some(b"b"), None, Some(b"after the end")].into_iter();
        let mut hashes = vec![[9; 32]];
        lanes.hash_batch(std::iter::from_fn(|| script.next().flatten()), &mut hashes);
        assert_eq!(hashes, [[9; 32], reference(&[7; 300]), reference(b"b")], "{lanes:?}");
    }
}

#[test]
fn the_default_width_is_the_widest() {
    assert_eq!(Lanes::supported().next(), Some(Lanes::One));
    assert_eq!(Lanes::supported().max(), Some(Lanes::best()));
    let mut hashes = Vec::new();
    hash_batch([&b"a"[..], b"b"], &mut hashes);
    assert_eq!(hashes, [reference(b"a"), reference(b"b")]);
}
