//! The point at which an iteration starts: the user's, a guess from the data, or that of a checkpoint.

use super::fit_dual::Data;
use super::iteration::{Iteration, Point, Scalars};
use super::opening::Opening;
use super::operators::Operators;
use crate::linalg::vector::{axpy, scale};
use crate::problem::analysis::Triple;
use crate::problem::{Instance, Pair};
use crate::solver::state::Snapshot;

/// The names in a snapshot of the iteration's numbers, and of its two points.
const SCALARS: &str = "analysis/scalars";
const CURRENT: &str = "analysis/current";
const ANCHOR: &str = "analysis/anchor";
/// An opening is so short that only its number of steps is saved, under this name. It is then run again.
const OPENING: &str = "analysis/opening";

/// Begins at this pair, or else [from the data alone](begin_cold). Collective.
pub fn begin<'a>(
    operators: &'a Operators,
    instance: Instance<'a>,
    start: Option<&Pair>,
) -> Iteration<'a> {
    let data = data(operators, instance);
    let Some(pair) = start else { return begin_cold(data) };
    let mut point = point_of(operators, instance, pair);
    operators.analysis.bounds.clip(&mut point.triple.x);
    let dual = data.start_at(point.triple.y.clone(), &point.triple.x);
    Iteration::new(data, dual, || point.clone(), first_scalars(data, &point.triple.x))
}

/// Begins with an opening if that suits the problem, and otherwise at the multiple of Aᴴb that fits b best. It
/// begins at zero if that fits b well enough. Collective.
fn begin_cold(data: Data) -> Iteration {
    let Data { operators, fit, b } = data;
    let analysis = operators.analysis;
    let mut x = operators.a_adjoint_times(b);
    let dual = data.start_at_zero(&x);
    let has_cheap_gram = data.is_y_implied() || operators.has_orthogonal_columns;
    let lambda = fit.lambda().filter(|_| has_cheap_gram && !analysis.has_simple_terms);
    let opening = lambda.map(|lambda| Opening::new(operators, lambda, x.clone()));

    let gain =
        if opening.is_some() { operators.a_squared_norm } else { operators.squared_gain(&x) };
    let zero_fits = fit.sigma().is_some_and(|sigma| operators.y_norm(b) <= sigma);
    scale(if gain.recip().is_finite() && !zero_fits { gain.recip() } else { 0.0 }, &mut x);
    analysis.bounds.clip(&mut x);
    // Zeros that are made anew, and not copied, take no memory until they are written.
    let point = || {
        let triple =
            Triple { x: x.clone(), y: vec![0.0; b.len()], z: vec![0.0; analysis.z.held.len()] };
        Point { triple, g: vec![0.0; analysis.bounds.lower.len()] }
    };
    let mut iteration = Iteration::new(data, dual, point, first_scalars(data, &x));
    iteration.opening = opening;
    iteration
}

/// Collective.
fn first_scalars(Data { operators, fit, b }: Data, x: &[f64]) -> Scalars {
    let analysis = operators.analysis;
    let least_x_norm = operators.y_norm(b) / operators.a_squared_norm.sqrt();
    let x_norm = analysis.x_norm(x).max(least_x_norm);
    Scalars::new(operators, fit, x_norm, analysis.has_simple_terms)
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
    if let Some(opening) = &iteration.opening {
        return snapshot.put(OPENING, &opening.steps);
    }
    let analysis = operators.analysis;
    snapshot.put(SCALARS, &iteration.scalars);
    let mut current = iteration.current.clone();
    current.triple.y = iteration.fit_dual.save(&current.triple.y, instance, snapshot);
    for (name, point) in [(CURRENT, current), (ANCHOR, iteration.anchor.clone())] {
        snapshot.put_pair(name, analysis.to_pair(instance.a, point.triple));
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
    let data = data(operators, instance);
    if let Some(steps) = snapshot.take::<usize>(OPENING) {
        let mut iteration = begin_cold(data);
        for _ in 0..steps {
            iteration.step();
            iteration.relax();
        }
        return Some(iteration);
    }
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
    let dual = data.restore(saved_y, instance, snapshot)?;
    let mut iteration = Iteration::new(data, dual, || current.clone(), scalars);
    iteration.anchor = anchor;
    Some(iteration)
}
