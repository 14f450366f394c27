//! A generated state in the form and the order of `geth db export`. Its roots come from `alloy-trie`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use alloy_primitives::{B256, U256};
use alloy_rlp::{Encodable, RlpEncodable};
use alloy_trie::{EMPTY_ROOT_HASH, HashBuilder, KECCAK_EMPTY, Nibbles};
use erastate_keccak::keccak256;
use rayon::prelude::*;

use crate::workload::{Sizes, Word, Workload};

/// Together, in this order, these are the file of `geth db export snapshot`.
pub const SNAPSHOT_PARTS: [&str; 2] = ["accounts", "slots"];

/// The file of `geth db export code`.
pub const CODE: &str = "code";

/// Most of mainnet's contracts are copies of another.
const CONTRACTS_PER_CODE: u64 = 15;
const CODE_BYTES: usize = 7_000;

const ACCOUNTS_AT_ONCE: usize = 1 << 16;

/// An account as the trie has it or, with empty strings for an empty root and code, as geth's snapshot does.
#[derive(RlpEncodable)]
struct AccountRlp<'a> {
    nonce: u64,
    balance: u128,
    root: &'a [u8],
    code_hash: &'a [u8],
}

/// One account's share of the files, and its leaf.
#[derive(Default)]
struct Entries {
    account: Vec<u8>,
    slots: Vec<u8>,
    leaf: Vec<u8>,
}

/// Writes the files into `dir`, and returns the state root.
pub fn write(workload: &Workload, sizes: Sizes, dir: &Path) -> io::Result<B256> {
    let create = |name| File::create(dir.join(name)).map(|file| BufWriter::with_capacity(1 << 20, file));
    let code_hashes = write_code(create(CODE)?, sizes.contracts.div_ceil(CONTRACTS_PER_CODE))?;
    let mut keys: Vec<_> =
        (0..sizes.accounts).into_par_iter().map(|id| (keccak256(&workload.address(id)), id)).collect();
    keys.par_sort_unstable();

    let (mut accounts, mut slots, mut trie) =
        (create(SNAPSHOT_PARTS[0])?, create(SNAPSHOT_PARTS[1])?, HashBuilder::default());
    accounts.write_all(&header("snapshot"))?;
    for keys in keys.chunks(ACCOUNTS_AT_ONCE) {
        let code_hash = |id| (id < sizes.contracts).then(|| code_hashes[id as usize % code_hashes.len()]);
        let made: Vec<_> = keys.par_iter().map(|(key, id)| entries(workload, *id, key, code_hash(*id))).collect();
        for ((key, _), entries) in keys.iter().zip(made) {
            accounts.write_all(&entries.account)?;
            slots.write_all(&entries.slots)?;
            trie.add_leaf(Nibbles::unpack(key), &entries.leaf);
        }
    }
    accounts.flush().and(slots.flush()).map(|()| trie.root())
}

fn write_code(mut file: impl Write, count: u64) -> io::Result<Vec<Word>> {
    let code = |id| {
        let mut code = vec![0; CODE_BYTES];
        fastrand::Rng::with_seed(id).fill(&mut code[1..]);
        code
    };
    let mut hashes: Vec<_> = (0..count).into_par_iter().map(|id| (keccak256(&code(id)), id)).collect();
    hashes.sort_unstable();
    file.write_all(&header("code"))?;
    for (hash, id) in &hashes {
        let mut entry = Vec::new();
        add(&mut entry, &[b"c", hash], &code(*id));
        file.write_all(&entry)?;
    }
    file.flush().map(|()| hashes.into_iter().map(|(hash, _)| hash).collect())
}

fn entries(workload: &Workload, id: u64, key: &Word, code_hash: Option<Word>) -> Entries {
    let ((account, slots), mut entries, mut trie) =
        (workload.first_account(id), Entries::default(), HashBuilder::default());
    let mut slots: Vec<_> = slots.map(|(slot, value)| (keccak256(&slot), value)).collect();
    slots.sort_unstable();
    for (slot, value) in &slots {
        let value = alloy_rlp::encode(U256::from_be_bytes(*value));
        add(&mut entries.slots, &[b"o", key, slot], &value);
        trie.add_leaf(Nibbles::unpack(slot), &value);
    }
    let (root, code_hash) = (trie.root(), code_hash.map_or(KECCAK_EMPTY, B256::from));
    let whole =
        AccountRlp { nonce: account.nonce, balance: account.balance, root: &root[..], code_hash: &code_hash[..] };
    let slim = AccountRlp {
        root: if root == EMPTY_ROOT_HASH { &[] } else { whole.root },
        code_hash: if code_hash == KECCAK_EMPTY { &[] } else { whole.code_hash },
        ..whole
    };
    add(&mut entries.account, &[b"a", key], &alloy_rlp::encode(slim));
    Entries { leaf: alloy_rlp::encode(whole), ..entries }
}

fn header(kind: &str) -> Vec<u8> {
    let mut header = Vec::new();
    alloy_rlp::encode_list::<_, dyn Encodable>(&[&"gethdbdump" as &dyn Encodable, &0_u64, &kind, &0_u64], &mut header);
    header
}

fn add(out: &mut Vec<u8>, key: &[&[u8]], value: &[u8]) {
    0_u8.encode(out);
    key.concat()[..].encode(out);
    value.encode(out);
}
