//! `dump`.

use std::io;

use alloy_primitives::B256;
use anyhow::{Context, Result};
use erastate_chain::{
    Error,
    dump::{Form, Options},
};

use crate::{
    at::At,
    meter::Meter,
    output::{self, Format},
    store::Database,
    typed, units,
};

#[derive(clap::Args)]
pub(crate) struct Dump {
    #[command(flatten)]
    at: At,
    /// Print JSON Lines: the root, and then one account on each line
    #[arg(long, visible_alias = "iterative")]
    lines: bool,
    /// Begin at this address or hashed key; accounts come in the order of their hashed keys
    #[arg(long, value_name = "KEY", value_parser = typed::account_key)]
    start: Option<B256>,
    /// Stop after this many accounts; 0 means all, as in geth
    #[arg(long, value_name = "N", value_parser = typed::number)]
    limit: Option<u64>,
    /// Leave out code
    #[arg(long, alias = "nocode")]
    no_code: bool,
    /// Leave out storage
    #[arg(long, alias = "nostorage")]
    no_storage: bool,
}

impl Dump {
    fn options(&self, format: Format) -> Options {
        let form = match format {
            _ if self.lines => Form::Lines,
            Format::Text => Form::Indented,
            Format::Json => Form::Compact,
        };
        let options = Options::default().form(form).code(!self.no_code).storage(!self.no_storage);
        let options = self.start.map_or(options, |start| options.start(start));
        self.limit.filter(|&limit| limit > 0).map_or(options, |limit| options.limit(limit))
    }
}

pub(crate) fn run(database: Database, args: &Dump, format: Format) -> Result<()> {
    let chain = database.follow_for_scan()?;
    let (mut meter, mut has_begun) = (Meter::new(), false);
    let outcome = chain.dump(args.at.block, &args.options(format), io::stdout().lock(), |written| {
        has_begun = true;
        // Hashed keys are spread evenly, so the next one tells how much is done.
        let done = written.next.map_or(1.0, |key| f64::from(u16::from_be_bytes([key[0], key[1]])) / 65_536.0);
        let is_whole = args.start.is_none() && args.limit.is_none();
        meter.update(is_whole.then_some(done), || {
            format!(
                "block {}: {}",
                units::count(written.block),
                units::accounts_and_slots(written.accounts, written.slots)
            )
        });
    });
    drop(meter);
    let written = match outcome {
        // A reader that has gone, such as `head`, has seen what it wanted.
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
        Err(Error::Output(error)) => return Err(error).context("cannot write to standard output"),
        Err(error) if has_begun => return Err(error).context("the dump is incomplete"),
        outcome => outcome?,
    };

    output::note(&format!(
        "Wrote {} of block {}.",
        units::accounts_and_slots(written.accounts, written.slots),
        units::count(written.block)
    ));
    if written.without_preimage > 0 {
        let hint =
            if chain.settings().fat_db() { "" } else { "; a store made with --fat-db knows addresses and slots" };
        output::note(&format!(
            "Only the hashed key is known for {} of them{hint}.",
            units::count(written.without_preimage)
        ));
    }
    if let Some(next) = written.next {
        output::note(&format!("More accounts follow: go on with --block {} --start {next}", written.block));
    }
    Ok(())
}
