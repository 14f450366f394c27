//! Gives the staged state to a loader, in key order and a record at a time.

use std::{collections::VecDeque, sync::atomic::AtomicBool};

use erastate_chain::{Loader, Name};

use super::{
    Error, Event, Progress, Stage,
    error::check_stop,
    part::{Part, Reader},
    record::{AccountEntry, Record, SlotEntry, Slots},
};

/// Loads `parts`, which must be whole.
pub(super) fn all(
    parts: &[Part],
    loader: &mut Loader,
    stop: &AtomicBool,
    observe: &mut dyn FnMut(Event),
) -> Result<(), Error> {
    let total_bytes = parts.iter().map(Part::bytes).sum();
    let progress = Progress { stage: Stage::Load, accounts: 0, slots: 0, done: 0.0 };
    let mut load = Load { progress, read_bytes: 0, total_bytes, stop, observe };
    for part in parts {
        let mut reader = part.reader()?;
        while reader.offset < part.bytes() {
            match load.record(&mut reader)? {
                Record::Code(codes) => codes.iter().try_for_each(|code| loader.code(code).map(drop))?,
                Record::Accounts(accounts) => load.accounts(&accounts.entries, &mut reader, loader)?,
                Record::Slots(_) => return Err(reader.damaged()),
            }
        }
    }
    Ok(())
}

struct Load<'a> {
    progress: Progress,
    read_bytes: u64,
    total_bytes: u64,
    stop: &'a AtomicBool,
    observe: &'a mut dyn FnMut(Event),
}

/// Some slots of one account, and whether it has more.
type Run = (Vec<SlotEntry>, bool);

impl Load<'_> {
    fn record(&mut self, reader: &mut Reader) -> Result<Record, Error> {
        (self.observe)(Event::Progress(Progress {
            done: self.read_bytes as f64 / self.total_bytes as f64,
            ..self.progress
        }));
        check_stop(self.stop)?;
        let start = reader.offset;
        reader.record().inspect(|_| self.read_bytes += reader.offset - start)
    }

    /// Loads `entries` with their slots, which are the next records.
    fn accounts(&mut self, entries: &[AccountEntry], reader: &mut Reader, loader: &mut Loader) -> Result<(), Error> {
        let mut runs = VecDeque::new();
        for entry in entries {
            let (mut account, mut has_more) = (loader.account(Name::Hashed(entry.key))?, entry.has_storage());
            while has_more {
                if runs.is_empty() {
                    runs = self.runs(reader)?;
                }
                let slots;
                (slots, has_more) = runs.pop_front().ok_or_else(|| reader.damaged())?;
                slots.iter().try_for_each(|slot| account.slot(Name::Hashed(slot.key), slot.value))?;
                self.progress.slots += slots.len() as u64;
            }
            account.finish(entry.info(), Some(entry.storage_root))?;
            self.progress.accounts += 1;
        }
        Ok(())
    }

    fn runs(&mut self, reader: &mut Reader) -> Result<VecDeque<Run>, Error> {
        let Record::Slots(Slots { lists, next }) = self.record(reader)? else { return Err(reader.damaged()) };
        let count = lists.len();
        Ok(lists.into_iter().zip(1..).map(|(slots, number)| (slots, number == count && next.is_some())).collect())
    }
}
