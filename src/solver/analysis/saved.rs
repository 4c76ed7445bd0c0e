//! The point at which an iteration starts: the user's, a guess from the data, or that of a checkpoint.

use super::fit_dual::Data;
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
    let data = data(operators, instance);
    let b_norm = operators.y_norm(data.b);
    let (dual, points) = match start {
        Some(pair) => {
            let mut point = point_of(operators, instance, pair);
            analysis.bounds.clip(&mut point.triple.x);
            (data.start_at(point.triple.y.clone(), &point.triple.x), [point.clone(), point])
        }
        None => {
            let mut x = operators.a_adjoint_times(data.b);
            let dual = data.start_at_zero(&x);
            let length = operators.squared_gain(&x).recip();
            let zero_fits = instance.fit.sigma().is_some_and(|sigma| b_norm <= sigma);
            scale(if length.is_finite() && !zero_fits { length } else { 0.0 }, &mut x);
            analysis.bounds.clip(&mut x);
            // Zeros that are made anew, and not copied, take no memory until they are written.
            let with_zeros = |x: Vec<f64>| {
                let triple =
                    Triple { x, y: vec![0.0; data.b.len()], z: vec![0.0; analysis.z.held.len()] };
                Point { triple, g: vec![0.0; analysis.bounds.lower.len()] }
            };
            (dual, [x.clone(), x].map(with_zeros))
        }
    };
    let least_x_norm = b_norm / operators.a_squared_norm.sqrt();
    let x_norm = analysis.x_norm(&points[0].triple.x).max(least_x_norm);
    let scalars = Scalars::new(operators, instance.fit, x_norm, analysis.has_simple_terms);
    Iteration::new(operators, instance.fit, dual, points, scalars)
}

fn data<'a>(operators: &'a Operators, instance: Instance<'a>) -> Data<'a> {
    Data { operators, fit: instance.fit, b: instance.split().b }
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
        true => operators.imbalance(&triple.y, &triple.z, &[]).to_vec(),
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
    let mut current = iteration.current.clone();
    current.triple.y = iteration.fit_dual.save(&current.triple.y, instance, snapshot);
    for (name, point) in [(CURRENT, current), (ANCHOR, iteration.anchor.clone())] {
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
    let mut current = take_point(CURRENT)?;
    let anchor = take_point(ANCHOR)?;
    let saved_y = std::mem::take(&mut current.triple.y);
    let dual = data(operators, instance).restore(saved_y, instance, snapshot)?;
    Some(Iteration::new(operators, instance.fit, dual, [current, anchor], scalars))
}
