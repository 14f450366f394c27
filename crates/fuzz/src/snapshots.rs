//! Snapshots, imported into a store that has a chain already.

use std::{io::Read, sync::Arc};

use alloy_consensus::{
    TrieAccount,
    proofs::{state_root_unsorted, storage_root_unsorted},
};
use alloy_primitives::{B256, keccak256};
use erastate_chain::{Header, snapshot::Anchor};
use erastate_client::{
    BlockId, BlockTemplate, Client, audit,
    snapshot::{self, Snapshot, SnapshotError},
};
use erastate_kv::Store;

use crate::{
    Verdict,
    chain::{CHAINS, Chain, options},
    template::{self, Frame, literal},
};

/// The mark and the version, before the compressed part.
const PLAIN_BYTES: usize = 22;

/// After the byte that picks the chain comes the file.
pub(super) fn run(input: &[u8]) -> Verdict {
    let (chain, input) = Chain::picked_by(input);
    // A peer's anchor has the same records.
    _ = Anchor::<Header>::read(&template::expand(input).parts[0][..], snapshot::check_body);
    let imported = match import(chain, &template::expand(input).parts[0]) {
        // Gives an altered state its root.
        Err(SnapshotError::WrongRoot { found, expected }) => {
            let (old, mut input) = (literal(&expected[..]), input.to_vec());
            if let Some(start) = input.windows(old.len()).rposition(|window| window == old) {
                input.splice(start..start + old.len(), literal(&found[..]));
            }
            import(chain, &template::expand(&input).parts[0])
        }
        other => other,
    };
    let Ok(store) = imported else { return Verdict::Refused };

    let report = audit::verify(&store, |_, _| ()).unwrap();
    assert!(report.is_sound(), "{:?}", report.findings());
    let client = Client::open(store, options()).unwrap();
    assert_eq!(root_of(&client), client.head().state_root);
    let file = export(&client, BlockId::Latest);
    assert_eq!(Snapshot::open(&file[..]).unwrap().hash(), client.head().hash());
    // Nothing has checked the head's own fields, so no block may be able to follow it.
    if let Ok(block) = client.build_block(client.head().hash(), BlockTemplate::default()) {
        let imported = client.importer().unwrap().import(&alloy_rlp::encode(block.inner()));
        imported.err().inspect(|error| assert!(error.is_bad_block(), "{error}"));
    }
    Verdict::Accepted
}

/// A refusal blames the file, and leaves the head.
fn import(chain: &Chain, file: &[u8]) -> Result<Arc<dyn Store>, SnapshotError> {
    let (snapshot, store) = (Snapshot::open(file)?, chain.store());
    let Err(error) = snapshot::import(store.clone(), snapshot, options(), |_| ()) else { return Ok(store) };
    assert!(!matches!(error, SnapshotError::Client(_)), "{error}");
    assert_eq!(Client::peek_header(store, BlockId::Latest).unwrap().inner(), &chain.blocks[1].header);
    Err(error)
}

/// By `alloy-trie`, from the values and the code of the head's state.
pub(super) fn root_of(client: &Client) -> B256 {
    let state = client.state(BlockId::Latest).unwrap();
    state_root_unsorted(state.accounts(B256::ZERO, usize::MAX).unwrap().entries.iter().map(|listed| {
        let slots = state.listed_storage(listed, B256::ZERO, usize::MAX).unwrap().entries;
        let account = TrieAccount {
            nonce: listed.account.nonce,
            balance: listed.account.balance,
            storage_root: storage_root_unsorted(slots.iter().map(|slot| (slot.key, slot.value))),
            code_hash: keccak256(state.code_by_hash(listed.account.code_hash).unwrap()),
        };
        (listed.key, account)
    }))
}

fn export(client: &Client, block: BlockId) -> Vec<u8> {
    let mut file = Vec::new();
    client.export_snapshot(block, &mut file, |_| ()).unwrap();
    file
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, chain) in (0..).zip(&*CHAINS) {
        for number in [0, 1, 3, 9] {
            let (file, mut records) = (export(&chain.client, BlockId::Number(number)), Vec::new());
            snap::read::FrameDecoder::new(&file[PLAIN_BYTES..]).read_to_end(&mut records).unwrap();
            let (mut rest, mut template) = (&records[..], Vec::new());
            while let Some((&[kind, ref len @ ..], after)) = rest.split_first_chunk::<5>() {
                let content;
                (content, rest) = after.split_at(u32::from_be_bytes(*len) as usize);
                template.push(kind);
                template.extend(Frame::SnapshotRecord.around(&template::of_rlp(content, &[])));
            }
            seeds.push([&[choice], &file[..PLAIN_BYTES], &Frame::Snappy.around(&template)].concat());
        }
    }
    seeds
}
