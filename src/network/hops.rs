//! A count of latency: the longest chain of messages in which each had to wait for the one before.
//!
//! Who sends to whom depends only on the graph, so every rank can count for all nodes without
//! sending a message. That takes work for each node, so a collective, which ignores the graph, only
//! adds its depth to a total.

use crate::graph::{Graph, SpanningTree};

/// Follows the chains of messages through steps, reductions and broadcasts.
pub struct HopCounter {
    /// For each node, the length of the longest chain that ends there.
    chains: Vec<u64>,
    /// For each node, the length of its chain at the moment when it sends in the current step.
    when_sending: Vec<u64>,
    /// Every node, in order of colour.
    by_color: Vec<usize>,
    /// The hops of the communicator's collectives, which lengthen every chain alike.
    in_collectives: u64,
}

impl HopCounter {
    pub fn new(graph: &Graph) -> Self {
        let mut by_color = Vec::from_iter(0..graph.nodes());
        by_color.sort_by_key(|&node| graph.color(node));
        Self {
            chains: vec![0; graph.nodes()],
            when_sending: vec![0; graph.nodes()],
            by_color,
            in_collectives: 0,
        }
    }

    /// The length of the longest chain so far.
    pub fn longest(&self) -> u64 {
        self.chains.iter().copied().max().unwrap_or(0) + self.in_collectives
    }

    /// Continues as if a broadcast had just made the longest chain `hops` long.
    pub fn restart(&mut self, hops: u64, tree: &SpanningTree) {
        self.in_collectives = 0;
        self.chains.fill(hops.saturating_sub(tree.depth() as u64));
        self.broadcast(tree);
    }

    /// Counts a collective that takes this many hops.
    pub fn collective(&mut self, hops: usize) {
        self.in_collectives += hops as u64;
    }

    /// Counts a reduction, in which every parent waits for its children.
    pub fn reduce(&mut self, tree: &SpanningTree) {
        for &node in &tree.leaves_first {
            if let Some(parent) = tree.parent[node] {
                self.chains[parent] = self.chains[parent].max(self.chains[node] + 1);
            }
        }
    }

    /// Counts a broadcast, in which every child waits for its parent.
    pub fn broadcast(&mut self, tree: &SpanningTree) {
        for &node in tree.leaves_first.iter().rev() {
            if let Some(parent) = tree.parent[node] {
                self.chains[node] = self.chains[node].max(self.chains[parent] + 1);
            }
        }
    }

    /// Counts a step in which a node sends once it has heard from its lower-coloured neighbours.
    pub fn step_in_color_order(&mut self, graph: &Graph) {
        for &node in &self.by_color {
            let mut chain = self.chains[node];
            for &neighbor in graph.neighbors(node) {
                if graph.color(neighbor) < graph.color(node) {
                    chain = chain.max(self.when_sending[neighbor] + 1);
                }
            }
            self.when_sending[node] = chain;
        }
        self.hear_from_all_neighbors(graph);
    }

    /// Counts a step in which every node sends without waiting.
    pub fn step_all_at_once(&mut self, graph: &Graph) {
        self.when_sending.copy_from_slice(&self.chains);
        self.hear_from_all_neighbors(graph);
    }

    fn hear_from_all_neighbors(&mut self, graph: &Graph) {
        for (node, chain) in self.chains.iter_mut().enumerate() {
            *chain = self.when_sending[node];
            for &neighbor in graph.neighbors(node) {
                *chain = (*chain).max(self.when_sending[neighbor] + 1);
            }
        }
    }
}
