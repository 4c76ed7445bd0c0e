//! Noise, weights, signs and several right-hand sides, with certificates checked from the raw data.

use nalgebra::DVector;
use rand::Rng;

use super::{both_methods, without_finish};
use crate::graph::Model;
use crate::network::{Network, Route, World};
use crate::problem::RightHandSide;
use crate::solver::{Algorithm, Observer, Status, solve};
use crate::testing::{
    PARTITIONS, STORAGES, System, assert_close, gaussian, gaussian_vector, seeded, sparse_vector,
};

/// The seed's lowest three bits switch on weights, signs and noise.
fn draw(seed: u64, most_nonzeros: usize) -> System {
    let rng = &mut seeded(seed);
    let (m, n, nonzeros) =
        (rng.random_range(10..40), rng.random_range(45..120), rng.random_range(1..=most_nonzeros));
    let mut system = System::planted(gaussian(rng, m, n), sparse_vector(rng, n, nonzeros).abs());
    if seed & 1 != 0 {
        let (unit, free_share) =
            (10_f64.powi(rng.random_range(-6..6)), [0.0, 0.04, 0.4][rng.random_range(0..3)]);
        let weight = |_, _| {
            if rng.random_bool(free_share) {
                0.0
            } else {
                unit * 10_f64.powf(rng.random_range(-1.0..1.0))
            }
        };
        system.weights = Some(DVector::from_fn(n, weight));
    }
    system.nonnegative = seed & 2 != 0;
    if seed & 4 != 0 {
        let noise = gaussian_vector(rng, m).normalize()
            * system.b.norm()
            * 10_f64.powf(rng.random_range(-5.0..-0.3));
        system.sigma = noise.norm() * rng.random_range(1.0..2.0);
        system.b += noise;
    }
    System { storage: STORAGES[rng.random_range(0..4)], ..system }
}

#[test]
fn every_combination_ends_with_a_proof() {
    let mut failures = Vec::new();
    let methods =
        [Algorithm::DAdmm, Algorithm::WorkingSet, Algorithm::FirstOrder].map(super::method);
    for seed in 0..1200 {
        let (system, partition) = (draw(seed, 30), PARTITIONS[seed as usize / 8 % 2]);
        let answer = system.solve(partition, "ring:5", &methods[seed as usize / 16 % 3]);
        if answer.summary.status != Status::Optimal || !system.is_proved_by(&answer, 1e-6) {
            failures.push(format!(
                "seed {seed}: {:?} after {}, {:?}",
                answer.summary.status, answer.summary.steps, answer.summary.figures
            ));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn d_admm_proves_each_form_without_the_finish() {
    for (form, partition) in (1..8).flat_map(|form| PARTITIONS.map(|partition| (form, partition))) {
        let (rng, easy) = (&mut seeded(form), System::easy(form));
        let mut system =
            System { nonnegative: form & 2 != 0, ..System::planted(easy.a, easy.x.abs()) };
        system.weights = (form & 1 != 0).then(|| {
            DVector::from_fn(47, |j, _| if j == 0 { 0.0 } else { rng.random_range(0.5..2.0) })
        });
        if form & 4 != 0 {
            system.sigma = 0.05 * system.b.norm();
            system.b += gaussian_vector(rng, 22).normalize() * system.sigma;
        }
        let answer = system.solve(partition, "lattice:2x2", &without_finish());
        assert!(
            answer.summary.status == Status::Optimal && system.is_proved_by(&answer, 1e-6),
            "form {form}, {partition:?}: {:?}",
            answer.summary.figures
        );
    }
}

#[test]
fn noise_as_large_as_b_gives_zero() {
    for (settings, partition) in
        both_methods().iter().chain([&without_finish()]).flat_map(|s| PARTITIONS.map(|p| (s, p)))
    {
        let system = System::easy(1);
        let answer = System { sigma: 1.0001 * system.b.norm(), ..system }
            .solve(partition, "ring:3", settings);
        assert_eq!((answer.summary.status, answer.summary.figures.nonzeros), (Status::Optimal, 0));
    }
}

#[test]
fn an_infeasible_problem_gives_the_least_sigma_that_works() {
    for (seed, nonnegative) in (0..24).map(|seed| (seed, seed % 3 == 0)) {
        let rng = &mut seeded(seed);
        let (a, b) = (gaussian(rng, 30, 12), gaussian_vector(rng, 30));
        let system = System {
            b,
            nonnegative,
            sigma: 0.5 * (seed % 2) as f64,
            ..System::planted(a, DVector::zeros(12))
        };
        let solve = |system: &System| {
            system.solve(
                PARTITIONS[seed as usize / 2 % 2],
                "ring:4",
                &both_methods()[seed as usize / 4 % 2],
            )
        };
        let answer = solve(&system);
        assert_eq!(answer.summary.status, Status::Infeasible);
        let (y, least) =
            (DVector::from(answer.pair.y).normalize(), answer.summary.figures.residual_norm);
        // Every x then has ‖Ax − b‖ ≥ (b − Ax)ᵀy ≥ bᵀy.
        assert!(system.a.tr_mul(&y).iter().all(|&z| z <= 1e-9 && (nonnegative || z >= -1e-9)));
        assert_close(&[system.b.dot(&y)], &[least], 1e-9);
        let relaxed = System { sigma: 1.0001 * least, ..system };
        assert!(relaxed.is_proved_by(&solve(&relaxed), 1e-6));
    }
}

#[test]
fn right_hand_sides_are_solved_apart_and_an_infeasible_one_spoils_none() {
    let rng = &mut seeded(2);
    let mut a = gaussian(rng, 25, 60);
    a.set_row(24, &(100.0 * a.row(0)));
    let mut systems: Vec<_> =
        (0..35).map(|k| System::planted(a.clone(), sparse_vector(rng, 60, k % 12))).collect();
    systems[3].b[24] += 1.0;
    let (world, graph) = (World::alone(), Model::Ring { nodes: 3 }.build(1).unwrap());
    for (settings, partition) in both_methods().iter().flat_map(|s| PARTITIONS.map(|p| (s, p))) {
        let mut problem = systems[0].problem(partition, 3);
        let side = |system: &System| RightHandSide {
            b: system.b.as_slice().into(),
            ..RightHandSide::default()
        };
        problem.sides = systems.iter().map(side).collect();
        let network = Network::new(&world, &graph, Route::Edges);
        let answers = solve(&problem, &network, settings, &Observer::default()).unwrap().answers;
        for (k, (system, answer)) in systems.iter().zip(&answers).enumerate() {
            assert_eq!(
                answer.summary.status,
                if k == 3 { Status::Infeasible } else { Status::Optimal }
            );
            assert!(k == 3 || system.is_proved_by(answer, 1e-6));
        }
    }
}

#[test]
fn a_free_variable_counts_whatever_its_units_and_the_other_weights() {
    for (seed, settings) in (0..20).flat_map(|seed| both_methods().map(|settings| (seed, settings)))
    {
        let rng = &mut seeded(seed);
        let mut system = System::planted(gaussian(rng, 10, 30), gaussian_vector(rng, 30));
        system.weights = Some(DVector::from_fn(30, |j, _| [0.0, 1.0, 1e8][j.div_ceil(13).min(2)]));
        let plain = system.solve(PARTITIONS[0], "ring:3", &settings);
        system.a.column_mut(0).scale_mut(1e-8);
        let scaled = system.solve(PARTITIONS[seed as usize % 2], "ring:3", &settings);
        assert!(system.is_proved_by(&scaled, 1e-6), "seed {seed}: {:?}", scaled.summary.status);
        assert_close(&[scaled.summary.figures.objective], &[plain.summary.figures.objective], 1e-6);
    }
}
