//! Which input each lane is working on.

use crate::Hash;
use crate::read_ahead::{ReadAhead, prefetch_block};
use crate::sponge::RATE;

/// A set of lanes, one bit each.
pub(crate) type LaneSet = u8;

/// The members of a set of lanes, lowest first.
#[inline]
fn members(mut set: LaneSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lane
    })
}

/// Feeds `N` lanes from a stream of inputs, a block at a time, and files their hashes in the inputs' order.
///
/// For each permutation a kernel calls [`refill`](Self::refill), absorbs [`rest`](Self::rest), and then calls
/// [`advance`](Self::advance).
pub(crate) struct Schedule<'a, 'b, const N: usize> {
    inputs: ReadAhead<'a, 'b>,
    out: &'b mut Vec<Hash>,
    rest: [&'a [u8]; N],
    /// Where in `out` each lane's hash belongs.
    places: [usize; N],
    busy: LaneSet,
}

impl<'a, 'b, const N: usize> Schedule<'a, 'b, N> {
    const ALL: LaneSet = LaneSet::MAX >> (LaneSet::BITS as usize - N);

    /// What an idle lane absorbs. Unlike `&[]` it points at real memory; a masked load from elsewhere is slow.
    const IDLE: &'static [u8] = &[0; RATE];

    #[inline]
    pub(crate) fn new(inputs: &'b mut dyn Iterator<Item = &'a [u8]>, out: &'b mut Vec<Hash>) -> Self {
        Self { inputs: ReadAhead::new(inputs), out, rest: [Self::IDLE; N], places: [0; N], busy: 0 }
    }

    /// Gives new inputs to the idle lanes. Returns the lanes that keep their state, as they are part-way through an
    /// input, or `None` when no work is left.
    #[inline]
    pub(crate) fn refill(&mut self) -> Option<LaneSet> {
        let continuing = self.busy;
        for lane in members(Self::ALL & !continuing) {
            let Some(input) = self.inputs.next() else { break };
            self.rest[lane] = input;
            self.places[lane] = self.out.len();
            self.out.push([0; 32]);
            self.busy |= 1 << lane;
        }
        self.rest.iter().for_each(|rest| prefetch_block(rest, 1));
        (self.busy != 0).then_some(continuing)
    }

    /// What each lane has yet to absorb.
    #[inline]
    pub(crate) fn rest(&self) -> &[&'a [u8]; N] {
        &self.rest
    }

    /// Moves every lane on by one block, and takes the hash of each lane that has absorbed its last.
    #[inline]
    pub(crate) fn advance(&mut self, hash_of: impl Fn(usize) -> Hash) {
        let mut finished = 0;
        for (lane, rest) in self.rest.iter_mut().enumerate() {
            finished |= LaneSet::from(rest.len() < RATE) << lane;
            *rest = rest.get(RATE..).unwrap_or(Self::IDLE);
        }
        for lane in members(finished & self.busy) {
            self.out[self.places[lane]] = hash_of(lane);
        }
        self.busy &= !finished;
    }
}
