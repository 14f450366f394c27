//! Random operations against a model that clones itself at each checkpoint.
//!
//! `ERASTATE_SEEDS=7..8` replays one seed.

use crate::world::*;
use erastate_account_state::*;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Starts after 0x03, whose touch has a rule and a test of its own.
const ADDRESSES: Range<u8> = 4..10;
const SLOTS: Range<u64> = 0..5;

#[derive(Clone, Default)]
struct Model {
    accounts: BTreeMap<Address, Plain>,
    originals: BTreeMap<Address, BTreeMap<U256, U256>>,
    touched: BTreeSet<Address>,
}

impl Model {
    fn write(&mut self, address: Address) -> &mut Plain {
        self.touched.insert(address);
        self.accounts.entry(address).or_default()
    }

    fn wipe(&mut self, address: Address) {
        self.write(address).storage.clear();
        self.originals.remove(&address);
    }

    fn end_transaction(&mut self, empty: EmptyAccounts) {
        let touched = std::mem::take(&mut self.touched);
        let is_doomed =
            |address: &_, plain: &Plain| touched.contains(address) && plain.info() == AccountInfo::default();
        self.accounts.retain(|address, plain| empty == EmptyAccounts::Keep || !is_doomed(address, plain));
        self.originals = self.accounts.iter().map(|(&address, plain)| (address, plain.storage.clone())).collect();
    }
}

struct Run {
    rng: Rng,
    spec: TrieSpec,
    state: State<MemoryBackend>,
    model: Model,
    checkpoints: Vec<(Savepoint, Model)>,
    commits: Vec<(B256, Model)>,
    diff_base: State<MemoryBackend>,
    /// While `state` is a child: its parent, and the model that the parent must commit.
    parent: Option<(State<MemoryBackend>, Model)>,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let spec = [TrieSpec::Generic, TrieSpec::Secure, TrieSpec::Fat][seed as usize % 3];
        let options = StateOptions::default().trie(TrieFactory::new(spec)).cache_entries([0, 2, 1000][rng.usize(..3)]);
        let mut state = state_with(options, []);
        state.record_diff();
        let (diff_base, commits) = (state.copy(), vec![(EMPTY_ROOT, Model::default())]);
        Self { rng, spec, state, model: Model::default(), checkpoints: Vec::new(), commits, diff_base, parent: None }
    }

    fn address(&mut self) -> Address {
        Address::with_last_byte(self.rng.u8(ADDRESSES))
    }

    fn write(&mut self) -> Result<()> {
        let (address, other, amount) = (self.address(), self.address(), n(self.rng.u64(..3)));
        let Self { rng, state, model, .. } = self;
        let (exists, balance) = model.accounts.get(&address).map_or((false, n(0)), |plain| (true, plain.balance));
        match rng.u8(..14) {
            0 => {
                state.add_balance(address, amount)?;
                model.write(address).balance += amount;
            }
            1 | 2 if amount > balance => assert!(state.transfer(address, other, amount).is_err()),
            1 | 2 => {
                state.transfer(address, other, amount)?;
                model.write(address).balance -= amount;
                model.write(other).balance += amount;
            }
            3 => {
                state.increment_nonce(address)?;
                model.write(address).nonce += 1;
            }
            4 => {
                let code = Bytes::from(vec![0x80; rng.usize(..4)]);
                state.set_code(address, code.clone())?;
                model.write(address).code = code;
            }
            5 => {
                state.kill_account(address);
                model.wipe(address);
                model.accounts.remove(&address);
            }
            6 => {
                let nonce = rng.u64(..2);
                state.create_contract(address, nonce)?;
                model.wipe(address);
                *model.write(address) = Plain { nonce, balance, ..Plain::default() };
            }
            7 => {
                state.clear_storage(address)?;
                exists.then(|| model.wipe(address));
            }
            8 => {
                state.touch(address)?;
                exists.then(|| model.write(address));
            }
            _ => {
                let (slot, value) = (n(rng.u64(SLOTS)), amount << rng.usize(..255));
                state.set_storage(address, slot, value)?;
                let storage = &mut model.write(address).storage;
                storage.insert(slot, value);
                storage.retain(|_, value| !value.is_zero());
            }
        }
        Ok(())
    }

    fn step(&mut self) -> Result<()> {
        let empty = if self.rng.bool() { EmptyAccounts::Keep } else { EmptyAccounts::Remove };
        match (self.rng.u8(..40), self.checkpoints.len()) {
            (0..4, _) => self.checkpoints.push((self.state.checkpoint(), self.model.clone())),
            (4..8, 1..) => {
                self.state.commit_checkpoint()?;
                self.checkpoints.pop();
            }
            (8..11, depth @ 1..) => {
                let savepoint;
                (savepoint, self.model) = self.checkpoints.drain(self.rng.usize(..depth)..).next().unwrap();
                self.state.rollback(savepoint)?;
            }
            (11..14, _) => {
                self.state.end_transaction(empty)?;
                self.model.end_transaction(empty);
            }
            (14..19, 0) if self.parent.is_some() => self.rebase()?,
            (14..18, 0) => self.commit(empty)?,
            (18, 0) => {
                let root;
                (root, self.model) = self.commits[self.rng.usize(..self.commits.len())].clone();
                self.state.set_root(root)?;
                self.state.record_diff();
                self.diff_base = self.state.copy();
            }
            (19, _) => self.state.clear_caches(),
            (20..23, 0) if self.parent.is_none() => self.begin_child(empty)?,
            _ => self.write()?,
        }
        Ok(())
    }

    fn commit(&mut self, empty: EmptyAccounts) -> Result<()> {
        self.check_diff()?;
        self.model.end_transaction(empty);
        let root = root_of(self.spec, self.model.accounts.clone());
        assert_eq!(self.state.commit(empty)?, root);
        self.commits.push((root, self.model.clone()));
        assert_eq!(self.state.accounts(B256::ZERO, usize::MAX)?.entries.len(), self.model.accounts.len());
        ADDRESSES.map(Address::with_last_byte).try_for_each(|address| self.check(&self.state.copy(), address))
    }

    fn begin_child(&mut self, empty: EmptyAccounts) -> Result<()> {
        let child = self.state.child(self.state.backend().clone(), empty)?;
        self.model.end_transaction(empty);
        self.parent = Some((std::mem::replace(&mut self.state, child), self.model.clone()));
        Ok(())
    }

    fn rebase(&mut self) -> Result<()> {
        let (mut parent, model) = self.parent.take().unwrap();
        assert_eq!(parent.commit(EmptyAccounts::Remove)?, root_of(self.spec, model.accounts));
        self.diff_base = parent.copy();
        self.state = std::mem::replace(&mut self.state, parent.copy()).rebase(parent.into_backend())?;
        self.state.record_diff();
        Ok(())
    }

    fn check_diff(&self) -> Result<()> {
        let mut patched = self.diff_base.copy();
        patched.apply_diff(&self.state.diff()?)?;
        assert_eq!(patched.commit(EmptyAccounts::Keep)?, root_of(self.spec, self.model.accounts.clone()));
        Ok(())
    }

    fn check(&self, state: &State<MemoryBackend>, address: Address) -> Result<()> {
        assert_eq!(state.account(address)?, self.model.accounts.get(&address).map(Plain::info));
        let plain = self.model.accounts.get(&address).cloned().unwrap_or_default();
        let originals = self.model.originals.get(&address).cloned().unwrap_or_default();
        assert_eq!((state.code(address)?, state.code_size(address)?), (plain.code.clone(), plain.code.len()));
        assert_eq!(state.storage_root(address)?, plain.storage_root(self.spec));
        assert_eq!(state.has_storage(address)?, !plain.storage.is_empty());
        for slot in SLOTS.map(n) {
            assert_eq!(state.storage(address, slot)?, plain.storage.get(&slot).copied().unwrap_or_default());
            assert_eq!(state.original_storage(address, slot)?, originals.get(&slot).copied().unwrap_or_default());
        }
        Ok(())
    }
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("ERASTATE_SEEDS") else { return 0..150 };
    let (start, end) = text.split_once("..").expect("ERASTATE_SEEDS looks like 0..100");
    start.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn random_operations_match_plain_maps() -> Result<()> {
    for seed in seeds() {
        println!("seed {seed}");
        let mut run = Run::new(seed);
        for _ in 0..400 {
            run.step()?;
            let address = run.address();
            run.check(&run.state, address)?;
        }
    }
    Ok(())
}
