//! Seeded walks through forks, head jumps, rewinds, restarts and failed writes. After each step the writer and a follower
//! must answer as the model does. `ERASTATE_SEEDS=FROM..TO` runs other seeds.

use std::{collections::BTreeMap, sync::Arc};

use erastate_chain::{
    Address, B256, BlockId, Chain, ChainHeader, Change, DBTransaction, EmptyAccounts, Error, NewBlock, Options,
    Outcome, Pruning, Result, Settings, Store, U256, audit::Auditor,
};
use erastate_kv::{FailingStore, Failure};
use fastrand::Rng;

use crate::{
    OWN_COLUMN, TestChain, TestHeader, init,
    model::{Block, Model},
    new_store,
};

const STEPS: usize = 120;
const ACCOUNTS: u8 = 48;
const SLOTS: u64 = 3;

#[derive(Clone, Debug)]
enum Step {
    Seal { block: Block, changes: Vec<Change>, is_better: bool },
    SetHead(B256),
    Rewind(u64),
    SetSafe(u64),
    SetFinalized(u64),
}

impl Step {
    fn run(&self, chain: &TestChain, model: &Model) -> Result<Option<Outcome>> {
        let mut writer = chain.writer()?;
        match *self {
            Self::Seal { ref block, ref changes, is_better } => {
                let (hash, mut records) = (block.header.block_hash(), DBTransaction::new());
                records.put(OWN_COLUMN, &hash[..], b"record");
                let new = NewBlock::new(block.header.clone()).body(hash.to_vec()).records(records);
                Ok(Some(writer.seal_changes(changes.clone(), EmptyAccounts::Keep, new, |_, _| is_better)?.outcome))
            }
            Self::SetHead(hash) => writer.set_head(hash).map(Some),
            Self::Rewind(number) => writer.rewind(number).map(|()| None),
            Self::SetSafe(number) => writer.set_safe(model.canonical[number as usize]).map(|()| None),
            Self::SetFinalized(number) => writer.set_finalized(model.canonical[number as usize]).map(|()| None),
        }
    }

    fn is_allowed(&self, model: &Model) -> bool {
        match *self {
            Self::Seal { ref block, .. } => model.is_reachable(block.header.parent),
            Self::SetHead(hash) => model.is_reachable(hash),
            Self::Rewind(number) => number >= model.oldest_state(),
            Self::SetSafe(_) | Self::SetFinalized(_) => true,
        }
    }

    fn apply(&self, model: &mut Model) -> Option<Outcome> {
        match *self {
            Self::Seal { ref block, is_better, .. } => {
                model.add(block.clone());
                return Some(if is_better { model.set_head(block.header.block_hash()) } else { Outcome::SideChain });
            }
            Self::SetHead(hash) => return Some(model.set_head(hash)),
            Self::Rewind(number) => model.rewind(number),
            Self::SetSafe(number) => (model.safe, model.finalized) = (number, model.finalized.min(number)),
            Self::SetFinalized(number) => (model.safe, model.finalized) = (model.safe.max(number), number),
        }
        None
    }
}

struct Walk {
    rng: Rng,
    disk: Arc<dyn Store>,
    /// The writer's way to `disk`.
    faults: Arc<FailingStore>,
    options: Options,
    /// `None` during a restart.
    chain: Option<TestChain>,
    follower: TestChain,
    model: Model,
    last_sealed: B256,
    /// Earlier blocks, to seal again once they are rewound.
    seals: Vec<Step>,
    /// How often each thing has happened.
    seen: BTreeMap<&'static str, u32>,
}

impl Walk {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (depth, pruning) = (rng.u64(..6), if rng.u8(..3) == 0 { Pruning::Archive } else { Pruning::Fast });
        let settings =
            Settings::default().with_pruning(pruning).with_reorg_depth(depth).with_history(depth + rng.u64(..5));
        let (disk, options) = (new_store(), Options::default().cache_bytes([0, 1 << 16, 1 << 22][rng.usize(..3)]));
        let faults = Arc::new(FailingStore::new(disk.clone()));
        let chain = init(faults.clone(), settings, options).unwrap();
        let (follower, last_sealed) = (Chain::follow(disk.clone(), options).unwrap(), chain.genesis_hash().unwrap());
        let model = Model::new(settings, chain.head().into_inner());
        let (chain, seals, seen) = (Some(chain), Vec::new(), BTreeMap::new());
        Self { rng, disk, faults, options, chain, follower, model, last_sealed, seals, seen }
    }

    fn chain(&self) -> &TestChain {
        self.chain.as_ref().unwrap()
    }

    fn count(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }

    /// Mostly the head or the last block sealed, so that forks grow long.
    fn some_block(&mut self) -> B256 {
        let Self { rng, model, last_sealed, .. } = self;
        let is_recent = |(_, block): &(_, &Block)| block.header.number + 7 >= model.head();
        match rng.u8(..8) {
            0..3 => model.canonical[model.head() as usize],
            3..6 if model.blocks.contains_key(last_sealed) => *last_sealed,
            _ => *rng.choice(Vec::from_iter(model.blocks.iter().filter(is_recent))).unwrap().0,
        }
    }

    fn some_change(&mut self) -> Change {
        let (address, rng) = (Address::with_last_byte(self.rng.u8(..ACCOUNTS)), &mut self.rng);
        match rng.u8(..12) {
            0..4 => Change::Balance(address, U256::from(rng.u8(..3))),
            4 => Change::Nonce(address, rng.u64(..3)),
            5 => Change::Code(address, vec![rng.u8(..3); rng.usize(..3)].into()),
            6..10 => Change::Slot { address, slot: U256::from(rng.u64(..SLOTS)), value: U256::from(rng.u8(..3)) },
            10 => Change::ClearStorage(address),
            _ => Change::Delete(address),
        }
    }

    fn some_step(&mut self) -> Step {
        let (head, blocks) = (self.model.head(), &self.model.blocks);
        let is_rewound = |step: &&Step| {
            matches!(step, Step::Seal { block: Block { header, .. }, .. }
                if blocks.contains_key(&header.parent) && !blocks.contains_key(&header.block_hash()))
        };
        match (self.rng.u8(..20), self.seals.iter().rfind(is_rewound)) {
            (0..2, _) => Step::SetHead(self.some_block()),
            (2, _) => Step::Rewind(head.saturating_sub(self.rng.u64(..10))),
            (3, _) => Step::SetSafe(head.saturating_sub(self.rng.u64(..8))),
            (4, _) => Step::SetFinalized(head.saturating_sub(self.rng.u64(..8))),
            (5..7, Some(again)) => again.clone(),
            _ => {
                let parent = self.some_block();
                let changes = Vec::from_iter((0..self.rng.u8(..24)).map(|_| self.some_change()));
                let Block { header, mut accounts } = self.model.blocks[&parent].clone();
                changes.iter().for_each(|change| accounts.apply(change));
                let header =
                    TestHeader { number: header.number + 1, parent, root: accounts.root(), salt: self.rng.u64(..) };
                let is_better = self.rng.u8(..10) < if self.model.canonical.last() == Some(&parent) { 8 } else { 2 };
                self.seals.push_mut(Step::Seal { block: Block { header, accounts }, changes, is_better }).clone()
            }
        }
    }

    fn restart(&mut self) {
        self.chain = None;
        self.faults = Arc::new(FailingStore::new(self.disk.clone()));
        self.chain = Some(Chain::open(self.faults.clone(), self.options).unwrap());
    }

    fn take(&mut self, step: &Step) {
        let result = step.run(self.chain(), &self.model);
        if !step.is_allowed(&self.model) {
            let is_too_old = matches!(
                result,
                Err(Error::ReorgTooDeep { .. }
                    | Error::ForkPruned { .. }
                    | Error::Pruned { .. }
                    | Error::AbandonedFork(_))
            );
            assert!(is_too_old, "{result:?}");
            return self.count("a refusal");
        }
        let (outcome, old_head) = (result.unwrap(), self.model.head());
        assert_eq!(outcome, step.apply(&mut self.model));
        match (step, outcome) {
            (Step::Rewind(_), _) => self.count("a rewind"),
            _ if self.model.head() > old_head + 1 => self.count("a jump of the head"),
            (_, Some(Outcome::Reorganized { .. })) => self.count("a reorg"),
            _ => {}
        }
        if let Step::Seal { block, .. } = step {
            self.last_sealed = block.header.block_hash();
        }
    }

    /// The step either happens whole or not at all, whichever operation of the store fails.
    fn take_with_fault(&mut self, step: &Step) {
        let failure = [Failure::Once, Failure::AfterApplying, Failure::Lasting][self.rng.usize(..3)];
        let mut after = self.model.clone();
        step.apply(&mut after);
        self.faults.fail_with(self.rng.u64(..12), failure);
        let result = step.run(self.chain(), &self.model);
        self.restart();
        let view = self.chain().view();
        let number = |id| view.block(id).unwrap().number();
        let has_happened = view.head().hash() == after.canonical[after.head() as usize]
            && (number(BlockId::Safe), number(BlockId::Finalized)) == (after.safe, after.finalized)
            && after.blocks.keys().all(|&hash| view.find(hash).unwrap().is_some());
        match (result, has_happened) {
            (Ok(_), has_happened) => assert!(has_happened),
            (Err(_), true) => self.count("a failed write that took effect"),
            (Err(_), false) => self.count("a failed write that did not"),
        }
        match step {
            _ if has_happened => self.model = after,
            Step::Seal { block, .. } => _ = self.model.unknown.insert(block.header.block_hash()),
            _ => {}
        }
    }

    fn step(&mut self) {
        let step = self.some_step();
        match self.rng.u8(..24) {
            0 => {
                self.chain.take().unwrap().close().unwrap();
                self.restart();
            }
            1 => self.restart(),
            2..5 if step.is_allowed(&self.model) => self.take_with_fault(&step),
            _ => self.take(&step),
        }
        check(self.chain.as_ref().unwrap(), &self.model, &mut self.rng);
        if self.rng.u8(..3) == 0 {
            self.follower.catch_up().unwrap();
            check(&self.follower, &self.model, &mut self.rng);
        }
    }
}

fn check(chain: &TestChain, model: &Model, rng: &mut Rng) {
    let hash = |id| chain.header(id).unwrap().hash();
    let head = model.canonical[model.head() as usize];
    assert_eq!(hash(BlockId::Latest), head);
    assert_eq!(hash(BlockId::Safe), model.canonical[model.safe as usize]);
    assert_eq!(hash(BlockId::Finalized), model.canonical[model.finalized as usize]);
    assert_eq!(Vec::from_iter((0..=model.head()).map(|number| hash(BlockId::Number(number)))), model.canonical);
    assert!(matches!(chain.header(BlockId::Number(model.head() + 1)), Err(Error::BeyondHead { .. })));
    assert_eq!(chain.view().oldest_state(), model.oldest_state());
    for &hash in &model.unknown {
        assert!(matches!(chain.header(BlockId::Hash(hash)), Err(Error::UnknownBlock(_))));
    }

    let recent = Vec::from_iter(model.blocks.iter().filter(|(_, block)| block.header.number + 12 >= model.head()));
    let sample = [
        recent.iter().copied().find(|(hash, _)| **hash == head),
        rng.choice(&recent).copied(),
        rng.choice(&model.blocks),
    ];
    for (&hash, block) in sample.into_iter().flatten() {
        if block.header.number > 0 {
            assert_eq!(chain.body(BlockId::Hash(hash)).unwrap()[..], hash[..]);
            assert!(chain.store().has_key(OWN_COLUMN, &hash[..]).unwrap());
        }
        let read = chain.query(BlockId::Hash(hash), |header, state| {
            assert_eq!((header.inner(), state.root()?), (&block.header, block.header.root));
            for address in (0..ACCOUNTS).map(Address::with_last_byte) {
                let expected = block.accounts.0.get(&address);
                let found = state.account(address)?.map(|info| (info.balance, info.nonce));
                assert_eq!(found, expected.map(|account| (account.balance, account.nonce)));
                let expected = expected.cloned().unwrap_or_default();
                assert_eq!(state.code(address)?, expected.code);
                for slot in (0..SLOTS).map(U256::from) {
                    assert_eq!(state.storage(address, slot)?, expected.slots.get(&slot).copied().unwrap_or_default());
                }
            }
            Ok(())
        });
        match read {
            Err(Error::Pruned { .. } | Error::AbandonedFork(_)) => assert!(!model.has_state(hash), "{read:?}"),
            read => assert!(read.is_ok() && model.has_state(hash), "{read:?}"),
        }
    }
}

#[test]
fn a_chain_answers_as_plain_maps_do() {
    let seeds = std::env::var("ERASTATE_SEEDS").unwrap_or("0..60".into());
    let (from, to) = seeds.split_once("..").expect("FROM..TO");
    let mut seen = BTreeMap::new();
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        println!("seed {seed}");
        let mut walk = Walk { seen, ..Walk::new(seed) };
        (0..STEPS).for_each(|_| walk.step());
        walk.chain = None;
        let report = Auditor::<TestHeader>::new(walk.disk, walk.options).verify(|_, _| ()).unwrap();
        assert!(report.is_sound(), "{:?}", report.findings());
        seen = walk.seen;
    }
    assert_eq!(seen.len(), 6, "the walks came across only {seen:?}");
}
