//! What a client does with a `StateDB`: import blocks, choose the best, and mark old eras.

use crate::world::{World, Write};
use erastate_account_state::{B256, EmptyAccounts, State, StateOptions, U256};
use erastate_journaldb::{JournalDB, Options};
use erastate_kv::{DBTransaction, Store};
use erastate_state_db::{COLUMNS, StateDB};
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) journal: Options,
    pub(crate) state: StateOptions,
    pub(crate) cache_bytes: usize,
    /// How many eras the canonical one stays behind the best block.
    pub(crate) window: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { journal: Options::default(), state: StateOptions::default(), cache_bytes: 1 << 20, window: 8 }
    }
}

#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) era: u64,
    pub(crate) parent: Option<B256>,
    pub(crate) world: Arc<World>,
}

/// A block being executed, beside its model.
pub(crate) struct Draft {
    pub(crate) state: State<StateDB>,
    pub(crate) world: World,
    parent: Option<B256>,
}

impl Draft {
    pub(crate) fn write(&mut self, writes: &[Write]) {
        for &write in writes {
            write.apply(&mut self.state).unwrap();
            self.world.apply(write);
        }
    }

    pub(crate) fn commit(&mut self) {
        assert_eq!(self.state.commit(EmptyAccounts::Keep).unwrap(), self.world.root());
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rank {
    Best,
    Side,
}

pub(crate) struct Node {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) db: StateDB,
    pub(crate) settings: Settings,
    /// Every block imported and not rewound, kept or not.
    pub(crate) blocks: BTreeMap<B256, Block>,
    pub(crate) best: B256,
    pub(crate) canonical_era: u64,
    imported: u64,
}

impl Node {
    pub(crate) fn new(genesis: &[Write]) -> Self {
        Self::with(Settings::default(), genesis)
    }

    pub(crate) fn with(settings: Settings, genesis: &[Write]) -> Self {
        let store = erastate_kv::in_memory(COLUMNS);
        let db = open(store.clone(), settings);
        let state = State::with_options(db.boxed_clone(), settings.state);
        let mut draft = Draft { state, world: World::default(), parent: None };
        let (blocks, best) = Default::default();
        let mut node = Self { store, db, settings, blocks, best, canonical_era: 0, imported: 0 };
        draft.write(genesis);
        node.seal(draft, Rank::Best);
        node
    }

    pub(crate) fn draft(&self, parent: B256) -> Draft {
        self.draft_on(self.db.boxed_clone_canon(parent).unwrap())
    }

    pub(crate) fn draft_on(&self, db: StateDB) -> Draft {
        let parent = db.journal_db().id();
        let world = World::clone(&self.blocks[&parent.unwrap()].world);
        Draft { state: State::with_options(db, self.settings.state), world, parent }
    }

    pub(crate) fn seal(&mut self, mut draft: Draft, rank: Rank) -> B256 {
        draft.commit();
        let Draft { state, world, parent } = draft;
        self.imported += 1;
        let id = U256::from(self.imported).into();
        let era = parent.map_or(0, |parent| self.blocks[&parent].era + 1);
        self.blocks.insert(id, Block { era, parent, world: world.into() });

        let (mut db, mut batch) = (state.into_backend(), DBTransaction::new());
        db.journal_under(&mut batch, era, id).unwrap();
        if rank == Rank::Best {
            self.make_best(db, batch, id);
        } else {
            db.commit(batch).unwrap();
            db.sync_cache(&[], &[], false);
        }
        id
    }

    pub(crate) fn import(&mut self, parent: B256, writes: &[Write], rank: Rank) -> B256 {
        let mut draft = self.draft(parent);
        draft.write(writes);
        self.seal(draft, rank)
    }

    pub(crate) fn extend(&mut self, writes: &[Write]) -> B256 {
        self.import(self.best, writes, Rank::Best)
    }

    pub(crate) fn set_best(&mut self, id: B256) {
        self.make_best(self.db.at(id).unwrap(), DBTransaction::new(), id);
    }

    fn make_best(&mut self, mut db: StateDB, mut batch: DBTransaction, id: B256) {
        let (old, new) = (self.chain(self.best), self.chain(id));
        while self.canonical_era + self.settings.window < self.blocks[&id].era {
            self.canonical_era += 1;
            db.mark_canonical(&mut batch, self.canonical_era, new[self.canonical_era as usize]).unwrap();
        }
        db.commit(batch).unwrap();
        let shared = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
        db.sync_cache(&new[shared..], &old[shared..], true);
        self.best = id;
    }

    /// The blocks up to `id`, by era.
    pub(crate) fn chain(&self, id: B256) -> Vec<B256> {
        let known = self.blocks.contains_key(&id).then_some(id);
        let mut chain: Vec<_> = std::iter::successors(known, |id| self.blocks[id].parent).collect();
        chain.reverse();
        chain
    }

    pub(crate) fn state(&self, id: B256) -> State<StateDB> {
        State::with_options(self.db.at(id).unwrap(), self.settings.state)
    }

    /// Goes back to the best chain's block of `era`, and leaves the shared cache to find out.
    pub(crate) fn rewind(&mut self, era: u64) {
        self.db.journal_db().rewind(DBTransaction::new(), era).unwrap();
        self.best = self.chain(self.best)[era as usize];
        self.blocks.retain(|_, block| block.era <= era);
        self.canonical_era = self.canonical_era.min(era);
    }

    /// Opens the store again without closing it first.
    pub(crate) fn reopen(&mut self) {
        self.db = open(erastate_kv::in_memory(COLUMNS), self.settings);
        self.db = open(self.store.clone(), self.settings);
    }
}

fn open(store: Arc<dyn Store>, settings: Settings) -> StateDB {
    StateDB::new(JournalDB::open(store, settings.journal).unwrap(), settings.cache_bytes).unwrap()
}
