//! Genesis files and state dumps, and starting a chain from them.

use std::collections::BTreeMap;

use alloy_consensus::{
    TrieAccount,
    proofs::{state_root_unhashed, storage_root_unhashed},
};
use alloy_primitives::{Address, B256, keccak256};
use erastate_account_state::GenesisAccount;
use erastate_client::{
    BlockId, BlockTemplate, COLUMNS, Client, Error, Settings,
    dump::{self, Form},
    genesis::{ChainSpec, StateDump},
};
use erastate_kv::in_memory;

use crate::{
    Verdict,
    chain::{CHAINS, options},
    snapshots,
    template::{self, Frame, literal},
};

const GETH: &str = r#"{"config": {"chainId": 7, "homesteadBlock": 0, "daoForkBlock": 1, "daoForkSupport": true,
"eip150Block": 1, "eip155Block": 1, "eip158Block": 1, "byzantiumBlock": 1, "constantinopleBlock": 2, "petersburgBlock": 2,
"istanbulBlock": 3, "muirGlacierBlock": 3, "berlinBlock": 4, "londonBlock": 5, "ethash": {"fixeddifficulty": 9}},
"nonce": "0x42", "timestamp": 0, "extraData": "0x01", "gasLimit": "0x1388", "difficulty": 1.5e3, "coinbase": "0x0a",
"alloc": {"0x0b": {"balance": "0x10", "nonce": 1, "code": "0x6000", "storage": {"0x1": "0x2", "02": 0}}, "0c": {}}}"#;

const MERGED: &str = r#"{"config": {"chainId": 7, "londonBlock": 0, "terminalTotalDifficulty": 0, "shanghaiTime": 0,
"cancunTime": 0, "pragueTime": 20, "osakaTime": 30, "bpo1Time": 40, "clique": {"period": 5},
"depositContractAddress": "0x4242424242424242424242424242424242424242", "blobSchedule": {
"cancun": {"target": 3, "max": 6, "baseFeeUpdateFraction": 3338477}, "bpo1": {"target": 1, "max": 2, "baseFeeUpdateFraction": 3}}},
"gasLimit": 30000000, "gasUsed": 0, "number": 0, "baseFeePerGas": "7", "excessBlobGas": "0x0", "blobGasUsed": null,
"alloc": {"71562b71999873db5b286df957af199ec94617f7": {"balance": 1000000000000000000000, "secretKey": "0x01"}}}"#;

const PARITY: &str = r#"{"name": "n", "engine": {"Ethash": {"params": {"minimumDifficulty": "0x20000", "homesteadTransition": 0,
"durationLimit": "0xd", "difficultyBoundDivisor": "0x800", "eip100bTransition": 5, "difficultyBombDelays": {"0x5": 3000000},
"blockReward": {"0x0": "0x4563918244f40000", "0x5": "0x29a2241af62c0000"}}}},
"params": {"networkID": "0x7", "accountStartNonce": 0, "maximumExtraDataSize": "0x20", "eip150Transition": 0,
"eip140Transition": 5, "eip211Transition": 5, "eip214Transition": 5, "eip658Transition": "0x5"},
"genesis": {"seal": {"ethereum": {"nonce": "0x42"}}, "author": "0x0a", "gasLimit": "0x1388", "difficulty": "0x1"},
"accounts": {"0x01": {"balance": "1", "builtin": {"name": "ecrecover"}}, "0x02": {"builtin": {"name": "sha256"}}}}"#;

const NETHERMIND: &str = r#"{"engine": {"Ethash": {"params": {}}}, "params": {"chainID": 7, "terminalTotalDifficulty": "0x0",
"eip4844TransitionTimestamp": 0, "eip4788TransitionTimestamp": 0, "eip1153TransitionTimestamp": 0,
"eip5656TransitionTimestamp": 0, "eip6780TransitionTimestamp": 0,
"blobSchedule": [{"name": "cancun", "timestamp": "0x0", "target": 1, "max": 2, "baseFeeUpdateFraction": 3}]},
"genesis": {"gasLimit": "0x1388", "difficulty": "0x0", "baseFeePerGas": 7}, "accounts": {}}"#;

const ANVIL: &str = r#"{"block": {"number": "0x2", "basefee": 7}, "accounts": {"0x0b": {"nonce": 1, "balance": "0x5",
"code": "0x00", "storage": {"0x0": "0x2a", "0x1": "0x0"}}}, "best_block_number": 2, "blocks": [{"header": {}}],
"transactions": [{"info": {"traces": [{"parent": null, "success": true, "gas": [-1, 1e40]}]}}], "historical_states": null}"#;

/// The input is read as a genesis file and, failing that, as a dump.
pub(super) fn run(input: &[u8]) -> Verdict {
    let file = &template::expand(input).parts[0];
    let spec = ChainSpec::from_json(file).map_err(|error| error.to_string()).ok().or_else(|| from_dump(file));
    let Some((client, spec)) = spec.and_then(|spec| Some((init(&spec)?, spec))) else { return Verdict::Refused };

    let root = client.head().state_root;
    assert_eq!(root, spec.alloc.to_vec().map_or_else(|_| snapshots::root_of(&client), root_of));
    let again = from_dump(&dump_of(&client, Form::Lines)).and_then(|spec| init(&spec));
    assert_eq!(again.unwrap().head().state_root, root);
    // The rules and the header are whatever the file says, so no block may be able to follow.
    if let Ok(block) = client.build_block(client.head().hash(), BlockTemplate::default()) {
        let imported = client.importer().unwrap().import(&alloy_rlp::encode(block.inner()));
        imported.err().inspect(|error| assert!(error.is_bad_block(), "{error}"));
    }
    Verdict::Accepted
}

fn from_dump(file: &[u8]) -> Option<ChainSpec> {
    let dump = StateDump::from_reader(file).map_err(|error| error.to_string()).ok()?;
    let mut spec = ChainSpec::from_json(br#"{"config": {"chainId": 7}}"#).unwrap();
    spec.replace_alloc(dump.alloc);
    Some(spec)
}

/// A refusal blames the file.
fn init(spec: &ChainSpec) -> Option<Client> {
    let client = Client::init(in_memory(COLUMNS), spec, Settings::default(), options());
    client
        .map_err(|error| assert!(matches!(error, Error::Genesis(_) | Error::Rules(_) | Error::Load(_)), "{error}"))
        .ok()
}

/// By `alloy-trie`. An account or a slot may be given again, with the same content.
fn root_of(accounts: Vec<(Address, GenesisAccount)>) -> B256 {
    let accounts = accounts.into_iter().map(|(address, GenesisAccount { nonce, balance, code, storage, .. })| {
        let slots = storage.into_iter().filter(|(_, value)| !value.is_zero()).map(|(slot, value)| (slot.into(), value));
        let storage_root = storage_root_unhashed(distinct(slots));
        (address, TrieAccount { nonce, balance, storage_root, code_hash: keccak256(code) })
    });
    state_root_unhashed(distinct(accounts))
}

fn distinct<K: Ord, V: Copy + PartialEq>(entries: impl Iterator<Item = (K, V)>) -> BTreeMap<K, V> {
    let mut distinct = BTreeMap::new();
    entries.for_each(|(key, value)| assert!(*distinct.entry(key).or_insert(value) == value));
    distinct
}

fn dump_of(client: &Client, form: Form) -> Vec<u8> {
    let mut text = Vec::new();
    client.dump(BlockId::Number(0), &dump::Options::default().form(form), &mut text, |_| ()).unwrap();
    text
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let bare = r#"[{"address": "0x0b", "balance": "5", "code": "0x00", "storage": {"0x1": "02"}}]"#;
    let mut files: Vec<Vec<u8>> = [GETH, MERGED, PARITY, NETHERMIND, ANVIL, bare].map(Vec::from).into();
    files.push(MERGED.encode_utf16().flat_map(u16::to_be_bytes).collect());
    // Only one of the chains knows its addresses.
    for chain in &*CHAINS {
        let page = dump_of(&chain.client, Form::Compact);
        files.push([br#"{"jsonrpc": "2.0", "id": 1, "result": "#, &page[..], b"}"].concat());
        files.extend([page, dump_of(&chain.client, Form::Lines)]);
    }
    let result = Frame::Hex.around(&Frame::Gzip.around(ANVIL.as_bytes()));
    let reply = [br#"{"jsonrpc": "2.0", "result": "0x"#, &result[..], br#"", "id": 1}"#].concat();
    // In this one, mutations reach the digits.
    files.push(template::expand(&reply).parts.remove(0));
    files.iter().map(|file| literal(file)).chain([Frame::Gzip.around(GETH.as_bytes()), result, reply]).collect()
}
