//! The file of settings of `erastate run`, with one option of each kind.

use std::ffi::OsString;

use clap::{Arg, ArgAction, Command, ValueHint, builder::OsStringValueParser};

use crate::{Verdict, file, settings_file::more_options, typed};

const SECRET: &str = "hunter2";

fn program() -> Command {
    let option = |name| Arg::new(name).long(name);
    Command::new("erastate").subcommand(Command::new("run").args([
        option("config").value_parser(typed::local_file()),
        option("db").value_parser(OsStringValueParser::new()).value_hint(ValueHint::DirPath),
        option("genesis").value_parser(typed::local_file()).value_hint(ValueHint::FilePath),
        option("rpc").action(ArgAction::Append),
        option("cache-mib").value_parser(typed::mebibytes),
        option("history").value_parser(typed::number),
        option("join-block").value_parser(typed::block),
        option("join-hash").value_parser(typed::hash),
        option("pruning").value_parser(["fast", "archive"]).ignore_case(true),
        option("receipts").action(ArgAction::SetTrue),
    ]))
}

fn read(text: &[u8]) -> Result<Vec<OsString>, String> {
    let given = program().get_matches_from(["erastate".into(), "run".into(), "--config".into(), file::holding(text)]);
    more_options(program(), given.subcommand().unwrap().1).map_err(|error| format!("{error:#}"))
}

/// What is accepted gives options that the program takes, however the file is saved. A refusal repeats no password.
pub(super) fn run(input: &[u8]) -> Verdict {
    let options = match read(input) {
        Ok(options) => options,
        Err(message) => {
            assert!(!message.contains(['\n', '\r', '\x1b']), "{message:?}");
            assert!(!message.contains(&format!(":{SECRET}@")) || message.contains("unknown key"), "{message}");
            return Verdict::Refused;
        }
    };
    program().try_get_matches_from(["erastate".into(), "run".into()].iter().chain(&options)).unwrap();
    let is_plain =
        |text: &&str| !text.contains(['\r', '\0', '\u{feff}']) && !text.contains("\"\"\"") && !text.contains("'''");
    if let Some(text) = str::from_utf8(input).ok().filter(is_plain) {
        let windows = format!("\u{feff}\r\n{}", text.replace('\n', "\r\n\r\n"));
        assert_eq!(read(windows.as_bytes()).as_ref(), Ok(&options));
        assert_eq!(read(&Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes))), Ok(options));
    }
    Verdict::Accepted
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let hash = "ab".repeat(32);
    let texts = [
        format!("# A service\ndb = 'postgres://me:{SECRET}@host/db'\nrpc = [\"http://me:{SECRET}@a\",\n \"http://b\"]\n"),
        format!("Cache_MiB = 4_096\nhistory = \"7,200\"\njoin-block = 0x10\njoin-hash = \"0x{hash}\"\n"),
        "db = \"store\"\ngenesis = '../genesis.json' # near\n\"pruning\" = \"Archive\"\nreceipts = true\nrpc = \"\\u0068\"".into(),
    ];
    texts.map(String::into_bytes).into()
}
