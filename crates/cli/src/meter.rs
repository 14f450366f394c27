//! A long command's progress: a bar on a terminal, and a plain line now and then anywhere else.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{output, units};

const BAR_INTERVAL: Duration = Duration::from_millis(100);
const FIRST_LINE: Duration = Duration::from_secs(1);
const LINE_INTERVAL: Duration = Duration::from_secs(5);
const BAR_STEPS: u64 = 1000;

pub(crate) struct Meter {
    bar: ProgressBar,
    start: Instant,
    next_report: Instant,
}

impl Meter {
    pub(crate) fn new() -> Self {
        let bar = ProgressBar::new(BAR_STEPS);
        let next_report = Instant::now() + if bar.is_hidden() { FIRST_LINE } else { BAR_INTERVAL };
        Self { bar, start: Instant::now(), next_report }
    }

    pub(crate) fn is_due(&self) -> bool {
        Instant::now() >= self.next_report
    }

    /// Shows `line` if it is time to, with the share that is `done` if that is known.
    pub(crate) fn update(&mut self, done: Option<f64>, line: impl FnOnce() -> String) {
        let now = Instant::now();
        if now < self.next_report {
            return;
        } else if self.bar.is_hidden() {
            self.next_report = now + LINE_INTERVAL;
            return output::note(&line());
        }
        let template = if done.is_some() { "{bar:16} {wide_msg}" } else { "{spinner} {wide_msg}" };
        self.bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        self.bar.set_position((done.unwrap_or_default() * BAR_STEPS as f64) as u64);
        self.bar.set_message(line());
        self.next_report = now + BAR_INTERVAL;
    }

    /// As [`update`](Self::update), for work that began with this meter. It adds the share and the time left.
    pub(crate) fn estimate(&mut self, done: Option<f64>, line: impl FnOnce() -> String) {
        let start = self.start;
        self.update(done, || {
            let left = |done: f64| Duration::try_from_secs_f64(start.elapsed().as_secs_f64() * (1.0 - done) / done);
            match done.map(|done| (done, left(done))) {
                Some((done, Ok(left))) => format!("{} ({:.0}%), {} left", line(), done * 100.0, units::duration(left)),
                _ => line(),
            }
        });
    }

    /// Prints a line above the bar.
    pub(crate) fn note(&self, line: &str) {
        self.bar.suspend(|| output::note(line));
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
