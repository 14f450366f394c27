//! Rules for [`Writer::seal`](crate::Writer::seal). Each is given the new block and the head, and says whether the new
//! block becomes the head. Any closure of that shape is a rule too.

use crate::{BlockInfo, ChainHeader};

/// The new block is the head, as when a sequencer or a consensus client has decided so.
pub fn always<H>(_new: &BlockInfo<H>, _head: &BlockInfo<H>) -> bool {
    true
}

/// The head stays until [`Writer::set_head`](crate::Writer::set_head) moves it.
pub fn never<H>(_new: &BlockInfo<H>, _head: &BlockInfo<H>) -> bool {
    false
}

/// The higher number wins, and a tie keeps the head.
pub fn longest<H: ChainHeader>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool {
    new.number() > head.number()
}

/// The higher total difficulty wins, and a tie keeps the head.
pub fn heaviest<H>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool {
    new.total_difficulty > head.total_difficulty
}
