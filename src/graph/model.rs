//! Families of graphs, among them the paper's seven networks.

use std::collections::BTreeSet;
use std::fmt;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Graph, MAX_NODES, check_size};
use crate::error::{Result, refuse};

/// The paper's networks are numbered from 1 to this.
pub const PAPER_NETWORKS: usize = 7;

/// The search for a connected draw gives up after about this many pairs of nodes in all, but makes
/// a number of draws between the two limits below.
const MAX_PAIRS_DRAWN: usize = 100_000_000;
const MIN_DRAWS: usize = 3;
const MAX_DRAWS: usize = 100_000;

/// A family of graphs, with the parameters that choose a member or the odds of a random one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Model {
    /// A rectangular grid, whose nodes are numbered row by row.
    Lattice { rows: usize, columns: usize },
    /// Each node is joined to the next, and the last to the first.
    Ring { nodes: usize },
    /// Every pair of nodes is joined.
    Complete { nodes: usize },
    /// Each pair is joined with this probability.
    ErdosRenyi { nodes: usize, probability: f64 },
    /// A ring in which each node joins the next `reach`, and then each edge is rewired with this
    /// probability. `reach` is the paper's parameter n. If n were a degree instead, the paper's
    /// network with n = 2 would almost never be connected.
    WattsStrogatz { nodes: usize, reach: usize, probability: f64 },
    /// Each new node joins one earlier node, chosen in proportion to its degree.
    BarabasiAlbert { nodes: usize },
    /// The nodes are random points of the unit square, and those closer than `radius` are joined.
    Geometric { nodes: usize, radius: f64 },
}

impl Model {
    /// The ways to write a model, for messages to the user.
    pub const SYNTAX: &str = "lattice:RxC, lattice:P, ring:P, complete:P, erdos-renyi:P[:prob], \
        watts-strogatz:P[:reach:prob], barabasi-albert:P or geometric:P[:radius]";

    /// The lattice of `nodes` nodes that is closest to a square.
    pub fn square_lattice(nodes: usize) -> Self {
        // Too large a lattice is refused whatever its shape, so the search can stop at that size.
        let max_rows = nodes.min(MAX_NODES).isqrt();
        let rows = (1..=max_rows).rev().find(|&rows| nodes.is_multiple_of(rows)).unwrap_or(1);
        Self::Lattice { rows, columns: nodes / rows }
    }

    /// Network `number` of the paper's table of network models.
    pub fn paper(number: usize, nodes: usize) -> Self {
        match number {
            1 => Self::ErdosRenyi { nodes, probability: 0.25 },
            2 => Self::ErdosRenyi { nodes, probability: 0.75 },
            3 => Self::WattsStrogatz { nodes, reach: 4, probability: 0.6 },
            4 => Self::WattsStrogatz { nodes, reach: 2, probability: 0.8 },
            5 => Self::BarabasiAlbert { nodes },
            6 => Self::Geometric { nodes, radius: 0.75 },
            7 => Self::square_lattice(nodes),
            _ => panic!("the paper has no network {number}"),
        }
    }

    /// Reads a model in the form of [`Model::SYNTAX`]. A parameter that is left out takes its value
    /// from the paper's first network of that family.
    pub fn parse(text: &str) -> Option<Self> {
        let count = |word: &str| word.parse::<usize>().ok();
        let up_to = |word: &str, max: f64| word.parse().ok().filter(|x| (0.0..=max).contains(x));
        let model = match text.split(':').collect::<Vec<_>>()[..] {
            ["lattice", size] => match size.split_once('x') {
                Some((rows, columns)) => {
                    Self::Lattice { rows: count(rows)?, columns: count(columns)? }
                }
                None => Self::square_lattice(count(size)?),
            },
            ["ring", nodes] => Self::Ring { nodes: count(nodes)? },
            ["complete", nodes] => Self::Complete { nodes: count(nodes)? },
            ["erdos-renyi", nodes] => Self::paper(1, count(nodes)?),
            ["erdos-renyi", nodes, p] => {
                Self::ErdosRenyi { nodes: count(nodes)?, probability: up_to(p, 1.0)? }
            }
            ["watts-strogatz", nodes] => Self::paper(3, count(nodes)?),
            ["watts-strogatz", nodes, reach, p] => Self::WattsStrogatz {
                nodes: count(nodes)?,
                reach: count(reach)?,
                probability: up_to(p, 1.0)?,
            },
            ["barabasi-albert", nodes] => Self::paper(5, count(nodes)?),
            ["geometric", nodes] => Self::paper(6, count(nodes)?),
            ["geometric", nodes, radius] => {
                Self::Geometric { nodes: count(nodes)?, radius: up_to(radius, f64::MAX)? }
            }
            _ => return None,
        };
        Some(model)
    }

    pub fn nodes(self) -> usize {
        match self {
            Self::Lattice { rows, columns } => rows.saturating_mul(columns),
            Self::Ring { nodes }
            | Self::Complete { nodes }
            | Self::ErdosRenyi { nodes, .. }
            | Self::WattsStrogatz { nodes, .. }
            | Self::BarabasiAlbert { nodes }
            | Self::Geometric { nodes, .. } => nodes,
        }
    }

    /// The mean number of edges in a draw.
    #[cfg(feature = "cli")]
    pub fn expected_edges(self) -> f64 {
        let nodes = self.nodes() as f64;
        let pairs = nodes * (nodes - 1.0) / 2.0;
        match self {
            Self::Lattice { rows, columns } => 2.0 * nodes - rows as f64 - columns as f64,
            Self::Ring { .. } | Self::BarabasiAlbert { .. } => nodes,
            Self::Complete { .. } => pairs,
            Self::ErdosRenyi { probability, .. } => probability * pairs,
            Self::WattsStrogatz { reach, .. } => pairs.min(nodes * reach as f64),
            Self::Geometric { radius, .. } => {
                // Two random points of the unit square are within r ≤ 1 of each other with the
                // probability πr² − 8r³/3 + r⁴/2. At r = 1 that is 0.97, which serves beyond it too.
                let r = radius.min(1.0);
                pairs * r * r * (std::f64::consts::PI - 8.0 / 3.0 * r + r * r / 2.0)
            }
        }
    }

    /// Estimates the peak memory of [`Model::build`], which is zero if that will refuse the size.
    #[cfg(feature = "cli")]
    pub fn bytes(self) -> f64 {
        check_size(self.nodes()).map_or(0.0, |()| Graph::bytes(self.expected_edges()))
    }

    /// Draws graphs from the seed, and returns the first that is connected.
    pub fn build(self, seed: u64) -> Result<Graph> {
        let nodes = self.nodes();
        check_size(nodes)?;
        let draws = (MAX_PAIRS_DRAWN / (nodes * nodes)).clamp(MIN_DRAWS, MAX_DRAWS);
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        match (0..draws).find_map(|_| Graph::new(nodes, &self.draw(&mut rng)).ok()) {
            Some(graph) => Ok(graph),
            None => refuse!("none of {draws} draws of {self} was connected; choose a denser model"),
        }
    }

    /// Draws the edges of one graph, which may repeat or leave it disconnected.
    fn draw(self, rng: &mut impl Rng) -> Vec<Edge> {
        let nodes = self.nodes();
        match self {
            Self::Lattice { columns, .. } => lattice(nodes, columns),
            Self::Ring { .. } => ring(nodes, 1),
            Self::Complete { .. } => all_pairs(nodes).collect(),
            Self::ErdosRenyi { probability, .. } => erdos_renyi(nodes, probability, rng),
            Self::WattsStrogatz { reach, probability, .. } => {
                watts_strogatz(nodes, reach, probability, rng)
            }
            Self::BarabasiAlbert { .. } => barabasi_albert(nodes, rng),
            Self::Geometric { radius, .. } => geometric(nodes, radius, rng),
        }
    }
}

/// The two nodes that an edge joins.
type Edge = [usize; 2];

fn all_pairs(nodes: usize) -> impl Iterator<Item = Edge> {
    (0..nodes).flat_map(|v| (0..v).map(move |u| [u, v]))
}

fn lattice(nodes: usize, columns: usize) -> Vec<Edge> {
    let horizontal = (0..nodes).filter(|v| v % columns > 0).map(|v| [v - 1, v]);
    let vertical = (columns..nodes).map(|v| [v - columns, v]);
    horizontal.chain(vertical).collect()
}

/// Joins each node to the `reach` nearest on either side. The edges are distinct and sorted.
fn ring(nodes: usize, reach: usize) -> Vec<Edge> {
    let mut edges = BTreeSet::new();
    for offset in 1..=reach.min(nodes / 2) {
        for u in 0..nodes {
            let v = (u + offset) % nodes;
            edges.insert([u.min(v), u.max(v)]);
        }
    }
    Vec::from_iter(edges)
}

fn erdos_renyi(nodes: usize, probability: f64, rng: &mut impl Rng) -> Vec<Edge> {
    let mut edges = Vec::new();
    for pair in all_pairs(nodes) {
        if rng.random_bool(probability) {
            edges.push(pair);
        }
    }
    edges
}

fn watts_strogatz(nodes: usize, reach: usize, probability: f64, rng: &mut impl Rng) -> Vec<Edge> {
    let mut edges = ring(nodes, reach);
    for edge in &mut edges {
        if rng.random_bool(probability) {
            let kept_end = edge[rng.random_range(0..2)];
            let new_end = rng.random_range(0..nodes);
            *edge = [kept_end, new_end];
        }
    }
    edges
}

fn barabasi_albert(nodes: usize, rng: &mut impl Rng) -> Vec<Edge> {
    let mut edges: Vec<Edge> = Vec::new();
    for new in 1..nodes {
        // A node occurs among the ends of the edges as often as its degree says.
        let ends = edges.as_flattened();
        let old = if ends.is_empty() { 0 } else { ends[rng.random_range(0..ends.len())] };
        edges.push([old, new]);
    }
    edges
}

fn geometric(nodes: usize, radius: f64, rng: &mut impl Rng) -> Vec<Edge> {
    struct Point {
        x: f64,
        y: f64,
    }
    let points: Vec<_> = (0..nodes).map(|_| Point { x: rng.random(), y: rng.random() }).collect();
    let distance = |p: &Point, q: &Point| (p.x - q.x).hypot(p.y - q.y);
    all_pairs(nodes).filter(|&[u, v]| distance(&points[u], &points[v]) < radius).collect()
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Lattice { rows, columns } => write!(f, "lattice:{rows}x{columns}"),
            Self::Ring { nodes } => write!(f, "ring:{nodes}"),
            Self::Complete { nodes } => write!(f, "complete:{nodes}"),
            Self::ErdosRenyi { nodes, probability } => {
                write!(f, "erdos-renyi:{nodes}:{probability}")
            }
            Self::WattsStrogatz { nodes, reach, probability } => {
                write!(f, "watts-strogatz:{nodes}:{reach}:{probability}")
            }
            Self::BarabasiAlbert { nodes } => write!(f, "barabasi-albert:{nodes}"),
            Self::Geometric { nodes, radius } => write!(f, "geometric:{nodes}:{radius}"),
        }
    }
}
