//! Wrong URLs, and what messages show of any.

use std::process::Output;

use erastate_testkit::generate::Options;

use crate::{
    on,
    sandbox::{Sandbox, assert_refused},
    servers::{self, Schema},
    with_files,
};

fn printed(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr[..]].concat()).into()
}

#[test]
fn wrong_usage_and_help_show_no_password() {
    const URL: &str = "postgres://me:secret@db.invalid/chain";
    let sandbox = Sandbox::new();
    let wrong: [(&[&str], &str); 10] = [
        (&["head", "--db", "postgres://me:a@secret@db.invalid"], "%40"),
        (&["head", "--db", "postgress://me:secret@db.invalid"], "must start"),
        (&["head", "--db", "Postgres:/me:secret@db.invalid"], "must start"),
        (&["head", "--db", "host=db.invalid password=secret"], "must start"),
        (&["head", "--db", "me:secret@db.invalid/chain"], "must start"),
        (&["head", &format!("--db {URL}")], "after --db"),
        (&["head", &format!("--block={URL}")], "after --db"),
        (&["head", URL], "after --db"),
        (&["import", URL], "after --db"),
        (&["head", "--db", URL, "--backend", "kvdb-rocksdb"], "needs a folder"),
    ];
    for (args, words) in wrong {
        let output = sandbox.command(args).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{output:?}");
        assert!(printed(&output).contains(words) && !printed(&output).contains("secret"), "{output:?}");
    }
    let help = printed(&sandbox.command(&["head", "--help"]).env("ERASTATE_DB", URL).output().unwrap());
    assert!(help.contains("ERASTATE_DB") && !help.contains("secret"), "{help}");
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn the_password_comes_from_the_url_or_the_environment_and_is_never_shown() {
    let ((sandbox, _), schema, password) =
        (with_files(Options::default().blocks(0)), Schema::new(), servers::password());
    let run = |store: &str, args: &[&str], variable: &str| {
        let output = sandbox.command(&on(store, args)).env("PGPASSWORD", variable).output().unwrap();
        assert!(!printed(&output).contains(&password), "{output:?}");
        output
    };
    assert_refused(&run(&schema.primary, &["head"], ""), &["no store at postgres://erastate@", "erastate init"]);
    assert!(printed(&run(&schema.primary, &["init", "genesis.json"], "wrong")).contains("holds chain"));

    let bare = schema.primary.replace(&format!(":{password}"), "");
    assert!(run(&bare, &["head"], &password).status.success());
    assert!(run(&format!("{bare}&password={password}"), &["head"], "").status.success());
    assert_refused(&run(&bare, &["head"], ""), &["password missing"]);
    assert_refused(&run(&bare, &["head"], &format!("{password}x")), &["password authentication failed"]);

    schema.await_replica();
    assert_refused(&run(&schema.replica, &["import", "chain.rlp"], ""), &["replica", "primary"]);
    assert_refused(&run(&schema.sibling().primary, &["verify"], ""), &["no store"]);
}
