//! How many calls to send at once. Nodes do not tell their limits, so they are found by trying.

const FIRST_BATCH: usize = 8;
const LARGEST_BATCH: usize = 100;

/// Batches are sized for replies of about this many bytes.
const REPLY_BYTES: usize = 4 << 20;

/// After a failure at a size that has never worked, this many requests pass before the size grows again.
const GROWTH_DELAY: u32 = 64;

pub(crate) struct BatchSize {
    size: usize,
    largest_answered: usize,
    growth_delay: u32,
}

impl BatchSize {
    pub(crate) fn new() -> Self {
        Self { size: FIRST_BATCH, largest_answered: 1, growth_delay: 0 }
    }

    pub(crate) fn get(&self) -> usize {
        self.size
    }

    pub(crate) fn answered(&mut self, calls: usize, bytes: usize) {
        self.largest_answered = self.largest_answered.max(calls);
        self.growth_delay = self.growth_delay.saturating_sub(1);
        let wanted = if calls == self.size && self.growth_delay == 0 { 2 * calls } else { self.size };
        self.size = wanted.min(REPLY_BYTES * calls / bytes.max(1)).clamp(1, LARGEST_BATCH);
    }

    /// Shrinks after a failure that the batch's size may have caused.
    pub(crate) fn failed(&mut self, calls: usize) {
        self.halve(calls);
        if calls > self.largest_answered {
            self.growth_delay = GROWTH_DELAY;
        } else if calls == 1 {
            // A single call fails too, so the size was not the cause.
            self.growth_delay = 0;
        }
    }

    /// Shrinks to half of a batch of `calls`, and lets the next success grow the size again.
    pub(crate) fn halve(&mut self, calls: usize) {
        if calls > 1 {
            self.size = calls / 2;
        }
    }
}
