//! The one connection that writes.

use std::time::{Duration, Instant};
use std::{io, thread};

use deadpool_postgres::ClientWrapper as Connection;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use crate::Error;
use crate::changes::Trip;
use crate::fault::{Fault, Kind};
use crate::server::Server;
use crate::statement::{Statement, pipeline};
use crate::tables::{self, Survey};
use crate::vacuum::outwait_readers;

/// The first half of the advisory lock's key. The second is the schema's number.
const LOCK_CLASS: i32 = i32::from_be_bytes(*b"eras");

/// The server takes a moment to notice that a writer was killed.
const LOCK_WAIT: Duration = Duration::from_secs(2);
const LOCK_POLL: Duration = Duration::from_millis(25);

/// How many times as long as a read a round trip of a write may take.
const TIMEOUT_FACTOR: u32 = 10;

/// A stronger setting, such as `remote_apply`, stays.
const SESSION: &str = "SET statement_timeout = 0; SET default_transaction_isolation = 'read committed'; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

/// The right to write.
///
/// Its session holds an advisory lock, which keeps other writers out and ends with the connection. It never makes a
/// second one. It also has a row in `erastate_writers`, which each of its transactions updates first:
/// - The next writer marks the row as fenced before it reads anything. That waits for a transaction under way, and
///   makes every later one fail, even if the lock has not done its job.
/// - The row counts the commits, so it tells whether one took place.
pub(crate) struct Writer {
    /// Or why it is gone.
    connection: Result<Connection, String>,
    token: String,
    commits: i64,
}

impl Writer {
    /// Takes the lock, creates the tables if there are none, and fences all earlier writers.
    pub(crate) fn take_over(server: &Server, survey: &Survey) -> Result<Self, Error> {
        if survey.is_replica {
            return Err(Error::Replica(server.name.clone()));
        }
        let failed = |fault| server.cannot_open(fault);
        let connection = server.reserve(SESSION).map_err(failed)?;
        let deadline = Instant::now() + LOCK_WAIT;
        while !server.run(try_lock(&connection, survey.schema)).map_err(failed)? {
            if Instant::now() > deadline {
                return Err(Error::Locked(server.name.clone()));
            }
            thread::sleep(LOCK_POLL);
        }
        let creation = survey.is_empty.then(|| tables::creation(server.options.columns));
        let token = server.run(register(&connection, creation.into_iter().flatten())).map_err(failed)?;
        Ok(Self { connection: Ok(connection), token, commits: 0 })
    }

    /// Runs `trips` as one transaction.
    pub(crate) fn write(&mut self, server: &Server, trips: Vec<Trip<'_>>) -> io::Result<()> {
        let connection = self.connection()?;
        let limit = server.options.timeout.saturating_mul(TIMEOUT_FACTOR);
        let end = |word| server.runtime.run(limit, async { Ok(connection.batch_execute(word).await?) });

        if let Err(fault) = self.send(server, connection, trips, limit) {
            if fault.kind == Kind::Passing || end("ROLLBACK").is_err() {
                self.connection = Err(fault.to_string());
            }
            return Err(fault.while_doing("a write to PostgreSQL failed and changed nothing"));
        }
        if let Err(fault) = end("COMMIT") {
            // Closing the connection ends the transaction, if it is still open.
            self.connection = Err(fault.to_string());
            return self.look_up(server, fault);
        }
        self.commits += 1;
        Ok(())
    }

    /// Rewrites a column's table without its dead rows.
    pub(crate) fn vacuum(&self, server: &Server, col: u32) -> io::Result<()> {
        let (connection, vacuum) =
            (self.connection()?, format!("VACUUM FULL {}", tables::Table::of(col, server.options.columns)?));
        let outcome = outwait_readers(server)
            .and_then(|()| server.runtime.run(Duration::MAX, async { Ok(connection.batch_execute(&vacuum).await?) }));
        outcome.map_err(|fault| fault.while_doing("PostgreSQL could not give the space back"))
    }

    fn connection(&self) -> io::Result<&Connection> {
        let stopped = |why| io::Error::other(format!("this writer has lost the store and must open it again: {why}"));
        self.connection.as_ref().map_err(stopped)
    }

    /// Sends all but the commit.
    fn send(
        &self,
        server: &Server,
        connection: &Connection,
        trips: Vec<Trip<'_>>,
        limit: Duration,
    ) -> Result<(), Fault> {
        for (index, Trip { mut statements, is_unbounded, .. }) in trips.into_iter().enumerate() {
            if index == 0 {
                let count = "UPDATE erastate_writers SET commits = commits + 1 WHERE token = $1 AND fenced IS NULL";
                let count = Statement::new(count).bind(Type::TEXT, self.token.clone());
                statements.splice(..0, [Statement::new("BEGIN READ WRITE"), count]);
            }
            let limit = if is_unbounded { Duration::MAX } else { limit };
            let changed = server.runtime.run(limit, pipeline(connection, &statements))?;
            if index == 0 && changed.get(1) != Some(&1) {
                return Err(Fault::new(Kind::Passing, "another writer has taken over"));
            }
        }
        Ok(())
    }

    /// Finds out what became of a commit that ended in `fault`. The row's lock is held until that is settled.
    fn look_up(&self, server: &Server, fault: Fault) -> io::Result<()> {
        let statement = Statement::new("SELECT commits FROM erastate_writers WHERE token = $1 FOR UPDATE");
        let found = server.query(&statement.bind(Type::TEXT, &self.token));
        match found.and_then(|rows| Ok(only(&rows)?.try_get::<_, i64>(0)?)) {
            Ok(commits) if commits > self.commits => Ok(()),
            Ok(_) => Err(fault.while_doing("a commit to PostgreSQL failed and changed nothing")),
            Err(second) => Err(io::Error::other(format!(
                "the outcome of a commit to PostgreSQL is unknown ({fault}) and cannot be looked up ({second}); \
                 the store has all of it or none"
            ))),
        }
    }
}

async fn try_lock(connection: &Connection, schema: i32) -> Result<bool, Fault> {
    let lock = Statement::new("SELECT pg_try_advisory_lock($1, $2)").bind(Type::INT4, LOCK_CLASS);
    Ok(only(&lock.bind(Type::INT4, schema).query(connection).await?)?.try_get(0)?)
}

/// Adds this writer's row, and returns its token.
async fn register(
    connection: &Connection,
    creation: impl Iterator<Item = Statement<'static>>,
) -> Result<String, Fault> {
    connection.batch_execute("BEGIN").await?;
    let fencing = [
        "UPDATE erastate_writers SET fenced = now() WHERE fenced IS NULL",
        "DELETE FROM erastate_writers WHERE fenced < now() - interval '1 day'",
    ];
    pipeline(connection, &creation.chain(fencing.map(Statement::new)).collect::<Vec<_>>()).await?;
    let insert = "INSERT INTO erastate_writers (token, commits) VALUES (gen_random_uuid()::text, 0) RETURNING token";
    let token = only(&Statement::new(insert).query(connection).await?)?.try_get(0)?;
    // Should a BEGIN ever fail, the statements that were sent behind it must not commit one by one.
    connection.batch_execute("COMMIT; SET default_transaction_read_only = on").await?;
    Ok(token)
}

fn only(rows: &[Row]) -> Result<&Row, Fault> {
    rows.first().ok_or_else(|| Fault::new(Kind::Lasting, "the server has no such row"))
}
