//! The point at which an iteration starts: the user's, a guess from the data, or that of a checkpoint.

use super::iteration::{Iteration, Point, Scalars};
use super::operators::Operators;
use crate::linalg::vector::{axpy, scale};
use crate::problem::analysis::Triple;
use crate::problem::{Instance, Pair};
use crate::solver::state::Snapshot;

/// The names in a snapshot of the iteration's numbers, and of its two points.
const SCALARS: &str = "analysis/scalars";
const CURRENT: &str = "analysis/current";
const ANCHOR: &str = "analysis/anchor";

/// Begins at this pair or, without one, at the multiple of Aᴴb that fits b best. It begins at zero if that
/// fits b well enough. Collective.
pub fn begin<'a>(
    operators: &'a Operators,
    instance: Instance<'a>,
    start: Option<&Pair>,
) -> Iteration<'a> {
    let analysis = operators.analysis;
    let b = instance.split().b;
    let mut point = match start {
        Some(pair) => point_of(operators, instance, pair),
        None => {
            let mut x = operators.a_adjoint_times(b);
            let length = (analysis.x_norm(&x) / operators.y_norm(&operators.a_times(&x))).powi(2);
            let zero_fits = instance.fit.sigma().is_some_and(|sigma| operators.y_norm(b) <= sigma);
            scale(if length.is_finite() && !zero_fits { length } else { 0.0 }, &mut x);
            let triple = Triple { x, y: vec![0.0; b.len()], z: vec![0.0; analysis.z.held.len()] };
            Point { triple, g: vec![0.0; analysis.bounds.lower.len()] }
        }
    };
    analysis.bounds.clip(&mut point.triple.x);
    let least_x_norm = operators.y_norm(b) / operators.a_squared_norm.sqrt();
    let x_norm = analysis.x_norm(&point.triple.x).max(least_x_norm);
    let scalars =
        Scalars::new(operators, instance.fit, x_norm, operators.analysis.has_simple_terms);
    Iteration::new(operators, instance.fit, b, point, scalars)
}

/// The iteration's point for a pair that is scaled as a proof is. Collective.
fn point_of(operators: &Operators, instance: Instance, pair: &Pair) -> Point {
    let mut triple = operators.analysis.to_triple(instance.a, pair);
    // Under a budget, the iteration's y is the residual.
    if instance.fit.constrains_penalty() {
        let mut residual = operators.a_times(&triple.x);
        axpy(-1.0, instance.split().b, &mut residual);
        let factor = operators.y_norm(&residual) / operators.y_norm(&triple.y);
        for dual in [&mut triple.y, &mut triple.z] {
            scale(if factor.is_finite() { factor } else { 0.0 }, dual);
        }
    }
    let g = match operators.analysis.has_simple_terms {
        true => operators.imbalance(&triple.y, &triple.z, &[]),
        false => Vec::new(),
    };
    Point { triple, g }
}

/// Collective.
pub fn save(
    iteration: &Iteration,
    operators: &Operators,
    instance: Instance,
    snapshot: &mut Snapshot,
) {
    let analysis = operators.analysis;
    snapshot.put(SCALARS, &iteration.scalars);
    for (name, point) in [(CURRENT, &iteration.current), (ANCHOR, &iteration.anchor)] {
        snapshot.put_pair(name, analysis.to_pair(instance.a, &point.triple));
        if operators.analysis.has_simple_terms {
            snapshot.columns.insert(format!("{name}/g"), analysis.x_to_block(instance.a, &point.g));
        }
    }
}

/// The iteration that [`save`] put in a snapshot, if it is there. Collective.
pub fn restore<'a>(
    operators: &'a Operators,
    instance: Instance<'a>,
    snapshot: &mut Snapshot,
) -> Option<Iteration<'a>> {
    let analysis = operators.analysis;
    let scalars = snapshot.take(SCALARS)?;
    let mut take_point = |name: &str| {
        let triple = analysis.to_triple(instance.a, &snapshot.take_pair(name)?);
        let g = snapshot.columns.remove(&format!("{name}/g"));
        Some(Point {
            triple,
            g: g.map_or_else(Vec::new, |g| analysis.x_from_block(instance.a, &g)),
        })
    };
    let current = take_point(CURRENT)?;
    let mut iteration =
        Iteration::new(operators, instance.fit, instance.split().b, current, scalars);
    iteration.anchor = take_point(ANCHOR)?;
    Some(iteration)
}
