//! The rules that a client has had.

use std::sync::OnceLock;

use erastate_rules::ChainRules;

/// A list that only grows, by one entry for each change of rules. So a reference to older rules stays valid for as long
/// as the client lives.
pub(crate) struct RuleHistory {
    rules: ChainRules,
    next: OnceLock<Box<Self>>,
}

impl RuleHistory {
    pub(crate) fn new(rules: ChainRules) -> Self {
        Self { rules, next: OnceLock::new() }
    }

    /// The entry that equals `rules`. It is added if there is none.
    pub(crate) fn keep(&self, rules: &ChainRules) -> &ChainRules {
        let mut entry = self;
        while entry.rules != *rules {
            entry = entry.next.get_or_init(|| Box::new(Self::new(rules.clone())));
        }
        &entry.rules
    }

    pub(crate) fn first(&self) -> &ChainRules {
        &self.rules
    }
}
