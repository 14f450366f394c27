//! Calls that replace or move precompiles. The expected results follow geth's `StateOverride.Apply`.

use alloy_primitives::b256;

use super::*;

const SHA_256: Address = Address::with_last_byte(2);
const IDENTITY: Address = Address::with_last_byte(4);

/// The SHA-256 of `abc`, from FIPS 180-2.
const DIGEST: B256 = b256!("0xba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");

fn moved_to(destination: Address) -> AccountOverride {
    AccountOverride { move_precompile_to: Some(destination), ..AccountOverride::default() }
}

fn output(client: &Client, address: Address, accounts: &[(Address, AccountOverride)]) -> Bytes {
    let call = Call::new(to(address).input(Bytes::from("abc").into())).with_accounts(accounts.iter().cloned());
    client.call(BlockId::Latest, &call, budget()).unwrap()
}

#[test]
fn code_replaces_a_precompile_for_every_kind_of_call() {
    let client = chain(Fork::Cancun);
    let replaced = [(IDENTITY, returning("602a"))];
    assert_eq!(word(&client, &Call::new(to(IDENTITY)).with_accounts(replaced.clone())), 42);
    for (value, opcode) in [("6000", "f1"), ("6000", "f2"), ("", "f4"), ("", "fa")] {
        let calling = probe(to(PROBE), &format!("6020 6000 6000 6000 {value} 6004 5a {opcode} 50 600051"));
        assert_eq!(word(&client, &calling.with_accounts(replaced.clone())), 42, "{opcode}");
    }
    assert_eq!(output(&client, SHA_256, &replaced), DIGEST[..], "the others stay");
    assert_eq!(output(&client, IDENTITY, &[]), b"abc"[..], "the next call has it again");
}

#[test]
fn any_override_makes_a_precompile_an_ordinary_account() {
    let client = chain(Fork::Cancun);
    for account in [AccountOverride::default(), AccountOverride::default().with_balance(U256::ONE), moved_to(OTHER)] {
        assert_eq!(output(&client, IDENTITY, &[(IDENTITY, account)]), Bytes::new());
    }
}

#[test]
fn a_moved_precompile_runs_in_place_of_what_its_destination_had() {
    let client = chain(Fork::Cancun);
    for destination in [OTHER, REGISTER, IDENTITY] {
        assert_eq!(output(&client, destination, &[(SHA_256, moved_to(destination))]), DIGEST[..]);
    }
    let forwards = code(&format!("366000600037 6020 6000 36 6000 73{OTHER:x} 5a fa 60206000f3"));
    let wrapper = AccountOverride { code: forwards.code, ..moved_to(OTHER) };
    assert_eq!(output(&client, SHA_256, &[(SHA_256, wrapper)]), DIGEST[..]);
}

#[test]
fn estimates_and_access_lists_see_replaced_and_moved_precompiles() {
    let client = chain(Fork::Cancun);
    // The old address is warm, and the new one is cold.
    let reads = code(&format!("600754 600431 73{OTHER:x}31"));
    let accounts = [(IDENTITY, AccountOverride { code: reads.code, ..moved_to(OTHER) })];
    let estimate = |call: &Call| client.estimate_gas(BlockId::Latest, call, budget()).unwrap();
    assert_eq!(estimate(&Call::new(to(OTHER)).with_accounts(accounts.clone())), 21_000 + 15);
    let replaced = Call::new(to(IDENTITY)).with_accounts(accounts.clone());
    assert_eq!(estimate(&replaced), 21_000 + 3 * 3 + 2_100 + 100 + 2_600);
    let list = client.access_list(BlockId::Latest, &replaced, budget()).unwrap().list;
    assert_eq!(Vec::from_iter(list.iter().map(|it| (it.address, it.storage_keys.len()))), [(IDENTITY, 1), (OTHER, 0)]);

    let warm = Call::new(to(PROBE)).with_accounts(accounts).with_accounts([(PROBE, code("600431"))]);
    assert_eq!(estimate(&warm), 21_000 + 3 + 100);
}

#[test]
fn a_move_that_cannot_be_made_is_refused_in_geths_words() {
    let client = chain(Fork::Shanghai);
    let (from_cancun_on, nothing) = (Address::with_last_byte(10), AccountOverride::default());
    for (accounts, address, why) in [
        (vec![(PROBE, moved_to(OTHER))], PROBE, "is not a precompile"),
        (vec![(from_cancun_on, moved_to(OTHER))], from_cancun_on, "is not a precompile"),
        (vec![(IDENTITY, moved_to(IDENTITY))], IDENTITY, "is already overridden"),
        (vec![(IDENTITY, moved_to(OTHER)), (OTHER, nothing)], OTHER, "is already overridden"),
        (vec![(IDENTITY, moved_to(SHA_256)), (SHA_256, moved_to(OTHER))], SHA_256, "is already overridden"),
        // geth keeps one of the two at random.
        (
            vec![(IDENTITY, moved_to(OTHER)), (SHA_256, moved_to(OTHER))],
            OTHER,
            "has already been overridden by a precompile",
        ),
    ] {
        let failure = failure_of(&client, &Call::new(to(PROBE)).with_accounts(accounts));
        assert_eq!(failure, Failure::Refused(format!("account {address} {why}")));
    }
}
