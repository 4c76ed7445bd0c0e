//! Who sends to whom in a step, and who waits for whom. A rank works this out once, from the graph.
//!
//! A *ghost* is a node of another rank that is a neighbour of a hosted node. A rank keeps the
//! vectors of both kinds of node in numbered *slots*: first its hosted nodes, and then its ghosts.

use std::collections::{BTreeMap, BTreeSet};

use super::Network;

/// One neighbour of a hosted node.
#[derive(Clone, Copy)]
pub struct Neighbor {
    pub slot: usize,
    /// True if the neighbour's colour is lower than that of the hosted node.
    pub has_lower_color: bool,
}

/// A node of this rank.
pub struct HostedNode {
    /// The node's number in the graph.
    pub node: usize,
    /// Its neighbours in increasing order, or the node itself if it has none.
    pub neighbors: Vec<Neighbor>,
    /// The other ranks that host one of its neighbours.
    pub destinations: BTreeSet<usize>,
}

/// A node of another rank whose vector this rank receives in each step.
#[derive(Clone, Copy)]
pub struct Ghost {
    /// The node's number in the graph.
    pub node: usize,
    /// The rank that hosts it.
    pub rank: usize,
    pub slot: usize,
}

/// The hosted nodes of one colour, which compute together.
pub struct Stage {
    pub color: usize,
    /// The slots of those nodes.
    pub members: Vec<usize>,
    /// The ghosts whose new vectors these nodes need, and no earlier stage did.
    pub awaited: Vec<Ghost>,
}

/// One rank's part in every step.
pub struct Schedule {
    /// The hosted nodes, in order of their slots.
    pub hosted: Vec<HostedNode>,
    /// All ghosts, by colour and then by number, which is the order in which each rank sends.
    pub ghosts: Vec<Ghost>,
    /// A stage for each colour that a hosted node has, from the lowest.
    pub stages: Vec<Stage>,
    /// The ghosts that no stage waits for, whose new vectors are needed only after the step.
    pub awaited_last: Vec<Ghost>,
}

impl Schedule {
    pub fn new(network: &Network) -> Self {
        let ghosts = find_ghosts(network);
        let hosted = describe_hosted(network, &ghosts);
        let mut stages = group_by_color(network);

        let first_colors = first_colors_to_need(network);
        let mut awaited_last = Vec::new();
        for &ghost in &ghosts {
            match first_colors.get(&ghost.node) {
                Some(&color) => {
                    let stage = stages.partition_point(|stage| stage.color < color);
                    stages[stage].awaited.push(ghost);
                }
                None => awaited_last.push(ghost),
            }
        }
        Self { hosted, ghosts, stages, awaited_last }
    }
}

fn find_ghosts(network: &Network) -> Vec<Ghost> {
    let remote = network.hosted().flat_map(|node| network.remote_neighbors(node));
    let mut nodes = Vec::from_iter(remote);
    nodes.sort_by_key(|&node| (network.graph.color(node), node));
    nodes.dedup();
    let slots = network.hosted().len()..;
    slots.zip(nodes).map(|(slot, node)| Ghost { node, rank: network.rank_of(node), slot }).collect()
}

fn describe_hosted(network: &Network, ghosts: &[Ghost]) -> Vec<HostedNode> {
    let graph = network.graph;
    let mut slots: BTreeMap<usize, usize> = network.hosted().zip(0..).collect();
    slots.extend(ghosts.iter().map(|ghost| (ghost.node, ghost.slot)));

    let describe = |node: usize| {
        let as_neighbor = |other: usize| Neighbor {
            slot: slots[&other],
            has_lower_color: graph.color(other) < graph.color(node),
        };
        let neighbors = match graph.neighbors(node) {
            [] => vec![as_neighbor(node)],
            others => others.iter().copied().map(as_neighbor).collect(),
        };
        let destinations = network.remote_neighbors(node).map(|other| network.rank_of(other));
        HostedNode { node, neighbors, destinations: destinations.collect() }
    };
    network.hosted().map(describe).collect()
}

/// Returns the stages, which do not wait for any ghost yet.
fn group_by_color(network: &Network) -> Vec<Stage> {
    let mut slots_by_color = BTreeMap::<usize, Vec<usize>>::new();
    for (slot, node) in network.hosted().enumerate() {
        slots_by_color.entry(network.graph.color(node)).or_default().push(slot);
    }
    let stage = |(color, members)| Stage { color, members, awaited: Vec::new() };
    slots_by_color.into_iter().map(stage).collect()
}

/// Maps each ghost that has a hosted neighbour of a higher colour to the lowest such colour.
fn first_colors_to_need(network: &Network) -> BTreeMap<usize, usize> {
    let mut first_colors = BTreeMap::new();
    for node in network.hosted() {
        let color = network.graph.color(node);
        for ghost in network.remote_neighbors(node) {
            if network.graph.color(ghost) < color {
                let first = first_colors.entry(ghost).or_insert(color);
                *first = color.min(*first);
            }
        }
    }
    first_colors
}
