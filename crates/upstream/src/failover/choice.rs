//! What is known of each node, and which one to follow.

use std::time::{Duration, Instant};

use crate::status::is_behind;

/// A node counts as down after this many probes in a row have failed.
const FAILURES_TO_BE_DOWN: u32 = 2;
/// A node whose probe has been under way this long is followed only if no other will do.
const SILENCE: Duration = Duration::from_secs(10);
/// A node whose import has ended in an error is left alone this long.
const REST: Duration = Duration::from_secs(30);
/// A node that has failed to give blocks comes after the others this long.
const AVOIDANCE: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Condition {
    /// `None` while the node is down.
    pub(super) head: Option<u64>,
    /// How many probes in a row have failed.
    failures: u32,
    /// The one that is under way.
    probe: Option<Probe>,
    is_behind: bool,
    resting_until: Option<Instant>,
    avoided_until: Option<Instant>,
}

#[derive(Clone, Copy, Debug)]
struct Probe {
    started: Instant,
    /// The highest head of any node then.
    best_head: u64,
}

/// The nodes, in the order in which they are preferred.
#[derive(Debug, Default)]
pub(super) struct Conditions {
    pub(super) nodes: Vec<Condition>,
    /// The one that is followed, or was last.
    pub(super) current: Option<usize>,
    pub(super) stop: Option<Stop>,
}

/// An import has ended through no fault of its node's. Another node can help only if it is ahead of the store.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stop {
    pub(super) node: usize,
    /// The store's.
    pub(super) head: u64,
}

impl Conditions {
    pub(super) fn new(count: usize) -> Self {
        Self { nodes: vec![Condition::default(); count], ..Self::default() }
    }

    /// The node to follow, if any can be.
    pub(super) fn best(&self, now: Instant) -> Option<usize> {
        let rank = |node: &Condition| {
            let is_silent = node.probe.is_some_and(|probe| now > probe.started + SILENCE);
            (is_silent || node.is_behind, node.avoided_until.filter(|&until| now < until))
        };
        let is_usable = |&(index, node): &(usize, &Condition)| {
            node.usable_head(now) > self.stop.filter(|stop| stop.node != index).map(|stop| stop.head)
        };
        let usable = self.nodes.iter().enumerate().filter(is_usable);
        usable.min_by_key(|(_, node)| rank(node)).map(|(index, _)| index)
    }

    pub(super) fn begin_probe(&mut self, node: usize, now: Instant) {
        let best_head = self.nodes.iter().filter_map(|node| node.usable_head(now)).max().unwrap_or(0);
        self.nodes[node].probe = Some(Probe { started: now, best_head });
    }
}

impl Condition {
    fn usable_head(&self, now: Instant) -> Option<u64> {
        self.head.filter(|_| self.resting_until.is_none_or(|until| now >= until))
    }

    /// `head` is `None` if the probe has failed.
    pub(super) fn end_probe(&mut self, head: Option<u64>) {
        let best_head = self.probe.take().map_or(0, |probe| probe.best_head);
        let Some(head) = head else {
            self.failures = self.failures.saturating_add(1);
            return self.head = self.head.filter(|_| self.failures < FAILURES_TO_BE_DOWN);
        };
        // An outage explains any failure to give blocks.
        let known = if self.failures > 0 { Self::default() } else { *self };
        *self = Self { head: Some(head), is_behind: is_behind(head, best_head), ..known };
    }

    pub(super) fn avoid(&mut self, now: Instant) {
        self.avoided_until = Some(now + AVOIDANCE);
    }

    pub(super) fn trust(&mut self) {
        self.avoided_until = None;
    }

    pub(super) fn rest(&mut self, now: Instant) {
        self.avoid(now);
        self.resting_until = Some(now + REST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Probes both nodes in turn, and returns the best.
    fn probe(nodes: &mut Conditions, heads: [Option<u64>; 2], now: Instant) -> Option<usize> {
        for (node, head) in heads.into_iter().enumerate() {
            nodes.begin_probe(node, now);
            nodes.nodes[node].end_probe(head);
        }
        nodes.best(now)
    }

    #[test]
    fn the_first_node_is_followed_unless_it_is_down_behind_or_silent() {
        let (nodes, now) = (&mut Conditions::new(2), Instant::now());
        assert_eq!(nodes.best(now), None);
        // On a fast chain, the node that is asked later always seems to be ahead.
        let steps = [(Some(10), Some(20), Some(0)), (Some(30), Some(40), Some(0)), (Some(30), Some(50), Some(1))];
        let outage =
            [(Some(50), Some(50), Some(0)), (None, None, Some(0)), (None, None, None), (None, Some(9), Some(1))];
        for (first, second, best) in steps.into_iter().chain(outage).chain([(Some(9), Some(9), Some(0))]) {
            assert_eq!(probe(nodes, [first, second], now), best, "{first:?} {second:?}");
        }
        nodes.begin_probe(0, now);
        assert_eq!([nodes.best(now + SILENCE / 2), nodes.best(now + SILENCE * 2)], [Some(0), Some(1)]);
    }

    #[test]
    fn nodes_that_give_no_blocks_take_turns() {
        let (nodes, now) = (&mut Conditions::new(2), Instant::now());
        probe(nodes, [Some(5); 2], now);
        for (turn, node) in (1..).zip([0, 1, 0, 1]) {
            assert_eq!(nodes.best(now), Some(node));
            nodes.nodes[node].avoid(now + Duration::from_secs(turn));
        }
        nodes.nodes[1].trust();
        assert_eq!([nodes.best(now), nodes.best(now + AVOIDANCE * 2)], [Some(1), Some(0)]);
    }

    #[test]
    fn a_node_that_has_not_reached_a_fork_does_not_hide_the_stop_at_it() {
        let (nodes, now) = (&mut Conditions::new(2), Instant::now());
        probe(nodes, [Some(9), Some(5)], now);
        nodes.nodes[0].rest(now);
        nodes.stop = Some(Stop { node: 0, head: 5 });
        assert_eq!([nodes.best(now), nodes.best(now + REST)], [None, Some(0)]);
        assert_eq!(probe(nodes, [Some(9), Some(6)], now), Some(1));
        // The node itself is tried again even if its chain is the shorter.
        assert_eq!(probe(nodes, [Some(3), Some(3)], now + REST), Some(0));
    }
}
