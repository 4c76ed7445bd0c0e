//! Small problems for tests, and a check of answers that shares no code with the solver.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::graph::Model;
use crate::linalg::Block;
use crate::network::{Network, World};
use crate::problem::{Form, Partition, Piece, Problem, Tile, Tiling, assemble};
use crate::solve::{Outcome, Settings, solve};

pub const PARTITIONS: [Partition; 2] = [Partition::Row, Partition::Column];

pub fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn gaussian(rng: &mut impl Rng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

pub fn gaussian_vector(rng: &mut impl Rng, length: usize) -> DVector<f64> {
    DVector::from_fn(length, |_, _| rng.sample(StandardNormal))
}

pub fn sparse_vector(rng: &mut impl Rng, length: usize, nonzeros: usize) -> DVector<f64> {
    let mut x = DVector::zeros(length);
    for j in rand::seq::index::sample(rng, length, nonzeros.min(length)) {
        x[j] = rng.sample(StandardNormal);
    }
    x
}

fn tiles(a: &DMatrix<f64>, tiling: Tiling, sparse: bool) -> Vec<Tile> {
    let supply = |sink: &mut dyn FnMut(Piece)| {
        let places = (0..a.nrows()).flat_map(|i| (0..a.ncols()).map(move |j| (i, j)));
        places
            .filter(|&place| a[place] != 0.0)
            .for_each(|(i, j)| sink(Piece::Entry(i, j, a[(i, j)])));
        Ok::<_, ()>(())
    };
    assemble(tiling, 0..tiling.nodes, sparse, supply).unwrap()
}

pub fn block(a: &DMatrix<f64>, sparse: bool) -> Block {
    tiles(a, Tiling { m: a.nrows(), n: a.ncols(), partition: Partition::Row, nodes: 1 }, sparse)
        .remove(0)
        .block
}

/// The bytes, cut short or with one of them changed, dropped or added.
pub fn damage(rng: &mut impl Rng, bytes: &[u8]) -> Vec<u8> {
    let (mut bytes, place) = (bytes.to_vec(), rng.random_range(0..bytes.len()));
    let byte =
        if rng.random() { rng.random() } else { b"019 ,;\n\"-\xff"[rng.random_range(0..10)] };
    match rng.random_range(0..5) {
        0 => bytes.truncate(place),
        1 => drop(bytes.remove(place)),
        2 => bytes.insert(place, byte),
        _ => bytes[place] = byte,
    }
    bytes
}

/// Fails unless the vectors agree to `tol`, relative to the larger of ‖expected‖ and 1.
#[track_caller]
pub fn assert_close(actual: &[f64], expected: &[f64], tol: f64) {
    let (actual, expected) =
        (DVector::from_column_slice(actual), DVector::from_column_slice(expected));
    let error = (&actual - &expected).norm() / expected.norm().max(1.0);
    assert!(error <= tol, "the error is {error:e}, over {tol:e}");
}

#[derive(Clone)]
pub struct System {
    pub a: DMatrix<f64>,
    pub b: DVector<f64>,
    pub x: DVector<f64>,
    /// Whether the solver gets A in sparse form.
    pub sparse: bool,
    pub weights: Option<DVector<f64>>,
    pub nonnegative: bool,
    pub sigma: f64,
}

impl System {
    pub fn planted(a: DMatrix<f64>, x: DVector<f64>) -> Self {
        Self { b: &a * &x, a, x, sparse: false, weights: None, nonnegative: false, sigma: 0.0 }
    }

    /// Sparse enough that the planted x is the solution.
    pub fn easy(seed: u64) -> Self {
        let rng = &mut seeded(seed);
        Self::planted(gaussian(rng, 22, 47), sparse_vector(rng, 47, 3))
    }

    pub fn problem(&self, partition: Partition, nodes: usize) -> Problem {
        let (m, n) = self.a.shape();
        let tiling = Tiling { m, n, partition, nodes };
        let mut problem = Problem::new(
            tiling,
            0..nodes,
            tiles(&self.a, tiling, self.sparse),
            self.b.as_slice().into(),
        );
        problem.form = Form::new(
            self.weights.as_ref().map(|weights| weights.as_slice().into()),
            self.nonnegative,
            self.sigma,
        );
        problem.reference = Some(self.x.as_slice().into());
        problem
    }

    pub fn solve(&self, partition: Partition, model: &str, settings: &Settings) -> Outcome {
        let graph = Model::parse(model).unwrap().build(1).unwrap();
        let problem = self.problem(partition, graph.nodes());
        solve(problem, &Network::new(&World::alone(), &graph), settings)
    }

    pub fn residual(&self, x: &[f64]) -> f64 {
        (&self.a * DVector::from_column_slice(x) - &self.b).norm()
            / self.b.norm().max(f64::MIN_POSITIVE)
    }

    /// Whether x is feasible, y is dual feasible and their objectives meet, all within `tol`.
    pub fn is_proved_by(&self, outcome: &Outcome, tol: f64) -> bool {
        let (x, y) = (
            DVector::from_column_slice(&outcome.pair.x),
            DVector::from_column_slice(&outcome.pair.y),
        );
        let weights = self.weights.clone().unwrap_or_else(|| DVector::repeat(x.len(), 1.0));
        let (objective, bound) = (weights.dot(&x.abs()), self.b.dot(&y) - self.sigma * y.norm());
        let holds = |(j, z): (usize, &f64)| {
            let slack = if weights[j] > 0.0 {
                1e-9 * weights[j]
            } else {
                tol * self.a.column(j).norm() * y.norm()
            };
            (if self.nonnegative { *z } else { z.abs() }) <= weights[j] + slack
        };
        (&self.a * &x - &self.b).norm() <= self.sigma + 1.001 * tol * self.b.norm()
            && x.iter().all(|&x| x >= 0.0 || !self.nonnegative)
            && self.a.tr_mul(&y).iter().enumerate().all(holds)
            && (objective - bound).abs() <= 1.001 * tol * objective
    }
}
