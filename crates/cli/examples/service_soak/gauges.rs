//! What must level off. Headers are kept for good, so their size is taken from that of the folder.

use std::{fs, time::Duration};

use anyhow::{Result, ensure};

use super::service::Service;

const NAMES: [&str; 3] = ["memory in MiB", "open files", "disk in MiB"];
const MIB: f64 = (1 << 20) as f64;
/// How far a peak in the second half may be above that in the first. Steady growth from nothing would double it.
const MOST_GROWTH: f64 = 1.25;

/// The samples of one process, each with its time.
#[derive(Default)]
pub(crate) struct Gauges(Vec<(Duration, [f64; 3])>);

impl Gauges {
    pub(super) fn sample(&mut self, time: Duration, service: &Service) -> Result<()> {
        let kept = [r#"store_bytes{column="headers"}"#, r#"store_bytes{column="canonical"}"#];
        let [memory, files, headers, index] = service.metrics(["memory_bytes", "open_files", kept[0], kept[1]])?;
        // RocksDB may delete a file meanwhile.
        let disk: u64 =
            fs::read_dir(service.path("db"))?.filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum();
        self.0.push((time, [memory / MIB, files, (disk as f64 - headers - index) / MIB]));
        Ok(())
    }

    pub(crate) fn check_level(&self) -> Result<()> {
        ensure!(self.0.len() >= 10, "the run was too short to tell");
        let peak =
            |samples: &[(Duration, [f64; 3])], gauge: usize| samples.iter().map(|it| it.1[gauge]).fold(0.0, f64::max);
        println!("Peaks since the line before:\nminute{}", NAMES.map(|name| format!("{name:>15}")).concat());
        for part in self.0.chunks(self.0.len().div_ceil(10)) {
            let peaks = [0, 1, 2].map(|gauge| format!("{:>15.0}", peak(part, gauge)));
            println!("{:>6.1}{}", part[part.len() - 1].0.as_secs_f64() / 60.0, peaks.concat());
        }
        let ((first, second), mut growing) = (self.0.split_at(self.0.len() / 2), Vec::new());
        for (gauge, name) in NAMES.into_iter().enumerate() {
            let (first, second) = (peak(first, gauge), peak(second, gauge));
            println!("The peak of {name} was {first:.0} in the first half and {second:.0} in the second.");
            growing.extend((second > first * MOST_GROWTH).then_some(name));
        }
        ensure!(growing.is_empty(), "still growing: {}", growing.join(", "));
        Ok(())
    }
}
