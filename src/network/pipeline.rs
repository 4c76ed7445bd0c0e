//! Sums of vectors along the spanning tree, in pieces.
//!
//! A node passes each piece on as soon as it has added its children's, so all levels of the tree
//! work at once. The first pieces of the total are on their way down while the last are still
//! coming up. A long sum therefore takes about as long as the busiest node needs to receive its
//! vectors, however deep the tree is.
//!
//! Each entry is the node's own term plus its children's sums, in order of their numbers. So the
//! bits depend neither on the pieces nor on which rank hosts which node. The traffic is counted as
//! one whole vector along each edge.
//!
//! The work is divided into *turns*. In each turn a rank takes one piece up through its nodes,
//! children first, and then earlier pieces down, parents first. That is one global order, and no
//! send blocks, so no rank can deadlock.

use std::ops::{DerefMut, Range};

use super::tree::TreeNode;
use super::{Network, wire};
use crate::linalg::vector::{axpy, count_stored};

/// The size of a full piece. Shorter pieces fill the pipeline sooner, and longer ones spend less
/// on starting messages.
pub const PIECE_BYTES: usize = 32 << 10;
const PIECE_LENGTH: usize = PIECE_BYTES / size_of::<f64>();
/// How many turns after its parent a node takes a piece of the total. A piece needs one turn to go
/// up the edge between them, and one to come down.
const TURNS_PER_LEVEL: usize = 2;

/// One rank's part in a sum of vectors of type `V`.
pub struct Pipeline<'a, V> {
    network: &'a Network<'a>,
    /// The sums that still have to be completed or passed on, children before their parents.
    subtrees: Vec<Subtree<'a, V>>,
    length: usize,
    /// Room for a piece as a message.
    bytes: Vec<u8>,
    /// Room for a piece that came in the sparse form.
    values: Vec<f64>,
}

/// The sum over a hosted node and its descendants.
struct Subtree<'a, V> {
    node: usize,
    sum: V,
    /// The children whose sums have yet to be added, in order.
    awaited: &'a [usize],
    /// The number of entries other than +0 in the pieces that have gone up.
    stored: usize,
}

impl<'a, V: DerefMut<Target = [f64]>> Pipeline<'a, V> {
    /// Takes the term of each hosted node from `contribute`, which gets the node's index. What can
    /// be added without a message is added at once, so that few terms are in memory together.
    pub fn new(network: &'a Network<'a>, mut contribute: impl FnMut(usize) -> V) -> Self {
        let mut pipeline = Self {
            network,
            subtrees: Vec::new(),
            length: 0,
            bytes: Vec::new(),
            values: Vec::new(),
        };
        for &TreeNode { node, .. } in &network.leaves_first {
            let term = contribute(node - network.hosted().start);
            pipeline.length = term.len();
            pipeline.add_subtree(node, term);
        }
        pipeline
    }

    /// Returns the total on the rank that hosts the root. This counts the bytes that go up, and
    /// leaves the messages and the round to the caller.
    pub fn sum_at_root(mut self) -> Option<V> {
        for piece in 0..self.pieces() {
            self.take_up(piece);
        }
        let hosts_root = self.network.hosts_root();
        let total = self.finish();
        hosts_root.then_some(total)
    }

    /// Returns the total on every rank. This counts the bytes that go up, and leaves the rest of
    /// the traffic to the caller.
    pub fn sum_everywhere(mut self) -> V {
        let network = self.network;
        let pieces = self.pieces();
        let delay = |node: &TreeNode| (TURNS_PER_LEVEL * node.depth).min(pieces.saturating_sub(1));
        let border = Vec::from_iter(network.border_root_first());
        let longest_delay = border.iter().copied().map(delay).max().unwrap_or(0);
        for turn in 0..pieces + longest_delay {
            if turn < pieces {
                self.take_up(turn);
            }
            for &node in &border {
                if let Some(piece) = turn.checked_sub(delay(node))
                    && piece < pieces
                {
                    self.take_down(node.node, piece);
                }
            }
        }
        self.finish()
    }

    /// Starts the sum of a node whose hosted children already have theirs.
    fn add_subtree(&mut self, node: usize, mut sum: V) {
        let mut children = &self.network.tree.children[node][..];
        while let [child, later @ ..] = children
            && let Some(position) = self.position_of(*child)
            && self.subtrees[position].awaited.is_empty()
        {
            let complete = self.subtrees.remove(position);
            self.count_bytes_up(count_stored(&complete.sum));
            axpy(1.0, &complete.sum, &mut sum);
            children = later;
        }
        self.subtrees.push(Subtree { node, sum, awaited: children, stored: 0 });
    }

    /// Completes one piece of every subtree's sum, and sends it on if the parent is on another rank.
    fn take_up(&mut self, piece: usize) {
        let network = self.network;
        let range = self.range_of(piece);
        for position in 0..self.subtrees.len() {
            let (earlier, rest) = self.subtrees.split_at_mut(position);
            let Subtree { node, sum, awaited, stored } = &mut rest[0];
            let sum = &mut sum[range.clone()];
            for &child in awaited.iter() {
                let terms = if network.hosts(child) {
                    let found = earlier.iter().rfind(|subtree| subtree.node == child);
                    &found.expect("a child comes before its parent").sum[range.clone()]
                } else {
                    network.receive_from_child(child, &mut self.bytes);
                    wire::decoded(&self.bytes, &mut self.values)
                };
                axpy(1.0, terms, sum);
            }
            if *node != network.tree.root {
                let stored_in_piece = count_stored(sum);
                *stored += stored_in_piece;
                if network.has_remote_parent(*node) {
                    let message = wire::encoded(sum, stored_in_piece, &mut self.bytes);
                    network.send_to_parent(*node, message);
                }
            }
        }
    }

    /// Lets `node` take one piece of the total from its parent, and pass it to its children.
    ///
    /// The total replaces the last subtree's sum, whose own piece has gone up by then. On the
    /// root's rank that sum is the root's.
    fn take_down(&mut self, node: usize, piece: usize) {
        let network = self.network;
        let range = self.range_of(piece);
        let total = &mut self.subtrees.last_mut().expect("a rank hosts a node").sum[range];
        if network.has_remote_parent(node) {
            network.receive_from_parent(node, &mut self.bytes);
            network.send_to_children(node, &self.bytes);
            total.copy_from_slice(wire::decoded(&self.bytes, &mut self.values));
        } else {
            let message = wire::encoded(total, count_stored(total), &mut self.bytes);
            network.send_to_children(node, message);
        }
    }

    /// Waits for the sends, and returns the vector that holds the total if this rank has it.
    fn finish(mut self) -> V {
        self.network.link().flush();
        for subtree in self.subtrees.iter().filter(|subtree| subtree.node != self.network.tree.root)
        {
            self.count_bytes_up(subtree.stored);
        }
        self.subtrees.pop().expect("a rank hosts a node").sum
    }

    fn position_of(&self, node: usize) -> Option<usize> {
        self.subtrees.iter().rposition(|subtree| subtree.node == node)
    }

    /// Counts the bytes of a sum with `stored` entries other than +0 that goes up one edge.
    fn count_bytes_up(&self, stored: usize) {
        self.network.count_bytes(wire::size_in_message(self.length, stored));
    }

    fn pieces(&self) -> usize {
        self.length.div_ceil(PIECE_LENGTH)
    }

    fn range_of(&self, piece: usize) -> Range<usize> {
        piece * PIECE_LENGTH..self.length.min((piece + 1) * PIECE_LENGTH)
    }
}
