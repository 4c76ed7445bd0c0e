//! Values of any type on their way up or down the spanning tree.
//!
//! All ranks visit their nodes in one global order and never block on a send, so none can deadlock.

use std::collections::HashMap;
use std::ops::Range;

use super::pipeline::PIECE_BYTES;
use super::wire::{Message, from_bytes, message_size, to_bytes};
use super::{Network, tag};
use crate::graph::SpanningTree;

/// A node of this rank, and its place in the spanning tree.
#[derive(Clone, Copy)]
pub struct TreeNode {
    /// The node's number in the graph.
    pub node: usize,
    /// The number of hops from the root.
    pub depth: usize,
    /// True if another rank hosts the node's parent or one of its children.
    pub is_on_border: bool,
}

impl TreeNode {
    /// Lists the `hosted` nodes, in an order that has every child before its parent.
    pub fn list(tree: &SpanningTree, hosted: Range<usize>) -> Vec<Self> {
        let depths = tree.depths();
        let describe = |&node: &usize| {
            let mut relatives = tree.children[node].iter().chain(&tree.parent[node]);
            let is_on_border = relatives.any(|relative| !hosted.contains(relative));
            Self { node, depth: depths[node], is_on_border }
        };
        tree.leaves_first.iter().filter(|node| hosted.contains(node)).map(describe).collect()
    }
}

impl Network<'_> {
    /// Merges one value from each node on the way to the root, whose rank gets the result. This
    /// counts the messages, and leaves it to the caller to count the round and to flush.
    pub(super) fn merge_up<T: Message>(
        &self,
        mut contribute: impl FnMut(usize) -> T,
        merge: impl Fn(&mut T, T),
    ) -> Option<T> {
        // This holds the value of each finished subtree until the parent, on this rank, takes it.
        let mut subtree_values = HashMap::new();
        let mut bytes = Vec::new();
        for &TreeNode { node, .. } in &self.leaves_first {
            let mut value = contribute(node - self.hosted().start);
            for &child in &self.tree.children[node] {
                let child_value = subtree_values.remove(&child).unwrap_or_else(|| {
                    self.receive_from_child(child, &mut bytes);
                    from_bytes(&bytes)
                });
                merge(&mut value, child_value);
            }
            match self.tree.parent[node] {
                None => return Some(value),
                Some(parent) if self.hosts(parent) => {
                    self.count_messages(1, message_size(&value));
                    subtree_values.insert(node, value);
                }
                Some(_) => {
                    let message = to_bytes(&value);
                    self.count_messages(1, message.len());
                    self.send_to_parent(node, &message);
                }
            }
        }
        None
    }

    /// Hands the `bytes` of the root's rank to every other rank, where they must start empty. This
    /// counts nothing.
    ///
    /// A node passes each piece on as soon as it has come. The first piece that is not full, even
    /// an empty one, is the last.
    pub(super) fn pass_down(&self, bytes: &mut Vec<u8>) {
        let mut received = Vec::new();
        for start in (0..).step_by(PIECE_BYTES) {
            let mut has_piece = self.hosts_root();
            for &TreeNode { node, .. } in self.border_root_first() {
                // A rank with several nodes may get the same piece along several edges.
                if self.has_remote_parent(node) {
                    self.receive_from_parent(node, &mut received);
                    if !has_piece {
                        bytes.extend_from_slice(&received);
                        has_piece = true;
                    }
                }
                self.send_to_children(node, &bytes[start..bytes.len().min(start + PIECE_BYTES)]);
            }
            if bytes.len() < start + PIECE_BYTES {
                break;
            }
        }
        self.link().flush();
    }

    /// The hosted nodes that have an edge of the tree to another rank, parents before children.
    pub(super) fn border_root_first(&self) -> impl Iterator<Item = &TreeNode> {
        self.leaves_first.iter().rev().filter(|node| node.is_on_border)
    }

    pub(super) fn has_remote_parent(&self, node: usize) -> bool {
        self.tree.parent[node].is_some_and(|parent| !self.hosts(parent))
    }

    /// The children of `node` that other ranks host.
    fn remote_children(&self, node: usize) -> impl Iterator<Item = usize> {
        self.tree.children[node].iter().copied().filter(|&child| !self.hosts(child))
    }

    pub(super) fn send_to_parent(&self, node: usize, bytes: &[u8]) {
        self.link().send(self.rank_of_parent(node), tag::of_node(node), bytes);
    }

    pub(super) fn receive_from_parent(&self, node: usize, bytes: &mut Vec<u8>) {
        self.link().receive(self.rank_of_parent(node), tag::of_node(node), bytes);
    }

    /// Sends to those children of `node` that other ranks host.
    pub(super) fn send_to_children(&self, node: usize, bytes: &[u8]) {
        for child in self.remote_children(node) {
            self.link().send(self.rank_of(child), tag::of_node(child), bytes);
        }
    }

    pub(super) fn receive_from_child(&self, child: usize, bytes: &mut Vec<u8>) {
        self.link().receive(self.rank_of(child), tag::of_node(child), bytes);
    }

    fn rank_of_parent(&self, node: usize) -> usize {
        self.rank_of(self.tree.parent[node].expect("only the root has no parent"))
    }
}
