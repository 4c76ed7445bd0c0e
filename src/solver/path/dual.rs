//! The dual vectors of a path.
//!
//! A y for each λ can take far more memory than A. But the Lasso's y is a multiple of the residual b − Ax.
//! So where that multiple gives the proof, a point keeps only its factor, and y is made again when it is
//! asked for.

use std::borrow::Cow;

use crate::certificate::Certificate;
use crate::error::{Result, refuse};
use crate::linalg::vector::scale;
use crate::network::Network;
use crate::problem::{HostedProblem, Instance, Pair, Preparation, Prepared};
use crate::solver::history::{Candidate, Ending};
use crate::solver::outcome::{Status, Summary};
use crate::solver::settings::Settings;
use crate::solver::state::PathPoint;

/// The data has changed if the objective of a point has moved by this many times the tolerance.
const CHANGE_MULTIPLE: f64 = 10.0;
/// For that purpose, no tolerance counts as less than this.
const LEAST_CHANGE: f64 = 1e-9;

/// A rank's entries of the dual vectors that one point keeps.
#[derive(Clone, Debug, Default)]
pub struct KeptDuals {
    /// It is empty if y is a multiple of the residual.
    pub y: Vec<f64>,
    /// It is empty if the problem has no z.
    pub z: Vec<f64>,
}

/// The answer to the user's problem for one λ.
pub struct Answer {
    pub summary: Summary,
    /// The entries of x that the rank holds.
    pub x: Vec<f64>,
    /// The factor that turns the residual into y, unless y is kept.
    pub residual_factor: Option<f64>,
    pub kept: KeptDuals,
}

/// Bounds on the errors in the figures of a pair.
#[derive(Clone, Copy)]
pub struct Rounding {
    pub dual_norm: f64,
    /// The sum of the errors in the objective and in its lower bound.
    pub objective: f64,
}

impl Answer {
    /// The answer that keeps the dual vectors of an ending, which must have been concluded. Collective.
    pub fn of(instance: Instance, ending: Ending) -> Self {
        let summary = ending.summary(instance);
        let Pair { x, y, z } = ending.best.pair;
        Self { summary, x, residual_factor: None, kept: KeptDuals { y, z } }
    }

    /// The answer that has this x of the user's problem, and a multiple of its residual as y. It is optimal
    /// if that gives a proof in spite of the `rounding`. Otherwise it has stalled, unless the solve that led
    /// to the `ending` was cut short. Collective.
    pub fn by_residual(
        instance: Instance,
        x: Vec<f64>,
        ending: &Ending,
        rounding: Rounding,
        tol: f64,
    ) -> Self {
        let lambda = instance.fit.lambda().expect("a path has the fit of the Lasso");
        let mut y = projected_residual(instance, &x);
        scale(lambda.recip(), &mut y);
        let pair = Pair::new(x, y);
        let certificate = Certificate::audit(instance, &pair, tol).with_margin(rounding.dual_norm);
        let best = Candidate { pair, certificate, by: ending.best.by };
        let mut answer = Self::of(instance, Ending { best, history: Vec::new(), ..*ending });
        answer.kept.y = Vec::new();
        answer.residual_factor = Some(certificate.dual_scale() / lambda);

        let summary = &mut answer.summary;
        if rounding.objective > 0.0 {
            summary.figures.lower_bound =
                (summary.figures.lower_bound - rounding.objective).max(0.0);
            summary.figures.gap += rounding.objective / summary.figures.objective;
        }
        // No scaling of y removes the errors in the correlations of the free columns.
        if instance.penalty.weights().has_free_columns() {
            summary.figures.gap += rounding.dual_norm;
        }
        if summary.figures.distance() <= tol {
            summary.status = Status::Optimal;
            summary.cause = None;
        } else if summary.status == Status::Optimal {
            summary.status = Status::Stalled;
        }
        answer
    }

    pub fn is_proved(&self) -> bool {
        self.summary.status == Status::Optimal
    }
}

/// The residual b − Ax of an x of the user's problem. If the problem is centred, it is made orthogonal to the
/// free columns, since the offsets would magnify any other part. Collective.
fn projected_residual(instance: Instance, x: &[f64]) -> Vec<f64> {
    let residual = instance.residual(&instance.to_centred(x));
    match instance.centring {
        Some(centring) => centring.project(instance.a, &residual),
        None => residual,
    }
}

/// Hands out the y of each point of a finished path.
pub struct Duals<'a> {
    points: &'a [PathPoint],
    kept: &'a [KeptDuals],
    /// The problem as the path saw it, if some y must be made again.
    prepared: Option<Prepared<'a>>,
    tol: f64,
}

impl<'a> Duals<'a> {
    /// The problem and the settings must be those of the path. Collective.
    pub fn new(
        problem: &'a HostedProblem,
        network: &'a Network<'a>,
        settings: &Settings,
        points: &'a [PathPoint],
        kept: &'a [KeptDuals],
    ) -> Self {
        let is_needed = points.iter().any(|point| point.residual_factor.is_some());
        let prepare =
            || Prepared::new(problem, network, Preparation::None, Some(settings.disclosure()));
        Self { points, kept, prepared: is_needed.then(prepare), tol: settings.tol }
    }

    /// The rank's rows of y at the point with this index. It is refused if the point was proved for another
    /// residual than the data now gives. Collective.
    pub fn y(&self, index: usize) -> Result<Cow<'a, [f64]>> {
        let point = &self.points[index];
        let Some((factor, prepared)) = point.residual_factor.zip(self.prepared.as_ref()) else {
            return Ok(Cow::Borrowed(&self.kept[index].y));
        };
        let instance = prepared.instances().next().expect("there is a right-hand side");
        let held = &instance.a.region.columns;
        let mut x = vec![0.0; held.len()];
        for (column, value) in instance.a.network.world.share(&point.x).into_iter().flatten() {
            if held.contains(&column) {
                x[column - held.start] = value;
            }
        }
        let mut y = projected_residual(instance, &x);
        let Summary { status, figures, .. } = point.summary;
        let change = 0.5 * (instance.a.rows.dot(&y, &y) - figures.residual_norm.powi(2));
        let tolerated = CHANGE_MULTIPLE * self.tol.max(LEAST_CHANGE) * figures.objective;
        if status == Status::Optimal && factor != 0.0 && change.abs() > tolerated {
            refuse!(Value: "A or b has changed since the path was followed, so its y cannot be made");
        }
        scale(factor, &mut y);
        Ok(Cow::Owned(y))
    }
}
