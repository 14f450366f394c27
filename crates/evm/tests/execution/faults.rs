//! A backend or a source of hashes that fails.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use alloy_eips::{
    eip4788::{BEACON_ROOTS_ADDRESS, BEACON_ROOTS_CODE},
    eip4895::Withdrawal,
    eip7002::{WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, WITHDRAWAL_REQUEST_PREDEPLOY_CODE},
    eip7251::{CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, CONSOLIDATION_REQUEST_PREDEPLOY_CODE},
};
use alloy_primitives::{B256, Bytes, TxKind, U256, hex};
use erastate_account_state::{self as state, Backend, Commit, EmptyAccounts, MemoryBackend};
use erastate_evm::{
    Error, Fork,
    revm::{Database, DatabaseCommit, state::Account},
};
use erastate_trie::{NodeSource, Owner, TrieRef};

use crate::world::*;

/// Fails once, when its countdown reaches zero.
struct Flaky {
    inner: MemoryBackend,
    countdown: AtomicI64,
}

impl Flaky {
    fn new() -> Self {
        Self { inner: MemoryBackend::new(), countdown: AtomicI64::new(-1) }
    }

    fn tick(&self) -> state::Result<()> {
        match self.countdown.fetch_sub(1, Relaxed) {
            0 => Err(state::Error::Backend("bad sector".into())),
            _ => Ok(()),
        }
    }
}

impl Backend for Flaky {
    fn root(&self) -> B256 {
        self.inner.root()
    }

    fn has_root(&self, root: B256) -> state::Result<bool> {
        self.inner.has_root(root)
    }

    fn set_root(&mut self, root: B256) -> state::Result<()> {
        self.inner.set_root(root)
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = state::Error> {
        self.inner.nodes(owner)
    }

    fn value<T>(&self, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> state::Result<Option<T>> {
        self.tick().and_then(|()| self.inner.value(trie, key, read))
    }

    fn code(&self, hash: B256) -> state::Result<Option<Bytes>> {
        self.tick().and_then(|()| self.inner.code(hash))
    }

    fn preimage(&self, key: B256) -> state::Result<Option<Vec<u8>>> {
        self.inner.preimage(key)
    }

    fn commit(&mut self, commit: &mut Commit) -> state::Result<()> {
        self.tick().and_then(|()| self.inner.commit(commit))
    }
}

#[test]
fn no_failed_read_is_lost_or_blamed_on_the_block() {
    // Reads a slot, a balance and a code size, calls an absent account, and creates a contract.
    let code = hex!("600054" "604131" "60423b" "6000808080806043" "5af1" "60008080f0");
    for fork in [Fork::London, Fork::Prague] {
        let mut failures = 0;
        loop {
            let mut world = World::on(Flaky::new(), fork);
            world.state.set_storage(CONTRACT, U256::ZERO, U256::ONE).unwrap();
            let mut world =
                (world.with_code(CONTRACT, code).with_code(BEACON_ROOTS_ADDRESS, BEACON_ROOTS_CODE.clone()))
                    .with_code(WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, WITHDRAWAL_REQUEST_PREDEPLOY_CODE.clone())
                    .with_code(CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, CONSOLIDATION_REQUEST_PREDEPLOY_CODE.clone());
            world.withdrawals = vec![Withdrawal { amount: 1, ..Withdrawal::default() }];
            world.state.clear_caches();
            world.state.backend().countdown.store(failures, Relaxed);
            let result = world.execute(&[from_alice(call(0, CONTRACT)), from_alice(call(1, TxKind::Create))]);
            if world.state.backend().countdown.load(Relaxed) >= 0 {
                assert!(result.is_ok() && failures > 10, "{result:?} after {failures} failures");
                break;
            }
            assert!(matches!(result, Err(Error::State(_))), "operation {failures}: {result:?}");
            failures += 1;
        }
    }
}

#[test]
fn a_block_hash_that_cannot_be_read_is_an_error_and_not_zero() {
    // `sstore(0, blockhash(number))`
    let reading = |number| World::new(Fork::Cancun).with_code(CONTRACT, [0x60, number, 0x40, 0x5f, 0x55]);
    let transactions = [from_alice(call(0, CONTRACT))];
    let mut world = reading(9);
    world.execute(&transactions).unwrap();
    assert_eq!(world.slot(CONTRACT, 0), U256::from(99));
    assert!(matches!(reading(8).execute(&transactions), Err(Error::BlockHash { number: 8, .. })));
}

#[test]
fn a_failed_commit_is_kept() {
    let mut world = World::on(Flaky::new(), Fork::Cancun).committed();
    world.state.backend().countdown.store(0, Relaxed);
    let rules = world.rules();
    let mut database = world.factory.database(&mut world.state, &block_hash, rules);
    database.commit([(CONTRACT, Account::default().with_touched_mark())].into_iter().collect());
    assert!(matches!(database.basic(ALICE), Err(Error::CommitFailed(_))));
    assert_eq!(database.finish().unwrap_err().to_string(), "bad sector");
    assert!(world.state.commit(EmptyAccounts::Remove).is_err());
}
