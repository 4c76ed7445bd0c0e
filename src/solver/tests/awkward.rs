//! Seeded problems of the awkward kinds, with every verdict checked from the raw data.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::problem::Fit;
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
    Transport,
    MedianRegression,
    Inpainting,
    IllConditioned,
}

use Kind::*;

const KINDS: [Kind; 21] = [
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
    Transport,
    MedianRegression,
    Inpainting,
    IllConditioned,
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

/// Whole loads between two sets of places, at a few distinct costs.
fn transport(rng: &mut impl Rng) -> System {
    let (from, to) = (rng.random_range(2..12), rng.random_range(2..12));
    let a =
        DMatrix::from_fn(from + to, from * to, |i, j| f64::from(i == j / to || i == from + j % to));
    let [loads, costs] = [0..3, 1..4]
        .map(|range| DVector::from_fn(from * to, |_, _| rng.random_range(range.clone()).into()));
    System { weights: Some(costs), nonnegative: true, ..System::planted(a, loads) }
}

/// Least absolute deviations of whole numbers: free coefficients, and a slack for each row.
fn median_regression(rng: &mut impl Rng) -> System {
    let (m, features) = (rng.random_range(8..60), rng.random_range(1..6));
    let entry = |i, j: usize| match j.checked_sub(features) {
        None => rng.random_range(-2..3).into(),
        Some(row) => f64::from(i == row),
    };
    let a = DMatrix::from_fn(m, features + m, entry);
    let x = gaussian_vector(rng, features + m).map(f64::round);
    System {
        weights: Some(DVector::from_fn(features + m, |j, _| f64::from(j >= features))),
        ..System::planted(a, x)
    }
}

/// The least total variation of a picture of a few grey levels, with some pixels unknown.
fn inpainting(rng: &mut impl Rng) -> System {
    let side: usize = rng.random_range(3..8);
    let pixels = (0..side * side).flat_map(|p| [(p, p + 1), (p, p + side)]);
    let edges: Vec<_> =
        pixels.filter(|&(p, q)| q < side * side && (q == p + side || q % side > 0)).collect();
    let gradient = DMatrix::from_fn(edges.len(), side * side, |e, p| {
        f64::from(p == edges[e].1) - f64::from(p == edges[e].0)
    });
    let unknown: Vec<_> = (1..side * side).filter(|_| rng.random_bool(0.7)).collect();
    let (free, m) = (unknown.len(), edges.len());
    let a = DMatrix::from_fn(m, free + m, |e, j| {
        unknown.get(j).map_or_else(|| f64::from(j - free == e), |&p| gradient[(e, p)])
    });
    let mut picture = DVector::from_fn(side * side, |_, _| f64::from(rng.random_range(0..4)));
    unknown.iter().for_each(|&p| picture[p] = 0.0);
    let weights = Some(DVector::from_fn(free + m, |j, _| f64::from(j >= free)));
    System { b: gradient * picture, weights, ..System::planted(a, DVector::zeros(free + m)) }
}

/// x has a nonzero for each row, and those columns' condition number is about 10^`decades`.
pub fn ill_conditioned(rng: &mut impl Rng, decades: f64) -> System {
    let m = rng.random_range(4..30);
    let n = m + rng.random_range(0..40);
    let spectrum = DVector::from_fn(m, |i, _| 10_f64.powf(-decades * i as f64 / (m - 1) as f64));
    let a = gaussian(rng, m, m).qr().q()
        * DMatrix::from_diagonal(&spectrum)
        * gaussian(rng, n, m).qr().q().transpose();
    System::planted(a, gaussian_vector(rng, n))
}

fn draw(kind: Kind, rng: &mut impl Rng) -> System {
    let system = match kind {
        Transport => transport(rng),
        MedianRegression => median_regression(rng),
        Inpainting => inpainting(rng),
        IllConditioned => {
            let decades = rng.random_range(3.0..8.0);
            ill_conditioned(rng, decades)
        }
        _ => spoilt_gaussian(kind, rng),
    };
    System { storage: STORAGES[rng.random_range(0..4)], ..system }
}

fn spoilt_gaussian(kind: Kind, rng: &mut impl Rng) -> System {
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
        _ => {}
    }
    if matches!(kind, Conflict | ScaledConflict) {
        a.set_row(m - 1, &(a.row(0) - 2.0 * a.row(1)));
    }
    let mut system = System::planted(a, x);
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
fn failures(seeds: impl Iterator<Item = u64>, settings: &Settings) -> Vec<String> {
    let failure = |seed: u64| {
        let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
        let (system, partition, graph) =
            (draw(kind, rng), PARTITIONS[seed as usize % 2], GRAPHS.choose(rng).unwrap());
        // Nearly dependent columns are beyond the first-order method alone, so it need only say so.
        if matches!(kind, Coherent | IllConditioned) && settings.algorithm == Algorithm::FirstOrder
        {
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
    let parts = [
        (1020..1360, Algorithm::FirstOrder),
        (1360..1700, Algorithm::Auto),
        (41_011..41_012, Algorithm::FirstOrder),
    ];
    for (seeds, algorithm) in parts {
        let failures = failures(seeds, &super::method(algorithm));
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }
}

#[test]
fn the_first_order_method_finds_a_conflict_among_uneven_rows() {
    let seeds =
        (40_000..42_000).filter(|seed| KINDS[*seed as usize % KINDS.len()] == ScaledConflict);
    let failures = failures(seeds, &super::method(Algorithm::FirstOrder));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// λ goes from above the least that gives x = 0 to far below, and τ from little to more than enough.
fn lasso_failures(seeds: impl Iterator<Item = u64>) -> Vec<String> {
    let failure = |seed: u64| {
        let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
        let mut system = draw(kind, rng);
        let sizes = [system.a.tr_mul(&system.b).amax(), system.x.lp_norm(1)]
            .map(|size| if size > 0.0 { size } else { 1.0 });
        system.fit = Some(match rng.random() {
            true => Fit::Lambda(sizes[0] * 10_f64.powf(rng.random_range(-4.0..1.0))),
            false => Fit::Budget(sizes[1] * 10_f64.powf(rng.random_range(-2.0..0.3))),
        });
        let algorithm =
            *[Algorithm::DAdmm, Algorithm::Auto, Algorithm::WorkingSet].choose(rng).unwrap();
        let answer = system.solve(
            PARTITIONS[seed as usize % 2],
            GRAPHS.choose(rng).unwrap(),
            &super::method(algorithm),
        );
        (answer.summary.status != Status::Optimal || !system.is_proved_by(&answer, 1e-6)).then(
            || {
                format!(
                    "seed {seed}: {kind:?}, {:?}, {algorithm}: {:?}",
                    system.fit, answer.summary
                )
            },
        )
    };
    seeds.filter_map(failure).collect()
}

#[test]
fn they_end_with_a_proof_for_lambda_and_tau() {
    let failures = lasso_failures((2000..2840).chain([50_898, 53_524]));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_with_lambda_and_tau_ends_with_proofs() {
    let failures = lasso_failures(50_000..55_000);
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn a_condition_number_of_1e9_is_proved_to_1e_4() {
    for seed in 0..60 {
        let system = ill_conditioned(&mut seeded(seed), 9.0);
        let algorithm =
            [Algorithm::Auto, Algorithm::WorkingSet, Algorithm::DAdmm][seed as usize % 3];
        let settings = Settings { tol: 1e-4, ..super::method(algorithm) };
        let answer = system.solve(PARTITIONS[seed as usize % 2], "ring:3", &settings);
        assert!(system.is_proved_by(&answer, 1e-4), "seed {seed}: {:?}", answer.summary);
    }
}

/// Cuts one side of A into this many parts at random places, so that some parts may be empty.
#[cfg(feature = "mpi")]
fn uneven_tiling(
    rng: &mut impl Rng,
    (m, n): (usize, usize),
    partition: crate::Partition,
    parts: usize,
) -> crate::problem::Tiling {
    let (size, whole) = partition.cut_first(m, n);
    let mut left = size;
    let mut sizes = Vec::new();
    for _ in 1..parts {
        let part = rng.random_range(0..=left);
        sizes.push(part);
        left -= part;
    }
    sizes.push(left);
    crate::problem::Tiling::new(partition, sizes.into_iter(), whole)
}

/// The like of [`failures`] through MPI's collectives, on each grid of four ranks in turn.
#[cfg(feature = "mpi")]
fn assert_right_under_mpirun(seeds: std::ops::Range<u64>) {
    use crate::Partition;
    use crate::network::{Mpi, Network, Route, World};
    use crate::problem::Tiling;
    const RANKS: usize = 4;
    crate::testing::under_mpirun(RANKS, |all| {
        let (mpi, graph) = (Mpi::new(all), crate::Graph::from_model("ring:4", 1).unwrap());
        let world = World(&mpi);
        for seed in seeds {
            let (rng, kind) = (&mut seeded(seed), KINDS[seed as usize % KINDS.len()]);
            let system = draw(kind, rng);
            let algorithms = [Algorithm::WorkingSet, Algorithm::Auto, Algorithm::FirstOrder];
            let choices = if matches!(kind, Coherent | IllConditioned) { 2 } else { 3 };
            let settings = super::method(algorithms[rng.random_range(0..choices)]);
            let grid_rows = [1, 2, 4, 2][seed as usize % 4];
            let shape = system.a.shape();
            let tiling = Tiling::crossed(
                &uneven_tiling(rng, shape, Partition::Row, grid_rows),
                &uneven_tiling(rng, shape, Partition::Column, RANKS / grid_rows),
            );
            let grid = tiling.grid();
            let problem = system.hosted_in(&world, tiling, world.rank()..world.rank() + 1);
            let network = Network::new(&world, &graph, Route::Collectives);
            let outcome = crate::solver::solve(&problem, &network, &settings, &Default::default());
            let mut answer = outcome.unwrap().answers.remove(0);

            // The first row of the grid has all of x, and its first column has all of y.
            answer.pair.x = world.share(&answer.pair.x)[..grid.columns].concat();
            let y_by_rank = world.share(&answer.pair.y);
            answer.pair.y = y_by_rank.into_iter().step_by(grid.columns).flatten().collect();
            assert!(
                !world.is_first() || is_right(kind, &system, &answer),
                "seed {seed}: {kind:?} on {grid}, {:?}",
                answer.summary
            );
        }
    });
}

#[test]
#[cfg(feature = "mpi")]
fn so_it_does_through_the_collectives_of_mpi() {
    assert_right_under_mpirun(680..806);
}

#[test]
#[cfg(feature = "mpi")]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_through_the_collectives_of_mpi_ends_with_proofs() {
    assert_right_under_mpirun(20_000..21_000);
}

#[test]
#[ignore = "a long sweep; run it with `make sweep`"]
fn a_sweep_of_awkward_problems_ends_with_proofs() {
    let parts = [
        (10_000..20_000, Algorithm::DAdmm),
        (30_000..33_000, Algorithm::Auto),
        (40_000..42_000, Algorithm::FirstOrder),
    ];
    let failures =
        parts.map(|(seeds, algorithm)| failures(seeds, &super::method(algorithm))).concat();
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}
