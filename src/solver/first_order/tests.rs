use nalgebra::DVector;
use rand::Rng;

use super::FirstOrder;
use crate::linalg::vector::squared_norm;
use crate::penalty::{
    Curvature, DualNorm, Grouping, Groups, Penalty, Ridge, Screening, Sign, Weights,
};
use crate::problem::{Fit, Instance, Partition};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::state::Snapshot;
use crate::solver::{Algorithm, Settings};
use crate::testing::{PARTITIONS, System, gaussian, gaussian_vector, seeded};

const TOL: f64 = 1e-4;

/// The entries of x fall off as those of a real signal do, so the answer has one for nearly every row.
fn compressible(seed: u64) -> System {
    let rng = &mut seeded(seed);
    let x = DVector::from_fn(700, |j, _| rng.random_range(-1.0..1.0) / (j + 1) as f64);
    System::planted(gaussian(rng, 300, 700), x)
}

fn begin(instance: Instance) -> FirstOrder {
    let start = Candidate::zero(instance, Algorithm::FirstOrder);
    FirstOrder::new(instance, TOL, Costs::measure(instance.a), start)
}

/// Runs to a proof. Returns the proved pair, and the number of iterations in all.
fn finish(mut solver: FirstOrder) -> (Candidate, usize) {
    loop {
        match solver.advance(usize::MAX, f64::INFINITY, &mut drop) {
            Verdict::Optimal(candidate) => return (candidate, solver.iterations()),
            verdict => assert!(matches!(verdict, Verdict::Open(_))),
        }
    }
}

#[test]
fn polishing_brings_the_proof_forward() {
    for partition in PARTITIONS {
        compressible(1).with_instance(partition, 2, |instance| {
            let mut plain = begin(instance);
            plain.polishing.due = 0.0;
            let (_, plain) = finish(plain);
            let (_, polished) = finish(begin(instance));
            assert!(4 * polished < 3 * plain, "{polished} iterations against {plain}");
        });
    }
}

#[test]
fn a_run_that_is_saved_within_a_polish_ends_with_the_same_bits() {
    compressible(2).with_instance(Partition::Row, 2, |instance| {
        let mut solver = begin(instance);
        let mut snapshot = Snapshot::default();
        while !solver.is_polishing() {
            assert!(matches!(solver.advance(1, 0.0, &mut drop), Verdict::Open(_)));
        }
        solver.advance(1, 0.0, &mut drop);
        solver.save(&mut snapshot);
        let resumed = FirstOrder::restore(instance, TOL, solver.costs, &mut snapshot).unwrap();
        assert!(resumed.is_polishing());
        let [(whole, steps), (resumed, resumed_steps)] = [solver, resumed].map(finish);
        assert_eq!((whole.pair.y, steps), (resumed.pair.y, resumed_steps));
    });
}

/// Lets `test` use a problem with σ and 400 groups of three columns, of which 8 made b.
fn with_few_groups(partition: Partition, sign: Sign, test: impl FnOnce(Instance)) {
    let rng = &mut seeded(5);
    let entry = |j: usize, _| if (j / 3).is_multiple_of(50) { 1.0 + (j % 3) as f64 } else { 0.0 };
    let mut system = System::planted(gaussian(rng, 200, 1200), DVector::from_fn(1200, entry));
    let noise = 0.1 * gaussian_vector(rng, 200);
    system.sigma = noise.norm();
    system.b += noise;
    let starts = (0..=1200).step_by(3).collect();
    let groups = Groups::new(Weights::new(Some(vec![1.0; 1200]), sign), starts);
    system.with_instance(partition, 2, |instance| test(Instance { penalty: &groups, ..instance }));
}

#[test]
fn a_limit_on_the_columns_keeps_few_in_play_and_leads_to_the_same_objective() {
    for (partition, sign) in PARTITIONS.into_iter().zip([Sign::Any, Sign::Nonnegative]) {
        with_few_groups(partition, sign, |instance| {
            let mut limited = begin(instance);
            limited.limit_columns();
            for _ in 0..4 {
                assert!(limited.problem.count < 400, "{} are in play", limited.problem.count);
                limited.advance(usize::MAX, f64::INFINITY, &mut drop);
            }
            let [own, plain] = [limited, begin(instance)].map(|solver| {
                let (proved, _) = finish(solver);
                proved.certificate.figures().objective
            });
            assert!((own - plain).abs() <= 2.0 * TOL * plain, "{own} against {plain}");
        });
    }
}

#[test]
fn a_run_that_is_saved_with_a_limit_on_its_columns_ends_with_the_same_bits() {
    with_few_groups(Partition::Column, Sign::Any, |instance| {
        let mut solver = begin(instance);
        solver.limit_columns();
        solver.advance(3, f64::INFINITY, &mut drop);
        let mut snapshot = Snapshot::default();
        solver.save(&mut snapshot);
        let resumed = FirstOrder::restore(instance, TOL, solver.costs, &mut snapshot).unwrap();
        let [(whole, steps), (resumed, resumed_steps)] = [solver, resumed].map(finish);
        assert_eq!((whole.pair.y, steps), (resumed.pair.y, resumed_steps));
    });
}

#[test]
fn polished_proofs_hold_on_the_data_in_every_form() {
    let settings = Settings { algorithm: Algorithm::FirstOrder, tol: TOL, ..Settings::default() };
    for seed in 0..8 {
        let rng = &mut seeded(seed);
        let mut system = compressible(seed);
        if seed >= 4 {
            let weights =
                gaussian_vector(rng, 700).map(|w| if w < -2.0 { 0.0 } else { 1.0 + w.abs() });
            system = System::planted(system.a, system.x.abs());
            system.weights = Some(weights);
            system.nonnegative = seed % 2 == 1;
        }
        system.fit = Some(match seed % 4 {
            0 => Fit::Noise(0.0),
            1 => Fit::Noise(0.01 * system.b.norm()),
            2 => Fit::Lambda(1e-3 * system.a.tr_mul(&system.b).amax()),
            _ => Fit::Budget(0.8 * system.x.lp_norm(1)),
        });
        system.sigma = system.fit.and_then(Fit::sigma).unwrap_or(0.0);
        let answer = system.solve(PARTITIONS[seed as usize / 2 % 2], "lattice:2", &settings);
        assert!(system.is_proved_by(&answer, TOL), "seed {seed}: {:?}", answer.summary);
    }
}

/// Σ (wⱼxⱼ)²/2, which is not a norm, and has neither of the optional traits.
struct Squares {
    weights: Weights,
}

impl Squares {
    fn weights_from(&self, first: usize) -> &[f64] {
        &self.weights.values().unwrap()[first..]
    }
}

impl Penalty for Squares {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        x.iter().zip(self.weights_from(first)).map(|(x, w)| 0.5 * (w * x).powi(2)).sum()
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        for (u, w) in u.iter_mut().zip(self.weights_from(first)) {
            *u /= 1.0 + step * w * w;
        }
        squared_norm(u)
    }

    fn conjugate(&self, first: usize, z: &[f64]) -> f64 {
        z.iter().zip(self.weights_from(first)).map(|(z, w)| 0.5 * (z / w).powi(2)).sum()
    }

    /// Every z is in the dual set.
    fn dual_norm(&self, _first: usize, _z: &[f64]) -> DualNorm {
        DualNorm::default()
    }

    fn subtract_dual_projection(&self, _first: usize, _radius: f64, z: &mut [f64]) -> f64 {
        z.fill(0.0);
        0.0
    }

    fn grouping(&self) -> &Grouping {
        &Grouping::Singles
    }

    fn weights(&self) -> &Weights {
        &self.weights
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        Box::new(Self { weights })
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        self.with_weights(self.weights.select(columns, factors))
    }

    fn is_l1(&self) -> bool {
        false
    }

    fn ridge(&self) -> Option<&Ridge> {
        None
    }

    fn screening(&self) -> Option<&dyn Screening> {
        None
    }

    fn curvature(&self) -> Option<&dyn Curvature> {
        None
    }
}

#[test]
fn a_penalty_that_is_not_a_norm_is_solved_and_proved() {
    let system = compressible(3);
    // The x of least norm with Ax = b has ‖x‖₂² = bᵀ(AAᵀ)⁻¹b.
    let gram = (&system.a * system.a.transpose()).cholesky().unwrap();
    let least = 0.5 * system.b.dot(&gram.solve(&system.b));
    let squares = Squares { weights: Weights::new(Some(vec![1.0; 700]), Sign::Any) };
    for partition in PARTITIONS {
        system.with_instance(partition, 2, |instance| {
            let (proved, _) = finish(begin(Instance { penalty: &squares, ..instance }));
            let figures = proved.certificate.figures();
            assert!(figures.lower_bound <= (1.0 + 1e-12) * least, "{figures:?} against {least}");
            assert!((figures.objective - least).abs() <= 3.0 * TOL * least, "{figures:?}");
        });
    }
}
