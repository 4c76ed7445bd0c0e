//! The tags of messages between ranks. All are below 32,767, which every MPI allows.

use crate::graph::MAX_NODES;

/// The tag with which the first rank asks the others for results, and with which they answer.
pub const COLLECTING: usize = MAX_NODES;

/// The tag of the messages that make up a collective which the transport does not offer itself.
pub const COLLECTIVE: usize = MAX_NODES + 1;

/// The tag of a node's vector in a step, and of any message between the node and its parent in the
/// spanning tree.
///
/// So each vector or value that passes between two ranks in one step, reduction or broadcast has a
/// tag of its own, which its pieces share, and they can be waited for in any order.
/// Successive operations can use the same tags, because all ranks run them in one order and
/// messages with one tag do not overtake each other.
pub fn of_node(node: usize) -> usize {
    node
}
