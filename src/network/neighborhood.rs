//! What a node can see during a step, and the sums that it forms over its neighbours.
//!
//! The comments write x_p for the vector of this node p, and x_j for that of its neighbour j.

use super::schedule::Neighbor;
use crate::linalg::combine;
use crate::linalg::vector::squared_distance;

/// A node's own published vector, and the latest vector of each of its neighbours.
#[derive(Clone, Copy)]
pub struct Neighborhood<'a> {
    /// The vector that this node published last.
    pub own: &'a [f64],
    neighbors: &'a [Neighbor],
    published: &'a [Vec<f64>],
}

impl<'a> Neighborhood<'a> {
    /// The view of the node in `slot`, where `published` has the vector of every slot.
    pub(super) fn new(slot: usize, neighbors: &'a [Neighbor], published: &'a [Vec<f64>]) -> Self {
        Self { own: &published[slot], neighbors, published }
    }

    /// The number of neighbours, D_p. The only node of a graph counts as its own neighbour, which
    /// turns each method into a proximal iteration.
    pub fn degree(self) -> f64 {
        self.neighbors.len() as f64
    }

    /// The number of neighbours with lower colours.
    pub fn lower_degree(self) -> f64 {
        self.neighbors.iter().filter(|neighbor| neighbor.has_lower_color).count() as f64
    }

    /// Adds `own·x_p + each·Σ_j x_j` to `out`. The neighbours are taken in order of their numbers.
    pub fn add_to(self, out: &mut [f64], own: f64, each: f64) {
        self.add_by_color(out, own, [each; 2]);
    }

    /// Adds `own·x_p + Σ_j c_j·x_j` to `out`, where c_j is `lower` for a neighbour of a lower
    /// colour and `higher` for any other.
    pub fn add_by_color(self, out: &mut [f64], own: f64, [lower, higher]: [f64; 2]) {
        let neighbor_terms = self.neighbors.iter().map(|neighbor| {
            let factor = if neighbor.has_lower_color { lower } else { higher };
            (factor, self.vector_of(neighbor))
        });
        let terms = std::iter::once((own, self.own)).chain(neighbor_terms);
        combine(terms.filter(|&(factor, _)| factor != 0.0), out);
    }

    /// Adds `scale·Σ_j (x_p − x_j)` to `out`.
    pub fn add_disagreement(self, out: &mut [f64], scale: f64) {
        self.add_to(out, scale * self.degree(), -scale);
    }

    /// Returns `Σ_j ‖x_p − x_j‖₂²`.
    pub fn squared_disagreement(self) -> f64 {
        let vectors = self.neighbors.iter().map(|neighbor| self.vector_of(neighbor));
        vectors.map(|vector| squared_distance(self.own, vector)).sum()
    }

    fn vector_of(self, neighbor: &Neighbor) -> &'a [f64] {
        &self.published[neighbor.slot]
    }
}
