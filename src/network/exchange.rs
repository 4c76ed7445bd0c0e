//! Communication steps, in which every node publishes one vector to its neighbours.
//!
//! A step first posts a receive for every vector that will come from another rank. It then
//! computes and sends, and waits for a vector only when a node needs it. A step has no barrier and
//! allocates nothing. A vector goes once to each rank that hosts a neighbour of its node.
//!
//! The words *ghost* and *slot* are defined in [`super::schedule`].

use super::schedule::{Ghost, Schedule, Stage};
use super::{Neighborhood, Network, tag, wire};
use crate::linalg::threads;

/// About how many vectors the update of one node reads, which decides whether threads are worthwhile.
const VECTORS_READ_PER_UPDATE: usize = 64;

/// Runs steps on the nodes that this rank hosts.
pub struct Exchange<'a> {
    pub network: &'a Network<'a>,
    schedule: Schedule,
    vectors: Vectors,
}

/// The vectors that a step reads and writes, which all have one length.
struct Vectors {
    length: usize,
    /// The latest vector of each slot.
    published: Vec<Vec<f64>>,
    /// Where each hosted node writes its next vector. After a step it holds the previous one.
    drafts: Vec<Vec<f64>>,
    /// The vector that is being sent or received, as a message.
    bytes: Vec<u8>,
}

impl<'a> Exchange<'a> {
    /// Every node starts as if it had published `length` zeros.
    pub fn new(network: &'a Network<'a>, length: usize) -> Self {
        let schedule = Schedule::new(network);
        let hosted = schedule.hosted.len();
        let vectors = Vectors {
            length,
            published: vec![vec![0.0; length]; hosted + schedule.ghosts.len()],
            drafts: vec![vec![0.0; length]; hosted],
            bytes: Vec::new(),
        };
        Self { network, schedule, vectors }
    }

    /// What the hosted node with this index can see.
    pub fn view(&self, index: usize) -> Neighborhood<'_> {
        Neighborhood::new(index, &self.schedule.hosted[index].neighbors, &self.vectors.published)
    }

    /// What the hosted node with this index published before its current vector.
    pub fn previous(&self, index: usize) -> &[f64] {
        &self.vectors.drafts[index]
    }

    /// Takes one step in which each node sees the new vectors of its lower-coloured neighbours and
    /// the old vectors of the others. `update` writes the node's new vector.
    pub fn in_color_order<N: Send>(
        &mut self,
        nodes: &mut [N],
        update: impl Fn(&mut N, Neighborhood, &mut [f64]) + Sync,
    ) {
        let Self { network, schedule, vectors } = self;
        network.count_hops(|hops| hops.step_in_color_order(network.graph));
        vectors.post_receives(network, &schedule.ghosts);
        for stage in &schedule.stages {
            let is_member =
                |slot: usize| network.graph.color(schedule.hosted[slot].node) == stage.color;
            vectors.wait_for(network, &stage.awaited);
            vectors.compute(schedule, nodes, is_member, &update);
            vectors.publish(network, schedule, stage);
        }
        vectors.wait_for(network, &schedule.awaited_last);
    }

    /// Takes one step in which every node sees only old vectors. `update` writes the node's new
    /// vector.
    pub fn all_at_once<N: Send>(
        &mut self,
        nodes: &mut [N],
        update: impl Fn(&mut N, Neighborhood, &mut [f64]) + Sync,
    ) {
        let Self { network, schedule, vectors } = self;
        network.count_hops(|hops| hops.step_all_at_once(network.graph));
        vectors.post_receives(network, &schedule.ghosts);
        vectors.compute(schedule, nodes, |_| true, &update);
        for stage in &schedule.stages {
            vectors.publish(network, schedule, stage);
        }
        vectors.wait_for(network, &schedule.ghosts);
    }

    /// Lets every node work with what it has already received. Nothing is sent.
    pub fn locally<N: Send>(
        &mut self,
        nodes: &mut [N],
        work: impl Fn(&mut N, Neighborhood) + Sync,
    ) {
        self.vectors.compute(&self.schedule, nodes, |_| true, &|node, view, _| work(node, view));
    }
}

impl Vectors {
    /// Lets the transport receive the ghosts' next vectors while this rank computes.
    fn post_receives(&self, network: &Network, ghosts: &[Ghost]) {
        // A vector travels in its sparse form only if that is shorter than the dense one.
        let max_bytes = wire::dense_size(self.length);
        for ghost in ghosts {
            network.link().post_receive(ghost.rank, tag::of_node(ghost.node), max_bytes);
        }
    }

    /// Completes the posted receives of these ghosts, and makes their new vectors visible.
    fn wait_for(&mut self, network: &Network, ghosts: &[Ghost]) {
        for ghost in ghosts {
            network.link().receive(ghost.rank, tag::of_node(ghost.node), &mut self.bytes);
            wire::decode(&self.bytes, &mut self.published[ghost.slot]);
        }
    }

    /// Runs `update` on each hosted node whose slot `is_chosen`, to write that node's draft.
    fn compute<N: Send>(
        &mut self,
        schedule: &Schedule,
        nodes: &mut [N],
        is_chosen: impl Fn(usize) -> bool + Sync,
        update: &(impl Fn(&mut N, Neighborhood, &mut [f64]) + Sync),
    ) {
        let count = (0..nodes.len()).filter(|&slot| is_chosen(slot)).count();
        // A node that computes alone is not shared out, so that its own kernels get the threads.
        let work = if count > 1 { VECTORS_READ_PER_UPDATE * count * self.length } else { 0 };
        let published = &self.published;
        let all = nodes.iter_mut().zip(&mut self.drafts).enumerate();
        let chosen = all.filter(|(slot, _)| is_chosen(*slot));
        threads::for_each(work, chosen, |(slot, (node, draft))| {
            let view = Neighborhood::new(slot, &schedule.hosted[slot].neighbors, published);
            update(node, view, draft);
        });
    }

    /// Makes the drafts of a stage's nodes visible on this rank, and starts sending them to others.
    fn publish(&mut self, network: &Network, schedule: &Schedule, stage: &Stage) {
        for &slot in &stage.members {
            std::mem::swap(&mut self.drafts[slot], &mut self.published[slot]);
            let vector = &self.published[slot];
            let sender = &schedule.hosted[slot];
            network.count_messages(network.graph.neighbors(sender.node).len(), wire::size(vector));
            if !sender.destinations.is_empty() {
                wire::encode(vector, &mut self.bytes);
            }
            for &rank in &sender.destinations {
                network.link().send(rank, tag::of_node(sender.node), &self.bytes);
            }
        }
    }
}
