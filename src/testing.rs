//! Small problems for tests, and a check of answers that shares no code with the solver.

mod thread_ranks;

pub use thread_ranks::{ThreadRank, on_thread_ranks};

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::graph::Model;
use crate::network::{Network, Route, World};
use crate::operator::{Dense, Operator, OperatorError, RowMajor, SparseBuilder};
use crate::problem::generated::GeneratedSource;
use crate::problem::{
    Blocks, Embedding, Fit, Form, HostedProblem, Instance, Partition, Preparation, Prepared, Share,
    Tiling, build_nodes,
};
use crate::solver::{self, Answer, Observer, Outcome, Settings};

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    Dense,
    Sparse,
    RowMajor,
    Products,
}

pub const STORAGES: [Storage; 4] =
    [Storage::Dense, Storage::Sparse, Storage::RowMajor, Storage::Products];

/// A matrix that hides its entries.
struct Products(DMatrix<f64>);

impl Operator for Products {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        out.copy_from_slice((&self.0 * DVector::from_column_slice(x)).as_slice());
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        out.copy_from_slice(self.0.tr_mul(&DVector::from_column_slice(y)).as_slice());
        Ok(())
    }
}

pub fn operator(a: &DMatrix<f64>, storage: Storage) -> Box<dyn Operator> {
    let dense = |a: &DMatrix<f64>| {
        let mut dense = Dense::zeros(a.nrows(), a.ncols());
        dense.values_mut().copy_from_slice(a.as_slice());
        dense
    };
    let places = || (0..a.nrows()).flat_map(|i| (0..a.ncols()).map(move |j| (i, j)));
    let entries = || places().map(|(i, j)| (i, j, a[(i, j)])).filter(|entry| entry.2 != 0.0);
    match storage {
        Storage::Dense => Box::new(dense(a)),
        Storage::Sparse => Box::new(SparseBuilder::filled(a.nrows(), a.ncols(), entries).finish()),
        Storage::RowMajor => Box::new(RowMajor { transpose: dense(&a.transpose()) }),
        Storage::Products => Box::new(Products(a.clone())),
    }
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
    /// How the solver gets A.
    pub storage: Storage,
    pub weights: Option<DVector<f64>>,
    pub nonnegative: bool,
    pub sigma: f64,
    /// λ or τ, in place of σ.
    pub fit: Option<Fit>,
}

impl System {
    pub fn planted(a: DMatrix<f64>, x: DVector<f64>) -> Self {
        Self {
            b: &a * &x,
            a,
            x,
            storage: Storage::Dense,
            weights: None,
            nonnegative: false,
            sigma: 0.0,
            fit: None,
        }
    }

    /// Sparse enough that the planted x is the solution.
    pub fn easy(seed: u64) -> Self {
        let rng = &mut seeded(seed);
        Self::planted(gaussian(rng, 22, 47), sparse_vector(rng, 47, 3))
    }

    /// For one rank that hosts all the nodes.
    pub fn problem(&self, partition: Partition, nodes: usize) -> HostedProblem<'static> {
        self.hosted(Tiling::even(self.a.shape(), partition, nodes), 0..nodes)
    }

    /// The part of the problem that belongs to these nodes of a tiling.
    pub fn hosted(&self, tiling: Tiling, nodes: std::ops::Range<usize>) -> HostedProblem<'static> {
        self.hosted_in(&World::alone(), tiling, nodes)
    }

    /// The same, if other ranks host the other nodes. Collective.
    pub fn hosted_in(
        &self,
        world: &World,
        tiling: Tiling,
        nodes: std::ops::Range<usize>,
    ) -> HostedProblem<'static> {
        let form = Form {
            fit: self.fit.unwrap_or(Fit::Noise(self.sigma)),
            nonnegative: self.nonnegative,
            ..Form::default()
        };
        let source = GeneratedSource {
            embedding: Embedding::new(self.a.shape(), form, 1),
            partition: tiling.partition,
            storage: crate::problem::Storage {
                is_sparse: self.storage == Storage::Sparse,
                is_matrix_free: self.storage == Storage::Products,
                ..Default::default()
            },
            block_bytes: 0.0,
            weights: self.weights.as_ref().map(DVector::as_slice),
            b: self.b.as_slice(),
            x: self.x.as_slice(),
            make_blocks: &|share| Ok(self.blocks(share)),
        };
        build_nodes(world, &source, tiling, nodes).unwrap()
    }

    fn blocks(&self, share: &Share) -> Blocks<'static> {
        let regions = share.nodes.clone().map(|node| share.tiling.region(node..node + 1));
        let operators = regions.map(|block| {
            operator(&self.a.view_range(block.rows, block.columns).into(), self.storage)
        });
        Blocks { operators: operators.collect(), largest: self.a.amax(), ..Blocks::default() }
    }

    /// Lets `test` use the problem as it stands on a ring of nodes.
    pub fn with_instance<T>(
        &self,
        partition: Partition,
        nodes: usize,
        test: impl FnOnce(Instance) -> T,
    ) -> T {
        let (problem, graph) =
            (self.problem(partition, nodes), Model::Ring { nodes }.build(1).unwrap());
        let network = Network::new(&World::alone(), &graph, Route::Edges);
        test(Prepared::new(&problem, &network, Preparation::None, None).instances().next().unwrap())
    }

    /// Along the edges of the graph, whatever the method.
    pub fn outcome(&self, partition: Partition, model: &str, settings: &Settings) -> Outcome {
        let graph = Model::parse(model).unwrap().build(1).unwrap();
        let network = Network::new(&World::alone(), &graph, Route::Edges);
        solver::solve(
            &self.problem(partition, graph.nodes()),
            &network,
            settings,
            &Observer::default(),
        )
        .unwrap()
    }

    pub fn solve(&self, partition: Partition, model: &str, settings: &Settings) -> Answer {
        self.outcome(partition, model, settings).answers.remove(0)
    }

    pub fn residual(&self, x: &[f64]) -> f64 {
        (&self.a * DVector::from_column_slice(x) - &self.b).norm()
            / self.b.norm().max(f64::MIN_POSITIVE)
    }

    /// Whether x is feasible, y is dual feasible and their objectives meet, all within `tol`.
    pub fn is_proved_by(&self, outcome: &Answer, tol: f64) -> bool {
        let (x, y) = (
            DVector::from_column_slice(&outcome.pair.x),
            DVector::from_column_slice(&outcome.pair.y),
        );
        let weights = self.weights.clone().unwrap_or_else(|| DVector::repeat(x.len(), 1.0));
        let (penalty, residual, b_norm) =
            (weights.dot(&x.abs()), (&self.a * &x - &self.b).norm(), self.b.norm());
        let (tol, b_dot_y) = (1.001 * tol, self.b.dot(&y));
        let meets = |objective: f64, bound: f64| (objective - bound).abs() <= tol * objective;
        let is_optimal = match self.fit {
            Some(Fit::Lambda(lambda)) => {
                let objective = 0.5 * residual * residual + lambda * penalty;
                meets(objective, lambda * b_dot_y - 0.5 * (lambda * y.norm()).powi(2))
                    || objective <= 1e-24 * b_norm * b_norm
            }
            Some(Fit::Budget(tau)) => {
                penalty <= (1.0 + tol) * tau
                    && (meets(residual, (b_dot_y - tau) / y.norm()) || residual <= tol * b_norm)
            }
            _ => {
                residual <= self.sigma + tol * b_norm
                    && meets(penalty, b_dot_y - self.sigma * y.norm())
            }
        };
        let holds = |(j, z): (usize, &f64)| {
            let slack = if weights[j] > 0.0 {
                1e-9 * weights[j]
            } else {
                tol * self.a.column(j).norm() * y.norm()
            };
            (if self.nonnegative { *z } else { z.abs() }) <= weights[j] + slack
        };
        is_optimal
            && x.iter().all(|&x| x >= 0.0 || !self.nonnegative)
            && self.a.tr_mul(&y).iter().enumerate().all(holds)
    }
}

/// Runs `task` on every rank of a real `mpirun` of this test, and fails if it does on any.
#[cfg(feature = "mpi")]
pub fn under_mpirun(ranks: usize, task: impl FnOnce(&mpi::topology::SimpleCommunicator)) {
    const INSIDE: &str = "DBP_TEST_RANK";
    if std::env::var_os(INSIDE).is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized).unwrap();
        std::panic::set_hook(Box::new(|panic| {
            eprintln!("{panic}");
            std::process::exit(1);
        }));
        return task(&universe.world());
    }
    // Launchers that start together race to make a shared session folder.
    let (folder, test) = (tempfile::tempdir().unwrap(), std::thread::current());
    let open_mpi = [
        "ALLOW_RUN_AS_ROOT",
        "ALLOW_RUN_AS_ROOT_CONFIRM",
        "MCA_rmaps_base_oversubscribe",
        "MCA_mpi_yield_when_idle",
    ];
    let output = std::process::Command::new(std::env::var("MPIRUN").unwrap_or("mpirun".into()))
        .args(["-n", &ranks.to_string()])
        .arg(std::env::current_exe().unwrap())
        .args([test.name().unwrap(), "--exact", "--include-ignored", "--nocapture"])
        .envs(open_mpi.map(|name| (format!("OMPI_{name}"), "1")))
        .env(INSIDE, "1")
        .env("TMPDIR", folder.path())
        .output()
        .unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        output.status.success() && stdout.matches("1 passed").count() == ranks,
        "{stdout}{stderr}"
    );
}
