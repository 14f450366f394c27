//! Damages each record of a store, and compares all that a client then says with what it said before.

use std::{collections::BTreeMap, fmt::Debug, sync::Arc};

use alloy_primitives::{B256, U256};
use erastate_client::{BlockId, COLUMNS, Client, Error, Pruning, Result, Settings, audit, column};
use erastate_kv::{DBTransaction, KeyValueDB, Store, VolatileStore};
use erastate_testkit::generate::token;

use crate::{
    recovery::copy,
    scenario::{Step::*, *},
};

/// Two flushes, a canonical block that waits for the next, and two forks above it.
#[rustfmt::skip]
const BEFORE: [Step; 13] = [
    Init, Import(1), Import(2), Import(3), Import(4), Import(5), Close, Import(6), Close,
    Import(7), ImportFork(6), ImportFork(7), Finalize(2),
];

/// Two ways to go on: known blocks, a reorg and a flush; and a rewind behind the last flush.
const FUTURES: [[Step; 4]; 2] =
    [[Import(2), ImportFork(7), ImportFork(8), Close], [Rewind(3), Import(4), Import(5), Close]];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Damage {
    Flipped,
    CutShort,
    Deleted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Question {
    HeaderByNumber(u64),
    HeaderByHash(B256),
    Block(u64),
    /// Each account, slot and code.
    State(B256),
    Proof(B256),
    Listing,
    /// The head's state after one of the [`FUTURES`] and a reopening.
    After {
        future: usize,
    },
}

/// Whatever a client says, in a form that can be compared.
type Answers = BTreeMap<Question, Result<String>>;

fn answer(result: Result<impl Debug>) -> Result<String> {
    result.map(|value| format!("{value:?}"))
}

fn ask(client: &Client, answers: &mut Answers) {
    let canonical = (0..=7).flat_map(|number| {
        let id = BlockId::Number(number);
        [
            (Question::HeaderByNumber(number), answer(client.header(id).map(|header| header.hash_slow()))),
            (Question::Block(number), answer(client.block_rlp(id).map(alloy_primitives::keccak256))),
        ]
    });
    answers.extend(canonical);
    for hash in blocks().map(|block| block.hash()).chain([client.genesis_hash()]) {
        let id = BlockId::Hash(hash);
        let prove = || {
            let state = client.state(id)?;
            let proof = state.prove(token::ADDRESS, [token::balance_slot(CHAIN.holders[0]), U256::ZERO])?;
            Ok(proof.verify(state.root()?).unwrap())
        };
        answers.insert(Question::HeaderByHash(hash), answer(client.header(id).map(|header| header.hash_slow())));
        answers.insert(Question::State(hash), answer(client.state(id).and_then(|state| independent_root(&state))));
        answers.insert(Question::Proof(hash), answer(prove()));
    }
    let list = || {
        let listed = client.state(BlockId::Latest)?.accounts(B256::ZERO, usize::MAX)?.entries;
        Ok(listed.into_iter().map(|entry| (entry.key, entry.account)).collect::<Vec<_>>())
    };
    answers.insert(Question::Listing, answer(list()));
}

/// Fails only if the store cannot be opened.
fn examine(store: &VolatileStore, settings: Settings) -> Result<Answers> {
    let mut answers = Answers::new();
    ask(&Client::open(copy(store), roomy())?, &mut answers);
    for (future, steps) in FUTURES.into_iter().enumerate() {
        let mut node = Node::new(copy(store), settings, roomy());
        let gone_on = steps.into_iter().try_for_each(|step| node.run(step));
        node.run(Drop)?;
        let client = node.client().expect("going on has made the store impossible to open");
        let root = gone_on.and_then(|()| independent_root(&client.state(BlockId::Latest)?));
        answers.insert(Question::After { future }, answer(root));
    }
    Ok(answers)
}

fn names_damage(error: &Error) -> bool {
    let message = error.to_string();
    let phrases = ["the store is damaged: ", "is missing", "does not have hash"];
    // The version has no checksum, so that every release can read it.
    let is_named = matches!(error, Error::UnsupportedFormat { .. }) || phrases.iter().any(|&it| message.contains(it));
    is_named && !error.is_bad_block()
}

fn damage_each_record(pruning: Pruning) {
    let (settings, sound) = (settings(pruning), Arc::new(VolatileStore::new(COLUMNS)));
    let mut node = Node::new(sound.clone(), settings, roomy());
    BEFORE.into_iter().chain([Drop]).for_each(|step| node.run(step).unwrap());
    let right = examine(&sound, settings).unwrap();
    for block in blocks().filter(|block| block.header.number > 2 && block.header.number < 8) {
        let root = right[&Question::State(block.hash())].as_ref().unwrap();
        assert_eq!(*root, format!("{:?}", block.header.state_root));
    }
    for (future, head) in [&CHAIN.side_fork[2], &CHAIN.blocks[4]].into_iter().enumerate() {
        assert_eq!(*right[&Question::After { future }].as_ref().unwrap(), format!("{:?}", head.header.state_root));
    }

    let (records, rng) = (contents(&*sound), &mut fastrand::Rng::with_seed(1));
    let (mut cases, mut faults) = (0, Vec::new());
    for ((column, key), value) in &records {
        for damage in [Damage::Flipped, Damage::CutShort, Damage::Deleted] {
            let (store, mut batch, mut value) = (copy(&sound), DBTransaction::new(), value.clone());
            match (damage, rng.choice(0..value.len())) {
                (Damage::Deleted, _) => batch.delete(*column, key),
                (_, None) => continue,
                (Damage::CutShort, Some(at)) => batch.put(*column, key, &value[..at]),
                (Damage::Flipped, Some(at)) => {
                    value[at] ^= 1 << rng.u8(..8);
                    batch.put(*column, key, &value);
                }
            }
            store.write(batch).unwrap();
            cases += 1;
            let case = Case { column: *column, key, damage };
            let described =
                |fault| format!("{damage:?} {} in column {column}: {fault}", alloy_primitives::hex::encode(key));
            faults.extend(case.faults(&store, settings, &right).into_iter().map(described));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
    println!("{pruning:?}: {} records, {cases} cases, {} questions each", records.len(), right.len());
}

struct Case<'a> {
    column: u32,
    key: &'a [u8],
    damage: Damage,
}

impl Case<'_> {
    /// All that is wrong with how the damage is met.
    fn faults(&self, store: &VolatileStore, settings: Settings, right: &Answers) -> Vec<String> {
        let mut faults = Vec::new();
        let is_found = audit::verify(&(copy(store) as Arc<dyn Store>), |_, _| ())
            .map_or_else(|error| names_damage(&error), |it| !it.is_sound());
        // A store without statistics is one whose writer has not written any. A bloom without the record of the blocks
        // that it covers is one of release 0.1.
        let is_optional =
            self.key == b"activity" || (self.column, self.key) == (erastate_state_db::columns::BLOOM, b"");
        if !(is_found || is_optional && self.damage == Damage::Deleted) {
            faults.push("verify finds nothing".to_owned());
        }
        match examine(store, settings) {
            Err(error) if names_damage(&error) => {}
            Err(error) => faults.push(format!("opening gives {error}")),
            Ok(answers) => {
                let wrong = answers.iter().filter(|(question, given)| !self.allows(given, &right[question], right));
                faults.extend(wrong.take(1).map(|(question, given)| format!("{question:?} gives {given:?}")));
            }
        }
        faults
    }

    fn allows(&self, given: &Result<String>, expected: &Result<String>, right: &Answers) -> bool {
        match (given, expected) {
            (Ok(given), expected) => expected.as_ref().is_ok_and(|expected| given == expected),
            (Err(given), Err(expected)) if given.to_string() == expected.to_string() => true,
            // Once a block's state is pruned, only its header leads from its hash to it.
            (Err(Error::UnknownBlock(hash)), _) => {
                (self.damage, self.column, self.key) == (Damage::Deleted, column::HEADERS, &hash[..])
                    && matches!(right[&Question::State(*hash)], Err(Error::Pruned { .. }))
            }
            (Err(given), _) => names_damage(given),
        }
    }
}

#[test]
fn damage_to_a_fast_store_never_gives_a_wrong_answer() {
    damage_each_record(Pruning::Fast);
}

#[test]
fn damage_to_an_archive_never_gives_a_wrong_answer() {
    damage_each_record(Pruning::Archive);
}
