//! The start of a solve for a single λ on tall data.

use super::{Grams, compressed_settings};
use crate::problem::{Instance, Pair};
use crate::solver::auto::solve_afresh;
use crate::solver::context::Context;
use crate::solver::cost::Costs;
use crate::solver::path::PathSettings;
use crate::solver::settings::Algorithm;

/// An A with fewer entries than this is solved soon enough from zero.
const LEAST_ENTRIES: f64 = 1e6;

/// The x that solves the compressed problem, if the data is tall and the choice of a method and a start is
/// left to the solver. The solve on A then usually has only to prove that x. Collective.
pub fn tall_start(context: Context, whole: Instance) -> Option<Pair> {
    let settings = context.settings;
    let is_left_open = settings.global_method() == Algorithm::Auto
        && settings.stop_at_error.is_none()
        && whole.start.is_none();
    let is_large = whole.a.tiling.m as f64 * whole.a.tiling.n as f64 >= LEAST_ENTRIES;
    if whole.fit.lambda().is_none() || !is_left_open || !is_large {
        return None;
    }
    let one_lambda = PathSettings { lambdas: 1, ..PathSettings::default() };
    let factor = Grams::form(context, whole, &one_lambda)?.factor()?;
    let settings = &compressed_settings(settings);
    factor.with_instance(whole, |compressed| {
        let costs = Costs::measure(compressed.a);
        let (_, mut solver) = solve_afresh(Context { settings, ..context }, compressed, costs);
        Some(Pair::new(solver.answer().pair.x, Vec::new()))
    })
}
