//! Calls that pretend another state or another block.

use erastate_client::call::BlockOverrides;

use super::*;

#[test]
fn state_replaces_all_slots_and_state_diff_only_those_named() {
    let client = chain(Fork::Cancun);
    let slot = |slot: u8, storage: &AccountOverride| {
        let account = AccountOverride { code: returning(&format!("60{slot:02x} 54")).code, ..storage.clone() };
        word(&client, &Call::new(to(REGISTER)).with_accounts([(REGISTER, account)]))
    };
    let whole = AccountOverride::default().with_state(slot_and_value(2, 9));
    let diff = AccountOverride::default().with_state_diff(slot_and_value(2, 9));
    assert_eq!([slot(0, &whole), slot(2, &whole)], [0, 9].map(U256::from));
    assert_eq!([slot(0, &diff), slot(2, &diff)], [3, 9].map(U256::from));

    let of_register = |opcode| {
        let call = probe(to(PROBE), &format!("73{REGISTER:x} {opcode}"));
        word(&client, &call.with_accounts([(REGISTER, whole.clone())]))
    };
    assert_eq!(of_register("31"), 1 + 2 + 3, "the balance stays");
    assert_eq!(of_register("3b"), 12, "the code stays");
}

#[test]
fn a_balance_and_a_nonce_can_be_overridden() {
    let client = chain(Fork::Cancun);
    let stranger = [(STRANGER, AccountOverride::default().with_balance(U256::from(50)).with_nonce(8))];
    let paying = probe(to(PROBE).from(STRANGER).value(U256::from(20)), "3331").with_accounts(stranger.clone());
    assert_eq!(word(&client, &paying), 30);
    let creation = TransactionRequest::default().from(STRANGER).input(bytes!("30 600052 60206000f3").into());
    let created = word(&client, &Call::new(creation).with_accounts(stranger));
    assert_eq!(B256::from(created), STRANGER.create(8).into_word());
}

#[test]
fn overrides_and_writes_reach_neither_readers_nor_later_blocks() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=2);
    let (client, _) = tree.client(Settings::default());
    import(&client, &blocks[0]).unwrap();

    let register = returning("6063600155 600054").with_state(slot_and_value(0, 42)).with_balance(U256::MAX);
    let sender = AccountOverride::default().with_nonce(99);
    let call = Call::new(to(REGISTER).from(SENDER)).with_accounts([(REGISTER, register), (SENDER, sender)]);
    assert_eq!(word(&client, &call), 42);

    assert_eq!(latest(&client), 1);
    assert_eq!(client.state(BlockId::Latest).unwrap().balance(REGISTER).unwrap(), 1);
    import(&client, &blocks[1]).unwrap();
    assert_eq!(latest(&client), 2);
}

#[test]
fn the_blocks_fields_can_be_overridden() {
    let client = chain(Fork::Cancun);
    let block = BlockOverrides {
        number: Some(U256::from(10)),
        time: Some(11),
        gas_limit: Some(12),
        coinbase: Some(Address::with_last_byte(13)),
        random: Some(B256::with_last_byte(14)),
        base_fee: Some(U256::from(15)),
        blob_base_fee: Some(U256::from(16)),
        ..BlockOverrides::default()
    };
    let seen = |opcodes| word(&client, &probe(to(PROBE).from(SENDER).gas_price(20), opcodes).with_block(block.clone()));
    assert_eq!(["43", "42", "45", "41", "44", "48", "4a"].map(seen), [10, 11, 12, 13, 14, 15, 16].map(U256::from));
    assert_eq!(B256::from(seen("600240")), client.head().parent_hash);
    assert_eq!(seen("600940"), 0, "block 9 does not exist");
}

#[test]
fn a_base_fee_prices_a_call_before_london() {
    let base_fee = BlockOverrides::default().with_base_fee(U256::from(7));
    let free = to(PROBE).from(SENDER).gas_limit(100_000);
    let dynamic = |cap, tip| free.clone().max_fee_per_gas(cap).max_priority_fee_per_gas(tip);
    for client in [Fork::Homestead, Fork::Berlin].map(chain) {
        let funds = client.state(BlockId::Latest).unwrap().balance(SENDER).unwrap();
        // An offer below the base fee is refused only from London on.
        for (request, price) in [
            (dynamic(100, 2), 9),
            (dynamic(8, 2), 8),
            (dynamic(5, 2), 5),
            (free.clone().gas_price(3), 3),
            (free.clone().gas_price(30), 30),
            (free.clone(), 0),
        ] {
            let seen = |opcodes| word(&client, &probe(request.clone(), opcodes).with_block(base_fee.clone()));
            assert_eq!(["3a", "3231"].map(seen), [U256::from(price), funds - U256::from(100_000 * price)]);
        }
        // The sender must be able to pay its cap, and not only the price.
        let poor = Call::new(dynamic(100, 2).from(STRANGER))
            .with_accounts([(STRANGER, AccountOverride::default().with_balance(U256::from(2_000_000)))])
            .with_block(base_fee.clone());
        let (have, want) = (U256::from(2_000_000), U256::from(10_000_000));
        assert_eq!(failure_of(&client, &poor), Failure::InsufficientFunds { have, want });
        assert_eq!(failure(client.estimate_gas(BlockId::Latest, &poor, budget())), Failure::OverAllowance(20_000));
    }
    let reads_slot_at_price = probe(dynamic(100, 2), "3a54").with_block(base_fee);
    let accesses = chain(Fork::Berlin).access_list(BlockId::Latest, &reads_slot_at_price, budget()).unwrap();
    assert_eq!(accesses.list[0].storage_keys, [B256::with_last_byte(9)]);
    assert_eq!(accesses.gas_used, 21_000 + 2_400 + 1_900 + 2 + 100 + 3 + 6 + 3 + 3);
}

#[test]
fn a_number_before_london_keeps_the_blocks_base_fee() {
    let rules = ChainRules::new(1).with_forks_through(Fork::Berlin).with_fork(Fork::London, 1);
    let tree = Tree::with_rules(rules.with_engine(Engine::FixedDifficulty(U256::ONE)));
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &tree.branch(tree.genesis(), [1]));
    let request = to(PROBE).from(SENDER).max_fee_per_gas(5_000_000_000).max_priority_fee_per_gas(2);
    let call = probe(request, "3a").with_block(BlockOverrides::default().with_number(U256::ZERO));
    assert_eq!(word(&client, &call), 1_000_000_002, "EIP-1559's first base fee, and the tip");
}

#[test]
fn prev_randao_is_seen_before_the_merge_too() {
    let (random, difficulty) = (Some(B256::with_last_byte(14)), Some(U256::from(15)));
    for (fork, expected) in [(Fork::Berlin, [14, 15, 15]), (Fork::London, [14, 15, 14]), (Fork::Paris, [14, 0, 14])] {
        let client = chain(fork);
        let seen = [(random, None), (None, difficulty), (random, difficulty)].map(|(random, difficulty)| {
            let block = BlockOverrides { random, difficulty, ..BlockOverrides::default() };
            word(&client, &probe(to(PROBE), "44").with_block(block))
        });
        assert_eq!(seen, expected.map(U256::from), "{fork:?}");
    }
}

#[test]
fn a_lowered_number_reaches_ancestors_beyond_the_last_256() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=260);
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &blocks);
    let hash = |number: u8| probe(to(PROBE), &format!("60{number:02x} 40"));
    assert_eq!(B256::from(word(&client, &hash(4))), blocks[3].hash_slow());
    assert_eq!(word(&client, &hash(3)), 0);
    let earlier = hash(3).with_block(BlockOverrides::default().with_number(U256::from(9)));
    assert_eq!(B256::from(word(&client, &earlier)), blocks[2].hash_slow());
}

#[test]
fn a_later_time_brings_its_fork() {
    let rules = ChainRules::new(1).with_forks_through(Fork::Shanghai).with_fork(Fork::Cancun, 1_000);
    let (client, _) = Tree::with_rules(rules).client(Settings::default());
    let blob_base_fee = |time| probe(to(PROBE), "4a").with_block(BlockOverrides::default().with_time(time));
    assert!(matches!(failure_of(&client, &blob_base_fee(999)), Failure::Halted(_)));
    assert_eq!(word(&client, &blob_base_fee(1_000)), 1);
}

#[test]
fn an_override_that_cannot_be_honoured_is_refused_by_name() {
    let client = chain(Fork::Cancun);
    let account = |account| Call::new(to(PROBE)).with_accounts([(PROBE, account)]);
    let block = |block| Call::new(to(PROBE)).with_block(block);
    for (call, named) in [
        (account(AccountOverride::default().with_state([]).with_state_diff([])), "stateDiff"),
        (block(BlockOverrides { beacon_root: Some(B256::ZERO), ..Default::default() }), "beaconRoot"),
        (block(BlockOverrides::default().with_number(U256::MAX)), "number"),
    ] {
        let failure = failure_of(&client, &call);
        assert!(matches!(&failure, Failure::Refused(why) if why.contains(named)), "{failure}");
    }
}
