//! The header of a built block, and a block that is sealed from revm's output.

use alloy_primitives::B64;
use erastate_chain::fork_choice;
use erastate_client::{
    Address, B256, BlockId, BlockTemplate, COLUMNS, Client, Header, Options, RevmChanges, Settings, U256,
    genesis::ChainSpec, in_memory,
};
use erastate_evm::revm::{DatabaseRef, database::BundleState, state::AccountInfo};

fn cancun() -> Client {
    let spec = br#"{
        "config": {
            "chainId": 7, "homesteadBlock": 0, "eip150Block": 0, "eip155Block": 0, "eip158Block": 0, "byzantiumBlock": 0,
            "constantinopleBlock": 0, "petersburgBlock": 0, "istanbulBlock": 0, "berlinBlock": 0, "londonBlock": 0,
            "terminalTotalDifficulty": 0, "shanghaiTime": 0, "cancunTime": 0
        },
        "difficulty": 0, "gasLimit": 30000000
    }"#;
    Client::init(in_memory(COLUMNS), &ChainSpec::from_json(spec).unwrap(), Settings::default(), Options::default())
        .unwrap()
}

#[test]
fn a_template_sets_every_field_and_only_the_import_judges_them() {
    let (client, [root, randao]) = (cancun(), [1, 2].map(B256::repeat_byte));
    let free = BlockTemplate::default().gas_limit(30_001_000).beacon_root(root).mix_hash(randao);
    let ruled = free.clone().nonce(B64::repeat_byte(3)).difficulty(U256::from(4)).base_fee(5).excess_blob_gas(6);

    let block = client.block_builder(client.genesis_hash(), ruled).unwrap().finish().unwrap().block;
    let Header { nonce, difficulty, base_fee_per_gas, excess_blob_gas, .. } = block.header;
    assert_eq!(
        (nonce, difficulty, base_fee_per_gas, excess_blob_gas),
        (B64::repeat_byte(3), U256::from(4), Some(5), Some(6))
    );
    assert!(client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap_err().is_bad_block());

    let block = client.build_block(client.genesis_hash(), free).unwrap();
    client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    let head = client.head();
    assert_eq!((head.gas_limit, head.parent_beacon_block_root, head.mix_hash), (30_001_000, Some(root), randao));
}

#[test]
fn a_bundle_is_sealed_in_one_call_and_readers_stay_on_their_blocks() {
    let (client, alice, empty) = (cancun(), Address::repeat_byte(0xa), Address::repeat_byte(0xe));
    let before = client.reader(BlockId::Latest).unwrap();
    let bundle = BundleState::builder(1..=1)
        .state_present_account_info(alice, AccountInfo::from_balance(U256::from(5)))
        .state_present_account_info(empty, AccountInfo::default())
        .build();
    let root = bundle.state_root(before.state()).unwrap();
    let header = |on: &erastate_client::Sealed<Header>, state_root| Header {
        number: 1,
        parent_hash: on.hash(),
        state_root,
        ..on.inner().clone()
    };
    let mut writer = client.chain().writer().unwrap();
    writer.seal_with(BlockId::Latest, |state| bundle.apply_to(state), header, fork_choice::always).unwrap();

    let after = client.reader(BlockId::Latest).unwrap();
    assert_eq!(client.head().state_root, root);
    assert_eq!(
        [&before, &after].map(|reader| reader.basic_ref(alice).unwrap().map(|info| info.balance.to())),
        [None, Some(5_u8)]
    );
    assert!(after.basic_ref(empty).unwrap().is_some());
    assert_eq!(after.block_hash_ref(0).unwrap(), client.genesis_hash());
}
