//! Proofs: as a file that is checked against a true root, and as nodes that are checked against their own.

use alloy_consensus::proofs::storage_root_unhashed;
use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use erastate_account_state::{Account, MultiProof, ProofTarget, ProvenAccount, State};
use erastate_client::BlockId;
use erastate_reply::ProofFile;
use erastate_trie::{MemoryDB, NodeView, memory_db, verify_proof};
use erastate_witness::HashDbBackend;
use hash_db::{EMPTY_PREFIX, HashDB};
use serde_json::json;

use crate::{
    Verdict,
    chain::{self, CHAINS, CONTRACT, FUNDED},
    nodes,
    template::{self, Expanded, literal},
};

/// One part is a file. Otherwise the first is a key, or an address and its slots, and the nodes are the preimages.
pub(super) fn run(input: &[u8]) -> Verdict {
    let Expanded { parts, preimages } = template::expand(input);
    Verdict::of(if parts.len() == 1 { check_file(&parts[0]).is_some() } else { check_nodes(&parts[0], preimages) })
}

/// Whatever passes is what the genesis holds.
fn check_file(text: &[u8]) -> Option<()> {
    let file = ProofFile::from_reader(text).map_err(|error| error.to_string()).ok()?;
    let written = serde_json::to_vec(file.proof()).unwrap();
    assert_eq!(ProofFile::from_reader(&written[..]).unwrap().proof(), file.proof());

    let root = CHAINS[0].client.header(BlockId::Number(0)).unwrap().state_root;
    let ProvenAccount { address, account, storage, .. } = file.verify(root).ok()?;
    let given = chain::alloc().into_iter().find(|given| given.0 == address).map(|given| given.1);
    let expected = given.as_ref().map(|given| Account {
        nonce: given.nonce,
        balance: given.balance,
        storage_root: storage_root_unhashed(given.storage.iter().map(|&(slot, value)| (B256::from(slot), value))),
        code_hash: keccak256(&given.code),
    });
    assert_eq!((account, file.proof().balance), (expected, expected.map_or(U256::ZERO, |account| account.balance)));
    let slots = given.unwrap_or_default().storage;
    assert_eq!(storage.len(), file.proof().storage_proof.len());
    for ((slot, value), claim) in storage.into_iter().zip(&file.proof().storage_proof) {
        let expected = slots.iter().find(|given| given.0 == slot).map_or(U256::ZERO, |given| given.1);
        assert_eq!((value, claim.value), (expected, expected));
    }
    Some(())
}

/// Whatever passes is what `trie-db` finds in the same nodes.
fn check_nodes(key: &[u8], nodes: Vec<Bytes>) -> bool {
    let Some(root) = nodes.first().map(keccak256) else { return false };
    let db = db_of(&nodes);
    if let Ok(value) = verify_proof(root, key, &nodes) {
        assert_eq!(NodeView::over(&db).get(root, key).unwrap().as_deref(), value);
        return true;
    }
    let Some((address, slots)) = key.split_first_chunk::<20>() else { return false };
    let target = ProofTarget::new(address.into(), slots.iter().map(|&slot| U256::from(slot)));
    let Ok(proven) = MultiProof::new(vec![target], nodes).verify(root) else { return false };
    let (state, ProvenAccount { address, account, storage, .. }) =
        (State::new(HashDbBackend::new(db, root)), &proven[0]);
    assert_eq!(state.account(*address).unwrap(), account.map(|account| account.info()));
    storage.iter().for_each(|&(slot, value)| assert_eq!(state.storage(*address, slot).unwrap(), value));
    true
}

fn db_of(nodes: &[Bytes]) -> MemoryDB {
    let mut db = memory_db();
    nodes.iter().for_each(|node| _ = db.insert(EMPTY_PREFIX, node));
    db
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let (state, mut seeds) = (CHAINS[0].client.state(BlockId::Number(0)).unwrap(), Vec::new());
    let (root, slots) = (state.root().unwrap(), [U256::ONE, U256::from(2)]);
    let with_key = |key: &[u8], root, nodes: &[Bytes]| template::parts([literal(key), nodes::template_of(root, nodes)]);
    for address in [CONTRACT, FUNDED, Address::ZERO] {
        let proof = state.prove(address, slots).unwrap();
        let reply = json!([{ "jsonrpc": "2.0", "id": 1, "result": proof }]).to_string();
        let annotated = json!({ "proof": proof, "stateRoot": root, "exists": !address.is_zero() }).to_string();
        let utf16: Vec<_> = json!(proof).to_string().encode_utf16().flat_map(u16::to_le_bytes).collect();
        seeds.extend([reply.as_bytes(), annotated.as_bytes(), &utf16].map(literal));
        let nodes = state.prove_many([ProofTarget::new(address, [slots[0]])]).unwrap().nodes;
        seeds.push(with_key(&[&address[..], &[1]].concat(), root, &nodes));
    }
    // Keys of several lengths give values in branches, and short values give inline nodes.
    let words = [("do", 4), ("dog", 1), ("doge", 2), ("dot", 40), ("horse", 40)];
    let (root, nodes) = nodes::trie_of(&words.map(|(key, len)| (key.into(), vec![b'v'; len])).into());
    for key in ["do", "doge", "dot", "cat", "horses"].map(str::as_bytes) {
        seeds.push(with_key(key, root, &NodeView::over(&db_of(&nodes)).prove(root, key).unwrap().nodes));
    }
    seeds
}
