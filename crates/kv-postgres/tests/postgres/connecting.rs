//! Opening: logins, TLS, schemas and the writer's lock.

use std::net::TcpListener;
use std::thread;
use std::time::Duration;

use erastate_kv::{KeyValueDB, Store};
use erastate_kv_postgres::{Access, Error, Options, PostgresStore};

use crate::servers::{self, Schema};
use crate::{assert_fails, open, options, proxy::Proxy, put};

#[test]
#[ignore = "needs scripts/with-postgres"]
fn only_create_makes_a_store_and_only_in_its_schema() {
    let schema = Schema::new();
    for access in [Access::Write, Access::Follow, Access::Steady] {
        assert!(matches!(open(&schema.primary, access), Err(Error::Missing(_))));
    }
    let store = open(&schema.primary, Access::Create).unwrap();
    put(&store, b"key", b"value").unwrap();
    assert!(store.abilities().checksums && !format!("{store:?}").contains(&servers::password()));
    assert_eq!(schema.sql("SELECT encode(value, 'escape') FROM erastate_col0"), "value");

    assert_eq!(open(&schema.sibling().primary, Access::Create).unwrap().get(0, b"key").unwrap(), None);
    assert_fails(open(&schema.primary.replace("%3D", "%3Dno_"), Access::Create), "CREATE SCHEMA");
    assert_fails(PostgresStore::open(&schema.primary.parse().unwrap(), &Options::new(2)), "has 3 columns, not 2");
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn one_writer_at_a_time_and_none_on_a_replica() {
    let schema = Schema::new();
    let first = open(&schema.primary, Access::Create).unwrap();
    assert!(matches!(open(&schema.primary, Access::Write), Err(Error::Locked(_))));
    assert_fails(put(&open(&schema.primary, Access::Follow).unwrap(), b"key", b"follower"), "cannot write");
    schema.await_replica();
    assert!(matches!(open(&schema.replica, Access::Write), Err(Error::Replica(_))));

    put(&first, b"key", b"first").unwrap();
    drop(first);
    put(&open(&schema.primary, Access::Write).unwrap(), b"key", b"second").unwrap();
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_wrong_password_is_tried_once_and_not_shown() {
    let schema = Schema::new();
    let proxy = Proxy::before(&schema.primary.replace('@', "x@"));
    assert_fails(open(&proxy.url, Access::Create), "password authentication failed");
    assert_eq!(proxy.connections(), 1);
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn readers_share_no_more_connections_than_they_are_given() {
    let schema = Schema::new();
    put(&open(&schema.primary, Access::Create).unwrap(), b"key", b"value").unwrap();
    for (asked, most) in [(0, 1), (2, 2), (usize::MAX, 8)] {
        let proxy = Proxy::before(&schema.primary);
        let store =
            PostgresStore::open(&proxy.url.parse().unwrap(), &options(Access::Follow).connections(asked)).unwrap();
        let read = || (0..50).for_each(|_| assert_eq!(store.get(0, b"key").unwrap().unwrap(), b"value"));
        thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(read))));
        assert!(proxy.connections() <= most, "{} connections for {asked}", proxy.connections());
    }
}

#[test]
fn a_server_that_hangs_up_or_says_nothing_is_given_up() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("postgres://me:secret@{}/chain", silent.local_addr().unwrap()).parse().unwrap();
    let brief = options(Access::Follow).patience(Duration::from_millis(100));
    let error = PostgresStore::open(&address, &brief.clone().timeout(Duration::from_millis(100))).unwrap_err();
    assert!(error.to_string().contains("did not answer"), "{error}");

    std::thread::spawn(move || silent.incoming().for_each(drop));
    let error = PostgresStore::open(&address, &brief).unwrap_err().to_string();
    assert!(error.starts_with("cannot open the store at postgres://me@127.0.0.1:") && !error.contains("secret"));
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn sslmode_says_what_is_encrypted_and_what_is_checked() {
    let schema = Schema::new();
    drop(open(&schema.primary, Access::Create).unwrap());
    let url = |mode: &str, roots: &str| match roots {
        "" => format!("{}&sslmode={mode}", schema.primary),
        _ => format!("{}&sslmode={mode}&sslrootcert={}", schema.primary, servers::file(roots).display()),
    };
    let renamed = |url: String| url.replace("@127.0.0.1", "@other.invalid") + "&hostaddr=127.0.0.1";

    for (index, (url, encrypted)) in [
        (url("disable", ""), "f"),
        (url("prefer", ""), "t"),
        (url("require", ""), "t"),
        (renamed(url("verify-ca", "server.crt")), "t"),
        (url("verify-full", "server.crt"), "t"),
    ]
    .into_iter()
    .enumerate()
    {
        let _store = open(&format!("{url}&application_name=tls{index}"), Access::Follow).unwrap();
        let ask = format!(
            "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'tls{index}'"
        );
        assert_eq!(schema.sql(&ask), encrypted, "case {index}");
    }
    for (url, words) in [
        (renamed(url("verify-full", "server.crt")), "not valid for name"),
        (url("verify-full", "stranger.crt"), "invalid peer certificate"),
        (url("verify-ca", "stranger.crt"), "invalid peer certificate"),
        (url("require", "stranger.crt"), "invalid peer certificate"),
        (url("verify-ca", "absent.crt"), "cannot read the root certificates"),
        (url("verify-ca", "server.key"), "has no certificate"),
    ] {
        assert_fails(open(&url, Access::Follow), words);
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn channel_binding_works_with_tls_and_is_refused_without() {
    let schema = Schema::new();
    let url = format!("{}&channel_binding=require", schema.primary);
    put(&open(&url, Access::Create).unwrap(), b"key", b"value").unwrap();
    assert_fails(open(&format!("{url}&sslmode=disable"), Access::Follow), "channel binding");
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn the_version_of_tls_stays_within_its_bounds() {
    let schema = Schema::new();
    for (bound, version) in [("max", "TLSv1.2"), ("min", "TLSv1.3")] {
        let url = format!("{}&ssl_{bound}_protocol_version={version}&application_name=tls_{bound}", schema.primary);
        let _store = open(&url, Access::Create).unwrap();
        let ask = format!(
            "SELECT DISTINCT version FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) \
             WHERE application_name = 'tls_{bound}'"
        );
        assert_eq!(schema.sql(&ask), version);
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_store_lives_and_ends_inside_a_callers_runtime() {
    let schema = Schema::new();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let store = open(&schema.primary, Access::Create).unwrap();
        put(&store, b"key", b"value").unwrap();
        // More than a task may await before it has to yield.
        (0..300).for_each(|_| assert!(store.has_key(0, b"key").unwrap()));
    });
}
