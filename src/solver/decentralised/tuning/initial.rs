//! The first values of ρ, δ and the ridge, guessed from the sizes of A, b, the weights and the
//! graph.

use crate::problem::{Instance, Partition, Scales};
use crate::solver::settings::{Algorithm, Choice, Settings};
use crate::solver::state::{LastProgress, RhoChanges, TuningState};

/// The first ρ is this multiple of the expected ratio of multipliers to estimates.
const RHO_FACTOR: f64 = 0.2;
/// The paper runs the methods with two loops at this many times the ρ of the others.
const DOUBLE_LOOP_RHO_FACTOR: f64 = 10.0;
/// By columns, γ_p ends at about this many times its share of b.
const COLUMN_MULTIPLIER_SIZE: f64 = 3.0;

/// δ·‖x‖₂ starts at this many typical weights. The relative gap that δ causes is about this large.
const FIRST_DELTA_GAP: f64 = 0.1;
/// The least δ is its first value, times this, times the tolerance. The gap that δ causes is then
/// negligible.
const DELTA_FLOOR_OVER_TOLERANCE: f64 = 1e-3;
/// δ stays above about this share of its first value. Below that, x = soft(Aᵀy)/δ is rounding
/// error.
const MIN_DELTA_SHARE: f64 = 1e-12;

/// Where the fit does not say, the residual is guessed to be this share of ‖b‖₂.
const LIKELY_RESIDUAL_SHARE: f64 = 0.1;

/// The parameters that a run starts with.
pub fn state(instance: Instance, settings: &Settings) -> TuningState {
    let by_columns = instance.a.tiling.partition == Partition::Column;
    let rho_adapts = does_rho_adapt(settings);
    let rho_factor = if rho_adapts { 1.0 } else { DOUBLE_LOOP_RHO_FACTOR };
    let rho = settings.rho.or_else(|| first_rho(instance) * rho_factor);
    let delta = if by_columns { settings.delta.or_else(|| first_delta(instance)) } else { 0.0 };
    let delta_adapts = by_columns && settings.delta == Choice::Auto;
    let is_entrywise = is_accelerated(instance, settings) && !by_columns;
    TuningState {
        rho,
        delta,
        ridge: first_ridge(instance),
        delta_floor: delta_adapts.then(|| delta * least_delta_share(instance, settings.tol)),
        rho_changes: rho_adapts.then(|| RhoChanges { first_rho: rho, ..RhoChanges::default() }),
        last_progress: is_entrywise.then_some(LastProgress::NONE),
    }
}

/// True if the run uses accelerated D-ADMM.
pub fn is_accelerated(instance: Instance, settings: &Settings) -> bool {
    settings.rho == Choice::Auto
        && settings.algorithm == Algorithm::DAdmm
        && instance.a.tiling.nodes() > 1
}

/// Only D-ADMM and D-Lasso adapt ρ. The other methods keep their first ρ, even if it was chosen automatically.
fn does_rho_adapt(settings: &Settings) -> bool {
    settings.rho == Choice::Auto
        && matches!(settings.algorithm, Algorithm::DAdmm | Algorithm::DLasso)
}

fn scales(instance: Instance) -> Scales {
    instance.scales.expect("automatic settings need the scales")
}

/// The norm that the vector of weights would have if all were typical.
pub fn typical_weights_norm(instance: Instance) -> f64 {
    instance.penalty.weights().unit * (instance.a.tiling.n as f64).sqrt()
}

/// A guess at ‖y‖₂: the norm of a y whose correlation with a typical column is a typical weight.
fn likely_y_norm(instance: Instance) -> f64 {
    let typical_weight = instance.penalty.weights().unit;
    typical_weight * (instance.a.tiling.m as f64).sqrt() / scales(instance).column_norm
}

/// The first ρ follows the ratio of the sizes that γ_p and the shared vector can be expected to
/// reach.
fn first_rho(instance: Instance) -> f64 {
    let tiling = instance.a.tiling;
    let scales = scales(instance);
    let ratio = match tiling.partition {
        Partition::Row => typical_weights_norm(instance) / scales.likely_x_norm(),
        Partition::Column => COLUMN_MULTIPLIER_SIZE * scales.b_norm / likely_y_norm(instance),
    };
    let nodes = tiling.nodes() as f64;
    let mean_degree = (2.0 * instance.a.network.graph.edge_count() as f64 / nodes).max(1.0);
    RHO_FACTOR * ratio / (nodes.sqrt() * mean_degree)
}

fn first_delta(instance: Instance) -> f64 {
    FIRST_DELTA_GAP * instance.penalty.weights().unit / scales(instance).likely_x_norm()
}

/// The share of its first value below which δ is not cut. It is lower if some weights are small.
fn least_delta_share(instance: Instance, tol: f64) -> f64 {
    let weights = instance.penalty.weights();
    (DELTA_FLOOR_OVER_TOLERANCE * tol * weights.lightest / weights.unit).max(MIN_DELTA_SHARE)
}

fn first_ridge(instance: Instance) -> f64 {
    if instance.fit.is_exact() {
        return 0.0;
    }
    let likely_residual = LIKELY_RESIDUAL_SHARE * scales(instance).b_norm;
    instance.fit.likely_lambda(likely_residual, likely_y_norm(instance))
}
