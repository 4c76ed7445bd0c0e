//! Problems whose numbers span many decades, up to where double precision gives out and beyond.

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::{both_methods, without_finish};
use crate::problem::Partition;
use crate::solver::{Answer, Settings, Status};
use crate::testing::{
    PARTITIONS, System, assert_close, gaussian, gaussian_vector, seeded, sparse_vector,
};

/// Solves by both methods in both partitions, and fails unless each has a proof.
#[track_caller]
fn proved(system: &System) -> Vec<Answer> {
    let solve = |(settings, partition): (Settings, Partition)| {
        let answer = system.solve(partition, "ring:4", &settings);
        assert!(
            answer.summary.status == Status::Optimal && system.is_proved_by(&answer, 1e-6),
            "{:?} by {partition:?}: {:?}, {:?}",
            settings.algorithm,
            answer.summary.status,
            answer.summary.figures
        );
        answer
    };
    PARTITIONS
        .iter()
        .flat_map(|&p| both_methods().map(|settings| (settings, p)))
        .map(solve)
        .collect()
}

#[test]
fn spikes_are_found_on_a_free_trend_in_raw_powers() {
    for (seed, degree) in (0..6).flat_map(|seed| [3, 5].map(|degree| (seed, degree))) {
        let (rng, m, terms) = (&mut seeded(seed), 80, degree + 1);
        let entry = |i: usize, j: usize| match j.checked_sub(terms) {
            None => (i as f64).powi(j as i32),
            Some(spike) => f64::from(i == spike),
        };
        let (spikes, trend) = (sparse_vector(rng, m, 5), gaussian_vector(rng, terms));
        let x = DVector::from_fn(terms + m, |j, _| match j.checked_sub(terms) {
            None => 10.0 * trend[j] / 80_f64.powi(j as i32),
            Some(spike) => spikes[spike],
        });
        let mut system = System::planted(DMatrix::from_fn(m, terms + m, entry), x);
        system.weights = Some(DVector::from_fn(terms + m, |j, _| f64::from(j >= terms)));
        for answer in proved(&system) {
            assert_close(&answer.pair.x[terms..], spikes.as_slice(), 1e-6);
        }
    }
}

#[test]
fn noise_is_met_beside_a_huge_free_offset() {
    for seed in 0..6 {
        let (rng, mut system) = (&mut seeded(seed), System::easy(seed));
        system.a.column_mut(0).fill(1.0);
        system.weights = Some(DVector::from_fn(47, |j, _| f64::from(j > 0)));
        system.sigma = 0.05;
        system.b += gaussian_vector(rng, 22).normalize() * system.sigma;
        let plain = proved(&system)[0].summary.figures.objective;
        system.b.add_scalar_mut(1e7);
        for answer in proved(&system) {
            assert_close(&[answer.summary.figures.objective / plain], &[1.0], 1e-5);
            assert!(answer.summary.figures.residual_norm <= 1.01 * system.sigma);
        }
    }
}

#[test]
fn the_certificate_survives_rounding_when_weights_or_columns_differ_widely() {
    for seed in 0..12 {
        let (rng, mut system) = (&mut seeded(seed), System::easy(seed));
        system.b += 0.01 * gaussian_vector(rng, 22);
        system.weights = Some(system.x.map(|x| (x.abs() + 1e-10).recip()));
        proved(&system);

        let mut a = gaussian(rng, 30, 30);
        a.column_iter_mut().for_each(|mut a| a *= 10_f64.powf(rng.random_range(-4.0..4.0)));
        proved(&System { b: gaussian_vector(rng, 30), ..System::planted(a, DVector::zeros(30)) });
    }
}

#[test]
fn a_sigma_just_too_small_is_infeasible() {
    let rng = &mut seeded(1);
    let mut system = System::planted(gaussian(rng, 40, 10), gaussian_vector(rng, 10));
    system.b += 0.01 * gaussian_vector(rng, 40);
    let fit = system.a.clone().svd(true, true).solve(&system.b, 0.0).unwrap();
    system.sigma = (1.0 - 1e-6) * (&system.a * fit - &system.b).norm();
    for settings in both_methods() {
        assert_eq!(
            system.solve(Partition::Row, "ring:3", &settings).summary.status,
            Status::Infeasible
        );
    }
}

#[test]
fn an_automatic_delta_ends_only_with_a_proof() {
    for seed in 0..6 {
        let mut system = System::easy(seed);
        system.weights = Some(system.x.map(|x| (x.abs() + 1e-2).recip()));
        let answer = system.solve(Partition::Column, "ring:3", &without_finish());
        assert!(
            answer.summary.status == Status::Optimal && system.is_proved_by(&answer, 1e-6),
            "seed {seed}: {:?} after {}, {:?}",
            answer.summary.status,
            answer.summary.steps,
            answer.summary.figures
        );
    }
}

#[test]
fn a_hopeless_problem_still_gets_an_x_that_fits() {
    let blur = DMatrix::from_fn(96, 96, |i, j| (-(i as f64 - j as f64).powi(2) / 32.0).exp());
    for (settings, partition) in both_methods().into_iter().zip(PARTITIONS) {
        let rng = &mut seeded(3);
        let mut system = System::planted(blur.clone(), sparse_vector(rng, 96, 6));
        system.b += 0.01 * gaussian_vector(rng, 96);
        let answer =
            system.solve(partition, "ring:4", &Settings { max_steps: Some(50), ..settings });
        assert!(
            answer.summary.status != Status::Optimal && system.residual(&answer.pair.x) < 0.1,
            "{partition:?}: {:?}",
            answer.summary
        );
    }
}

#[test]
fn a_tiny_sigma_is_neither_a_conflict_nor_an_obstacle() {
    for seed in 0..6 {
        let System { mut a, x, .. } = System::easy(seed);
        proved(&System { sigma: 1e-15, ..System::planted(a.clone(), x.clone()) });
        a.rows_mut(0, 11).scale_mut(1e-8);
        let mut system = System::planted(a, x);
        system.sigma = 1e-9 * system.b.norm();
        for settings in both_methods() {
            let settings = Settings { max_steps: Some(50), ..settings };
            assert_ne!(
                system.solve(Partition::Row, "ring:3", &settings).summary.status,
                Status::Infeasible
            );
        }
    }
}

#[test]
fn dependent_free_columns_bear_a_tight_tolerance() {
    for (seed, settings) in (0..20).flat_map(|seed| both_methods().map(|settings| (seed, settings)))
    {
        // An intercept, and an indicator for each of three groups.
        let mut system = System::easy(seed);
        for j in 0..4 {
            system.a.set_column(j, &DVector::from_fn(22, |i, _| f64::from(j == 3 || i % 3 == j)));
        }
        system.b = (&system.a * &system.x).add_scalar(2.0);
        system.weights = Some(DVector::from_fn(47, |j, _| f64::from(j > 3)));
        let answer =
            system.solve(Partition::Column, "ring:3", &Settings { tol: 1e-12, ..settings });
        assert!(system.is_proved_by(&answer, 1e-12), "seed {seed}: {:?}", answer.summary.figures);
    }
}
