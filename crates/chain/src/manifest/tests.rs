use std::sync::Arc;

use alloy_primitives::{Address, U256};
use erastate_rules::{BaseFee, BlobSchedule, Engine, Fork, Parameters};

use super::*;
use crate::{COLUMNS, Header, Options, Pruning, audit::Auditor};

/// Every field and every fork of release 0.1, as stores hold them. A later release must read this text as it is.
const RELEASED: &str = r#"{
    "genesis": "0x1111111111111111111111111111111111111111111111111111111111111111",
    "settings": { "pruning": "archive", "history": 9, "reorg-depth": 8, "fat-db": true },
    "rules": {
        "chain_id": 7,
        "engine": { "FixedDifficulty": "0x64" },
        "forks": {
            "Frontier": 0, "Homestead": 1, "Dao": 2, "TangerineWhistle": 3, "Eip155": 4, "SpuriousDragon": 5,
            "Byzantium": 6, "Constantinople": 7, "Petersburg": 8, "Istanbul": 9, "MuirGlacier": 10, "Berlin": 11,
            "London": 12, "ArrowGlacier": 13, "GrayGlacier": 14, "Paris": 15, "Shanghai": 16, "Cancun": 17,
            "Prague": 18, "Osaka": 19, "Bpo1": 20, "Bpo2": 21, "Bpo3": 22, "Bpo4": 23, "Bpo5": 24
        },
        "terminal_total_difficulty": "0x3e8",
        "blob_schedule": {
            "Cancun": { "target": 1, "max": 2, "update_fraction": 3 },
            "Prague": { "target": 1, "max": 2, "update_fraction": 3 },
            "Bpo1": { "target": 1, "max": 2, "update_fraction": 3 },
            "Bpo2": { "target": 1, "max": 2, "update_fraction": 3 },
            "Bpo3": { "target": 1, "max": 2, "update_fraction": 3 },
            "Bpo4": { "target": 1, "max": 2, "update_fraction": 3 },
            "Bpo5": { "target": 1, "max": 2, "update_fraction": 3 }
        },
        "deposit_contract": "0x2222222222222222222222222222222222222222"
    }
}"#;

fn store_with(manifest: &str) -> Arc<dyn Store> {
    let (store, mut batch) = (erastate_kv::in_memory(COLUMNS), DBTransaction::new());
    batch.put(Columns::DEFAULT.chain(), FORMAT_KEY, &1_u32.to_be_bytes());
    records::put(&mut batch, Columns::DEFAULT.chain(), MANIFEST_KEY, manifest.into());
    store.write(batch).unwrap();
    store
}

fn read(manifest: &str) -> Manifest {
    Manifest::read(&*store_with(manifest), Columns::DEFAULT).unwrap().unwrap()
}

#[test]
fn the_manifest_of_the_first_release_is_read() {
    let rules = ChainRules::new(7)
        .with_engine(Engine::FixedDifficulty(U256::from(100)))
        .with_terminal_total_difficulty(U256::from(1000))
        .with_deposit_contract(Address::repeat_byte(0x22));
    let rules = Fork::ALL.iter().zip(0..25).fold(rules, |rules, (&fork, start)| rules.with_fork(fork, start));
    let blobs = BlobSchedule::new(1, 2, 3);
    let forks = [Fork::Cancun, Fork::Prague, Fork::Bpo1, Fork::Bpo2, Fork::Bpo3, Fork::Bpo4, Fork::Bpo5];
    let rules = forks.into_iter().fold(rules, |rules, fork| rules.with_blob_schedule(fork, blobs));
    let settings =
        Settings::default().with_pruning(Pruning::Archive).with_history(9).with_reorg_depth(8).with_fat_db(true);

    let manifest = read(RELEASED);
    assert_eq!(
        (manifest.genesis, manifest.settings, manifest.rules),
        (Some(B256::repeat_byte(0x11)), settings, Some(rules))
    );

    let with_engine = |name| read(&RELEASED.replace(r#"{ "FixedDifficulty": "0x64" }"#, name)).rules.unwrap().engine();
    assert_eq!([r#""Ethash""#, r#""Clique""#].map(with_engine), [Engine::Ethash, Engine::Clique]);
    assert_eq!(read(&RELEASED.replace("archive", "fast")).settings.pruning(), Pruning::Fast);
    assert_eq!(read(&RELEASED.replace(r#""0x3e8""#, "null")).rules.unwrap().terminal_total_difficulty(), None);
}

#[test]
fn a_manifest_has_only_the_first_releases_fields_unless_its_chain_needs_more() {
    let (mut manifest, released) = (read(RELEASED), serde_json::from_str::<Value>(RELEASED).unwrap());
    assert_eq!(json(&manifest), released);

    let mut parameters = Parameters::default();
    parameters.base_fee = BaseFee::Zero;
    let plain = manifest.rules.clone().unwrap();
    let changed = plain.clone().with_blob_change(99, BlobSchedule::new(4, 5, 6));
    for (rules, field) in [(plain.with_parameters(parameters), "rules.parameters"), (changed, "rules.blob_changes")] {
        manifest.rules = Some(rules);
        // This is how the first release finds a field that it does not know.
        assert_eq!(dropped_field(&json(&manifest), &released).as_deref(), Some(field));
        assert_eq!(read(&json(&manifest).to_string()).rules, manifest.rules);
    }
}

#[test]
fn what_a_later_release_adds_is_refused_by_name_and_is_no_damage() {
    let fields = ["genesis", "history", "chain_id", "target"].map(|key| (key, format!(r#"Novelty": 1, "{key}"#)));
    let variants = ["Bpo5", "FixedDifficulty", "archive"].map(|name| (name, "Novelty".to_owned()));
    for (old, new) in fields.into_iter().chain(variants) {
        let store = store_with(&RELEASED.replacen(old, &new, 1));
        let repaired = Auditor::<Header>::new(store.clone(), Options::default()).repair(|_, _| ());
        for error in [Manifest::read(&*store, Columns::DEFAULT).unwrap_err(), repaired.unwrap_err()] {
            assert!(matches!(&error, Error::UnsupportedManifest(what) if what.contains("Novelty")), "{old}: {error}");
        }
    }
}
