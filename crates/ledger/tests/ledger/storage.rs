//! Contracts, bytecode and data entries: their costs and their limits.

use crate::chain::*;
use erastate_ledger::{Amount, Change, Entry, EntryUpdate, Error, Options};

const LIMIT: usize = 10_000_000;

#[test]
fn the_creator_pays_for_the_entry_and_the_code_and_the_new_balance_is_zero() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.create_contract(&ALICE, &NO_CONTRACT, b"seven b")?;
    assert_eq!(ledger.balance(&ALICE)?, Some(units(1000 - 10 - 7)));
    assert_eq!(ledger.entry(&NO_CONTRACT)?, Some(Entry::new(Amount::ZERO, b"seven b")));
    Ok(())
}

#[test]
fn the_creator_must_exist_and_pay_and_the_target_must_not_exist() -> Result {
    let mut ledger = started()?.speculate();
    let mut create =
        |creator, target| refusal(&mut ledger, |ledger| ledger.create_contract(&creator, &target, [0; 11]));
    assert!(matches!(create(NO_USER, NO_CONTRACT), Error::MissingPayer { address: NO_USER, .. }));
    assert!(matches!(create(NO_CONTRACT, NO_CONTRACT), Error::MissingPayer { address: NO_CONTRACT, .. }));
    assert!(matches!(create(ALICE, CONTRACT), Error::AlreadyExists(CONTRACT)));
    assert!(matches!(create(BOB, NO_CONTRACT), Error::InsufficientBalance { amount, .. } if amount == units(21)));
    Ok(())
}

#[test]
fn the_caller_pays_or_is_refunded_the_change_in_bytecode_length() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    for (code, balance) in [(&b"longer code"[..], 13), (b"same length", 13), (b"", 24)] {
        ledger.set_bytecode(&BOB, &CONTRACT, code)?;
        assert_eq!(ledger.bytecode(&CONTRACT)?.as_deref(), Some(code));
        assert_eq!((ledger.balance(&BOB)?, ledger.balance(&CONTRACT)?), (Some(units(balance)), Some(Amount::ZERO)));
    }
    Ok(())
}

#[test]
fn a_data_entry_costs_four_bytes_and_its_key_and_value_and_the_caller_settles_the_difference() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    for (value, cost) in [(&b"abc"[..], 4 + 2 + 3), (b"abcdefg", 4 + 2 + 7), (b"a", 4 + 2 + 1)] {
        ledger.set_data(&BOB, &CONTRACT, b"id", value)?;
        assert_eq!(ledger.data(&CONTRACT, b"id")?.as_deref(), Some(value));
        assert_eq!(ledger.balance(&BOB)?, Some(units(20 - cost)));
    }
    Ok(())
}

#[test]
fn deleting_refunds_the_current_caller_whoever_paid() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.set_data(&ALICE, &CONTRACT, b"id", b"abc")?;
    ledger.delete_data(&BOB, &CONTRACT, b"id")?;
    assert_eq!((ledger.balance(&ALICE)?, ledger.balance(&BOB)?), (Some(units(991)), Some(units(29))));
    assert!(!ledger.has_data(&CONTRACT, b"id")?);
    Ok(())
}

#[test]
fn deleting_a_missing_key_is_an_error() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.delete_data(&BOB, &CONTRACT, b"key")?;
    for missing in [&b"key"[..], b"other", b""] {
        let error = refusal(&mut ledger, |ledger| ledger.delete_data(&BOB, &CONTRACT, missing));
        assert!(matches!(error, Error::MissingKey { address: CONTRACT, key } if key == *missing));
    }
    Ok(())
}

#[test]
fn the_target_of_bytecode_and_data_must_exist() -> Result {
    let mut ledger = started()?.speculate();
    let errors = [
        refusal(&mut ledger, |ledger| ledger.set_bytecode(&ALICE, &NO_CONTRACT, b"code")),
        refusal(&mut ledger, |ledger| ledger.set_data(&ALICE, &NO_CONTRACT, b"key", b"value")),
        refusal(&mut ledger, |ledger| ledger.delete_data(&ALICE, &NO_CONTRACT, b"key")),
    ];
    assert!(errors.iter().all(|error| matches!(error, Error::MissingTarget(NO_CONTRACT))), "{errors:?}");
    Ok(())
}

#[test]
fn a_failed_charge_or_refund_changes_nothing() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.transfer(None, Some(&CONTRACT), Amount::MAX, "")?;
    let errors = [
        refusal(&mut ledger, |ledger| ledger.set_bytecode(&BOB, &CONTRACT, [0; 25])),
        refusal(&mut ledger, |ledger| ledger.set_data(&NO_USER, &CONTRACT, b"k", b"")),
        refusal(&mut ledger, |ledger| ledger.delete_data(&CONTRACT, &CONTRACT, b"key")),
        refusal(&mut ledger, |ledger| ledger.set_bytecode(&NO_CONTRACT, &CONTRACT, b"")),
    ];
    use Error::{BalanceOverflow, InsufficientBalance, MissingContract, MissingPayer};
    assert!(
        matches!(
            errors,
            [InsufficientBalance { .. }, MissingPayer { .. }, BalanceOverflow { .. }, MissingContract { .. }]
        ),
        "{errors:?}"
    );
    Ok(())
}

#[test]
fn an_empty_value_is_a_value() -> Result {
    let history = started()?;
    let slot = execute(&history, |ledger| ledger.set_data(&BOB, &BOB, b"flag", b""))?;
    assert_eq!(data(&history.view(), BOB, b"flag")?, Some(vec![]));
    finalize(&history, slot)?;
    let view = history.final_ledger().view();
    assert_eq!((data(&view, BOB, b"flag")?, view.balance(&BOB)?), (Some(vec![]), Some(units(12))));
    Ok(())
}

#[test]
fn keys_have_1_to_255_bytes() -> Result {
    let mut ledger = started()?.speculate();
    for bad in [0, 256] {
        let error = refusal(&mut ledger, |ledger| ledger.set_data(&ALICE, &CONTRACT, &vec![7; bad], b""));
        assert!(matches!(error, Error::KeyLength { address: CONTRACT, len, limit: 255 } if len == bad));
        assert!(!ledger.has_data(&CONTRACT, &vec![7; bad])?);
    }
    [1, 255].into_iter().try_for_each(|len| ledger.set_data(&ALICE, &CONTRACT, &vec![7; len], b""))
}

#[test]
fn values_and_bytecode_have_at_most_ten_million_bytes() -> Result {
    let history = started()?;
    settle(&history, |ledger| {
        ledger.transfer(None, Some(&ALICE), Amount::from_coins(4000), "")?;
        let too_long = || vec![1; LIMIT + 1];
        let error = refusal(ledger, |ledger| ledger.set_data(&ALICE, &CONTRACT, b"k", too_long()));
        assert!(matches!(error, Error::ValueTooLong { address: CONTRACT, len: 10_000_001, limit: LIMIT }));
        let error = refusal(ledger, |ledger| ledger.set_bytecode(&ALICE, &CONTRACT, too_long()));
        assert!(matches!(error, Error::BytecodeTooLong { address: CONTRACT, len: 10_000_001, limit: LIMIT }));
        let error = refusal(ledger, |ledger| ledger.create_contract(&ALICE, &NO_CONTRACT, too_long()));
        assert!(matches!(error, Error::BytecodeTooLong { address: NO_CONTRACT, .. }));
        ledger.set_data(&ALICE, &CONTRACT, b"k", vec![1; LIMIT])?;
        ledger.set_bytecode(&ALICE, &CONTRACT, vec![2; LIMIT])
    })?;
    let view = history.final_ledger().view();
    assert!(data(&view, CONTRACT, b"k")? == Some(vec![1; LIMIT]));
    assert_eq!(view.bytecode(&CONTRACT)?.map(|code| code.len()), Some(LIMIT));
    Ok(())
}

#[test]
fn prices_and_limits_are_configuration_and_bind_the_protocol_too() -> Result {
    let prices = Options::default().byte_price(units(2)).entry_price(units(100)).data_overhead(1);
    let mut ledger: Ledger =
        started_with(store(), prices.max_key_len(3).max_value_len(5).max_bytecode_len(4))?.speculate();
    ledger.create_contract(&ALICE, &NO_CONTRACT, b"four")?;
    ledger.set_data(&ALICE, &NO_CONTRACT, b"abc", b"12345")?;
    assert_eq!(ledger.balance(&ALICE)?, Some(units(1000 - (100 + 2 * 4) - 2 * (1 + 3 + 5))));

    let mut decree = |change| refusal(&mut ledger, |ledger| ledger.apply(&BOB, &change));
    assert!(matches!(decree(Change::Set(Entry::new(units(0), b"five!"))), Error::BytecodeTooLong { limit: 4, .. }));
    assert!(matches!(decree(Change::Set(Entry::default().with_data(b"four", b""))), Error::KeyLength { limit: 3, .. }));
    let update = EntryUpdate::default().with_data(b"a", b"").with_data(b"b", b"123456");
    assert!(matches!(decree(Change::Update(update)), Error::ValueTooLong { limit: 5, .. }));
    Ok(())
}

#[test]
fn a_cost_does_not_overflow() -> Result {
    let mut ledger = started_with(store(), Options::default().byte_price(Amount::MAX))?.speculate();
    let error = refusal(&mut ledger, |ledger| ledger.create_contract(&ALICE, &NO_CONTRACT, b"1"));
    assert!(matches!(error, Error::CostOverflow { address: NO_CONTRACT, bytes: 1, price: Amount::MAX }));
    let error = refusal(&mut ledger, |ledger| ledger.delete_data(&ALICE, &CONTRACT, b"key"));
    assert!(matches!(error, Error::CostOverflow { address: CONTRACT, bytes: 12, .. }));
    Ok(())
}
