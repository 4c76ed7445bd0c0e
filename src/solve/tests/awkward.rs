//! Seeded problems of the awkward kinds, with every verdict checked from the raw data.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::algorithm::Algorithm;
use crate::solve::{Outcome, Settings, Status};
use crate::testing::{PARTITIONS, System, gaussian, gaussian_vector, seeded, sparse_vector};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    ScaledB,
    ScaledA,
    ScaledRows,
    ScaledColumns,
    DependentRows,
    ZeroAndRepeatedColumns,
    Tall,
    ZeroOne,
    ZeroB,
    NotUnique,
    FullSupport,
    Coherent,
    WideRangeInX,
    SinglePrecision,
    Conflict,
    ScaledConflict,
    TallConflict,
}

use Kind::*;

const KINDS: [Kind; 17] = [
    ScaledB,
    ScaledA,
    ScaledRows,
    ScaledColumns,
    DependentRows,
    ZeroAndRepeatedColumns,
    Tall,
    ZeroOne,
    ZeroB,
    NotUnique,
    FullSupport,
    Coherent,
    WideRangeInX,
    SinglePrecision,
    Conflict,
    ScaledConflict,
    TallConflict,
];
const GRAPHS: [&str; 7] = [
    "lattice:1",
    "lattice:2",
    "ring:5",
    "lattice:2x3",
    "complete:4",
    "barabasi-albert:9",
    "erdos-renyi:16",
];

fn draw(kind: Kind, rng: &mut impl Rng) -> System {
    let short = rng.random_range(3..40);
    let long = short + rng.random_range(1..120);
    let (m, n) = if matches!(kind, Tall | TallConflict) || (kind == SinglePrecision && rng.random())
    {
        (long, short)
    } else {
        (short, long)
    };
    let nonzeros = rng.random_range(1..=short);
    let (mut a, mut x) = (gaussian(rng, m, n), sparse_vector(rng, n, nonzeros));
    let extreme = if rng.random() { 1e8 } else { 1e-8 };
    let mut decades = |most: f64| 10_f64.powf(rng.random_range(-most..most));
    match kind {
        ScaledB => x *= extreme,
        ScaledA => a *= extreme,
        ScaledRows | ScaledConflict => a
            .row_iter_mut()
            .for_each(|mut row| row *= decades(if kind == ScaledRows { 8.0 } else { 2.0 })),
        ScaledColumns => a.column_iter_mut().for_each(|mut column| column *= decades(2.0)),
        WideRangeInX => x.iter_mut().for_each(|x| *x *= decades(5.0)),
        DependentRows => a = gaussian(rng, m, m / 2) * gaussian(rng, m / 2, n),
        ZeroAndRepeatedColumns => (0..n / 2).for_each(|_| {
            let copy = a.column(rng.random_range(0..n)) * *[0.0, 1.0, -1.0].choose(rng).unwrap();
            a.set_column(rng.random_range(0..n), &copy);
        }),
        ZeroOne | NotUnique => {
            let density = rng.random_range(0.1..0.6);
            a = DMatrix::from_fn(m, n, |_, _| f64::from(rng.random_bool(density)));
            if kind == NotUnique {
                // Every nonnegative solution has the same ‖x‖₁.
                a.row_mut(0).fill(1.0);
                x = x.map(|x| x.abs().ceil());
            }
        }
        ZeroB => x.fill(0.0),
        FullSupport => x = gaussian_vector(rng, n),
        Coherent => {
            a = DMatrix::from_fn(m, n, |i, j| {
                (-(i as f64 - (j * m) as f64 / n as f64).powi(2) / 4.0).exp()
            })
        }
        Tall | SinglePrecision | Conflict | TallConflict => {}
    }
    if matches!(kind, Conflict | ScaledConflict) {
        a.set_row(m - 1, &(a.row(0) - 2.0 * a.row(1)));
    }
    let mut system = System::planted(a, x);
    system.sparse = rng.random_bool(0.3);
    match kind {
        SinglePrecision => system.b.apply(|b| *b = f64::from(*b as f32)),
        Conflict | ScaledConflict => {
            system.b[m - 1] += system.b.norm() * 10_f64.powf(rng.random_range(-3.0..0.0))
        }
        TallConflict => {
            system.b += gaussian_vector(rng, m) * 10_f64.powf(rng.random_range(-2.0..1.0))
        }
        _ => {}
    }
    system
}

/// Whether the status is the right one, and the data bears it out.
fn is_right(kind: Kind, system: &System, outcome: &Outcome) -> bool {
    if !matches!(kind, Conflict | ScaledConflict | TallConflict) {
        return outcome.status == Status::Optimal && system.is_proved_by(outcome, 1e-6);
    }
    let svd = system.a.clone().svd(true, true);
    let least = system
        .residual(svd.solve(&system.b, 1e-12 * svd.singular_values.max()).unwrap().as_slice());
    let y = DVector::from_column_slice(&outcome.pair.y).normalize();
    if least <= 1e-6 && outcome.status == Status::Optimal {
        return system.is_proved_by(outcome, 1e-6);
    }
    outcome.status == Status::Infeasible
        && system.residual(&outcome.pair.x) <= 1.001 * least + 1e-6
        && system.a.tr_mul(&y).amax() <= 1e-8 * system.a.amax()
        && system.b.dot(&y) > 0.0
}

/// Solves one problem for each seed, and returns a line for each that did not end rightly.
fn failures(seeds: std::ops::Range<u64>, settings: &Settings) -> Vec<String> {
    let failure = |seed: u64| {
        let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
        let (system, partition, graph) =
            (draw(kind, rng), PARTITIONS[seed as usize % 2], GRAPHS.choose(rng).unwrap());
        let outcome = system.solve(partition, graph, settings);
        let (shape, status, steps, figures) =
            (system.a.shape(), outcome.status, outcome.steps, outcome.figures);
        (!is_right(kind, &system, &outcome))
            .then(|| format!("seed {seed}: {kind:?} {shape:?} by {partition:?} on {graph}: {status:?} after {steps}, {figures:?}"))
    };
    seeds.filter_map(failure).collect()
}

#[test]
fn awkward_problems_end_with_a_proof() {
    let failures = failures(0..340, &Settings::default());
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_working_set_method_proves_them_too() {
    let failures =
        failures(340..680, &Settings { algorithm: Algorithm::WorkingSet, ..Settings::default() });
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_of_awkward_problems_ends_with_proofs() {
    let failures = failures(10_000..20_000, &Settings::default());
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}
