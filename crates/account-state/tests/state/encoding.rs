//! An account's RLP, against `alloy-rlp`.

use alloy_trie::TrieAccount;
use erastate_account_state::{Account, B256, U256};
use fastrand::Rng;

fn random_account(rng: &mut Rng) -> TrieAccount {
    let [balance, storage_root, code_hash] = [(); 3].map(|()| B256::from(std::array::from_fn(|_| rng.u8(..))));
    let nonce = rng.u64(..).unbounded_shr(rng.u32(..=64));
    TrieAccount { nonce, balance: U256::from_be_bytes(balance.0) >> rng.usize(..=256), storage_root, code_hash }
}

fn ours(TrieAccount { nonce, balance, storage_root, code_hash }: TrieAccount) -> Account {
    Account { nonce, balance, storage_root, code_hash }
}

#[test]
fn accounts_encode_and_decode_as_alloy_has_them() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..10_000 {
        let account = random_account(rng);
        assert_eq!(ours(account).to_rlp(), alloy_rlp::encode(account));
        assert_eq!(Account::from_rlp(&alloy_rlp::encode(account)), Some(ours(account)));
    }
}

#[test]
fn damaged_bytes_decode_only_if_alloy_takes_them() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..100_000 {
        let mut bytes = alloy_rlp::encode(random_account(rng));
        let (at, byte) = (rng.usize(..if rng.clone().bool() { 8 } else { bytes.len() }), rng.u8(..));
        match rng.u8(..4) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, byte),
            _ => bytes[at] = byte,
        }
        if let [_, len, fields @ ..] = &mut bytes[..]
            && rng.bool()
        {
            *len = fields.len() as u8;
        }
        assert_eq!(Account::from_rlp(&bytes), alloy_rlp::decode_exact(&bytes).ok().map(ours), "{bytes:02x?}");
    }
}
