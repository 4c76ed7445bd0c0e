//! The library as a caller sees it.

mod checkpoints;
mod forms;
mod invariance;

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};

use crate::testing::{
    PARTITIONS, Storage, System, assert_close, gaussian, operator, seeded, sparse_vector,
};
use crate::{
    Algorithm, Error, Graph, Matrix, Operator, OperatorError, Problem, Settings, Solver, Status,
};

const METHODS: [Algorithm; 2] = [Algorithm::DAdmm, Algorithm::WorkingSet];

#[test]
fn every_kind_of_matrix_gives_the_planted_answer() {
    let System { a, b, x, .. } = System::easy(1);
    let (rows, coo, products) =
        (a.transpose(), CooMatrix::from(&a), operator(&a, Storage::Products));
    let (csc, csr) = (CscMatrix::from(&coo), CsrMatrix::from(&coo));
    for (algorithm, partition) in METHODS.into_iter().flat_map(|a| PARTITIONS.map(|p| (a, p))) {
        let indices = Vec::from_iter(csc.row_indices().iter().map(|&i| i as u32));
        let stored = [
            Matrix::compressed_columns(22, csc.col_offsets(), &indices, csc.values()),
            (&a).into(),
            Matrix::row_major(rows.as_slice(), 22, 47),
            (&csc).into(),
            (&csr).into(),
            (&coo).into(),
        ];
        let cases = stored
            .into_iter()
            .map(|a| (a, "ring:5"))
            .chain([(Matrix::operator(&*products), "ring:1")]);
        for (matrix, model) in cases {
            let solver = Solver::new()
                .algorithm(algorithm)
                .partition(partition)
                .graph(Graph::from_model(model, 1).unwrap());
            let solution = solver.solve(&Problem::new(matrix, b.as_slice())).unwrap();
            let y = DVector::from(solution.y);
            assert!(solution.status == Status::Optimal && a.tr_mul(&y).amax() <= 1.0 + 1e-9);
            assert_close(&solution.x, x.as_slice(), 1e-6);
            assert_close(&[b.dot(&y)], &[x.lp_norm(1)], 2e-6);
        }
    }
}

#[test]
fn right_hand_sides_come_back_one_after_another_on_any_threads() {
    let rng = &mut seeded(2);
    let a = gaussian(rng, 300, 2000);
    let x = DMatrix::from_columns(&[3, 9].map(|nonzeros| sparse_vector(rng, 2000, nonzeros)));
    let b = &a * &x;
    let problem = Problem::new(&a, b.as_slice()).right_hand_sides(2).reference(x.as_slice());
    let solve = |threads| {
        Solver::new().algorithm(Algorithm::WorkingSet).threads(threads).solve(&problem).unwrap()
    };
    let (one, pool) = (solve(1), rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap());
    assert_close(&one.x, x.as_slice(), 1e-9);
    assert!(one.results.iter().map(|result| result.figures.nonzeros).eq([3, 9]));
    assert!(one.results.iter().all(|result| result.error.unwrap() < 1e-9));
    assert_eq!(solve(3).x, one.x);
    let within = |problem: &Problem| {
        Solver::new().algorithm(Algorithm::WorkingSet).solve(problem).unwrap().x
    };
    assert_eq!(pool.install(|| within(&problem)), one.x);
}

#[test]
fn a_solve_leaves_the_global_thread_pool_to_the_caller() {
    let a = gaussian(&mut seeded(3), 300, 2000);
    Solver::new().threads(2).solve(&Problem::new(&a, a.column(0).as_slice())).unwrap();
    assert!(
        rayon::current_thread_index().is_none()
            && rayon::ThreadPoolBuilder::new().build_global().is_ok()
    );
}

#[test]
fn mistakes_have_their_kind_and_their_place() {
    let System { mut a, b, .. } = System::easy(1);
    let (b, mut weights) = (b.as_slice(), [1.0; 47]);
    let error = |solver: Solver, problem: Problem| solver.solve(&problem).unwrap_err();
    let of = |problem| error(Solver::new(), problem);
    assert!(
        matches!(of(Problem::new(&a, &b[1..])), Error::Shape(text) if text.contains("b has 21"))
    );
    assert!(matches!(of(Problem::new(Matrix::row_major(b, 3, 3), b)), Error::Shape(_)));
    assert!(matches!(of(Problem::new(Matrix::row_major(&[0.0; 0], 0, 3), &[])), Error::Shape(_)));
    for (starts, indices) in [([0, 2, 1], [0]), ([0, 0, 2], [0]), ([0, 1, 1], [22])] {
        let malformed = Matrix::compressed_columns(22, &starts, &indices, &[1.0]);
        assert!(matches!(error(Solver::new(), Problem::new(malformed, b)), Error::Shape(_)));
    }
    assert!(matches!(of(Problem::new(&a, b).right_hand_sides(0)), Error::Shape(_)));
    assert!(
        matches!(of(Problem::new(&a, b).sigma(f64::NAN)), Error::Setting(text) if text.contains("`sigma`"))
    );
    weights[5] = -1.0;
    assert!(
        matches!(of(Problem::new(&a, b).weights(&weights)), Error::Value(text) if text.contains("weights[5]"))
    );
    assert!(matches!(error(Solver::new().tol(2.0), Problem::new(&a, b)), Error::Setting(_)));
    assert!(matches!(error(Solver::new().threads(0), Problem::new(&a, b)), Error::Setting(_)));
    let (products, ring) =
        (operator(&a, Storage::Products), Graph::from_model("ring:3", 1).unwrap());
    assert!(matches!(
        error(Solver::new().graph(ring), Problem::new(Matrix::operator(&*products), b)),
        Error::Setting(_)
    ));
    a[(3, 40)] = f64::INFINITY;
    assert!(
        matches!(error(Solver::new(), Problem::new(&a, b)), Error::Value(text) if text.contains("A[3, 40]"))
    );
}

#[test]
fn a_setting_that_the_method_does_not_use_is_a_warning() {
    let System { a, b, .. } = System::easy(1);
    let solve = |algorithm| {
        let settings = Settings { finish: crate::Finish::On, ..Settings::paper(1.0) };
        let solver = Solver::new().settings(settings).algorithm(algorithm);
        solver.solve(&Problem::new(&a, b.as_slice())).unwrap()
    };
    let warned = solve(Algorithm::Auto);
    assert!(matches!(&warned.warnings[..], [only] if only.contains("does not use rho or delta")));
    assert_eq!(serde_json::json!(warned.report())["warnings"], serde_json::json!(warned.warnings));
    assert!(solve(Algorithm::DAdmm).warnings.is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_graph_whose_vectors_fit_no_machine_is_refused() {
    // Ten vectors of ten million entries for each of 30,000 nodes are 24 TB.
    let a = Matrix::sparse(1, 10_000_000, || [(0, 0, 1.0)].into_iter());
    let solver = Solver::new().graph(Graph::from_model("ring:30000", 1).unwrap());
    let error = solver.solve(&Problem::new(a, &[1.0])).unwrap_err();
    assert!(error.to_string().contains("24.0 TB of memory"), "{error}");
}

#[test]
fn the_callback_can_stop_a_solve() {
    let (System { a, b, .. }, mut steps) = (System::easy(1), Vec::new());
    let solver =
        Solver::new().settings(Settings::paper(1e3)).graph(Graph::from_model("ring:4", 1).unwrap());
    let solver = solver.on_progress(|progress| {
        steps.push(progress.step);
        if progress.step < 10 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!(solver.solve(&Problem::new(&a, b.as_slice())).unwrap().status, Status::Interrupted);
    drop(solver);
    assert_eq!(steps, [5, 10, 15]);
}

#[test]
fn an_abandoned_solve_asks_for_no_more_products_but_a_stopped_one_keeps_its_answer() {
    let System { a, b, .. } = System::easy(1);
    let (counted, flag) = (Faulty::new(&a, usize::MAX, 1.0), AtomicBool::new(true));
    let problem = Problem::new(Matrix::operator(&counted), b.as_slice());
    let solver = Solver::new().algorithm(Algorithm::FirstOrder).abandon_on(&flag);
    assert!(matches!(solver.solve(&problem), Err(Error::Operator { .. })));
    assert_eq!(usize::MAX - counted.1.load(Ordering::Relaxed), 1, "only one product is validated");
    let stored = solver.solve(&Problem::new(&a, b.as_slice()));
    assert_eq!(stored.unwrap().status, Status::Interrupted);

    flag.store(false, Ordering::Relaxed);
    let stopped = solver.on_progress(|_| ControlFlow::Break(())).solve(&problem);
    assert_eq!(stopped.unwrap().status, Status::Interrupted);
}

/// Its products fail after so many, and its adjoint is off by a factor.
struct Faulty(Box<dyn Operator>, AtomicUsize, f64);

impl Faulty {
    fn new(a: &DMatrix<f64>, products: usize, factor: f64) -> Self {
        Self(operator(a, Storage::Dense), products.into(), factor)
    }

    fn count(&self) -> Result<(), OperatorError> {
        match self.1.fetch_sub(1, Ordering::Relaxed) {
            0 => Err(std::fmt::Error.into()),
            _ => Ok(()),
        }
    }
}

impl Operator for Faulty {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.count().and(self.0.apply(x, out))
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.count().and(self.0.adjoint(&Vec::from_iter(y.iter().map(|y| self.2 * y)), out))
    }
}

#[test]
fn a_product_that_fails_at_any_moment_ends_the_solve_with_its_own_error() {
    let System { a, b, .. } = System::easy(1);
    for (algorithm, partition) in METHODS.into_iter().flat_map(|a| PARTITIONS.map(|p| (a, p))) {
        let solve = |faulty: &Faulty| {
            Solver::new()
                .algorithm(algorithm)
                .partition(partition)
                .solve(&Problem::new(Matrix::operator(faulty), b.as_slice()))
        };
        let sound = Faulty::new(&a, usize::MAX, 1.0);
        solve(&sound).unwrap();
        let needed = usize::MAX - sound.1.into_inner();
        for products in (0..needed).step_by(needed / 50 + 1) {
            let faulty = Faulty::new(&a, products, 1.0);
            let error = solve(&faulty).unwrap_err();
            assert!(std::error::Error::source(&error).unwrap().is::<std::fmt::Error>());
            assert_eq!(faulty.1.into_inner(), usize::MAX, "a product followed the failure");
        }
        assert!(
            matches!(solve(&Faulty::new(&a, usize::MAX, 1.01)), Err(Error::Value(text)) if text.contains("adjoint"))
        );
    }
}

#[test]
#[cfg(feature = "mpi")]
fn ranks_pass_blocks_of_any_size_and_kind_and_share_their_errors() {
    crate::testing::under_mpirun(3, |all| {
        let (mpi, System { a, b, x, .. }) = (crate::Mpi::new(all), System::easy(1));
        let rank = crate::Communicator::rank(&mpi);
        for (algorithm, partition) in METHODS.into_iter().flat_map(|a| PARTITIONS.map(|p| (a, p))) {
            let (rows, columns) = match partition {
                crate::Partition::Row => ([0..3, 3..3, 3..22][rank].clone(), 0..47),
                crate::Partition::Column => (0..22, [0..30, 30..31, 31..47][rank].clone()),
            };
            let block = a.view_range(rows.clone(), columns.clone()).into_owned();
            let (b, sparse, products) =
                (&b.as_slice()[rows], CscMatrix::from(&block), operator(&block, Storage::Products));
            let own = || {
                [(&sparse).into(), (&block).into(), Matrix::operator(&*products)]
                    .into_iter()
                    .nth(rank)
                    .unwrap()
            };
            let (solver, weights) = (
                || Solver::new().over(&mpi).algorithm(algorithm).partition(partition),
                vec![2.0; columns.len()],
            );
            let solution = solver().solve(&Problem::new(own(), b).weights(&weights)).unwrap();
            assert_close(&solution.x, &x.as_slice()[columns], 1e-6);
            assert_close(&[solution.figures.objective], &[2.0 * x.lp_norm(1)], 1e-6);

            let is_odd = f64::from(rank == 2);
            assert!(matches!(
                solver().tol(1e-6 + 0.1 * is_odd).solve(&Problem::new(own(), b)),
                Err(Error::Setting(_))
            ));
            assert!(matches!(
                solver().solve(&Problem::new(own(), b).sigma(is_odd)),
                Err(Error::Value(_))
            ));
            assert!(matches!(
                solver().solve(&Problem::new(own(), &b[usize::from(rank == 2)..])),
                Err(Error::Shape(_))
            ));
            let faulty = Faulty::new(&block, if rank == 2 { 20 } else { usize::MAX }, 1.0);
            assert!(matches!(
                solver().solve(&Problem::new(Matrix::operator(&faulty), b)),
                Err(Error::Operator { .. })
            ));
        }
    });
}
