//! `init --alloc` with anvil's dumps.

use std::{fs, io};

use alloy_primitives::hex;
use flate2::read::GzDecoder;
use serde_json::{Value, json};

use crate::{data, gzip, piped, reply, sandbox::Sandbox, save, utf16, wrapped};

const ROOT: &str = "0x34755b7924c16fb7b5e700f0404d8a7d91dddd27eebd6584d5ba880f499627ad";

/// What `anvil_dumpState` returned, and the JSON inside it.
fn dump() -> (String, String) {
    let result: String = serde_json::from_slice(&fs::read(data("anvil-dumpstate/state.json")).unwrap()).unwrap();
    let json = io::read_to_string(GzDecoder::new(&hex::decode(&result).unwrap()[..])).unwrap();
    (result, json)
}

#[track_caller]
fn root_of(file: &[u8]) -> Value {
    piped(&Sandbox::new(), &["init", &data("anvil-dumpstate/genesis.json"), "--alloc", "-"], file)["stateRoot"].take()
}

#[test]
fn a_dump_loads_however_it_was_saved() {
    let (result, json) = dump();
    let forms: [Vec<u8>; 10] = [
        fs::read(data("anvil-dumpstate/state.json")).unwrap(),
        format!("{result}\n").into(),
        result[2..].to_uppercase().into(),
        wrapped(&result[2..]),
        reply(&result).to_string().into(),
        format!(r#"[{{"result": "{result}", "id": 1}}]"#).into(),
        utf16(&format!("{:#}", reply(&result))),
        gzip(reply(&result).to_string()),
        hex::encode_prefixed(&json).into(),
        json.into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(root_of(form), ROOT, "form {index}");
    }
}

#[test]
fn empty_accounts_stay_and_anvils_own_fields_get_no_warning() {
    const ROOT: &str = "0xeeeefa88e29b211ed215dd45b901608e168a2e671e423f8fbc511df0ae6246fb";
    for file in ["anvil-history/state.json", "anvil-history/reply.json"] {
        let args = ["init", &data("anvil-dumpstate/genesis.json"), "--alloc", &data(file)];
        let output = Sandbox::new().command(&args).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(ROOT), "{output:?}");
        assert!(!String::from_utf8_lossy(&output.stderr).contains("not a known field"), "{output:?}");
    }
}

#[test]
fn history_and_hex_may_be_larger_than_any_other_text() {
    let (mut state, rng) = (serde_json::from_str::<Value>(&dump().1).unwrap(), &mut fastrand::Rng::with_seed(1));
    let mut memory = vec![0; 1 << 16];
    let steps = (0..80).map(|_| {
        rng.fill(&mut memory);
        json!({ "memory": hex::encode(&memory) })
    });
    state["transactions"] = json!([{ "info": { "steps": steps.collect::<Vec<_>>() } }]);
    let file = state.to_string();
    let result = hex::encode_prefixed(gzip(&file));
    assert!(file.len().min(result.len()) > 9 << 20);
    assert_eq!(root_of(file.as_bytes()), ROOT);
    assert_eq!(root_of(reply(&result).to_string().as_bytes()), ROOT);
}

#[test]
fn a_damaged_dump_is_refused() {
    let (sandbox, (result, _)) = (Sandbox::new(), dump());
    let (before_checksum, end) = result.split_at(result.len() - 16);
    for (text, words) in [
        (format!("\"{}", &result[..1000]), "cut short"),
        (format!("{result}0"), "odd"),
        (format!("{}...{}", &result[..1000], &result[1000..]), "expected a hex digit"),
        (format!("{before_checksum}00000000{}", &end[8..]), "checksum"),
        (format!("{result}\n{result}"), "more than one dump"),
        (format!(r#"{{"result": "{result}", "result": "{result}"}}"#), "two results"),
        (format!(r#"{{"result": "{result}", "error": {{"message": "too late"}}}}"#), "too late"),
    ] {
        save(&sandbox, "state.txt", text);
        sandbox
            .refuses(&["init", &data("anvil-dumpstate/genesis.json"), "--alloc", "state.txt"], &["state.txt", words]);
        assert!(!sandbox.path("db").exists());
    }
}
