//! `verify` and `repair`.

use std::{collections::BTreeSet, process::ExitCode};

use anyhow::{Context, Result};
use erastate_client::audit::{self, Finding, Owner, Part, Report};
use erastate_kv_rocksdb::Access;
use serde_json::{Value, json};

use crate::{meter::Meter, output::Format, store::Database, units};

/// Checks the store as it is at one moment, so another process may go on importing.
pub(crate) fn verify(database: Database, format: Format) -> Result<ExitCode> {
    let report = audit::verify(&database.open_steady()?, progress());
    let report = report.with_context(|| database.name())?;
    let mut lines = listed(report.findings(), report.finding_count(), "");
    lines.push(checked(&report));
    lines.push(match report.finding_count() {
        0 => "Nothing is wrong.".to_owned(),
        count => format!("Found {}. `erastate repair` mends what it can.", units::counted(count, "fault")),
    });
    finish(&report, &lines, format)
}

pub(crate) fn repair(database: Database, format: Format) -> Result<ExitCode> {
    let report = audit::repair(&database.open(Access::Write)?, progress());
    let report = report.with_context(|| database.name())?;
    let mut lines = listed(report.mended(), report.mended_count(), "mended ");
    lines.extend(listed(report.findings(), report.finding_count(), "not mended "));
    lines.push(checked(&report));
    let mended = units::counted(report.mended_count(), "fault");
    lines.push(match (report.mended_count(), report.finding_count()) {
        (0, 0) => "Nothing is wrong.".to_owned(),
        (_, 0) => format!("Mended {mended}. Every kept state has its header's root."),
        (_, left) => format!("Mended {mended}, and could not mend {}.", units::count(left)),
    });
    if !report.is_sound() {
        let losses: BTreeSet<_> = report.findings().iter().filter_map(|finding| loss(finding.part())).collect();
        lines.extend(losses.into_iter().map(str::to_owned));
        lines.push(
            "The store has no second copy. To get a sound one, restore a backup, or run `erastate init` for a new store \
             and then `erastate snapshot import` or `erastate import`."
                .to_owned(),
        );
    }
    finish(&report, &lines, format)
}

/// What it means that a part stays damaged.
fn loss(part: Part) -> Option<&'static str> {
    Some(match part {
        Part::Pages => "Lost: the accounts or slots in the pages named.",
        Part::Journal => "Lost: the states of the blocks named and of those after them.",
        Part::History => "Lost: parts of the states before the blocks named. Later states do not need them.",
        Part::Code => "Lost: the code named. Blocks that call it cannot be imported.",
        Part::Preimages => "Lost: the preimages named. Only listings and dumps need them.",
        Part::Chain => "Lost: the record of the chain's rules or of its head.",
        Part::Headers | Part::Bodies => "Lost: the headers or bodies named.",
        _ => return None,
    })
}

fn listed(findings: &[Finding], count: u64, verdict: &str) -> Vec<String> {
    let unlisted = count - findings.len() as u64;
    let more = (unlisted > 0).then(|| format!("{verdict}and {} more", units::count(unlisted)));
    findings.iter().map(|finding| format!("{verdict}[{}] {finding}", finding.part())).chain(more).collect()
}

fn checked(report: &Report) -> String {
    let parts: Vec<_> = report.checked().map(|(part, count)| format!("{part} {}", units::count(count))).collect();
    format!("Checked: {}.", parts.join(", "))
}

fn finish(report: &Report, lines: &[String], format: Format) -> Result<ExitCode> {
    let list = |findings: &[Finding]| findings.iter().map(finding_json).collect::<Value>();
    let json = json!({
        "sound": report.is_sound(),
        "findings": list(report.findings()),
        "findingCount": report.finding_count(),
        "mended": list(report.mended()),
        "mendedCount": report.mended_count(),
        "checked": report.checked().map(|(part, count)| (part.to_string(), count)).collect::<Value>(),
    });
    format.print(lines, &json)?;
    Ok(if report.is_sound() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn finding_json(finding: &Finding) -> Value {
    let owner = finding.page().and_then(|page| if let Owner::Sub(owner) = page.owner { Some(owner) } else { None });
    json!({
        "part": finding.part().to_string(),
        "message": finding.to_string(),
        "block": finding.block(),
        "owner": owner,
        "path": finding.page().map(|page| format!("{:?}", page.path)),
    })
}

fn progress() -> impl FnMut(Part, u64) {
    let mut meter = Meter::new();
    move |part, count| meter.update(None, || format!("checking {part}: {} so far", units::count(count)))
}
