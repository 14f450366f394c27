//! The wait before a vacuum, which must keep every row that a reader's snapshot can still see.

use std::thread;
use std::time::{Duration, Instant};

use crate::fault::Fault;
use crate::server::Server;
use crate::statement::Statement;

/// A replica tells the primary of its oldest snapshot every `wal_receiver_status_interval`, 10 seconds by default.
const WAIT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(100);

/// The snapshots, here or on a replica, from before the last write. Each write updates a row of `erastate_writers`.
const OLD_SNAPSHOTS: &str = "SELECT FROM ( \
        SELECT backend_xmin FROM pg_stat_activity WHERE datname IS NULL OR datname = current_database() \
        UNION ALL SELECT xmin FROM pg_replication_slots \
    ) AS snapshots (oldest) \
    WHERE age(oldest) >= (SELECT min(age(xmin)) FROM erastate_writers)";

/// Returns once no reader can see what the last write deleted, or after [`WAIT`].
pub(crate) fn outwait_readers(server: &Server) -> Result<(), Fault> {
    let (old_snapshots, deadline) = (Statement::new(OLD_SNAPSHOTS), Instant::now() + WAIT);
    while !server.query(&old_snapshots)?.is_empty() && Instant::now() < deadline {
        thread::sleep(POLL);
    }
    Ok(())
}
