//! Seeded problems of the awkward kinds, with every verdict checked from the raw data.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::solver::{Algorithm, Answer, Settings, Status};
use crate::testing::{
    PARTITIONS, STORAGES, System, gaussian, gaussian_vector, seeded, sparse_vector,
};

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
    system.storage = STORAGES[rng.random_range(0..4)];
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
fn is_right(kind: Kind, system: &System, answer: &Answer) -> bool {
    if !matches!(kind, Conflict | ScaledConflict | TallConflict) {
        return answer.summary.status == Status::Optimal && system.is_proved_by(answer, 1e-6);
    }
    let svd = system.a.clone().svd(true, true);
    let least = system
        .residual(svd.solve(&system.b, 1e-12 * svd.singular_values.max()).unwrap().as_slice());
    let y = DVector::from_column_slice(&answer.pair.y).normalize();
    if least <= 1e-6 && answer.summary.status == Status::Optimal {
        return system.is_proved_by(answer, 1e-6);
    }
    answer.summary.status == Status::Infeasible
        && system.residual(&answer.pair.x) <= 1.001 * least + 1e-6
        && system.a.tr_mul(&y).amax() <= 1e-8 * system.a.amax()
        && system.b.dot(&y) > 0.0
}

/// Solves one problem for each seed, and returns a line for each that did not end rightly.
fn failures(seeds: std::ops::Range<u64>, settings: &Settings) -> Vec<String> {
    let failure = |seed: u64| {
        let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
        let (system, partition, graph) =
            (draw(kind, rng), PARTITIONS[seed as usize % 2], GRAPHS.choose(rng).unwrap());
        // Nearly dependent columns are beyond the first-order method alone, so it need only say so.
        if (kind, settings.algorithm) == (Coherent, Algorithm::FirstOrder) {
            let answer = system.solve(
                partition,
                graph,
                &Settings { max_steps: Some(2000), ..settings.clone() },
            );
            let is_true =
                answer.summary.status == Status::StepLimit || is_right(kind, &system, &answer);
            return (!is_true).then(|| format!("seed {seed}: {:?}", answer.summary));
        }
        let answer = system.solve(partition, graph, settings);
        let (shape, status, steps, figures) =
            (system.a.shape(), answer.summary.status, answer.summary.steps, answer.summary.figures);
        (!is_right(kind, &system, &answer))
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
fn so_do_the_first_order_method_and_auto() {
    for (seeds, algorithm) in [(1020..1360, Algorithm::FirstOrder), (1360..1700, Algorithm::Auto)] {
        let failures = failures(seeds, &super::method(algorithm));
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }
}

/// The like of [`failures`] through MPI's collectives, with blocks of uneven sizes.
#[cfg(feature = "mpi")]
fn assert_right_under_mpirun(seeds: std::ops::Range<u64>) {
    use crate::network::{Mpi, Network, Route, World};
    use crate::problem::Tiling;
    const RANKS: usize = 3;
    crate::testing::under_mpirun(RANKS, |all| {
        let (mpi, graph) = (Mpi::new(all), crate::Graph::from_model("ring:3", 1).unwrap());
        let (world, settings) =
            (World(&mpi), Settings { algorithm: Algorithm::WorkingSet, ..Settings::default() });
        for seed in seeds {
            let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
            let (system, partition) = (draw(kind, rng), PARTITIONS[seed as usize % 2]);
            let (size, whole) = partition.cut_first(system.a.nrows(), system.a.ncols());
            let first = rng.random_range(0..=size);
            let second = rng.random_range(0..=size - first);
            let tiling =
                Tiling::new(partition, [first, second, size - first - second].into_iter(), whole);
            let problem = system.hosted(tiling, world.rank()..world.rank() + 1);
            let network = Network::new(&world, &graph, Route::Collectives);
            let mut answer =
                crate::solver::solve(&problem, &network, &settings, &Default::default())
                    .unwrap()
                    .answers
                    .remove(0);
            answer.pair.assemble(partition, &world);
            assert!(
                !world.is_first() || is_right(kind, &system, &answer),
                "seed {seed}: {kind:?}, {:?}",
                answer.summary
            );
        }
    });
}

#[test]
#[cfg(feature = "mpi")]
fn so_it_does_through_the_collectives_of_mpi() {
    assert_right_under_mpirun(680..1020);
}

#[test]
#[cfg(feature = "mpi")]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_through_the_collectives_of_mpi_ends_with_proofs() {
    assert_right_under_mpirun(20_000..25_000);
}

#[test]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_of_awkward_problems_ends_with_proofs() {
    let failures = failures(10_000..20_000, &Settings::default());
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}
