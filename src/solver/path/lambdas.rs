//! Choosing the values of λ. All functions are collective.
//!
//! Let r be the residual of least squares on the free columns, or b if there are none. No penalised
//! column is used as long as y = r/λ is dual feasible. So the path starts where λ is the dual norm
//! of Aᵀr. The analysis form has no such formula, and starts from [an upper bound](largest_lambda_bound).

use super::tall::Factor;
use super::{PathSettings, PathSolver};
use crate::certificate::dual_norm;
use crate::error::{Result, refuse};
use crate::linalg::vector::scale;
use crate::problem::{Fit, Instance, Pair};
use crate::solver::analysis::{Operators, largest_lambda_bound};
use crate::solver::auto::Auto;
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, History};
use crate::solver::outcome::Status;
use crate::solver::settings::{Algorithm, Settings};

/// The largest λ is taken from the compressed problem if its relative error there is below this.
const TRUSTED_ERROR: f64 = 1e-9;

/// The least λ at which only free columns are used, and the answer there.
struct FirstPoint {
    lambda: f64,
    answer: Pair,
}

impl PathSolver<'_> {
    /// Sets the values of λ, unless a checkpoint has them. If it has had to find the largest, it may
    /// return the answer there.
    pub fn choose_lambdas(
        &mut self,
        whole: Instance,
        factor: Option<&Factor>,
        path_settings: &PathSettings,
    ) -> Result<Option<Pair>> {
        let lambdas = &mut self.points.found.lambdas;
        if !path_settings.given.is_empty() {
            lambdas.clone_from(&path_settings.given);
        }
        if !lambdas.is_empty() {
            return Ok(None);
        }
        if let Some(analysis) = whole.analysis {
            let Some(largest) = largest_lambda_bound(&Operators::new(whole.a, analysis), whole)
            else {
                refuse!(Value: "there is no path: an x that has no penalty fits b as well as any other, so every λ gives that x");
            };
            *lambdas = path_settings.lambdas_from(largest);
            return Ok(None);
        }
        let compressed = factor.and_then(|factor| self.first_point_of_compressed(whole, factor));
        let Some(FirstPoint { lambda, answer }) = compressed.or_else(|| self.first_point(whole))
        else {
            refuse!(Value: "there is no path: no weighted column can explain any more of b, so every λ gives the same x");
        };
        self.points.found.lambdas = path_settings.lambdas_from(lambda);
        if let Some(status) = self.stop {
            let instance = Instance { fit: Fit::Lambda(lambda), ..whole };
            self.add_unfinished_first_point(instance, answer.clone(), status)?;
        }
        Ok(Some(answer))
    }

    fn first_point(&mut self, whole: Instance) -> Option<FirstPoint> {
        let settings = self.context.settings;
        let costs = self.costs();
        FirstPoint::find(whole, settings, costs, || {
            self.stop = self.request_during_unsaved_work().status();
            self.stop
        })
    }

    /// The first point, without its y, unless rounding in the compressed problem leaves its λ in doubt.
    fn first_point_of_compressed(&self, whole: Instance, factor: &Factor) -> Option<FirstPoint> {
        factor.with_instance(whole, |compressed| {
            let costs = Costs::measure(compressed.a);
            let mut first = FirstPoint::find(compressed, self.context.settings, costs, || None)?;
            first.answer.y = Vec::new();
            let error = factor.dual_norm_error(compressed, &first.answer.x);
            (error <= TRUSTED_ERROR * first.lambda).then_some(first)
        })
    }

    /// Reports the work of a run that was stopped before it had found the largest λ. Its values of
    /// λ are not those of the true path, so this point is not saved.
    fn add_unfinished_first_point(
        &mut self,
        instance: Instance,
        pair: Pair,
        status: Status,
    ) -> Result<()> {
        let best = Candidate::measure(instance, pair, Algorithm::Auto);
        let ending = History::of(best).close(status.into(), 0, self.context.settings);
        self.points.conclude_and_add(self.context, instance, ending)
    }
}

impl FirstPoint {
    /// Returns `None` if every λ gives the same x. `poll` cuts the work short by returning a status.
    fn find(
        instance: Instance,
        settings: &Settings,
        costs: Costs,
        poll: impl FnMut() -> Option<Status>,
    ) -> Option<Self> {
        let a = instance.a;
        let b_norm = a.rows.dot(instance.b, instance.b).sqrt();
        let x = match instance.penalty.weights().free_unit() {
            Some(shortest_active_y) if b_norm > 0.0 => {
                // With this λ, y is too short to make any penalised column active.
                let fit = Fit::Lambda(b_norm / shortest_active_y);
                best_x(Instance { fit, ..instance }, settings, costs, poll)
            }
            _ => vec![0.0; a.region.columns.len()],
        };
        let mut residual = instance.residual(&x);
        let lambda = dual_norm(instance, &residual);
        let residual_norm = a.rows.dot(&residual, &residual).sqrt();
        if !lambda.is_normal() || Fit::is_rounding_error(residual_norm, b_norm) {
            return None;
        }
        scale(lambda.recip(), &mut residual);
        Some(Self { lambda, answer: Pair::new(x, residual) })
    }
}

/// The answer to a problem or, if `poll` cuts its solve short, the best x so far.
fn best_x(
    instance: Instance,
    settings: &Settings,
    costs: Costs,
    poll: impl FnMut() -> Option<Status>,
) -> Vec<f64> {
    let mut solver = Auto::begin(instance, settings, costs, None);
    if solver.run_until(poll) == Status::Optimal {
        return solver.answer().pair.x;
    }
    match solver.best_measured() {
        Some(best) => Candidate::zero(instance, best.by).combined_with(best).pair.x,
        None => vec![0.0; instance.a.region.columns.len()],
    }
}
