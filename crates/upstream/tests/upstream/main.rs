//! Imports from a node on loopback that reorganizes, fails, stalls and lies.

mod access_lists;
mod chains;
mod failover;
mod faults;
mod forks;
mod history;
mod markers;
mod mock;
mod pinned;
mod rate_limits;
mod reorgs;
mod replies;
mod secrets;
#[path = "../simulated/mod.rs"]
mod simulated;
mod state_only;

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use erastate_client::Client;
use erastate_upstream::{Error, Event, Options, Report, Retry, Upstream};

fn hasty() -> Options {
    Options::default().first_pause(Duration::from_micros(100)).poll_interval(Duration::from_millis(1))
}

struct Run {
    outcome: Result<Report, Error>,
    retries: Vec<Retry>,
}

impl Run {
    #[track_caller]
    fn report(&self) -> Report {
        *self.outcome.as_ref().unwrap()
    }

    #[track_caller]
    fn assert_failed(&self, words: &[&str]) {
        let message = self.outcome.as_ref().unwrap_err().to_string();
        for word in words {
            assert!(message.contains(word), "{word:?} is not in: {message}");
        }
    }
}

fn sync(client: &Client, url: &str) -> Run {
    sync_with(client, url, hasty())
}

/// Follows until the head is block `last`.
fn follow_to(client: &Client, url: &str, last: u64) -> Run {
    let (stop, mut retries) = (AtomicBool::new(false), Vec::new());
    let outcome = Upstream::new(url.parse().unwrap(), hasty()).follow(client, &stop, |event| match event {
        Event::Retry(retry) => retries.push(retry.clone()),
        Event::Reached { number, .. } if number == last => stop.store(true, Ordering::Relaxed),
        _ => {}
    });
    Run { outcome, retries }
}

fn sync_with(client: &Client, url: &str, options: Options) -> Run {
    let mut retries = Vec::new();
    let outcome = Upstream::new(url.parse().unwrap(), options).sync(client, &AtomicBool::new(false), |event| {
        if let Event::Retry(retry) = event {
            retries.push(retry.clone());
        }
    });
    Run { outcome, retries }
}
