//! Other clients' exports of a state, and loading them.

use alloy_consensus::{Header, proofs::storage_root_unsorted};
use alloy_primitives::{B256, U256, hex, keccak256};
use alloy_rlp::encode;
use erastate_client::{
    COLUMNS, Client, Error, Settings,
    genesis::{Alloc, ChainSpec, GenesisError, StateExport},
};
use erastate_kv::in_memory;

use crate::{
    Verdict,
    chain::options,
    snapshots,
    template::{self, Frame, literal},
};

/// Each part of the input is a file.
pub(super) fn run(input: &[u8]) -> Verdict {
    let Ok(alloc) = read(&template::expand(input).parts).map_err(|error| error.to_string()) else {
        return Verdict::Refused;
    };
    let mut spec = ChainSpec::new(erastate_client::ChainRules::new(7), Header::default(), []);
    spec.replace_alloc(alloc);
    match Client::init(in_memory(COLUMNS), &spec, Settings::default(), options()) {
        Ok(client) => {
            assert_eq!(client.head().state_root, snapshots::root_of(&client));
            Verdict::Accepted
        }
        Err(error) => {
            assert!(matches!(error, Error::Genesis(_)), "{error}");
            Verdict::Refused
        }
    }
}

fn read(files: &[Vec<u8>]) -> Result<Alloc, GenesisError> {
    let mut export = StateExport::new(std::env::temp_dir());
    files.iter().try_for_each(|file| export.read(&file[..]).map(drop))?;
    export.finish()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let (owner, slot, code) = (B256::repeat_byte(1), B256::repeat_byte(2), [0x60, 0]);
    let (value, code_hash) = (U256::MAX, keccak256(code));
    let root = storage_root_unsorted([(slot, value)]);

    let string = |bytes: &[u8]| Frame::String.around(&literal(bytes));
    let header = |kind: &[u8]| Frame::List.around(&[string(b"gethdbdump"), vec![0x80], string(kind), vec![9]].concat());
    let entry =
        |key: &[&[u8]], value: Vec<u8>| [vec![0x80], string(&key.concat()), Frame::String.around(&value)].concat();
    let account = Frame::List.around(&[vec![1, 5], string(&root[..]), string(&code_hash[..])].concat());
    let db_export = [
        header(b"snapshot"),
        entry(&[b"a", &owner[..]], account),
        entry(&[b"a", &slot[..]], Frame::List.around(&[0x80, 7, 0x80, 0x80])),
        entry(&[b"o", &owner[..], &slot[..]], literal(&encode(value))),
        header(b"code"),
        entry(&[b"c", &code_hash[..]], literal(&code)),
    ];
    let rlp = hex::encode(encode(value));
    let dump =
        format!(r#"{{"balance":"5","root":"{root}","code":"0x6000","storage":{{"{slot}":"{rlp}"}},"key":"{owner}"}}"#);
    let reth = format!(
        r#"{{"address":"0x{:040x}","balance":"0x5","nonce":1,"code":"0x6000","storage":{{"{slot}":"{slot}"}}}}"#,
        11
    );
    vec![
        db_export.concat(),
        Frame::Gzip.around(&db_export.concat()),
        literal(dump.as_bytes()),
        literal(reth.as_bytes()),
    ]
}
