//! Other clients' exports of seeded states, against a plain model.

mod model;

use std::io::Write;

use alloy_primitives::{Address, B256, U256};
use erastate_genesis::{AllocError, StateDump, StateExport};
use erastate_state_db::{COLUMNS, JournalOptions, Loader, TrieFactory, in_memory};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;

use self::model::{Account, Model, db_export, json_lines};

fn load(files: &[&[u8]]) -> Result<B256, AllocError> {
    let mut export = StateExport::new(std::env::temp_dir());
    for &file in files {
        export.read(file)?;
    }
    export.finish()?.load(&mut Loader::new(in_memory(COLUMNS), JournalOptions::default(), TrieFactory::default())?)
}

#[track_caller]
fn assert_refused(files: &[&[u8]], words: &str) {
    let error = load(files).unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(bytes).and_then(|()| gzip.finish()).unwrap()
}

fn small_model() -> Model {
    Model::random(&mut fastrand::Rng::with_seed(3), 8, 32)
}

#[test]
fn every_form_in_any_order_gives_the_models_root() {
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        // With values of one byte, nothing but the roots tells the two dumps of geth apart.
        let model = Model::random(&mut rng, 1 + seed as usize, if seed % 2 == 0 { 1 } else { 32 });
        let (root, mut entries, code) =
            (model.root(), model.snapshot_entries(), db_export("code", &model.code_entries()));
        let snapshot = db_export("snapshot", &entries);
        assert_eq!(load(&[&snapshot, &code]).unwrap(), root);
        assert_eq!(load(&[&gzipped(&code), &gzipped(&snapshot), &snapshot]).unwrap(), root);
        assert_eq!(
            load(&[&[&code[..], &db_export("preimage", &[(vec![1], vec![2])]), &snapshot].concat()]).unwrap(),
            root
        );
        rng.shuffle(&mut entries);
        let (one, other) = entries.split_at(entries.len() / 2);
        assert_eq!(load(&[&db_export("snapshot", one), &code, &db_export("snapshot", other)]).unwrap(), root);

        for mut lines in [model.snapshot_dump(), model.dump_without_addresses(), model.reth_lines()] {
            rng.shuffle(&mut lines);
            assert_eq!(load(&[&json_lines(root, &lines)]).unwrap(), root, "seed {seed}");
            let (one, other) = lines.split_at(lines.len() / 2);
            assert_eq!(load(&[&json_lines(root, one), &gzipped(&json_lines(root, other))]).unwrap(), root);
        }
    }
}

#[test]
fn a_first_account_of_many_small_values_is_read_either_way() {
    let storage = (0..20_000_u64).map(|slot| (U256::from(slot).into(), U256::ONE)).collect();
    let model = Model([(Address::ZERO, Account { storage, ..Account::default() })].into());
    for lines in [model.snapshot_dump(), model.dump_without_addresses()] {
        assert_eq!(load(&[&json_lines(model.root(), &lines)]).unwrap(), model.root());
    }
}

#[test]
fn code_may_come_from_another_file_and_must_come_from_one() {
    let (model, mut lines) = (small_model(), small_model().snapshot_dump());
    lines.iter_mut().for_each(|line| drop(line.as_object_mut().unwrap().remove("code")));
    let (dump, code) = (json_lines(model.root(), &lines), model.code_entries());
    assert_eq!(load(&[&dump, &db_export("code", &code)]).unwrap(), model.root());

    for accounts in [dump, db_export("snapshot", &model.snapshot_entries())] {
        assert_refused(&[&accounts], "geth db export code");
        assert_refused(&[&accounts, &db_export("code", &code[1..])], "no file has the code");
    }
    assert_refused(&[&db_export("code", &code)], "geth db export snapshot");
}

#[test]
fn slots_that_geth_has_left_behind_are_dropped() {
    let (model, mut entries) = (small_model(), small_model().snapshot_entries());
    let (without_slots, _) = model.0.iter().find(|(_, account)| account.storage.is_empty()).unwrap();
    for owner in
        [alloy_primitives::keccak256(without_slots), B256::ZERO, B256::repeat_byte(0x77), B256::repeat_byte(0xff)]
    {
        entries.push(([b"o", &owner[..], &[9; 32]].concat(), vec![1]));
    }
    let code = db_export("code", &model.code_entries());
    assert_eq!(load(&[&db_export("snapshot", &entries), &code, &db_export("preimage", &[])]).unwrap(), model.root());
}

#[test]
fn files_that_contradict_each_other_are_refused() {
    let (model, entries) = (small_model(), small_model().snapshot_entries());
    let (snapshot, code) = (db_export("snapshot", &entries), db_export("code", &model.code_entries()));
    let other_slot = (entries.last().unwrap().0.clone(), vec![1]);
    assert_refused(&[&snapshot, &code, &db_export("snapshot", &[other_slot])], "given twice");
    assert_refused(&[&json_lines(model.root(), &[]), &json_lines(B256::ZERO, &[])], "an earlier file");

    let mut lines = model.reth_lines();
    lines.push(json!({ "address": lines[0]["address"], "nonce": 9 }));
    assert_refused(&[&json_lines(model.root(), &lines)], "given twice");
}

#[test]
fn a_cut_or_changed_export_never_gives_the_root() {
    let (model, entries) = (small_model(), small_model().snapshot_entries());
    let (snapshot, code) = (db_export("snapshot", &entries), db_export("code", &model.code_entries()));
    let start = db_export("snapshot", &[]).len();
    for at in 0..snapshot.len() {
        assert_ne!(load(&[&snapshot[..at], &code]).ok(), Some(model.root()), "cut at {at}");
        let mut changed = snapshot.clone();
        changed[at] ^= 1 << (at % 8);
        let loaded = load(&[&changed, &code]).ok();
        assert!(at < start || loaded != Some(model.root()), "changed at {at}");
    }
    assert_refused(&[&snapshot[..snapshot.len() - 1], &code], "cut short");
    assert_refused(&[&db_export("snapshot", &entries[..entries.len() - 1]), &code], "cut short");
    let zipped = gzipped(&snapshot);
    assert_refused(&[&zipped[..zipped.len() - 4], &code], "cut short");
    assert_refused(&[&[&snapshot[..start], &[0x80, 0xbf, 0xff, 0, 0, 0, 0, 0, 0, 0]].concat()], "past the limit");

    let mut code = code;
    *code.last_mut().unwrap() ^= 1;
    assert_refused(&[&snapshot, &code], "the code has the hash");
}

#[test]
fn a_genesis_file_gives_its_accounts() {
    let model = small_model();
    let alloc = model.reth_lines().into_iter().map(|line| (line["address"].as_str().unwrap().to_owned(), line));
    let genesis =
        json!({ "config": { "optimism": {} }, "nonce": "0x42", "alloc": alloc.collect::<serde_json::Value>() });
    assert_eq!(load(&[genesis.to_string().as_bytes()]).unwrap(), model.root());
}

#[test]
fn accounts_come_back_in_the_order_in_which_they_were_given() {
    let model = small_model();
    let dump = StateDump::from_reader(&json_lines(model.root(), &model.reth_lines())[..]).unwrap();
    let accounts = dump.alloc.to_vec().unwrap();
    assert_eq!(accounts.len(), model.0.len());
    for ((address, account), (expected_address, expected)) in accounts.iter().zip(&model.0) {
        assert_eq!((address, &account.code), (expected_address, &expected.code));
        assert!(account.storage.iter().map(|&(slot, value)| (slot.into(), value)).eq(expected.storage.clone()));
    }
}
