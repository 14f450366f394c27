//! An import's progress: a bar on a terminal, and a plain line now and then anywhere else.

use std::time::{Duration, Instant};

use erastate_client::ImportStats;
use indicatif::{ProgressBar, ProgressStyle};

use crate::{output, units};

const BAR_INTERVAL: Duration = Duration::from_millis(100);
const FIRST_LINE: Duration = Duration::from_secs(1);
const LINE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Progress {
    bar: ProgressBar,
    total_bytes: Option<u64>,
    next_report: Instant,
    /// Where execution began. Blocks that were skipped before it say nothing about the speed.
    start: Instant,
    start_bytes: u64,
}

impl Progress {
    pub(crate) fn new(total_bytes: Option<u64>) -> Self {
        let template = if total_bytes.is_some() { "{bar:16} {wide_msg}" } else { "{spinner} {wide_msg}" };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar = ProgressBar::new(total_bytes.unwrap_or(0)).with_style(style);
        let start = Instant::now();
        let next_report = start + if bar.is_hidden() { FIRST_LINE } else { BAR_INTERVAL };
        Self { bar, total_bytes, next_report, start, start_bytes: 0 }
    }

    /// Notes that block `number`, which ends `bytes` into the files, has been dealt with.
    pub(crate) fn update(&mut self, number: u64, bytes: u64, stats: &ImportStats) {
        let now = Instant::now();
        if stats.imported == 0 {
            (self.start, self.start_bytes) = (now, bytes);
        }
        if now < self.next_report {
            return;
        }
        let line = self.describe(number, bytes, stats, now - self.start);
        if self.bar.is_hidden() {
            output::note(&line);
            self.next_report = now + LINE_INTERVAL;
        } else {
            self.bar.set_position(bytes);
            self.bar.set_message(line);
            self.next_report = now + BAR_INTERVAL;
        }
    }

    fn describe(&self, number: u64, bytes: u64, stats: &ImportStats, elapsed: Duration) -> String {
        let block = format!("block {}", units::count(number));
        if stats.imported == 0 {
            return format!("{block}: skipping blocks that are already imported");
        }
        let speed = units::speed(stats.imported, stats.gas, elapsed);
        let Some(total) = self.total_bytes.filter(|&total| total >= bytes && bytes > self.start_bytes) else {
            return format!("{block}: {speed}");
        };
        let left = elapsed.mul_f64((total - bytes) as f64 / (bytes - self.start_bytes) as f64);
        format!("{block} ({}%): {speed}, {} left", bytes * 100 / total, units::duration(left))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
