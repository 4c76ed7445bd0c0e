use nalgebra::{DMatrix, DVector, dmatrix, dvector};
use rand::Rng;

use super::Certificate;
use crate::graph::Model;
use crate::network::{Network, Route, World};
use crate::problem::{Pair, Partition, Preparation, Prepared};
use crate::testing::{PARTITIONS, System, assert_close, gaussian, gaussian_vector, seeded};

/// x and y are for the user's rows, whatever the preparation does to them.
fn measure(
    system: &System,
    partition: Partition,
    preparation: Preparation,
    x: &[f64],
    y: &[f64],
) -> Certificate {
    let (problem, graph) =
        (system.problem(partition, 3), Model::Ring { nodes: 3 }.build(1).unwrap());
    let network = Network::new(&World::alone(), &graph, Route::Edges);
    let prepared = Prepared::new(&problem, &network, preparation, None);
    let y = y.iter().enumerate().map(|(i, y)| y / prepared.a.row_factor(i)).collect();
    Certificate::measure(prepared.instances().next().unwrap(), &Pair::new(x.into(), y))
}

/// Its answer is x = (0, 1, 0), which y = (1/2, 1/2) proves.
fn small() -> System {
    System::planted(dmatrix![1.0, 1.0, 0.0; 0.0, 1.0, 1.0], dvector![0.0, 1.0, 0.0])
}

fn distance(system: &System, x: &[f64], y: &[f64]) -> f64 {
    measure(system, Partition::Column, Preparation::None, x, y).figures().distance()
}

#[test]
fn the_figures_are_those_of_the_raw_data() {
    for (seed, partition) in (0..20).flat_map(|seed| PARTITIONS.map(|partition| (seed, partition)))
    {
        let rng = &mut seeded(seed);
        let scales = DVector::from_fn(7, |_, _| 10_f64.powi(rng.random_range(-3..3)));
        let mut system = System::planted(
            DMatrix::from_diagonal(&scales) * gaussian(rng, 7, 11),
            gaussian_vector(rng, 11),
        );
        let weights = DVector::from_fn(11, |_, _| rng.random_range(0.5..2.0));
        (system.weights, system.sigma) = (Some(weights.clone()), 0.01 * system.b.norm());
        let (x, y) = (gaussian_vector(rng, 11), &system.b * 1e6);
        let preparation = [Preparation::None, Preparation::Equilibrate][seed as usize % 2];
        let found = measure(&system, partition, preparation, x.as_slice(), y.as_slice());

        let (objective, residual) = (weights.dot(&x.abs()), (&system.a * x - &system.b).norm());
        let dual_norm = system.a.tr_mul(&y).component_div(&weights).amax();
        let bound = (system.b.dot(&y) - system.sigma * y.norm()) / dual_norm.max(1.0);
        let figures = found.figures();
        assert_close(&[figures.objective, found.lower_bound()], &[objective, bound], 1e-13);
        assert_close(&[figures.violation], &[(residual - system.sigma) / system.b.norm()], 1e-13);
        assert_close(&[figures.gap], &[(objective - bound).abs() / objective.max(bound)], 1e-13);
    }
}

#[test]
fn only_the_optimum_is_proved() {
    assert_eq!(distance(&small(), &[0.0, 1.0, 0.0], &[0.5, 0.5]), 0.0);
    // A y beyond its bounds is scaled back, so it cannot vouch for a worse x.
    assert_eq!(distance(&small(), &[1.0, 0.0, 1.0], &[1.0, 1.0]), 0.5);
    assert_eq!(distance(&small(), &[0.0; 3], &[0.0; 2]), 1.0);
}

#[test]
fn nan_and_a_wrong_sign_prove_nothing() {
    assert!(distance(&small(), &[f64::NAN, 1.0, 0.0], &[0.5, 0.5]).is_nan());
    assert!(distance(&small(), &[0.0, 1.0, 0.0], &[0.5, f64::NAN]).is_nan());
    let signed = System { nonnegative: true, ..small() };
    assert!(distance(&signed, &[-1e-12, 1.0, 0.0], &[0.5, 0.5]).is_nan());
}

#[test]
fn a_free_column_must_have_no_correlation_whatever_its_units() {
    for units in [1e-9, 1.0, 1e9] {
        let mut system = System { weights: Some(dvector![0.0, 1.0, 2.0]), ..small() };
        system.a[(0, 0)] = units;
        assert_eq!(distance(&system, &[0.0, 1.0, 0.0], &[0.0, 1.0]), 0.0);
        assert_close(&[distance(&system, &[0.0, 1.0, 0.0], &[0.5, 0.5])], &[0.5_f64.sqrt()], 1e-15);
    }
}
