//! The shared cache's budget, against a counting allocator. It counts the whole process, so this is one test.

use cap::Cap;
use erastate_account_state::{Address, B256, Backend, Bytes, EmptyAccounts, State, U256};
use erastate_journaldb::{JournalDB, Options};
use erastate_kv::DBTransaction;
use erastate_state_db::{COLUMNS, StateDB};
use std::alloc::System;
use std::error::Error;

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

/// Offers the cache the entry with a number, as a block that read it would.
type Offer = fn(&StateDB, u64);

const ACCOUNT: Offer = |db, number| db.add_to_account_cache(Address::from_word(U256::from(number).into()), None);
const SLOT: Offer = |db, number| db.add_to_storage_cache(Address::ZERO, U256::from(number), U256::ZERO);
const CODE: Offer = |db, number| {
    if number % 16 == 0 {
        let code = Bytes::from(number.to_le_bytes().repeat(1 + number as usize % 251));
        db.cache_code(alloy_primitives::keccak256(&code), &code);
    }
};

struct Size {
    claimed: usize,
    allocated: usize,
}

/// Churns through several times what fits, and then finds the cache's size by dropping it.
fn churn(budget: usize, offers: &[Offer]) -> Result<Size, Box<dyn Error>> {
    let journal = JournalDB::open(erastate_kv::in_memory(COLUMNS), Options::default())?;
    let db = StateDB::new(journal.clone(), budget)?;
    let (id, per_block) = (B256::with_last_byte, budget as u64 / 1000);
    for era in 0..40 {
        let mut state = State::new(if era == 0 { db.boxed_clone() } else { db.boxed_clone_canon(id(era - 1))? });
        for number in (u64::from(era) * per_block..).take(per_block as usize) {
            offers.iter().for_each(|offer| offer(state.backend(), number));
        }
        state.commit(EmptyAccounts::Keep)?;
        let (mut block, mut batch) = (state.into_backend(), DBTransaction::new());
        block.journal_under(&mut batch, era.into(), id(era))?;
        block.commit(batch)?;
        block.sync_cache(&[id(era)], &[], true);
    }
    assert_eq!(db.cache_size(), budget);
    let (claimed, before) = (db.mem_used() - journal.mem_used(), ALLOCATOR.allocated());
    drop(db);
    Ok(Size { claimed, allocated: before - ALLOCATOR.allocated() })
}

#[test]
fn the_shared_cache_is_within_a_fifth_of_what_it_claims_and_of_its_budget() -> Result<(), Box<dyn Error>> {
    let loads = [("accounts", &[ACCOUNT][..]), ("slots", &[SLOT]), ("code", &[CODE]), ("all", &[ACCOUNT, SLOT, CODE])];
    for budget in [2 << 20, 3 << 20, 5 << 20, 16 << 20] {
        for (name, offers) in loads {
            let Size { claimed, allocated } = churn(budget, offers)?;
            println!("{name}: budget {budget}, claimed {claimed}, allocated {allocated}");
            assert!(claimed > budget / 10 && claimed.abs_diff(allocated) <= allocated / 5);
            assert!(name != "all" || allocated.abs_diff(budget) <= budget / 5);
        }
    }
    Ok(())
}
