//! Nethermind's blob schedule. Older files have an entry under each fork's name. Newer ones list entries by time, and
//! each then holds until the next, whatever forks start between them.

use erastate_rules::{BlobSchedule, Fork};
use serde_json::value::RawValue;

use crate::{
    Result, Warnings,
    fields::Fields,
    schedule::{Schedule, read_blob_entry},
    value,
};

/// Gives each entry to the fork at its time, or after Osaka to a fork of its own. Returns those that have no fork.
pub(super) fn read(
    params: &mut Fields,
    schedule: &mut Schedule,
    warnings: &mut Warnings,
) -> Result<Vec<(u64, BlobSchedule)>> {
    let Some(json) = params.json("blobSchedule")? else { return Ok(Vec::new()) };
    let path = params.path_of("blobSchedule");
    let Ok(list) = serde_json::from_str::<Vec<&RawValue>>(&json) else {
        return schedule.read_blobs(Fields::parse(path, &json)?, warnings).map(|()| Vec::new());
    };
    let mut entries = Vec::new();
    for (index, json) in list.iter().enumerate() {
        let mut entry = Fields::parse(format!("{path}[{index}]"), json.get())?;
        entry.ignore(&["name"]);
        entries.push((entry.require("timestamp", value::small_quantity)?, entry));
    }
    entries.sort_by_key(|&(time, _)| time);

    // A fork that is left out starts with the next one.
    let amsterdam = schedule.start_of(Fork::Amsterdam);
    let osaka = schedule.start_of(Fork::Osaka).or(amsterdam);
    let prague = schedule.start_of(Fork::Prague).or(osaka);
    let Some(cancun) = schedule.start_of(Fork::Cancun).or(prague) else { return Ok(Vec::new()) };
    let named =
        [(Fork::Amsterdam, amsterdam), (Fork::Osaka, osaka), (Fork::Prague, prague), (Fork::Cancun, Some(cancun))];
    let mut spare_forks = Fork::ALL.iter().copied().filter(|&fork| fork.is_blob_only());
    let (mut changes, mut until_prague) = (Vec::new(), None);
    for (time, entry) in entries {
        let time = time.max(cancun);
        let fork = named.into_iter().find(|&(_, start)| start == Some(time)).map(|(fork, _)| fork);
        let fork = fork.or_else(|| osaka.filter(|&osaka| osaka < time).and_then(|_| spare_forks.next()));
        let blobs = read_blob_entry(fork.unwrap_or(Fork::Bpo1), entry, warnings)?;
        match fork {
            Some(fork) => {
                schedule.set(fork, Some(time));
                schedule.set_blobs(fork, blobs);
            }
            None => changes.push((time, blobs)),
        }
        if prague.is_some_and(|prague| time <= prague) {
            until_prague = (Some(time) < prague).then_some(blobs);
        }
    }
    // Without an entry of its own, Prague would bring mainnet's parameters.
    if let Some(blobs) = until_prague {
        schedule.set_blobs(Fork::Prague, blobs);
    }
    Ok(changes)
}
