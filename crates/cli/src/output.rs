//! Writes results and messages. Nothing here panics on a closed pipe, and no text from a file or an
//! argument reaches the terminal with its control characters.

use std::{
    io::{self, Write},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use anyhow::{Context, Result};

static MESSAGES_ARE_LOGGED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Text,
    Json,
}

impl Format {
    /// Prints a command's result in the one of its two forms that was asked for.
    pub(crate) fn print(self, lines: &[String], json: &serde_json::Value) -> Result<()> {
        match self {
            Self::Text => print(&lines.iter().map(|line| escape(line)).collect::<Vec<_>>().join("\n")),
            Self::Json => print(&json.to_string()),
        }
    }

    /// Prints a result that is JSON in either form, and has no text of the user's in it.
    pub(crate) fn print_document(self, document: &impl serde::Serialize) -> Result<()> {
        print(&match self {
            Self::Text => serde_json::to_string_pretty(document)?,
            Self::Json => serde_json::to_string(document)?,
        })
    }
}

/// Prints text as it is. A reader that has gone, such as `head`, has seen what it wanted, which is no failure.
pub(crate) fn print(text: &str) -> Result<()> {
    match io::stdout().lock().write_all(format!("{text}\n").as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// From now on, notes, warnings and errors are events in the log.
pub(crate) fn log_messages() {
    MESSAGES_ARE_LOGGED.store(true, Relaxed);
}

/// Prints one line on standard error. If that fails, there is nowhere left to say so.
pub(crate) fn line(line: &str) {
    let _ = io::stderr().lock().write_all(format!("{}\n", escape(line)).as_bytes());
}

pub(crate) fn note(text: &str) {
    if MESSAGES_ARE_LOGGED.load(Relaxed) { tracing::info!("{text}") } else { line(text) }
}

pub(crate) fn warning(text: &str) {
    if MESSAGES_ARE_LOGGED.load(Relaxed) { tracing::warn!("{text}") } else { line(&format!("warning: {text}")) }
}

/// Prints an error with those of its causes that its message does not already quote.
pub(crate) fn error(error: &anyhow::Error) {
    let mut text = String::new();
    for cause in error.chain().map(ToString::to_string) {
        if !text.contains(&cause) {
            text = if text.is_empty() { cause } else { format!("{text}: {cause}") };
        }
    }
    if MESSAGES_ARE_LOGGED.load(Relaxed) { tracing::error!("{text}") } else { line(&format!("error: {text}")) }
}

/// Whether the libraries' events are shown, so that a command need not tell of them too.
pub(crate) fn has_log() -> bool {
    MESSAGES_ARE_LOGGED.load(Relaxed)
}

fn escape(text: &str) -> String {
    let reorders = |letter| matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() || reorders(letter) {
            escaped.extend(letter.escape_default());
        } else {
            escaped.push(letter);
        }
    }
    escaped
}
