//! How each connection is set up before it is used.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use deadpool_postgres::{ClientWrapper as Connection, Hook, HookError};
use tokio_postgres::Error;
use tokio_postgres::types::Type;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::fault::STILL_REPLAYING;
use crate::{Address, pooler};

/// Each is set only if the server has it.
const SETTINGS: [(&str, &str); 11] = [
    // Every statement wants the primary key's index, whatever the statistics of a fast-growing table say.
    ("enable_seqscan", "off"),
    ("enable_bitmapscan", "off"),
    ("plan_cache_mode", "force_generic_plan"),
    ("jit", "off"),
    // The server ends the session of a client that has vanished after 30 s, and so frees a writer's lock.
    ("tcp_keepalives_idle", "10"),
    ("tcp_keepalives_interval", "5"),
    ("tcp_keepalives_count", "4"),
    ("tcp_user_timeout", "30000"),
    // A writer may wait long for a block, and a scan for whoever reads its output.
    ("idle_session_timeout", "0"),
    ("idle_in_transaction_session_timeout", "0"),
    ("transaction_timeout", "0"),
];

/// What all connections to one server are set up with, and what earlier ones have shown.
struct Preparation {
    address: Address,
    tls: MakeRustlsConnect,
    timeout: Duration,
    has_checked_pooler: AtomicBool,
    has_streamed: AtomicBool,
}

/// Checks the pooler, if there is one, applies the settings, and turns down a replica that may have gone back in time.
pub(crate) fn preparation(address: &Address, tls: MakeRustlsConnect, timeout: Duration) -> Hook {
    let (has_checked_pooler, has_streamed) = (AtomicBool::new(false), AtomicBool::new(false));
    let preparation =
        Arc::new(Preparation { address: address.clone(), tls, timeout, has_checked_pooler, has_streamed });
    Hook::async_fn(move |connection, _| {
        let preparation = preparation.clone();
        Box::pin(async move { preparation.run(connection).await })
    })
}

impl Preparation {
    async fn run(&self, connection: &Connection) -> Result<(), HookError> {
        if !self.has_checked_pooler.load(SeqCst) {
            pooler::check(connection, &self.address.config, &self.tls).await?;
            self.has_checked_pooler.store(true, SeqCst);
        }
        self.configure(connection).await.map_err(HookError::Backend)?;
        // After a crash, a replica takes connections before it has replayed all that it had shown. It starts to stream
        // again only when it has. Readers rely on time going forward, so they wait for that.
        let streams = streams(connection).await.map_err(HookError::Backend)?;
        if self.has_streamed.fetch_or(streams == Some(true), SeqCst) && streams == Some(false) {
            return Err(HookError::message(STILL_REPLAYING));
        }
        Ok(())
    }

    async fn configure(&self, connection: &Connection) -> Result<(), Error> {
        const SET: &str = "SELECT set_config(name, wanted, false) \
                           FROM unnest($1, $2) AS settings (name, wanted) JOIN pg_settings USING (name)";
        let milliseconds = self.timeout.as_millis().min(i32::MAX as u128).to_string();
        let mut settings = Vec::from(SETTINGS);
        settings.push(("statement_timeout", &milliseconds));
        settings.extend(self.address.session_settings.iter().map(|(name, value)| (*name, value.as_str())));
        let (names, values): (Vec<_>, Vec<_>) = settings.into_iter().unzip();
        connection.execute_typed(SET, &[(&names, Type::TEXT_ARRAY), (&values, Type::TEXT_ARRAY)]).await.map(drop)
    }
}

/// Whether a replica has turned to its primary since it started; `None` if this is a primary.
async fn streams(connection: &Connection) -> Result<Option<bool>, Error> {
    const ASK: &str = "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_receive_lsn() IS NOT NULL END";
    connection.query_typed_one(ASK, &[]).await?.try_get(0)
}
