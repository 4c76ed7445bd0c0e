//! Seeded problems with a planted answer, among them the paper's five scenarios.

use std::convert::Infallible;
use std::f64::consts::PI;

use faer::MatRef;
use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{
    Embedding, Form, HostedProblem, Partition, Piece, RightHandSide, Storage, Tiling, assemble,
};

/// The paper's scenarios are numbered from 1 to this.
pub const SCENARIOS: usize = 5;

/// The size of the paper's networks for a scenario.
pub fn paper_nodes(scenario: usize, partition: Partition) -> usize {
    match (scenario, partition) {
        (3 | 5, Partition::Row) => 64,
        (3 | 5, Partition::Column) => 8,
        (_, Partition::Row) => 50,
        (_, Partition::Column) => 10,
    }
}

/// A matrix that is produced a row at a time, and an x for which b = Ax.
pub struct Planted {
    pub m: usize,
    pub x: Vec<f64>,
    matrix: Matrix,
}

enum Matrix {
    /// Independent normal entries. Each row has its own random stream.
    Gaussian { deviation: f64, seed: u64 },
    /// Column i holds row i of A.
    Transposed(DMatrix<f64>),
    /// [C I], with C the orthonormal inverse DCT-II.
    CosinesAndSpikes,
    /// These rows of C.
    CosineSamples(Vec<usize>),
}

impl Planted {
    pub fn scenario(number: usize, seed: u64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        match number {
            1 => Self::gaussian(500, 2000, 50, 500_f64.powf(-0.25), seed),
            2 => {
                let (m, n) = (600, 2560);
                let x = sparse(rng, n, 20, |rng| if rng.random() { 1.0 } else { -1.0 });
                let gaussian = DMatrix::from_fn(n, m, |_, _| normal(rng));
                Self { m, x, matrix: Matrix::Transposed(gaussian.qr().q()) }
            }
            3 => {
                let mut x = vec![0.0; 1024];
                (x[4], x[12]) = (4.0 * 512_f64.sqrt(), 2.0 * 512_f64.sqrt());
                x.extend(sparse(rng, 1024, 120, normal));
                Self { m: 1024, x, matrix: Matrix::CosinesAndSpikes }
            }
            4 => {
                let (m, n) = (200, 1000);
                let samples =
                    (0..m).map(|j| (5 * j + n - 2 + rng.random_range(0..5)) % n).collect();
                Self { m, x: sparse(rng, n, 3, normal), matrix: Matrix::CosineSamples(samples) }
            }
            5 => Self::gaussian(256, 1024, 32, 1.0, seed),
            _ => panic!("the paper has no scenario {number}"),
        }
    }

    /// A Gaussian matrix, and an x with `nonzeros` standard normal entries.
    pub fn gaussian(m: usize, n: usize, nonzeros: usize, deviation: f64, seed: u64) -> Self {
        let x = sparse(&mut ChaCha8Rng::seed_from_u64(seed), n, nonzeros, normal);
        Self { m, x, matrix: Matrix::Gaussian { deviation, seed } }
    }

    pub fn n(&self) -> usize {
        self.x.len()
    }

    /// Writes row `i` of A, and returns entry `i` of b.
    pub fn row(&self, i: usize, out: &mut [f64]) -> f64 {
        match &self.matrix {
            Matrix::Gaussian { deviation, seed } => {
                let mut rng = stream(*seed, i);
                out.fill_with(|| deviation * normal(&mut rng));
            }
            Matrix::Transposed(columns) => out.copy_from_slice(columns.column(i).as_slice()),
            Matrix::CosinesAndSpikes => {
                let (cosines, spikes) = out.split_at_mut(self.m);
                inverse_dct_row(i, cosines);
                spikes.fill(0.0);
                spikes[i] = 1.0;
            }
            Matrix::CosineSamples(samples) => inverse_dct_row(samples[i], out),
        }
        out.iter().zip(&self.x).map(|(a, x)| a * x).sum()
    }

    /// The problem, for one rank that hosts all the nodes.
    pub fn problem(&self, partition: Partition, nodes: usize) -> HostedProblem<'static> {
        let tiling = Tiling::even((self.m, self.n()), partition, nodes);
        let (mut row, mut b) = (vec![0.0; self.n()], Vec::new());
        let Ok(blocks) = assemble::<Infallible>(&tiling, 0..nodes, (false, 1), |sink| {
            for i in 0..self.m {
                b.push(self.row(i, &mut row));
                sink(0, Piece::Slab(i, 0, MatRef::from_row_major_slice(&row, 1, row.len())));
            }
            Ok(())
        });
        let embedding = Embedding::new((self.m, self.n()), Form::default(), 1);
        HostedProblem {
            tiling,
            nodes: 0..nodes,
            blocks,
            storage: Storage::default(),
            sources: Vec::new(),
            sides: vec![RightHandSide { b, reference: Some(self.x.clone()), start: None }],
            penalty: embedding.penalty(None),
            embedding,
        }
    }
}

/// A sparse matrix that is produced a column at a time, and a planted x.
pub struct SparsePlanted {
    pub m: usize,
    pub x: Vec<f64>,
    /// The number of entries in each column.
    pub depth: usize,
    seed: u64,
}

impl SparsePlanted {
    pub fn new(m: usize, n: usize, nonzeros: usize, depth: usize, seed: u64) -> Self {
        Self {
            m,
            x: sparse(&mut ChaCha8Rng::seed_from_u64(seed), n, nonzeros, normal),
            depth,
            seed,
        }
    }

    /// Column `j`: normal entries in random rows, in increasing order, scaled to unit norm.
    pub fn column(&self, j: usize) -> Vec<(usize, f64)> {
        let mut rng = stream(self.seed, j);
        let mut rows = rand::seq::index::sample(&mut rng, self.m, self.depth).into_vec();
        rows.sort_unstable();
        let values: Vec<_> = rows.iter().map(|_| normal(&mut rng)).collect();
        let norm = values.iter().map(|value| value * value).sum::<f64>().sqrt();
        rows.into_iter().zip(values).map(|(i, value)| (i, value / norm)).collect()
    }
}

/// The random numbers of one row or column.
fn stream(seed: u64, line: usize) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(1 + line as u64);
    rng
}

fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(StandardNormal)
}

fn sparse(
    rng: &mut ChaCha8Rng,
    n: usize,
    nonzeros: usize,
    value: fn(&mut ChaCha8Rng) -> f64,
) -> Vec<f64> {
    let mut x = vec![0.0; n];
    for j in rand::seq::index::sample(rng, n, nonzeros) {
        x[j] = value(rng);
    }
    x
}

fn inverse_dct_row(i: usize, out: &mut [f64]) {
    let n = out.len();
    for (k, entry) in out.iter_mut().enumerate() {
        // Reducing the angle as an integer keeps the cosine accurate.
        let angle = PI * ((2 * i + 1) * k % (4 * n)) as f64 / (2 * n) as f64;
        *entry = (if k == 0 { 1.0 } else { 2.0 } / n as f64).sqrt() * angle.cos();
    }
}
