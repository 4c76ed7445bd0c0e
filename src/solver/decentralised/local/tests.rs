//! Each solve is checked against the optimality conditions of its own problem.

use nalgebra::DVector;
use rand::Rng;

use super::{Effort, LocalProblem, LocalSetup, Regularization};
use crate::operator::Block;
use crate::problem::Partition;
use crate::solver::LocalSolver;
use crate::solver::context::Deadline;
use crate::testing::{
    STORAGES, System, assert_close, gaussian, gaussian_vector, seeded, sparse_vector,
};

fn efforts() -> [Effort; 2] {
    [LocalSolver::Newton, LocalSolver::Bb].map(|solver| Effort {
        solver,
        tolerance: 1e-11,
        inexact_solves: 0,
        stays_inexact: false,
    })
}

/// Lets `test` use the local problem of a lone node, and see its block.
fn with_node(
    system: &System,
    partition: Partition,
    (effort, regularization): (Effort, Regularization),
    test: impl FnOnce(&mut dyn LocalProblem, &Block),
) {
    system.with_instance(partition, 1, |instance| {
        let deadline = Deadline::default();
        let setup = LocalSetup::new(instance, 0, effort, &|| false);
        test(
            &mut *setup.local_problem(instance, 0, regularization, &deadline),
            &instance.a.tiles[0].block,
        );
    });
}

fn soft(u: DVector<f64>, threshold: f64) -> DVector<f64> {
    u.map(|u| u.signum() * (u.abs() - threshold).max(0.0))
}

#[test]
fn row_solves_are_optimal_with_scaled_and_dependent_rows() {
    for (seed, effort) in (0..40).flat_map(|seed| efforts().map(|effort| (seed, effort))) {
        let rng = &mut seeded(seed);
        let (m, n) = (rng.random_range(1..[40, 90][seed as usize % 2]), rng.random_range(120..200));
        let mut a = gaussian(rng, m, n);
        if m > 3 {
            a.set_row(1, &(1e6 * a.row(0) - 3e5 * a.row(2)));
            a.row_mut(3).scale_mut(1e-7);
        }
        let truth = sparse_vector(rng, n, 9);
        let system = System {
            storage: STORAGES[seed as usize / 4 % 4],
            ..System::planted(a.clone(), truth.clone())
        };
        let mut v = gaussian_vector(rng, n);
        with_node(&system, Partition::Row, (effort, Regularization::default()), |form, _| {
            for jump in [0.0, 1e-3, 1e-3, 1e-3, 1.0, 0.0] {
                v += jump * gaussian_vector(rng, n);
                let (mut x, mut lambda, c) = (v.clone(), DVector::zeros(m), 0.7);
                form.minimize(x.as_mut_slice(), c);
                form.write_private(lambda.as_mut_slice());
                assert_close(
                    x.as_slice(),
                    (soft(a.tr_mul(&lambda) - &v, 1.0) / c).as_slice(),
                    1e-8,
                );
                assert!(
                    a.row_iter().all(|row| (row * (&x - &truth))[0].abs() <= 1e-8 * row.norm()),
                    "seed {seed}"
                );
            }
        });
    }
}

#[test]
fn column_solves_are_optimal_on_wide_and_narrow_blocks() {
    for (seed, effort) in (0..30).flat_map(|seed| efforts().map(|effort| (seed, effort))) {
        let rng = &mut seeded(seed);
        let (m, n) = (rng.random_range(1..90), [1, 5, 40, 400][seed as usize % 4]);
        let (a, b) = (gaussian(rng, m, n), gaussian_vector(rng, m));
        let system = System {
            b: b.clone(),
            storage: STORAGES[seed as usize / 4 % 4],
            ..System::planted(a.clone(), DVector::zeros(n))
        };
        let delta = [0.05, 50.0][seed as usize % 3 / 2];
        let mut v = 20.0 * gaussian_vector(rng, m);
        with_node(
            &system,
            Partition::Column,
            (effort, Regularization { delta, ridge: 0.0 }),
            |form, _| {
                for (jump, c) in [(0.0, 2.0), (1e-2, 2.0), (1e-2, 2.0), (30.0, 2.0), (0.0, 5.0)] {
                    v += jump * gaussian_vector(rng, m);
                    let (mut y, mut x) = (v.clone(), DVector::zeros(n));
                    form.minimize(y.as_mut_slice(), c);
                    form.write_private(x.as_mut_slice());
                    assert_close(x.as_slice(), (soft(a.tr_mul(&y), 1.0) / delta).as_slice(), 1e-9);
                    assert_close((&a * x + c * y).as_slice(), (&b - &v).as_slice(), 1e-8);
                }
            },
        );
    }
}

#[test]
fn a_drifting_solve_misses_no_column_and_seldom_needs_a_pass() {
    for (seed, effort) in (0..8).flat_map(|seed| efforts().map(|effort| (seed, effort))) {
        let (rng, n, solves) = (&mut seeded(seed), 2000, 200);
        let mut a = gaussian(rng, 6, n);
        a.column_iter_mut().for_each(|mut column| column *= rng.random_range(0.1..3.0));
        let system = System::planted(a.clone(), sparse_vector(rng, n, 3));
        let (mut v, drift) = (0.4 * gaussian_vector(rng, n), 1e-3 * gaussian_vector(rng, n));
        with_node(&system, Partition::Row, (effort, Regularization::default()), |form, block| {
            let mut read_by_half = 0;
            for solve in 0..solves {
                v += &drift;
                let (mut x, mut lambda) = (v.clone(), DVector::zeros(6));
                form.minimize(x.as_mut_slice(), 1.0);
                form.write_private(lambda.as_mut_slice());
                assert_close(x.as_slice(), soft(a.tr_mul(&lambda) - &v, 1.0).as_slice(), 1e-9);
                if solve == solves / 2 {
                    read_by_half = block.entries_read();
                }
            }
            let passes = (block.entries_read() - read_by_half) as usize / a.len();
            assert!(effort.solver == LocalSolver::Bb || passes < solves / 4, "{passes} passes");
        });
    }
}
