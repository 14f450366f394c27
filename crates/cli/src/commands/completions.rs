//! `completions`.

use anyhow::Result;
use clap::{Arg, Command, ValueHint};
use clap_complete::Shell;

use crate::output;

pub(crate) fn run(command: Command, shell: Shell) -> Result<()> {
    // The generator panics if a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut with_hints(command), "erastate", &mut script);
    output::print(String::from_utf8(script)?.trim_end())
}

/// Shells offer files for any value that has no hint, though most values here are numbers and hashes.
fn with_hints(command: Command) -> Command {
    let hint = |arg: Arg| {
        let is_free_text = arg.get_action().takes_values() && arg.get_possible_values().is_empty();
        if is_free_text && arg.get_value_hint() == ValueHint::Unknown { arg.value_hint(ValueHint::Other) } else { arg }
    };
    command.mut_args(hint).mut_subcommands(with_hints)
}
