//! When forks start. A file schedules each EIP by itself, or all those of a fork by the fork's label. The EIPs must
//! start in the groups that make up Ethereum's forks.

use alloy_consensus::Header;
use erastate_rules::{Activation, Fork};

use crate::{
    Result,
    fields::{Fields, same_name},
    schedule::Schedule,
    value,
};

/// A fork, the EIPs that it needs, and those that files may leave to be understood.
struct Group {
    fork: Fork,
    needed: &'static [&'static str],
    understood: &'static [&'static str],
}

const fn group(fork: Fork, needed: &'static [&'static str], understood: &'static [&'static str]) -> Group {
    Group { fork, needed, understood }
}

const GROUPS: &[Group] = &[
    group(Fork::TangerineWhistle, &["eip150"], &[]),
    group(Fork::Eip155, &["eip155"], &[]),
    group(Fork::SpuriousDragon, &["eip160", "eip161abc", "eip161d"], &["eip158", "maxCodeSize"]),
    group(Fork::Byzantium, &["eip140", "eip211", "eip214", "eip658"], &[]),
    group(Fork::Constantinople, &["eip145", "eip1014", "eip1052"], &[]),
    group(
        Fork::Istanbul,
        &["eip1344", "eip1884", "eip2028"],
        &["eip152", "eip1108", "eip2200", "eip1283Reenable", "eip1706"],
    ),
    group(Fork::Berlin, &["eip2929", "eip2930"], &["eip2565", "eip2718"]),
    group(Fork::London, &["eip1559", "eip3198", "eip3529", "eip3541"], &[]),
    group(Fork::Shanghai, &["eip3651", "eip3855", "eip3860", "eip4895"], &[]),
    group(Fork::Cancun, &["eip1153", "eip4788", "eip4844", "eip5656", "eip6780"], &[]),
    group(Fork::Prague, &["eip2537", "eip2935", "eip6110", "eip7002", "eip7251", "eip7623", "eip7702"], &[]),
    group(Fork::Osaka, &["eip7594", "eip7823", "eip7825", "eip7883", "eip7918", "eip7934", "eip7939", "eip7951"], &[]),
    group(
        Fork::Amsterdam,
        &[
            "eip7928", "eip2780", "eip7708", "eip7778", "eip7843", "eip7954", "eip7976", "eip7981", "eip8024",
            "eip8037", "eip8038", "eip8246", "eip8282",
        ],
        &["eip7997"],
    ),
];

/// Files switch a feature off with a block that never comes; the lowest in use is this one.
pub(super) const NEVER: u64 = 0x7fff_ffff_ffff;

fn key_of(eip: &str, fork: Fork) -> String {
    format!("{eip}Transition{}", if fork.is_timed() { "Timestamp" } else { "" })
}

fn path_of(fork: Fork) -> String {
    match GROUPS.iter().find(|group| group.fork == fork) {
        Some(group) => format!("params.{}", key_of(group.needed[0], fork)),
        None if fork == Fork::Petersburg => "params.eip1283DisableTransition".into(),
        None if fork == Fork::Paris => "params.terminalPoWBlockNumber".into(),
        None if fork.is_blob_only() => "params.blobSchedule".into(),
        None => "engine.Ethash.params".into(),
    }
}

pub(super) fn transition(fields: &mut Fields, key: &str, default: Option<u64>) -> Result<Option<u64>> {
    Ok(fields.take(key, value::small_quantity)?.or(default).filter(|&start| start < NEVER))
}

pub(super) fn read(params: &mut Fields, genesis_time: u64) -> Result<Schedule> {
    let mut schedule = Schedule::new(path_of);
    let spurious_dragon = label(params, Fork::SpuriousDragon)?;
    let constantinople = label(params, Fork::Constantinople)?;
    for group in GROUPS {
        let label = match group.fork {
            Fork::Eip155 | Fork::SpuriousDragon => spurious_dragon.clone(),
            Fork::Constantinople => constantinople.clone(),
            fork => label(params, fork)?,
        };
        // A test network may schedule only some of the newest fork's EIPs. They are left to count as unknown forks.
        if Some(&group.fork) == Fork::ALL.last()
            && label.is_none()
            && read_group(&mut params.clone(), group, None).is_err()
        {
            continue;
        }
        schedule.set(group.fork, read_group(params, group, label)?);
    }
    read_eip_1283(params, constantinople.map(|label| label.start), &mut schedule)?;

    // These checks are always made, so a file may only say that they start no later than they can matter.
    let chain_ids = schedule.start_of(Fork::Eip155).unwrap_or(0);
    let limits_code = schedule.start_of(Fork::SpuriousDragon) == Some(0);
    let checks =
        [("eip3607Transition", 0), ("validateReceiptsTransition", 0), ("validateChainIdTransition", chain_ids)];
    for (key, latest) in
        checks.into_iter().chain(limits_code.then_some(("maxCodeSizeTransitionTimestamp", genesis_time)))
    {
        if let Some(start) = params.take(key, value::small_quantity)?.filter(|&start| start > latest) {
            return Err(params.refuse(key, format!("this rule cannot be put off past {latest}, as {start} would do")));
        }
    }
    Ok(schedule)
}

/// Nethermind's shorthand for all the EIPs of a fork.
#[derive(Clone)]
struct Label {
    key: String,
    start: u64,
}

fn label(params: &mut Fields, fork: Fork) -> Result<Option<Label>> {
    let mut key = fork.to_string();
    key[..1].make_ascii_lowercase();
    Ok(params.take(&key, value::small_quantity)?.map(|start| Label { key, start }))
}

fn read_group(params: &mut Fields, group: &Group, label: Option<Label>) -> Result<Option<u64>> {
    let &Group { fork, needed, understood } = group;
    // Parity has the oldest EIPs on unless a file says otherwise.
    let default = label.as_ref().map(|label| label.start).or((fork <= Fork::SpuriousDragon).then_some(0));
    let (first, start, needed) = match label {
        Some(Label { key, start }) => (key, Some(start).filter(|&start| start < NEVER), needed),
        None => {
            let key = key_of(needed[0], fork);
            let start = transition(params, &key, default)?;
            (key, start, &needed[1..])
        }
    };
    for (eip, default) in needed.iter().map(|eip| (eip, default)).chain(understood.iter().map(|eip| (eip, start))) {
        let key = key_of(eip, fork);
        if transition(params, &key, default)? != start {
            return Err(params.refuse(&key, format!("must equal {first}, because {fork} only runs as a whole")));
        }
    }
    Ok(start)
}

/// Constantinople without EIP-1283 is Petersburg. `labelled` is the start that Constantinople's label gives the EIP.
fn read_eip_1283(params: &mut Fields, labelled: Option<u64>, schedule: &mut Schedule) -> Result<()> {
    let constantinople = schedule.start_of(Fork::Constantinople);
    let start = transition(params, "eip1283Transition", labelled)?;
    let end =
        params.take_any(&["eip1283DisableTransition", "petersburg", "constantinopleFix"], value::small_quantity)?;
    let end = end.filter(|&end| end < NEVER);
    let Some(start) = start else {
        schedule.set(Fork::Petersburg, constantinople);
        return Ok(());
    };
    let is_ever_on = end.or(schedule.start_of(Fork::Istanbul)).is_none_or(|end| start < end);
    if is_ever_on && constantinople.is_none_or(|block| start < block) {
        return Err(params.refuse("eip1283Transition", "must not come before Constantinople's other EIPs"));
    }
    schedule.set(Fork::Petersburg, end);
    schedule.keeps_eip_1283 = is_ever_on && end.is_none();
    Ok(())
}

/// Homestead's start is the engine's to give. `params` may repeat it.
pub(super) fn check_homestead(params: &mut Fields, schedule: &Schedule) -> Result<()> {
    let homestead = schedule.start_of(Fork::Homestead);
    for key in ["homestead", "eip7Transition"] {
        if transition(params, key, homestead)? != homestead {
            return Err(params.refuse(key, "must equal the engine's homesteadTransition, which is 0 if it is left out"));
        }
    }
    Ok(())
}

/// Records each transition and label that is left as an unknown fork, unless it never comes.
pub(super) fn read_unknown(params: &mut Fields, schedule: &mut Schedule, genesis: &Header) -> Result<()> {
    if let Some(key) = params.keys().find(|key| Fork::ALL.iter().any(|fork| same_name(key, &fork.to_string()))) {
        return Err(params.refuse(key, "names a fork that has no label; schedule it by its own fields"));
    }
    let next = |params: &Fields| {
        let by_block =
            params.key_ending_in(&["Transition"]).map(|key| (key, Activation::Block as fn(u64) -> Activation));
        let by_time = || params.key_ending_in(&["TransitionTimestamp"]).or_else(|| unknown_label(params));
        by_block.or_else(|| Some((by_time()?, Activation::Time)))
    };
    while let Some((key, activation)) = next(params) {
        if let Some(start) = transition(params, &key, None)? {
            schedule.set_unknown(params, &key, activation(start), genesis)?;
        }
    }
    Ok(())
}

/// A label is one word with a number, such as `"bogota": 1900000000`. Every setting has a name of several words.
fn unknown_label(params: &Fields) -> Option<String> {
    let is_one_word = |key: &str| {
        let mut rest = key.chars().skip(1).filter(char::is_ascii_alphabetic);
        let is_of_one_case =
            rest.clone().all(|letter| letter.is_ascii_lowercase()) || rest.all(|letter| letter.is_ascii_uppercase());
        is_of_one_case && key.chars().all(|letter| letter.is_ascii_alphanumeric())
    };
    params.keys_with(value::small_quantity).find(|key| is_one_word(key.trim())).map(String::from)
}
