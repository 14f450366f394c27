//! The log of a service: one line of text or JSON for each event, on standard error.

use std::io::{self, Write};

use clap::ValueEnum;
use tracing::Level;
use tracing_subscriber::{Layer, filter::Targets, fmt, layer::SubscriberExt};

use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Log")]
pub(crate) struct LogFlags {
    /// The least that is logged [default: info for run, warn for serve]
    #[arg(long, value_name = "LEVEL", ignore_case = true)]
    log_level: Option<Severity>,
    /// The form of a line
    #[arg(long, value_name = "FORMAT", default_value = "text", ignore_case = true)]
    log_format: Form,
}

#[derive(Clone, Copy, ValueEnum)]
enum Severity {
    Error,
    #[value(alias = "warning")]
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    Text,
    Json,
}

impl LogFlags {
    /// Only erastate's own crates are logged. Others do not know what in a URL is secret.
    pub(crate) fn start(&self, default: Level) -> anyhow::Result<()> {
        let level = self.log_level.map_or(default, |severity| match severity {
            Severity::Error => Level::ERROR,
            Severity::Warn => Level::WARN,
            Severity::Info => Level::INFO,
            Severity::Debug => Level::DEBUG,
        });
        let lines = fmt::layer().with_target(false).log_internal_errors(false);
        let lines = match self.log_format {
            Form::Text => lines.with_writer(|| TextLine).boxed(),
            Form::Json => lines.json().flatten_event(true).with_span_list(false).with_writer(io::stderr).boxed(),
        };
        let log = tracing_subscriber::registry().with(lines).with(Targets::new().with_target("erastate", level));
        Ok(tracing::subscriber::set_global_default(log)?)
    }
}

/// It is given each event whole, and keeps it on one line whatever its fields hold.
struct TextLine;

impl Write for TextLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        output::line(String::from_utf8_lossy(event).trim_end());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
