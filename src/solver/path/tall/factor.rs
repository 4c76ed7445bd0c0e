//! The compressed problem, and what its answers prove of the user's.
//!
//! Let mⱼ be the columns of M = [A b]. Each entry of RᵀR differs from mᵢᵀmⱼ by at most γ‖mᵢ‖₂‖mⱼ‖₂, where γ
//! covers the rounding in the pass and the measured error of the factor. Let S be the [`size_of_terms`] in
//! the residual r = b − Ax. Then the compressed problem gives each aⱼᵀr to within γ‖aⱼ‖₂S, and gives ‖r‖₂²
//! and bᵀr to within γS².

use faer::MatMut;

use super::{PRODUCT_ROUNDING, size_of_terms};
use crate::graph::Model;
use crate::linalg::add_product;
use crate::linalg::vector::{divide, dot, scale, worst};
use crate::network::{Network, Route, World};
use crate::operator::{Dense, Operator, Region};
use crate::problem::{Distributed, Instance, Partition, Tiling};
use crate::solver::history::Ending;
use crate::solver::path::dual::{Answer, Rounding};

/// The errors in the objective and in its lower bound add up to at most this many times γS².
const OBJECTIVE_ERRORS: f64 = 3.0;
/// A correlation has its own error, and as much again where y is made orthogonal to the free columns.
const CORRELATION_ERRORS: f64 = 2.0;

/// The factor R of a Gram matrix.
pub struct Factor {
    /// The columns of R. The last stands for b.
    columns: Dense<'static>,
    /// The number of rows of R that are not zero. They come first.
    rank: usize,
    /// The norms ‖mⱼ‖₂.
    norms: Vec<f64>,
    /// The relative error γ.
    rounding: f64,
}

impl Factor {
    /// Factors a Gram matrix, whose rounding errors are relative to these `norms`. Returns `None` if it
    /// is zero.
    pub(super) fn new(mut gram: Vec<f64>, norms: Vec<f64>) -> Option<Self> {
        let size = norms.len();
        // A column of zeros stays as it is.
        let divisors = Vec::from_iter(norms.iter().map(|&norm| norm.max(f64::MIN_POSITIVE)));
        for (column, divisor) in gram.chunks_mut(size).zip(&divisors) {
            divide(&divisors, column);
            scale(divisor.recip(), column);
        }
        let mut columns = Dense::zeros(size, size);
        let rank = pivoted_cholesky(&gram, &mut columns);

        let difference = MatMut::from_column_major_slice_mut(&mut gram, size, size);
        add_product(difference, -1.0, columns.view().transpose(), columns.view());
        let error = gram.iter().map(|entry| entry.abs()).fold(0.0, worst);
        for (j, &norm) in norms.iter().enumerate() {
            scale(norm, columns.column_mut(j));
        }
        let rounding = PRODUCT_ROUNDING + error;
        (rank > 0 && rounding.is_finite()).then_some(Self { columns, rank, norms, rounding })
    }

    /// Runs `task` on the compressed form of `whole`, which has the same columns, penalty and centring.
    /// No function on that instance sends a message.
    pub fn with_instance<T>(&self, whole: Instance, task: impl FnOnce(Instance) -> T) -> T {
        let n = whole.a.tiling.n;
        let graph = Model::Ring { nodes: 1 }.build(0).expect("one node makes a graph");
        let network = Network::new(&World::alone(), &graph, Route::Collectives);
        let tiling = Tiling::new(Partition::Row, [self.rank].into_iter(), n);
        let block = self.columns.region(&Region { rows: 0..self.rank, columns: 0..n });
        let mut a = Distributed::of_one_block(&block, &tiling, &network);
        a.storage.allowance.keep_y_a_residual();
        let b = &self.columns.column(n)[..self.rank];
        let result = task(Instance { a: &a, b, ..whole });
        whole.a.tiles[0].block.count_arithmetic(a.tiles[0].block.flops() as usize / 2);
        result
    }

    /// A bound on the error in the dual norm of Aᵀ(b − Ax), for an x of the `compressed` problem.
    pub fn dual_norm_error(&self, compressed: Instance, x: &[f64]) -> f64 {
        let norms = compressed.penalty.norm().dual_norm(0, &self.norms[..x.len()]);
        let error = CORRELATION_ERRORS * self.rounding * size_of_terms(&self.norms, x);
        error * worst(norms.penalised, norms.free)
    }

    /// The answer to the user's problem that has the x of an ending of the `compressed` one, at this λ.
    pub fn answer(&self, compressed: Instance, ending: &Ending, tol: f64) -> Answer {
        let x = &ending.best.pair.x;
        let lambda = compressed.fit.lambda().expect("a path has the fit of the Lasso");
        let rounding = Rounding {
            dual_norm: self.dual_norm_error(compressed, x) / lambda,
            objective: OBJECTIVE_ERRORS * self.rounding * size_of_terms(&self.norms, x).powi(2),
        };
        Answer::by_residual(compressed, compressed.to_given(x), ending, rounding, tol)
    }
}

/// Fills `factor` with the Cholesky factor of a matrix whose diagonal is at most 1, taking the largest
/// pivot first. It ends once only rounding error is left, and returns the number of rows that it has made.
fn pivoted_cholesky(gram: &[f64], factor: &mut Dense) -> usize {
    let (size, _) = factor.shape();
    let mut diagonal = Vec::from_iter(gram.iter().step_by(size + 1).copied());
    let mut remaining = Vec::from_iter(0..size);
    for row in 0..size {
        remaining.sort_by(|&i, &j| diagonal[i].total_cmp(&diagonal[j]));
        let Some(pivot) = remaining.pop_if(|&mut j| diagonal[j] > PRODUCT_ROUNDING) else {
            return row;
        };
        let root = diagonal[pivot].sqrt();
        factor.column_mut(pivot)[row] = root;
        for &j in &remaining {
            let known = dot(&factor.column(pivot)[..row], &factor.column(j)[..row]);
            let entry = (gram[pivot * size + j] - known) / root;
            factor.column_mut(j)[row] = entry;
            diagonal[j] -= entry * entry;
        }
    }
    size
}
