//! The settings of `run`. An option on the command line wins over its variable, and that over its key in the file.
//!
//! The options are the one list of settings. A variable or a key is turned into its option, and read as that is.

use std::{
    collections::BTreeMap,
    env,
    error::Error,
    ffi::OsString,
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, parser::ValueSource};
use erastate_text::{as_utf8, read_at_most, shortened};
use toml::{Table, Value};

use crate::location::Location;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The options that the environment and the file add to those `given` to `run`, a subcommand of `program`.
pub(crate) fn more_options(mut program: Command, given: &ArgMatches) -> Result<Vec<OsString>> {
    program.build();
    let run = program.find_subcommand("run").context("there is no such command")?.clone();
    let settings = run.get_arguments().filter_map(|arg| Some((arg.get_long()?, arg)));
    let settings: BTreeMap<_, _> = settings.filter(|(name, _)| !["config", "help"].contains(name)).collect();
    let mut check = |arg: &Arg, values: Vec<OsString>| options_for(arg, values, &mut program);

    let mut options = BTreeMap::new();
    if let Some(file) = given.get_one::<PathBuf>("config") {
        let mut read_file = || {
            for (key, value) in read(file)? {
                let name = key.to_ascii_lowercase().replace('_', "-");
                let (&name, arg) = settings.get_key_value(&name[..]).ok_or_else(|| unknown(&key, &value))?;
                let values =
                    values_of(value, arg, file).and_then(|values| check(arg, values)).context(name.to_owned())?;
                ensure!(options.insert(name, values).is_none(), "{name} is set twice");
            }
            Ok(())
        };
        read_file().with_context(|| file.display().to_string())?;
    }
    for (&name, arg) in &settings {
        let variable = format!("ERASTATE_{}", name.to_ascii_uppercase().replace('-', "_"));
        if given.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine) {
            options.remove(name);
        } else if let Some(value) = env::var_os(&variable).filter(|value| !value.is_empty()) {
            let list = value
                .to_str()
                .filter(|_| takes_list(arg))
                .map(|list| list.split(',').map(|it| it.trim().into()).collect());
            options.insert(name, check(arg, list.unwrap_or(vec![value])).context(variable)?);
        }
    }
    Ok(options.into_values().flatten().collect())
}

/// An error never quotes a line, which may have a password in it.
fn read(file: &Path) -> Result<Table> {
    let bytes = read_at_most(as_utf8(File::open(file)?)?, MAX_FILE_BYTES)?;
    let text = String::from_utf8(bytes.with_context(|| format!("it is over the limit of {MAX_FILE_BYTES} bytes"))?)?;
    text.parse().map_err(|error: toml::de::Error| {
        let line =
            error.span().and_then(|span| text.get(..span.start)).map_or(0, |before| before.matches('\n').count());
        let hint = if error.message().contains("invalid float") { "; an address goes in quotes" } else { "" };
        anyhow!("line {}: {}{hint}", line + 1, error.message().trim())
    })
}

fn unknown(key: &str, value: &Value) -> anyhow::Error {
    let hint = if value.is_table() { "the file has no sections" } else { "`erastate run --help` lists the settings" };
    anyhow!("unknown key {:?}; {hint}", shortened(key.to_owned()))
}

fn takes_list(arg: &Arg) -> bool {
    matches!(arg.get_action(), ArgAction::Append)
}

/// What would be typed after the option. A path counts from the folder of `file`.
fn values_of(value: Value, arg: &Arg, file: &Path) -> Result<Vec<OsString>> {
    let is_path = |text: &str| match arg.get_value_hint() {
        ValueHint::DirPath => Location::parse(text.into()).is_ok_and(|store| store.folder().is_some()),
        hint => hint == ValueHint::FilePath,
    };
    let typed = |value| match value {
        Value::String(text) if is_path(&text) => Ok(file.parent().unwrap_or(file).join(text).into()),
        Value::String(text) => Ok(text.into()),
        Value::Integer(number) => Ok(number.to_string().into()),
        Value::Boolean(flag) => Ok(flag.to_string().into()),
        other => bail!("expected text, a whole number, true or false, and found a {}", other.type_str()),
    };
    match value {
        Value::Array(list) if takes_list(arg) => list.into_iter().map(typed).collect(),
        Value::Array(_) => bail!("expected one value, and found a list"),
        single => Ok(vec![typed(single)?]),
    }
}

/// The options that give `arg` these values. It fails if `program` would refuse them.
fn options_for(arg: &Arg, values: Vec<OsString>, program: &mut Command) -> Result<Vec<OsString>> {
    let option = format!("--{}", arg.get_long().unwrap_or_default());
    if !arg.get_action().takes_values() {
        return match values[0].to_ascii_lowercase().to_str() {
            Some("true" | "1") => Ok(vec![option.into()]),
            Some("false" | "0") => Ok(Vec::new()),
            _ => bail!("expected true or false"),
        };
    }
    let options: Vec<_> =
        values.into_iter().map(|value| OsString::from_iter([format!("{option}=").into(), value])).collect();
    let Err(error) = program.try_get_matches_from_mut(["erastate".into(), "run".into()].iter().chain(&options)) else {
        return Ok(options);
    };
    // clap's own message repeats the value, which may be a URL under the wrong key.
    let names: Vec<_> = arg.get_possible_values().iter().map(|value| value.get_name().to_owned()).collect();
    match error.source() {
        Some(cause) => bail!("{cause}"),
        None if !names.is_empty() => bail!("expected one of {}", names.join(", ")),
        None => bail!("{}", error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ")),
    }
}
