//! `snapshot import --rpc`, with no file.

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

use alloy_primitives::{hex, keccak256};
use anyhow::{Result, anyhow};
use erastate_chain::snapshot::{SnapshotError, Summary};
use erastate_upstream::{
    Endpoint, Options,
    join::{Error, Event, Plan, Progress, Stage},
};

use super::{Target, blame};
use crate::{interrupt::Interrupt, meter::Meter, node_url::warn_of, store::Database, units};

/// Replies have megabytes, several share the link, and the peer may read each from a cold disk.
const TIMEOUT: Duration = Duration::from_secs(300);

pub(super) fn import(target: &Target, endpoint: &Endpoint) -> Result<Summary> {
    let Target { database, args, .. } = *target;
    let mut plan = Plan::new(
        endpoint.clone(),
        Options::default().timeout(TIMEOUT).retries(args.retries),
        staging_folder(database),
    );
    plan = args.block.into_iter().fold(plan, Plan::block);
    plan = args.hash.into_iter().fold(plan, Plan::hash);
    let explain = |error| match error {
        Error::Store(error) if matches!(*error, SnapshotError::NoBodies) => {
            anyhow!("{endpoint}: the peer is state-only, and this store needs whole blocks; join from another node")
        }
        Error::Store(error) => blame(*error, database, endpoint),
        Error::FatDb => anyhow!("{}: {error}", database.name()),
        Error::Stopped | Error::Staging { .. } | Error::LeftBehind { .. } => error.into(),
        _ => anyhow!("{endpoint}: {error}"),
    };

    let (interrupt, mut printer) = (Interrupt::catch()?, EventPrinter { endpoint, meter: Meter::new(), first: None });
    let download = plan.begin(target.begin()?, interrupt.flag(), |event| printer.print(event)).map_err(explain)?;
    let (number, hash) = (download.header().number, download.header().hash());
    target.admit(endpoint, number, hash)?;
    printer.meter.note(&format!("block {}: joining at {hash}", units::count(number)));
    download.finish(interrupt.flag(), |event| printer.print(event)).map_err(explain)
}

/// The store's lock keeps other joins out of it. A store that has no folder gets one in the working directory, since
/// temporary files may not outlive a restart.
fn staging_folder(database: Database) -> PathBuf {
    match database.location.folder() {
        Some(folder) => folder.join("join"),
        None => format!("erastate-join-{}", hex::encode(&keccak256(database.name())[..4])).into(),
    }
}

/// Prints events to standard error.
struct EventPrinter<'a> {
    endpoint: &'a Endpoint,
    meter: Meter,
    /// The first report of the present stage, and its time. A resumed fetch does not begin at nothing.
    first: Option<(Progress, Instant)>,
}

impl EventPrinter<'_> {
    fn print(&mut self, event: Event) {
        match event {
            Event::Progress(progress) => self.show(progress),
            Event::Retry(retry) => warn_of(&retry, self.endpoint, |line| self.meter.note(line)),
            Event::Abandoned { number, .. } => {
                self.meter.note(&format!("warning: giving up the earlier join at block {}", units::count(number)));
            }
            _ => {}
        }
    }

    fn show(&mut self, progress: Progress) {
        let Progress { stage, accounts, slots, done, .. } = progress;
        self.first.take_if(|(first, _)| first.stage != stage);
        let (first, start) = *self.first.get_or_insert_with(|| (progress, Instant::now()));
        self.meter.update(Some(done), || {
            let verb = match stage {
                Stage::Resume => "found",
                Stage::Fetch => "fetched",
                _ => "loaded",
            };
            let left = time_left(first, progress, start.elapsed());
            let left = left.map_or(String::new(), |left| format!(", {} left", units::duration(left)));
            format!("{verb} {} ({:.0}%){left}", units::accounts_and_slots(accounts, slots), done * 100.0)
        });
    }
}

/// At the rate of the `time` from `first` to `now`. There is none until a thousandth is done.
fn time_left(first: Progress, now: Progress, time: Duration) -> Option<Duration> {
    let [before, so_far] = [first, now].map(|progress| (progress.accounts + progress.slots) as f64);
    let left = so_far * (1.0 - now.done) / now.done;
    Duration::try_from_secs_f64(time.as_secs_f64() * left / (so_far - before)).ok().filter(|_| now.done >= 0.001)
}
