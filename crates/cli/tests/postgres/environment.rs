//! libpq's environment variables, and URLs that leave things to them. `psql` shows what each must mean.

use std::process::{Command, Output};

use erastate_testkit::generate::Options;

use crate::{
    on,
    sandbox::{Sandbox, assert_refused},
    servers::{self, Schema, psql},
    with_files,
};

type Variables<'a> = &'a [(&'a str, &'a str)];

fn run(sandbox: &Sandbox, store: &str, args: &[&str], variables: Variables<'_>) -> Output {
    sandbox.command(&on(store, args)).envs(variables.iter().copied()).output().unwrap()
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn init_writes_to_the_database_and_the_schema_that_psql_would_use() {
    let ((sandbox, _), schema) = (with_files(Options::default().blocks(0)), Schema::new());
    let (database, password) = (schema.sql("SELECT current_schema()"), servers::password());
    let port = schema.sql("SHOW port");
    schema.sql(&format!("CREATE DATABASE {database}"));
    let in_full = format!("postgres://erastate:{password}@127.0.0.1:{port}/{database}");

    let with_port = format!("postgres://erastate:{password}@127.0.0.1?port={port}");
    let with_empty_password = format!("postgres://erastate:@127.0.0.1:{port}");
    let cases: [(&str, Variables<'_>); 4] = [
        (&with_port, &[("PGCHANNELBINDING", "require")]),
        (&with_empty_password, &[("PGPASSWORD", &password)]),
        (
            "postgres://",
            &[("PGHOST", "127.0.0.1"), ("PGPORT", &port), ("PGUSER", "erastate"), ("PGPASSWORD", &password)],
        ),
        ("postgres://erastate@", &[("PGHOSTADDR", "127.0.0.1"), ("PGPORT", &port), ("PGPASSWORD", &password)]),
    ];
    for (index, (url, variables)) in cases.into_iter().enumerate() {
        psql(&in_full, &format!("CREATE SCHEMA case{index}"));
        let options = format!("-c search_path=case{index}");
        let variables = [variables, &[("PGDATABASE", &database), ("PGOPTIONS", &options)]].concat();
        let output = run(&sandbox, url, &["init", "genesis.json"], &variables);
        assert!(output.status.success(), "case {index}: {output:?}");

        let count = ["-XAtc", "SELECT count(*) FROM erastate_writers", url];
        let output = Command::new("psql").args(count).envs(variables).output().unwrap();
        assert_eq!(output.stdout, b"1\n", "case {index}: {output:?}");
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_variable_that_the_connection_does_not_meet_stops_it() {
    let ((sandbox, _), schema) = (with_files(Options::default().blocks(0)), Schema::new());
    assert!(run(&sandbox, &schema.primary, &["init", "genesis.json"], &[]).status.success());
    let cases: [(Variables<'_>, &str); 4] = [
        (&[("PGCHANNELBINDING", "require"), ("PGSSLMODE", "disable")], "channel binding"),
        (&[("PGTARGETSESSIONATTRS", "read-only")], "not read only"),
        (&[("PGTZ", "Nowhere/Land")], "TimeZone"),
        (&[("PGSSLROOTCERT", "system")], "sslrootcert"),
    ];
    for (variables, words) in cases {
        assert_refused(&run(&sandbox, &schema.primary, &["head"], variables), &[words]);
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_variable_that_is_not_supported_is_named_and_nothing_is_written() {
    let ((sandbox, _), schema) = (with_files(Options::default().blocks(0)), Schema::new());
    for variable in ["PGSERVICE", "PGSSLCERT", "PGSSLCRL", "PGREQUIREAUTH", "PGGSSENCMODE"] {
        let output = run(&sandbox, &schema.primary, &["init", "genesis.json"], &[(variable, "require")]);
        assert_eq!(output.status.code(), Some(2), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(variable), "{output:?}");
    }
    assert_refused(&run(&sandbox, &schema.primary, &["head"], &[]), &["no store"]);
}
