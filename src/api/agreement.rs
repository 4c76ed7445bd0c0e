//! Comparing and gathering what the ranks have each been given by their callers.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::network::{Message, World};

/// The first rank whose value differs from that of rank 0. Collective.
pub fn first_to_differ(world: &World, value: impl Hash) -> Option<usize> {
    if world.size() == 1 {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    let digests = world.share(&hasher.finish());
    digests.iter().position(|&digest| digest != digests[0])
}

/// The parts of an array, in order. If the array `is_spread` over the ranks, each gives one part.
/// Otherwise every rank has all of it as its `own`, which is the only part. Collective.
pub fn gather_parts<T: Message>(world: &World, is_spread: bool, own: T) -> Vec<T> {
    if is_spread { world.share(&own) } else { vec![own] }
}
