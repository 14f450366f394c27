//! What an audit has found.

use erastate_trie::paged::PageId;
use std::collections::BTreeMap;
use std::fmt;

/// A part of a store. The journal has the first three, and the layers above it the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Part {
    /// The tries' pages.
    Pages,
    /// The summary, the table of eras and the blocks' records.
    Journal,
    /// What flushed eras replaced.
    History,
    /// Contracts' code.
    Code,
    /// The addresses and slots behind hashed keys.
    Preimages,
    /// The filter of accounts.
    Bloom,
    /// The manifest and the tip.
    Chain,
    /// Blocks' headers.
    Headers,
    /// Blocks' bodies.
    Bodies,
    /// The index from numbers to hashes.
    Canonical,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    part: Part,
    message: String,
    block: Option<u64>,
    page: Option<PageId>,
}

impl Finding {
    /// `message` is one line that says what is wrong and where.
    pub fn new(part: Part, message: impl Into<String>) -> Self {
        Self { part, message: message.into(), block: None, page: None }
    }

    /// Sets the block that it concerns.
    #[must_use]
    pub fn at_block(self, block: u64) -> Self {
        Self { block: Some(block), ..self }
    }

    pub(super) fn at_page(self, page: Option<PageId>) -> Self {
        Self { page, ..self }
    }

    /// Where in the store it is.
    pub fn part(&self) -> Part {
        self.part
    }

    /// The number of the block that it concerns, if there is one.
    pub fn block(&self) -> Option<u64> {
        self.block
    }

    /// The page that it concerns, if there is one.
    pub fn page(&self) -> Option<PageId> {
        self.page
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// The outcome of an audit.
#[derive(Clone, Debug, Default)]
pub struct Report {
    remaining: Findings,
    mended: Findings,
    checked: BTreeMap<Part, u64>,
}

#[derive(Clone, Debug, Default)]
struct Findings {
    listed: Vec<Finding>,
    count: u64,
}

impl Findings {
    fn add(&mut self, finding: Finding) {
        if self.listed.contains(&finding) {
            return;
        }
        self.count += 1;
        if self.listed.iter().filter(|listed| listed.part == finding.part).count() < Report::LISTED_PER_PART {
            self.listed.push(finding);
        }
    }
}

impl Report {
    /// How many findings are listed for one part. Any more are only counted.
    pub const LISTED_PER_PART: usize = 50;

    /// Whether nothing is wrong, or nothing any more.
    pub fn is_sound(&self) -> bool {
        self.remaining.count == 0
    }

    /// What is wrong.
    pub fn findings(&self) -> &[Finding] {
        &self.remaining.listed
    }

    /// How many things are wrong, listed or not.
    pub fn finding_count(&self) -> u64 {
        self.remaining.count
    }

    /// What was wrong until a repair mended it.
    pub fn mended(&self) -> &[Finding] {
        &self.mended.listed
    }

    /// How many things were mended, listed or not.
    pub fn mended_count(&self) -> u64 {
        self.mended.count
    }

    /// How many records of each part were checked.
    pub fn checked(&self) -> impl Iterator<Item = (Part, u64)> {
        self.checked.iter().map(|(&part, &count)| (part, count))
    }

    pub(super) fn count(&mut self, part: Part) -> u64 {
        let checked = self.checked.entry(part).or_default();
        *checked += 1;
        *checked
    }

    pub(super) fn add(&mut self, finding: Finding) {
        self.remaining.add(finding);
    }

    pub(super) fn add_mended(&mut self, finding: Finding) {
        self.mended.add(finding);
    }

    pub(super) fn keep_only_mended(&mut self) {
        *self = Self { mended: std::mem::take(&mut self.mended), ..Self::default() };
    }
}
