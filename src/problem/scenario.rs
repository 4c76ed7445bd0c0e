//! Seeded test problems, among them the paper's five scenarios, which `docs/study.md` lists.
//!
//! Each has a *planted* answer: a sparse x is drawn first, and b is set to Ax. A is produced a row
//! or a column at a time, so that a large problem can be written to a file without being held in
//! memory.

use std::f64::consts::PI;

use faer::MatRef;
use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::generated::GeneratedSource;
use super::{
    Blocks, Embedding, Entries, Form, HostedProblem, Partition, Piece, Share, Storage, assemble,
    build,
};
use crate::error::Result;
use crate::linalg::vector::norm_max;
use crate::network::World;

/// The paper's scenarios are numbered from 1 to this.
pub const SCENARIOS: usize = 5;

/// The number of nodes in the paper's networks for a scenario.
pub fn paper_nodes(scenario: usize, partition: Partition) -> usize {
    match (scenario, partition) {
        (3 | 5, Partition::Row) => 64,
        (3 | 5, Partition::Column) => 8,
        (_, Partition::Row) => 50,
        (_, Partition::Column) => 10,
    }
}

/// A dense m×n matrix that is produced a row at a time, and a planted x.
pub struct Planted {
    pub m: usize,
    pub x: Vec<f64>,
    matrix: Matrix,
}

/// How the rows of a [`Planted`] are made.
enum Matrix {
    /// The entries are independent and normal. Each row has its own random stream.
    Gaussian { deviation: f64, seed: u64 },
    /// The transpose of A is stored, so that each row of A is contiguous.
    Transposed(DMatrix<f64>),
    /// A is [C I], where C is the orthonormal inverse DCT-II.
    CosinesAndSpikes,
    /// A is these rows of the orthonormal inverse DCT-II.
    CosineSamples(Vec<usize>),
}

impl Planted {
    /// The paper's scenario with this number, from 1 to [`SCENARIOS`].
    pub fn scenario(number: usize, seed: u64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        match number {
            // The entries of the first have the variance 1/√m.
            1 => Self::gaussian(500, 2000, 50, 500_f64.powf(-0.25), seed),
            2 => Self::orthonormal_rows(rng),
            3 => Self::tones_and_spikes(rng),
            4 => Self::jittered_samples(rng),
            5 => Self::gaussian(256, 1024, 32, 1.0, seed),
            _ => panic!("the paper has no scenario {number}"),
        }
    }

    /// Scenario 2: a Gaussian matrix whose rows are made orthonormal, and an x whose nonzeros are
    /// ±1.
    fn orthonormal_rows(rng: &mut ChaCha8Rng) -> Self {
        const ROWS: usize = 600;
        const COLUMNS: usize = 2560;
        const NONZEROS: usize = 20;
        let x = sparse_vector(rng, COLUMNS, NONZEROS, |rng| if rng.random() { 1.0 } else { -1.0 });
        let gaussian = DMatrix::from_fn(COLUMNS, ROWS, |_, _| normal(rng));
        Self { m: ROWS, x, matrix: Matrix::Transposed(gaussian.qr().q()) }
    }

    /// Scenario 3: b is a signal made of two cosines, of amplitudes 4 and 2, and some normal
    /// spikes.
    fn tones_and_spikes(rng: &mut ChaCha8Rng) -> Self {
        const LENGTH: usize = 1024;
        const SPIKES: usize = 120;
        let unit_amplitude = (LENGTH as f64 / 2.0).sqrt();
        let mut x = vec![0.0; LENGTH];
        x[4] = 4.0 * unit_amplitude;
        x[12] = 2.0 * unit_amplitude;
        x.extend(sparse_vector(rng, LENGTH, SPIKES, normal));
        Self { m: LENGTH, x, matrix: Matrix::CosinesAndSpikes }
    }

    /// Scenario 4: b samples a sum of three cosines at regular times, each moved a little at
    /// random.
    fn jittered_samples(rng: &mut ChaCha8Rng) -> Self {
        const SAMPLES: usize = 200;
        const SPACING: usize = 5;
        const LENGTH: usize = SAMPLES * SPACING;
        const NONZEROS: usize = 3;
        // Sample i falls within the window of `SPACING` times that is centred on `i * SPACING`.
        let sample = |i: usize| {
            let window_start = i * SPACING + LENGTH - SPACING / 2;
            (window_start + rng.random_range(0..SPACING)) % LENGTH
        };
        let samples = (0..SAMPLES).map(sample).collect();
        let x = sparse_vector(rng, LENGTH, NONZEROS, normal);
        Self { m: SAMPLES, x, matrix: Matrix::CosineSamples(samples) }
    }

    /// An m×n Gaussian matrix whose entries have this standard deviation, and an x with `nonzeros`
    /// standard normal entries.
    pub fn gaussian(m: usize, n: usize, nonzeros: usize, deviation: f64, seed: u64) -> Self {
        let x = sparse_vector(&mut ChaCha8Rng::seed_from_u64(seed), n, nonzeros, normal);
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
    pub fn problem(&self, partition: Partition, nodes: usize) -> Result<HostedProblem<'static>> {
        let mut row = vec![0.0; self.n()];
        let b = Vec::from_iter((0..self.m).map(|i| self.row(i, &mut row)));
        let source = GeneratedSource {
            embedding: Embedding::new((self.m, self.n()), Form::default(), 1),
            partition,
            storage: Storage::default(),
            block_bytes: (size_of::<f64>() * self.m * self.n()) as f64,
            weights: None,
            b: &b,
            x: &self.x,
            make_blocks: &|share| self.blocks(share),
        };
        build(&World::alone(), &source, nodes)
    }

    /// The blocks of all nodes, which one rank hosts.
    fn blocks(&self, share: &Share) -> Result<Blocks<'static>> {
        let mut row = vec![0.0; self.n()];
        let mut largest = 0.0_f64;
        let operators =
            assemble(&share.tiling, share.nodes.clone(), Entries::REAL_DENSE, |sink| {
                for i in 0..self.m {
                    self.row(i, &mut row);
                    largest = largest.max(norm_max(&row));
                    sink(0, Piece::Slab(i, 0, MatRef::from_row_major_slice(&row, 1, row.len())));
                }
                Ok(())
            })?;
        Ok(Blocks { operators, largest, ..Blocks::default() })
    }
}

/// A sparse matrix that is produced a column at a time, and a planted x.
pub struct SparsePlanted {
    pub m: usize,
    pub x: Vec<f64>,
    /// The number of nonzeros in each column.
    pub depth: usize,
    seed: u64,
}

impl SparsePlanted {
    pub fn new(m: usize, n: usize, nonzeros: usize, depth: usize, seed: u64) -> Self {
        Self {
            m,
            x: sparse_vector(&mut ChaCha8Rng::seed_from_u64(seed), n, nonzeros, normal),
            depth,
            seed,
        }
    }

    /// Column `j`, as pairs of a row and a value, by increasing row. The rows are random, and the
    /// values are normal and then scaled to unit norm.
    pub fn column(&self, j: usize) -> Vec<(usize, f64)> {
        let mut rng = stream(self.seed, j);
        let mut rows = rand::seq::index::sample(&mut rng, self.m, self.depth).into_vec();
        rows.sort_unstable();
        let values: Vec<_> = rows.iter().map(|_| normal(&mut rng)).collect();
        let norm = values.iter().map(|value| value * value).sum::<f64>().sqrt();
        rows.into_iter().zip(values).map(|(i, value)| (i, value / norm)).collect()
    }
}

/// The random stream of one row or column of A. Stream 0 is left for x.
fn stream(seed: u64, line: usize) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(1 + line as u64);
    rng
}

fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// A vector of length n whose nonzeros lie at uniformly random places, and are drawn by `value`.
fn sparse_vector(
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

/// Writes row `i` of the orthonormal inverse DCT-II whose size is the length of `out`.
fn inverse_dct_row(i: usize, out: &mut [f64]) {
    let n = out.len();
    for (k, entry) in out.iter_mut().enumerate() {
        // Reducing the angle as an integer keeps the cosine accurate.
        let angle = PI * ((2 * i + 1) * k % (4 * n)) as f64 / (2 * n) as f64;
        let weight = if k == 0 { 1.0 } else { 2.0 };
        *entry = (weight / n as f64).sqrt() * angle.cos();
    }
}
