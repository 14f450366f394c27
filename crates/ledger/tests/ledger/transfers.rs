//! Amounts and transfers.

use crate::chain::*;
use erastate_ledger::{Amount, Cause, Entry, Error};

#[test]
fn amounts_have_nine_decimals_and_never_wrap() {
    let shown = [Amount::ZERO, Amount::from_nanos(1), Amount::from_coins(100), units(15), Amount::MAX];
    assert_eq!(shown.map(|amount| amount.to_string()), ["0", "0.000000001", "100", "0.0015", "18446744073.709551615"]);
    assert_eq!(Amount::from_coins(u32::MAX).nanos(), 4_294_967_295_000_000_000);
    assert_eq!(Amount::MAX.checked_add(Amount::from_nanos(1)), None);
    assert_eq!(Amount::ZERO.checked_sub(Amount::from_nanos(1)), None);
    assert_eq!(Amount::from_nanos(2).checked_mul(1 << 63), None);
    assert_eq!(Amount::from_bytes(&[0; 7]), None);
}

#[test]
fn no_sender_mints_and_no_recipient_burns() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.transfer(None, Some(&BOB), units(5), "mint")?;
    ledger.transfer(Some(&ALICE), None, units(7), "burn")?;
    assert_eq!((ledger.balance(&ALICE)?, ledger.balance(&BOB)?), (Some(units(993)), Some(units(25))));
    Ok(())
}

#[test]
fn the_sender_must_exist() -> Result {
    let mut ledger = started()?.speculate();
    for amount in [Amount::ZERO, units(50)] {
        let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&NO_USER), Some(&BOB), amount, ""));
        assert!(matches!(error, Error::MissingPayer { address: NO_USER, amount: named } if named == amount));
    }
    Ok(())
}

#[test]
fn the_sender_must_cover_the_amount() -> Result {
    let mut ledger = started()?.speculate();
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&BOB), Some(&ALICE), units(21), ""));
    assert_eq!(error.to_string(), r#"Name("bob") cannot pay 0.0021: its balance is 0.002"#);
    ledger.transfer(Some(&BOB), Some(&CONTRACT), units(20), "")?;
    assert_eq!((ledger.balance(&BOB)?, ledger.balance(&CONTRACT)?), (Some(Amount::ZERO), Some(units(20))));
    Ok(())
}

#[test]
fn a_transfer_to_oneself_nets_zero_but_must_be_covered() -> Result {
    let mut ledger = started()?.speculate();
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&BOB), Some(&BOB), units(21), ""));
    assert!(matches!(error, Error::InsufficientBalance { address: BOB, .. }));
    ledger.transfer(Some(&BOB), Some(&BOB), units(20), "")?;
    assert_eq!(ledger.balance(&BOB)?, Some(units(20)));

    ledger.transfer(None, Some(&CONTRACT), Amount::MAX, "")?;
    ledger.transfer(Some(&CONTRACT), Some(&CONTRACT), Amount::MAX, "")?;
    assert_eq!(ledger.balance(&CONTRACT)?, Some(Amount::MAX));
    Ok(())
}

#[test]
fn a_balance_does_not_overflow() -> Result {
    let mut ledger = started()?.speculate();
    ledger.transfer(None, Some(&CONTRACT), Amount::MAX, "")?;
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&BOB), Some(&CONTRACT), units(1), ""));
    assert!(matches!(error, Error::BalanceOverflow { address: CONTRACT, balance: Amount::MAX, .. }));
    Ok(())
}

#[test]
fn a_missing_contract_cannot_receive() -> Result {
    let mut ledger = started()?.speculate();
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&ALICE), Some(&NO_CONTRACT), units(50), ""));
    assert!(matches!(error, Error::MissingContract { address: NO_CONTRACT, amount } if amount == units(50)));
    Ok(())
}

#[test]
fn a_missing_user_is_created_with_the_amount_less_the_entry_price() -> Result {
    for (sent, left) in [(10, 0), (25, 15)] {
        let mut ledger: Ledger = started()?.speculate();
        ledger.transfer(Some(&ALICE), Some(&NO_USER), units(sent), "")?;
        assert_eq!(ledger.entry(&NO_USER)?, Some(Entry::new(units(left), [])));
        assert_eq!(ledger.balance(&ALICE)?, Some(units(1000 - sent)));
    }
    Ok(())
}

#[test]
fn less_than_the_entry_price_creates_no_user() -> Result {
    let mut ledger = started()?.speculate();
    let short = Amount::from_nanos(999_999);
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&ALICE), Some(&NO_USER), short, ""));
    assert!(matches!(error, Error::BelowEntryPrice { address: NO_USER, amount, price }
        if (amount, price) == (short, units(10))));
    Ok(())
}

#[test]
fn each_transfer_charge_and_refund_is_recorded_with_its_context() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.transfer(Some(&ALICE), Some(&NO_USER), units(25), "gift")?;
    ledger.create_contract(&ALICE, &NO_CONTRACT, b"abc")?;
    ledger.set_bytecode(&BOB, &CONTRACT, b"c")?;
    ledger.set_data(&BOB, &CONTRACT, b"key", b"equal")?;
    ledger.set_data(&BOB, &CONTRACT, b"k", b"v")?;
    let record: Vec<_> = ledger.transfers().map(|t| (t.from, t.to, t.amount, t.received, t.cause.clone())).collect();
    let expected = [
        (Some(ALICE), Some(NO_USER), units(25), units(15), Cause::Requested("gift")),
        (Some(ALICE), None, units(13), units(0), Cause::ContractCreation),
        (None, Some(BOB), units(3), units(3), Cause::Bytecode),
        (Some(BOB), None, units(6), units(0), Cause::Data),
    ];
    assert_eq!(record, expected);
    Ok(())
}

#[test]
fn a_hostile_address_stays_on_one_line_in_an_error() -> Result {
    let mut ledger = started()?.speculate();
    let error = refusal(&mut ledger, |ledger| ledger.transfer(Some(&Name("a\n\x1b[2J")), None, units(1), ""));
    assert!(!error.to_string().contains(char::is_control), "{error:?}");
    Ok(())
}
