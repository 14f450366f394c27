//! Fetches what the parts lack, several parts at a time.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, RecvTimeoutError, Sender},
    },
    thread,
    time::Duration,
};

use alloy_consensus::{Header, Sealed};
use parking_lot::Mutex;

use super::{Error, Event, cursor::Need, error::check_stop, part::Part, peer::Peer, record::Record, tally::Tally};
use crate::{Options, connection::Connection};

/// How many requests are under way at once.
const WORKERS: usize = 8;

/// How often the calling thread looks at the stop flag.
const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// From a worker to the calling thread.
enum Note {
    /// The part at this position has got so far.
    Reached(usize, Tally),
    Event(Event),
    Failed(Error),
}

/// Returns once every part is whole, or at the first error. No part is written after that.
pub(super) fn all(
    connection: &Arc<Connection>,
    options: Options,
    block: &Sealed<Header>,
    parts: &mut [Part],
    stop: &AtomicBool,
    observe: &mut dyn FnMut(Event),
) -> Result<(), Error> {
    let mut tallies: Vec<_> = parts.iter().map(|part| part.cursor.tally()).collect();
    let total = |tallies: &[Tally]| Event::Progress(tallies.iter().copied().sum::<Tally>().progress());
    observe(total(&tallies));

    let (queue, is_over) = (Mutex::new(parts.iter_mut().enumerate()), AtomicBool::new(false));
    let work = |notes: Sender<Note>| {
        // The calling thread stops listening only once the outcome is settled.
        let tell = |note| _ = notes.send(note);
        let mut peer = Peer { connection, options, stop: &is_over, observe: &mut |event| tell(Note::Event(event)) };
        let outcome = std::iter::from_fn(|| queue.lock().next()).try_for_each(|(position, part)| {
            fill(&mut peer, block, part, |tally| tell(Note::Reached(position, tally)))
        });
        outcome.unwrap_or_else(|error| tell(Note::Failed(error)));
    };
    thread::scope(|scope| {
        let (sender, notes) = mpsc::channel();
        let run = || {
            for sender in std::iter::repeat_n(sender, WORKERS) {
                thread::Builder::new()
                    .name("join".into())
                    .spawn_scoped(scope, || work(sender))
                    .map_err(crate::Error::Thread)?;
            }
            loop {
                check_stop(stop)?;
                match notes.recv_timeout(STOP_CHECK_INTERVAL) {
                    Ok(Note::Reached(position, tally)) => {
                        tallies[position] = tally;
                        observe(total(&tallies));
                    }
                    Ok(Note::Event(event)) => observe(event),
                    Ok(Note::Failed(Error::NoState(_))) => return Err(Error::Pruned { number: block.number }),
                    Ok(Note::Failed(error)) => return Err(error),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return Ok(()),
                }
            }
        };
        let outcome = run();
        is_over.store(true, Ordering::Relaxed);
        outcome
    })
}

/// Stages all that one part lacks.
fn fill(peer: &mut Peer, block: &Sealed<Header>, part: &mut Part, report: impl Fn(Tally)) -> Result<(), Error> {
    while let Some(need) = part.cursor.need() {
        let record = match need {
            Need::Slots { owners, start } => Record::Slots(peer.slots(block.hash(), &owners, start)?),
            Need::Accounts(keys) => {
                let accounts = peer.accounts(block.hash(), block.state_root, keys)?;
                let mut lacking = part.cursor.lacking_code(&accounts);
                while !lacking.is_empty() {
                    let code = peer.code(block.hash(), &lacking)?;
                    lacking.drain(..code.len());
                    part.append(&Record::Code(code))?;
                }
                Record::Accounts(accounts)
            }
        };
        part.append(&record)?;
        report(part.cursor.tally());
    }
    Ok(())
}
