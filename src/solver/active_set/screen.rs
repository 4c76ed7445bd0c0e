//! Pricing that reads only some of the columns.
//!
//! y changes little from one pass to the next, above all along a path. A node therefore keeps its last few
//! full passes, the *anchors*, and writes the new y as a combination of their y plus a *remainder* r. The
//! same combination of their correlations predicts that of each column a to within ‖a‖₂‖r‖₂. A column is
//! *doubtful* unless that shows it to be too far inside its bound to be listed. Only the doubtful columns
//! and the members of the working set are read.
//!
//! The root thus gets the very numbers that a full pass would give it. So a snapshot needs no anchors.

use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::operator::Block;
use crate::penalty::Weights;
use crate::problem::Distributed;

/// The number of anchors that are kept. More predict hardly any better.
const ANCHORS: usize = 3;
/// A full pass is made if more than this share of the columns are doubtful. It gives a new anchor.
const MOST_DOUBTFUL: f64 = 0.25;
/// A block is screened only if it has at least this many columns, and this many entries in each.
/// Otherwise the predictions would cost about as much as a pass.
const LEAST_SIDE: usize = 128;
/// An anchor is not used if less than this share of its y is independent of the later anchors' y.
const LEAST_INDEPENDENT_SHARE: f64 = 1e-6;
/// The norms of the columns take a pass. It is made only once the prediction for a typical column is good
/// to this share of a typical weight.
const PROMISING_ERROR: f64 = 0.3;
/// The typical norm is that of a sample of this many columns.
const SAMPLE: usize = 8;

/// The anchors of one node.
#[derive(Default)]
pub struct Screen {
    /// The latest comes first.
    anchors: Vec<Anchor>,
    /// The norm of each of the node's columns. It is empty until a prediction is promising.
    column_norms: Vec<f64>,
}

struct Anchor {
    y: Vec<f64>,
    correlations: Vec<f64>,
}

/// The columns whose correlations must be exact.
pub struct Wanted<'w> {
    /// The column of A at which the node's block begins.
    pub first: usize,
    /// The members of the working set, as columns of A.
    pub members: &'w [usize],
    pub weights: &'w Weights,
    /// Any other column is wanted if its correlation reaches this share of its weight.
    pub floor: f64,
}

/// A combination of the anchors' y that is near a new y.
struct Combination {
    /// The multiple of each anchor.
    multiples: Vec<f64>,
    /// The most by which it can mispredict the correlation of a column of unit norm.
    error: f64,
}

impl Screen {
    /// A screen for a hosted node, if it can gain by one. Its block must have all the rows, or else it
    /// would know only a term of each correlation.
    pub fn for_node(a: &Distributed, index: usize) -> Option<Self> {
        let block = &a.tiles[index].block;
        let is_large =
            block.columns() >= LEAST_SIDE && block.stored() >= LEAST_SIDE * block.columns();
        (a.tiling.grid().rows == 1 && is_large && block.has_contiguous_columns())
            .then(Self::default)
    }

    /// The correlations of the block's columns with y. Those that are not wanted may be predictions,
    /// which are then below the floor as well.
    pub fn correlations(&mut self, block: &Block, y: &[f64], wanted: &Wanted) -> Vec<f64> {
        self.predict_and_complete(block, y, wanted).unwrap_or_else(|| self.full_pass(block, y))
    }

    fn full_pass(&mut self, block: &Block, y: &[f64]) -> Vec<f64> {
        let mut correlations = vec![0.0; block.columns()];
        block.transposed_times(y, &mut correlations);
        self.anchors.truncate(ANCHORS - 1);
        self.anchors.insert(0, Anchor { y: y.to_vec(), correlations: correlations.clone() });
        correlations
    }

    /// Predicts the correlations, and computes those of the members and the doubtful columns. It returns
    /// `None` if a full pass is better.
    fn predict_and_complete(
        &mut self,
        block: &Block,
        y: &[f64],
        wanted: &Wanted,
    ) -> Option<Vec<f64>> {
        let Combination { multiples, error } = self.combination_near(y)?;
        if self.column_norms.is_empty() {
            let is_promising = typical_norm(block) * error < PROMISING_ERROR * wanted.weights.unit;
            if !is_promising {
                return None;
            }
            self.column_norms =
                block.squared_column_norms(None).into_iter().map(f64::sqrt).collect();
        }
        let mut correlations = vec![0.0; block.columns()];
        for (anchor, &multiple) in self.anchors.iter().zip(&multiples) {
            axpy(multiple, &anchor.correlations, &mut correlations);
        }
        let chosen = self.columns_to_read(&correlations, error, wanted)?;
        let mut exact = vec![0.0; chosen.len()];
        block.column_dots(Some(&chosen), y, &mut exact);
        for (&j, correlation) in chosen.iter().zip(exact) {
            correlations[j] = correlation;
        }
        Some(correlations)
    }

    /// The least-squares fit of y by the anchors, if there are any, found by Gram-Schmidt.
    fn combination_near(&self, y: &[f64]) -> Option<Combination> {
        let count = self.anchors.len();
        if count == 0 {
            return None;
        }
        let mut basis: Vec<Direction> = Vec::new();
        for (k, anchor) in self.anchors.iter().enumerate() {
            let mut direction = Direction { vector: anchor.y.clone(), multiples: vec![0.0; count] };
            direction.multiples[k] = 1.0;
            basis.iter().for_each(|unit| direction.subtract_component_along(unit));
            let length = norm(&direction.vector);
            if length > LEAST_INDEPENDENT_SHARE * norm(&anchor.y) {
                scale(length.recip(), &mut direction.vector);
                scale(length.recip(), &mut direction.multiples);
                basis.push(direction);
            }
        }
        let mut multiples = vec![0.0; count];
        basis.iter().for_each(|unit| axpy(dot(&unit.vector, y), &unit.multiples, &mut multiples));

        // The remainder is computed from the anchors themselves, so the fit need not be accurate.
        let mut remainder = y.to_vec();
        let mut size_of_terms = norm(y);
        for (anchor, &multiple) in self.anchors.iter().zip(&multiples) {
            axpy(-multiple, &anchor.y, &mut remainder);
            size_of_terms += multiple.abs() * norm(&anchor.y);
        }
        let rounding = y.len() as f64 * f64::EPSILON * size_of_terms;
        Some(Combination { multiples, error: norm(&remainder) + rounding })
    }

    /// The members and the doubtful columns, unless too many are doubtful.
    fn columns_to_read(
        &self,
        predicted: &[f64],
        error: f64,
        wanted: &Wanted,
    ) -> Option<Vec<usize>> {
        let is_surely_below_floor = |j: usize| {
            let bound = wanted.weights.bound(wanted.first + j);
            predicted[j].abs() + error * self.column_norms[j] < wanted.floor * bound.weight
        };
        let columns = 0..predicted.len();
        let mut is_member = vec![false; columns.len()];
        let own_members =
            wanted.members.iter().filter_map(|column| column.checked_sub(wanted.first));
        let mut member_count = 0;
        for j in own_members.filter(|j| columns.contains(j)) {
            is_member[j] = true;
            member_count += 1;
        }
        let chosen = Vec::from_iter(columns.filter(|&j| is_member[j] || !is_surely_below_floor(j)));
        let doubtful = chosen.len().saturating_sub(member_count);
        (doubtful as f64 <= MOST_DOUBTFUL * predicted.len() as f64).then_some(chosen)
    }
}

/// The mean norm of a sample of the block's columns.
fn typical_norm(block: &Block) -> f64 {
    let sample = Vec::from_iter((0..SAMPLE).map(|k| k * block.columns() / SAMPLE));
    let mut sum = 0.0;
    block.with_dense_columns(&sample, |_, column| sum += norm(column));
    sum / SAMPLE as f64
}

/// A combination of the anchors' y, and its multiple of each.
struct Direction {
    vector: Vec<f64>,
    multiples: Vec<f64>,
}

impl Direction {
    fn subtract_component_along(&mut self, unit: &Self) {
        let component = dot(&unit.vector, &self.vector);
        axpy(-component, &unit.vector, &mut self.vector);
        axpy(-component, &unit.multiples, &mut self.multiples);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::penalty::Sign;
    use crate::testing::{Storage, gaussian, gaussian_vector, operator, seeded};

    #[test]
    fn wanted_correlations_are_those_of_a_full_pass_and_most_columns_go_unread() {
        const STEPS: usize = 40;
        let rng = &mut seeded(1);
        let a = operator(&gaussian(rng, 130, 400), Storage::Dense);
        let block = Block::new(&*a);
        let weights = (0..400).map(|j| [1.0, 0.7, 2.0][j % 3] * f64::from(j != 9));
        let weights = Weights::new(Some(weights.collect()), Sign::Any);
        let wanted = Wanted { first: 0, members: &[5, 399], weights: &weights, floor: 0.9 };
        let mut screen = Screen::default();
        let mut y = gaussian_vector(rng, 130) * 0.025;
        let drift = gaussian_vector(rng, 130) * 5e-4;
        for _ in 0..STEPS {
            y += &drift + gaussian_vector(rng, 130) * 2e-4;
            let mut exact = vec![0.0; 400];
            a.adjoint(y.as_slice(), &mut exact).unwrap();
            let found = screen.correlations(&block, y.as_slice(), &wanted);
            for j in 0..400 {
                let largest = exact[j].abs().max(found[j].abs());
                let is_wanted =
                    wanted.members.contains(&j) || largest >= 0.9 * weights.bound(j).weight;
                assert!(!is_wanted || found[j] == exact[j], "column {j}");
            }
        }
        assert!(block.entries_read() < (STEPS * block.stored() / 3) as u64);
    }
}
