//! Through PgBouncer: session mode works, and the other modes are refused before they can harm another client.

use std::env;
use std::process::Command;

use erastate_kv::KeyValueDB;
use erastate_kv_postgres::{Access, Error};

use crate::servers::{self, Schema, psql};
use crate::{assert_fails, open, put};

/// A new user who owns a schema of the same name, which is first in the default search path. Its pools are its own.
struct User {
    name: String,
    schema: Schema,
}

impl User {
    fn owning(schema: Schema) -> Self {
        let (name, password) = (schema.sql("SELECT current_schema()"), servers::password());
        schema.sql(&format!("CREATE USER {name} PASSWORD '{password}'; ALTER SCHEMA {name} OWNER TO {name}"));
        Self { name, schema }
    }

    fn url(&self, pool: &str) -> String {
        format!("{}/{pool}", pooler().replace("//erastate:", &format!("//{}:", self.name)))
    }

    fn advisory_locks(&self) -> String {
        let locks = "SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory'";
        self.schema.sql(&format!("{locks} AND usename = '{}'", self.name))
    }

    /// The next client of `pool` finds a session that is as new, and can write.
    fn assert_unharmed(&self, pool: &str) {
        let changed = "SELECT name FROM pg_settings WHERE source = 'session' \
                       AND name NOT IN ('application_name', 'client_encoding') \
                       UNION ALL SELECT statement FROM pg_prepared_statements";
        assert_eq!(psql(&self.url(pool), changed), "", "{pool}");
        psql(&self.url(pool), "CREATE TABLE IF NOT EXISTS neighbour (); INSERT INTO neighbour DEFAULT VALUES");
        assert_eq!(self.advisory_locks(), "0", "{pool}");
    }
}

fn pooler() -> String {
    env::var("ERASTATE_POOLER").expect("run this test through scripts/with-postgres")
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn transaction_and_statement_mode_are_refused_and_harm_nobody() {
    let user = User::owning(Schema::new());
    drop(open(&user.schema.primary, Access::Create).unwrap());
    user.schema.sql(&format!("GRANT ALL ON ALL TABLES IN SCHEMA {0} TO {0}", user.name));
    for pool in ["transaction", "statement"] {
        for access in [Access::Create, Access::Write, Access::Follow, Access::Steady] {
            assert_fails(open(&user.url(pool), access), "set its pool_mode to session");
            user.assert_unharmed(pool);
        }
    }
    put(&open(&user.schema.primary, Access::Write).unwrap(), b"key", b"value").unwrap();
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_pooler_that_takes_its_sessions_in_turn_is_refused_too() {
    let user = User::owning(Schema::alone());
    let (url, console) = (user.url("transaction"), format!("{}/pgbouncer", pooler()));
    // A second client connects while the first is in a transaction, so the pool opens two sessions.
    let second = format!("\\! psql -XAtc 'SELECT 1' {url}");
    let first = Command::new("psql").args(["-XAt", "-c", "BEGIN", "-c", &second, "-c", "END", &url]).output();
    assert!(first.unwrap().status.success());

    psql(&console, "SET server_round_robin = 1");
    let processes = [(); 2].map(|()| psql(&url, "SELECT pg_backend_pid()"));
    let opened = open(&url, Access::Create);
    psql(&console, "SET server_round_robin = 0");
    assert_ne!(processes[0], processes[1]);
    assert_fails(opened, "set its pool_mode to session");
    user.assert_unharmed("transaction");
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn session_mode_works_and_frees_the_lock() {
    let user = User::owning(Schema::new());
    let url = user.url("session") + "?sslmode=require";
    let writer = open(&url, Access::Create).unwrap();
    put(&writer, b"key", b"value").unwrap();
    assert_eq!(user.advisory_locks(), "1");
    assert!(matches!(open(&url, Access::Write), Err(Error::Locked(_))));
    assert_eq!(open(&url, Access::Steady).unwrap().get(0, b"key").unwrap().unwrap(), b"value");
    // The check for sharing gets no second session here.
    assert_eq!(open(&user.url("session_of_one"), Access::Follow).unwrap().get(0, b"key").unwrap().unwrap(), b"value");

    drop(writer);
    servers::eventually("the lock is freed", || user.advisory_locks() == "0");
    user.assert_unharmed("session");
    put(&open(&url, Access::Write).unwrap(), b"key", b"next").unwrap();
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_search_path_that_the_pooler_drops_is_refused() {
    let user = User::owning(Schema::new());
    let url = user.url("session") + "?options=-csearch_path%3Delsewhere";
    assert_fails(open(&url, Access::Create), "drops the search_path");
    assert!(matches!(open(&user.schema.primary, Access::Follow), Err(Error::Missing(_))));
}
