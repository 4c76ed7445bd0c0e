//! Choosing the values of λ. All functions are collective.
//!
//! Let r be the residual of least squares on the free columns, or b if there are none. No penalised
//! column is used as long as y = r/λ is dual feasible. So the path starts where λ is the dual norm
//! of Aᵀr.

use super::{PathSettings, PathSolver};
use crate::certificate::dual_norm;
use crate::error::{Result, refuse};
use crate::linalg::vector::scale;
use crate::problem::{Fit, Instance, Pair};
use crate::solver::auto::Auto;
use crate::solver::history::{Candidate, History};
use crate::solver::outcome::Status;
use crate::solver::settings::Algorithm;

impl PathSolver<'_> {
    /// Sets the values of λ, unless a checkpoint has them. If it has had to find the largest, it
    /// returns the answer there.
    pub fn choose_lambdas(
        &mut self,
        whole: Instance,
        path_settings: &PathSettings,
    ) -> Result<Option<Pair>> {
        if !path_settings.given.is_empty() {
            self.found.lambdas.clone_from(&path_settings.given);
        }
        if !self.found.lambdas.is_empty() {
            return Ok(None);
        }
        let (largest, answer) = self.largest_lambda(whole)?;
        self.found.lambdas = path_settings.lambdas_from(largest);
        if let Some(status) = self.stop {
            let instance = Instance { fit: Fit::Lambda(largest), ..whole };
            self.add_unfinished_first_point(instance, answer.clone(), status);
        }
        Ok(Some(answer))
    }

    /// The least λ at which only free columns are used, and the answer there.
    fn largest_lambda(&mut self, whole: Instance) -> Result<(f64, Pair)> {
        let a = whole.a;
        let b_norm = a.rows.dot(whole.b, whole.b).sqrt();
        let x = self.fit_free_columns(whole, b_norm);
        let mut residual = whole.residual(&x);
        let largest = dual_norm(whole, &residual);
        let residual_norm = a.rows.dot(&residual, &residual).sqrt();
        if !largest.is_normal() || Fit::is_rounding_error(residual_norm, b_norm) {
            refuse!(Value: "there is no path: no weighted column can explain any more of b, so every λ gives the same x");
        }
        scale(largest.recip(), &mut residual);
        Ok((largest, Pair::new(x, residual)))
    }

    /// The x that fits b best with the free columns alone.
    fn fit_free_columns(&mut self, whole: Instance, b_norm: f64) -> Vec<f64> {
        let zero = vec![0.0; whole.a.region.columns.len()];
        let Some(shortest_active_y) = whole.penalty.weights().free_unit() else { return zero };
        if b_norm == 0.0 {
            return zero;
        }
        // With this λ, y is too short to make any penalised column active.
        let instance = Instance { fit: Fit::Lambda(b_norm / shortest_active_y), ..whole };
        let mut solver = Auto::begin(instance, self.context.settings, self.costs, None);
        let status = solver.run_until(|| self.poll_without_saving());
        if status == Status::Optimal {
            return solver.answer().pair.x;
        }
        match solver.best_measured() {
            Some(best) => Candidate::zero(instance, best.by).combined_with(best).pair.x,
            None => zero,
        }
    }

    /// Asks the ranks whether to stop, during work that cannot be saved in a checkpoint. A run with
    /// checkpoints ignores the time limit here, or a chain of short jobs would never get further.
    fn poll_without_saving(&mut self) -> Option<Status> {
        let requested = self.context.agreed_request().status();
        let has_checkpoints = self.context.observer.checkpoints.is_some();
        let is_ignored = has_checkpoints && requested == Some(Status::TimeLimit);
        self.stop = if is_ignored { None } else { requested };
        self.stop
    }

    /// Reports the work of a run that was stopped before it had found the largest λ. Its values of
    /// λ are not those of the true path, so this point is not saved.
    fn add_unfinished_first_point(&mut self, instance: Instance, pair: Pair, status: Status) {
        let best = Candidate::measure(instance, pair, Algorithm::Auto);
        let ending = History::of(best).close(status.into(), 0, self.context.settings);
        self.add_point(instance, ending);
    }
}
