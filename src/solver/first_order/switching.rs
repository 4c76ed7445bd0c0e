//! Which iteration runs first, and when another takes over.

use serde::{Deserialize, Serialize};

use super::FirstOrder;
use super::conjugate::Conjugate;
use super::halpern::Halpern;
use super::iteration::Iteration;
use super::proximal::Proximal;
use super::quasi_newton::{Goal, QuasiNewton};
use super::schedule::Patience;
use crate::certificate::Certificate;
use crate::linalg::vector::scale;
use crate::network::Route;
use crate::problem::{Gram, Instance, Pair, Scaled, Scaling};
use crate::solver::history::Candidate;

/// Below this share of ‖b‖₂, σ makes a Lasso that is as degenerate as Basis Pursuit itself.
const LEAST_NOISE: f64 = 1e-4;
/// The primal-dual iteration takes over from conjugate gradients when this patience runs out.
const CONJUGATE_PATIENCE: Patience = Patience { iterations: 100, multiple: 0 };
/// The quasi-Newton iteration, which scales the columns, takes over from the proximal one unless the distance
/// from a proof halves in this many iterations on average. The test begins after as many.
const PROXIMAL_HALVING: f64 = 80.0;
/// If a primal-dual step would be an exact projection, that iteration takes over unless the distance halves in
/// this many.
const HALVING_BESIDE_PROJECTION: f64 = 30.0;
/// With σ, the Lasso and the primal-dual iteration each get this patience before the other's turn.
const TURN_PATIENCE: Patience = Patience { iterations: 1500, multiple: 2 };
/// If the rows are orthogonal, a primal-dual step is an exact projection, so both turns are shorter. That of
/// the Lasso does not grow either, since slow but steady progress would keep the faster iteration waiting.
const PROJECTION_PATIENCE: Patience = Patience { iterations: 100, ..TURN_PATIENCE };
const LASSO_PATIENCE_BESIDE_PROJECTION: Patience = Patience { multiple: 0, ..PROJECTION_PATIENCE };

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    /// [`Halpern`]'s iteration, for Ax = b or σ.
    PrimalDual,
    /// The [`QuasiNewton`] iteration, with λ moving until the fit is met.
    Lasso,
    /// The [`QuasiNewton`] iteration with λ = 0, which finds out whether the problem is feasible.
    LeastSquares,
    /// [`Conjugate`] gradients, for Ax = b.
    Conjugate,
    /// The [`Proximal`] iteration, for λ or σ if products with AᵀA are quick.
    Proximal,
}

impl Kind {
    /// The iteration to begin with. `start` is the certificate of the first pair.
    pub fn first(instance: Instance, start: &Certificate) -> Self {
        let a = instance.a;
        // Sums along a graph's edges are slow, and conjugate gradients need the fewest.
        let sums_are_slow = a.network.route == Route::Edges && a.tiling.nodes() > 1;
        // They may have to hand over to another iteration, for which there must be memory.
        let may_switch = a.storage.allowance.has_auxiliary_iterations;
        if sums_are_slow && may_switch && instance.fit.is_exact() {
            return Self::Conjugate;
        }
        let usual = Self::usual(instance, start);
        let suits_quick_steps = usual == Self::Lasso
            && a.has_quick_gram()
            && Gram::suits(start.figures().residual_norm)
            && !instance.fit.constrains_penalty()
            && !instance.penalty.weights().has_free_columns();
        if suits_quick_steps && may_switch { Self::Proximal } else { usual }
    }

    /// The iteration that suits the fit and the penalty, whatever the network. `any` is the certificate of any
    /// pair, which tells ‖b‖₂.
    pub fn usual(instance: Instance, any: &Certificate) -> Self {
        let least_noise = LEAST_NOISE * any.b_norm();
        let is_nearly_exact = instance.fit.sigma().is_some_and(|sigma| sigma <= least_noise);
        let has_curvature = instance.penalty.curvature().is_some();
        if is_nearly_exact || !has_curvature { Self::PrimalDual } else { Self::Lasso }
    }

    /// Scales the problem for this iteration, and starts it with all columns in play. Collective.
    pub fn begin(self, instance: Instance, tol: f64, start: Pair) -> (Scaled, Box<dyn Iteration>) {
        let mut problem = Scaled::new(instance, self.scaling(instance));
        let Pair { mut x, mut y, .. } = start;
        problem.scale(&mut x, &mut y);
        problem.choose((0..x.len()).collect());
        let iteration: Box<dyn Iteration> = match self {
            Self::PrimalDual => Box::new(Halpern::new(&mut problem, x, y)),
            Self::Lasso => Box::new(QuasiNewton::new(&mut problem, x, Goal::Fit { tol })),
            Self::LeastSquares => Box::new(QuasiNewton::new(&mut problem, x, Goal::LeastResidual)),
            Self::Conjugate => Box::new(Conjugate::new(&mut problem, x, y)),
            Self::Proximal => Box::new(Proximal::new(&problem, x)),
        };
        (problem, iteration)
    }

    fn scaling(self, instance: Instance) -> Scaling {
        if self == Self::Proximal {
            return Scaling::by_gain(instance.a);
        }
        if let Some(scaling) = Scaling::keeping_orthogonal_rows(instance.a) {
            return scaling;
        }
        // Scaling the rows would change any problem in which the norm of the residual matters.
        if matches!(self, Self::PrimalDual | Self::Conjugate) && instance.fit.is_exact() {
            Scaling::equilibrating(instance)
        } else {
            Scaling::of_columns(instance)
        }
    }
}

impl FirstOrder<'_> {
    /// True if there is memory for a polish, or for a second iteration while it takes over.
    pub(super) fn has_auxiliary_iterations(&self) -> bool {
        self.instance.a.storage.allowance.has_auxiliary_iterations
    }

    /// Conjugate gradients and the proximal iteration are quick on most problems, but not on all. If one is slow
    /// or has broken down, this hands over to a sturdier iteration, and returns true.
    pub(super) fn fall_back(&mut self, checked: &Candidate, has_broken_down: bool) -> bool {
        let distance = checked.certificate.figures().distance();
        let iterations = self.schedule.iterations as f64;
        let lags = |halving: f64| {
            iterations >= PROXIMAL_HALVING && distance > (-iterations / halving).exp2()
        };
        let (is_slow, successor) = match self.kind {
            Kind::Conjugate => (self.schedule.has_exhausted(CONJUGATE_PATIENCE), Kind::PrimalDual),
            Kind::Proximal if lags(HALVING_BESIDE_PROJECTION) && self.has_exact_projection() => {
                (true, Kind::PrimalDual)
            }
            Kind::Proximal => (lags(PROXIMAL_HALVING), Kind::Lasso),
            Kind::PrimalDual | Kind::Lasso | Kind::LeastSquares => return false,
        };
        if !has_broken_down && !is_slow {
            return false;
        }
        let is_better_than_zero = distance < 1.0;
        if is_better_than_zero {
            self.switch_keeping_x(successor, &checked.pair.x);
        } else {
            self.switch(successor, Pair::zeros(&self.instance.a.region));
        }
        true
    }

    /// True if the fit is σ and the rows are orthogonal. Collective.
    fn has_exact_projection(&self) -> bool {
        self.instance.fit.sigma().is_some()
            && Scaling::keeping_orthogonal_rows(self.instance.a).is_some()
    }

    /// If the Lasso and the primal-dual iteration both suit the problem, and the present one is
    /// slow, gives the other a turn. Returns true if it did.
    pub(super) fn take_turns(&mut self, checked: &Candidate) -> bool {
        let other = match self.kind {
            Kind::Lasso => Kind::PrimalDual,
            Kind::PrimalDual => Kind::Lasso,
            Kind::LeastSquares | Kind::Conjugate | Kind::Proximal => return false,
        };
        let both_suit = self.instance.fit.sigma().is_some()
            && Kind::usual(self.instance, &checked.certificate) == Kind::Lasso;
        let patience = match self.kind {
            _ if !self.problem.scaling.has_orthogonal_rows => TURN_PATIENCE,
            Kind::Lasso => LASSO_PATIENCE_BESIDE_PROJECTION,
            _ => PROJECTION_PATIENCE,
        };
        if !both_suit || !self.has_auxiliary_iterations() || !self.schedule.has_exhausted(patience)
        {
            return false;
        }
        let mut start = checked.pair.clone();
        scale(checked.certificate.dual_scale(), &mut start.y);
        self.switch(other, start);
        true
    }

    /// Starts another iteration from this x, and from y = 0.
    pub(super) fn switch_keeping_x(&mut self, kind: Kind, x: &[f64]) {
        self.switch(kind, Pair::new(x.to_vec(), vec![0.0; self.instance.b.len()]));
    }

    fn switch(&mut self, kind: Kind, start: Pair) {
        // The old copies of A are freed before the new ones are made.
        self.problem.release();
        (self.problem, self.iteration) = kind.begin(self.instance, self.tol, start);
        self.kind = kind;
        self.schedule.forget_error();
    }
}
