//! The connections to one server, and waiting for it while it is away.

use std::time::{Duration, Instant};
use std::{io, thread};

use deadpool_postgres::{ClientWrapper as Connection, Manager, Object, Pool};
use parking_lot::Mutex;
use tokio_postgres::{Config, Row};

use crate::fault::{Fault, Kind};
use crate::runtime::Runtime;
use crate::statement::Statement;
use crate::{Address, Error, Options, session};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// A mistyped port should not take as long to report as a restart may take.
const PATIENCE_AT_FIRST: Duration = Duration::from_secs(2);

pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) options: Options,
    pool: Pool,
    contact: Mutex<Contact>,
    pub(crate) runtime: Runtime,
}

/// All reads share one wait for an absent server, so that their callers' own retries do not multiply it.
#[derive(Clone, Copy)]
enum Contact {
    NeverMade,
    Made,
    LostAt(Instant),
}

impl Server {
    /// Makes no connection yet.
    pub(crate) fn new(address: &Address, options: &Options) -> Result<Self, Error> {
        let failed = |cause| Error::Io { store: address.to_string(), cause };
        let tls = address.tls.connector(address.tls.read_roots()?).map_err(io::Error::other).map_err(failed)?;
        let pool = Pool::builder(Manager::new(Config::clone(&address.config), tls.clone()))
            .max_size(options.connections)
            .runtime(deadpool_postgres::Runtime::Tokio1)
            .create_timeout(address.config.get_connect_timeout().copied())
            .post_create(session::preparation(address, tls, options.timeout))
            .build();
        Ok(Self {
            name: address.to_string(),
            options: options.clone(),
            pool: pool.map_err(io::Error::other).map_err(failed)?,
            contact: Mutex::new(Contact::NeverMade),
            runtime: Runtime::start().map_err(failed)?,
        })
    }

    /// Runs a statement that may be repeated, on any connection.
    pub(crate) fn query(&self, statement: &Statement<'_>) -> Result<Vec<Row>, Fault> {
        self.persist(async || {
            let mut borrowed = InDoubt(Some(self.pool.get().await?));
            borrowed.query(statement).await
        })
    }

    /// A connection that is the caller's alone, on which `opening` has run.
    pub(crate) fn reserve(&self, opening: &str) -> Result<Connection, Fault> {
        self.persist(async || {
            let connection = Object::take(self.pool.get().await?);
            connection.batch_execute(opening).await?;
            Ok(connection)
        })
    }

    /// Runs `work` for as long as one read may take.
    pub(crate) fn run<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
        self.runtime.run(self.options.timeout, work)
    }

    pub(crate) fn cannot_open(&self, fault: Fault) -> Error {
        Error::Io { store: self.name.clone(), cause: io::Error::other(fault.to_string()) }
    }

    fn persist<T>(&self, attempt: impl AsyncFn() -> Result<T, Fault>) -> Result<T, Fault> {
        let (start, mut pause) = (Instant::now(), FIRST_PAUSE);
        loop {
            match self.run(attempt()) {
                Err(fault) if fault.kind == Kind::Passing => {
                    // The idle connections have most likely met the same end.
                    self.pool.retain(|_, _| false);
                    if !self.is_worth_waiting(start) {
                        return Err(fault);
                    }
                }
                outcome => {
                    *self.contact.lock() = Contact::Made;
                    return outcome;
                }
            }
            thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Notes the failure of a request that was first tried at `start`.
    fn is_worth_waiting(&self, start: Instant) -> bool {
        let (mut contact, patience) = (self.contact.lock(), self.options.patience);
        let since = match *contact {
            Contact::NeverMade => return start.elapsed() < patience.min(PATIENCE_AT_FIRST),
            Contact::Made => start,
            Contact::LostAt(earlier) => earlier.min(start),
        };
        *contact = Contact::LostAt(since);
        since.elapsed() < patience
    }
}

/// A pooled connection that is closed unless it gives an answer. One that timed out may still be busy.
struct InDoubt(Option<Object>);

impl InDoubt {
    async fn query(&mut self, statement: &Statement<'_>) -> Result<Vec<Row>, Fault> {
        let rows = statement.query(self.0.as_ref().expect("it is asked once")).await?;
        self.0 = None;
        Ok(rows)
    }
}

impl Drop for InDoubt {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}
