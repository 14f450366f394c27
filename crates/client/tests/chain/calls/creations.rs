//! Creations at addresses whose storage is overridden. As in geth, only the chain's own slots make one collide.

use erastate_account_state::GenesisAccount;
use erastate_client::{COLUMNS, genesis::ChainSpec, in_memory};

use super::*;

/// Deploys, as its code, the word that is in slot 1.
const INIT: [u8; 11] = hex!("600154 600052 60206000f3");

fn created() -> Address {
    PROBE.create2_from_code(B256::ZERO, INIT)
}

/// Runs [`INIT`] with CREATE2, and returns the new address and its code.
fn creating(account: AccountOverride) -> Call {
    let factory = code("366000600037 6000 36 6000 6000 f5 80600052 6020 6000 6020 83 3c 60406000f3");
    Call::new(to(PROBE).input(Bytes::from(INIT).into())).with_accounts([(PROBE, factory), (created(), account)])
}

/// What the new contract found in slot 1, or `None` after a collision.
fn slot_found(client: &Client, account: AccountOverride) -> Option<u8> {
    let output = client.call(BlockId::Latest, &creating(account), budget()).unwrap();
    (output[12..32] == created()[..]).then_some(output[63])
}

fn whole(slot: u8, value: u8) -> AccountOverride {
    AccountOverride::default().with_state(slot_and_value(slot, value))
}

fn diff(slot: u8, value: u8) -> AccountOverride {
    AccountOverride::default().with_state_diff(slot_and_value(slot, value))
}

#[test]
fn a_contract_is_created_over_overridden_slots_and_has_them() {
    for fork in [Fork::Petersburg, Fork::Cancun] {
        let client = chain(fork);
        let found = [whole(1, 9), diff(1, 9), diff(2, 9)].map(|account| slot_found(&client, account));
        assert_eq!(found, [Some(9), Some(9), Some(0)]);
        assert_eq!(slot_found(&client, whole(1, 9).with_nonce(1)), None);
        assert_eq!(slot_found(&client, whole(1, 9).with_code(bytes!("00"))), None);

        let creation = Call::new(TransactionRequest::default().from(STRANGER).input(Bytes::from(INIT).into()));
        assert_eq!(word(&client, &creation.with_accounts([(STRANGER.create(0), diff(1, 9))])), 9);
    }
}

#[test]
fn the_chains_own_slots_collide_unless_state_replaces_them() {
    let ChainSpec { rules, header, .. } = Tree::new(Fork::Cancun).spec;
    let account = GenesisAccount { storage: vec![(U256::ONE, U256::from(5))], ..GenesisAccount::default() };
    let spec = ChainSpec::new(rules, header, [(created(), account)]);
    let client = Client::init(in_memory(COLUMNS), &spec, Settings::default(), options()).unwrap();
    let overrides = [AccountOverride::default(), diff(2, 9), diff(1, 0), whole(1, 9), whole(2, 9)];
    assert_eq!(overrides.map(|account| slot_found(&client, account)), [None, None, None, Some(9), Some(0)]);
}

#[test]
fn estimates_and_access_lists_create_over_overridden_slots() {
    let client = chain(Fork::Cancun);
    let (plain, overridden) = (creating(AccountOverride::default()), creating(diff(1, 9)));
    let estimate = |call| client.estimate_gas(BlockId::Latest, call, budget()).unwrap();
    let accesses = |call| client.access_list(BlockId::Latest, call, budget()).unwrap();
    assert_eq!(estimate(&overridden), estimate(&plain));
    assert_eq!(accesses(&overridden), accesses(&plain));
}

#[test]
fn a_contract_created_over_overridden_slots_is_new_to_selfdestruct() {
    // Only a contract that is new in the transaction burns the ether that it leaves to itself (EIP-6780).
    let created = PROBE.create(0);
    let call = probe(to(PROBE), "6130ff600052 6002 601e 6000 f0 80 31 01")
        .with_accounts([(created, diff(1, 9).with_balance(U256::from(5)))]);
    assert_eq!(B256::from(word(&chain(Fork::Cancun), &call)), created.into_word(), "its address plus its balance");
}
