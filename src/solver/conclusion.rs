//! From a method's ending to the answer that the user gets.
//!
//! The methods solve the centred problem, and trust the operator's products. So where the data had
//! offsets or the operator is inexact, they work to a tighter tolerance, and their answer is then
//! *audited*: measured again as the user will get it, with an allowance for those errors. Only that
//! audit decides whether the status is `optimal`.

use super::auto::solve_afresh;
use super::context::Context;
use super::cost::Costs;
use super::history::Ending;
use super::outcome::{Cause, Status};
use super::settings::Settings;
use crate::certificate::Certificate;
use crate::linalg::vector::{axpy, scale};
use crate::penalty::DualNorm;
use crate::problem::{Distributed, Instance, Pair, Prepared};

/// The share of the tolerance that the methods get if the audit may find the answer less accurate.
const WORKING_SHARE: f64 = 0.5;
/// The share of the tolerance that the methods get if b is centred by several free columns. The small
/// correlations of those columns with y add up, and make the bound on the given data differ from that
/// on the centred data.
const SHARE_WITH_SEVERAL_FREE_COLUMNS: f64 = 0.2;
/// A move of y that can change the dual norm by no more than this share of the tolerance is allowed
/// for without another pass over A.
const NEGLIGIBLE_MOVE: f64 = 0.01;
/// A least residual that exceeds σ by less than this many times the rounding in the data does not
/// prove the problem infeasible.
const ROUNDING_MULTIPLE: f64 = 8.0;
/// An operator whose adjoint has a larger relative mismatch than this cannot show that a vector is
/// orthogonal to all columns.
const TOO_INEXACT_FOR_CONFLICTS: f64 = crate::certificate::ORTHOGONAL;

/// The settings that the methods work with. Their tolerance is tighter if the audit may find the
/// answer less accurate.
pub fn working_settings(prepared: &Prepared, settings: &Settings) -> Settings {
    let share_for = |instance: Instance| match instance.centring {
        Some(centring) if centring.has_several_free_columns() => SHARE_WITH_SEVERAL_FREE_COLUMNS,
        Some(centring) if centring.has_large_offsets() => WORKING_SHARE,
        _ if instance.inexactness.is_some() => WORKING_SHARE,
        _ => 1.0,
    };
    let share = prepared.instances().map(share_for).fold(1.0, f64::min);
    Settings { tol: share * settings.tol, ..settings.clone() }
}

fn needs_audit(instance: Instance) -> bool {
    instance.centring.is_some() || instance.inexactness.is_some()
}

/// Scales y to be dual feasible, unless it is a proof of infeasibility, and takes it to the user's
/// scale of the rows.
pub fn finalize_dual(Ending { status, best, .. }: &mut Ending, a: &Distributed) {
    if *status != Status::Infeasible {
        scale(best.certificate.dual_scale(), &mut best.pair.y);
        scale(best.certificate.dual_scale(), &mut best.pair.z);
    }
    a.apply_row_factors(&mut best.pair.y);
}

/// Takes the pair back to the given problem, and judges it by the user's tolerance. [`finalize_dual`] must
/// come first. Collective.
pub fn conclude(ending: &mut Ending, context: Context, instance: Instance, tol: f64) {
    // The analysis form is never centred, and its certificate allows for the operator's errors.
    if instance.analysis.is_some() {
        return;
    }
    let was_solved_again = solve_without_negligible_weights(ending, context, instance);
    if !needs_audit(instance) && !was_solved_again {
        return;
    }
    let pair = Pair::new(instance.to_given(&ending.best.pair.x), ending.best.pair.y.clone());
    let scaled_dual_norm = ending.best.certificate.scaled_dual_norm();
    let is_proved = ending.status == Status::Optimal && !was_solved_again;
    // With a ridge, the dual norm does not tell the conjugate of the penalty.
    let known_dual_norm =
        (is_proved && instance.penalty.ridge().is_none()).then_some(scaled_dual_norm);
    (ending.best.pair, ending.best.certificate) = audit(instance, pair, known_dual_norm, tol);

    revise_status(ending, instance, tol, context.settings.stop_at_error.is_some());
    if ending.status != Status::Infeasible {
        scale(ending.best.certificate.dual_scale(), &mut ending.best.pair.y);
    }
    if let Some(last) = ending.history.last_mut()
        && last.figures.is_some()
    {
        last.figures = Some(ending.best.certificate.figures().as_given(instance));
    }
}

/// Audits the pair with y made orthogonal to the free columns, unless that spoils the proof. Returns
/// the pair that it chose. Knowing the dual norm of y may save a pass over A. Collective.
fn audit(
    instance: Instance,
    pair: Pair,
    known_dual_norm: Option<DualNorm>,
    tol: f64,
) -> (Pair, Certificate) {
    let Some(centring) = instance.centring else {
        let certificate = Certificate::audit(instance, &pair, tol);
        return (pair, certificate);
    };
    let projected = Pair::new(pair.x.clone(), centring.project(instance.a, &pair.y));
    let change = dual_norm_change(instance, &pair.y, &projected.y, tol);
    let certificate = match known_dual_norm.zip(change) {
        Some((dual_norm, change)) => {
            let centred = Pair::new(instance.to_centred(&projected.x), projected.y.clone());
            let certificate = Certificate::with_dual_norm(instance, &centred, dual_norm);
            certificate.with_margin(change).with_uncertainties(instance, &centred)
        }
        None => Certificate::audit(instance, &projected, tol),
    };
    if certificate.figures().distance() <= tol {
        return (projected, certificate);
    }
    let unprojected = Certificate::audit(instance, &pair, tol);
    if unprojected.figures().distance() <= tol {
        (pair, unprojected)
    } else {
        (projected, certificate)
    }
}

/// A bound on how much a move of y changes its dual norm, if that is negligible. Collective.
fn dual_norm_change(instance: Instance, from: &[f64], to: &[f64], tol: f64) -> Option<f64> {
    let shortest_active_y = instance.penalty.weights().free_unit()?;
    let mut difference = to.to_vec();
    axpy(-1.0, from, &mut difference);
    // The entries of one group may all change together.
    let largest_group = instance.embedding.largest_group() as f64;
    let square = largest_group * instance.a.rows.dot(&difference, &difference);
    let change = square.sqrt() / shortest_active_y;
    (change <= NEGLIGIBLE_MOVE * tol).then_some(change)
}

/// Makes the status agree with the audited certificate. A run that is to stop near a reference does
/// not become optimal by a proof.
fn revise_status(ending: &mut Ending, instance: Instance, tol: f64, stops_at_error: bool) {
    let certificate = &ending.best.certificate;
    let is_proved = certificate.figures().distance() <= tol;
    let is_lost_in_rounding = certificate.data_rounding() > tol * certificate.b_norm();
    let is_stalled_by_data = match ending.status {
        Status::Optimal => !is_proved,
        Status::Stalled => is_lost_in_rounding,
        Status::Infeasible => is_infeasibility_in_doubt(certificate, instance),
        _ => false,
    };
    if is_stalled_by_data {
        ending.status = Status::Stalled;
        ending.cause = Some(cause_of_failed_audit(instance, is_lost_in_rounding));
    }
    if is_proved && ending.status.is_unfinished() && !stops_at_error {
        ending.status = Status::Optimal;
        ending.cause = None;
    }
}

/// True if rounding in the data, or the operator's errors, could explain the least residual.
fn is_infeasibility_in_doubt(certificate: &Certificate, instance: Instance) -> bool {
    let excess = certificate.figures().residual_norm - instance.fit.sigma().unwrap_or(0.0);
    let mismatch = instance.inexactness.map_or(0.0, |inexactness| inexactness.mismatch);
    excess <= ROUNDING_MULTIPLE * certificate.data_rounding()
        || mismatch > TOO_INEXACT_FOR_CONFLICTS
}

fn cause_of_failed_audit(instance: Instance, is_lost_in_rounding: bool) -> Cause {
    if instance.inexactness.is_some() && !is_lost_in_rounding {
        Cause::Operator
    } else if needs_audit(instance) {
        Cause::Offset
    } else {
        Cause::Precision
    }
}

/// Some columns have weights that are too small for doubles to resolve, such as a timestamp in
/// nanoseconds. After a stall, this solves again with those columns free. Returns true if that gave
/// a better pair. Collective.
fn solve_without_negligible_weights(
    ending: &mut Ending,
    context: Context,
    instance: Instance,
) -> bool {
    if !matches!(ending.cause, Some(Cause::Precision | Cause::Convergence)) {
        return false;
    }
    let Some(penalty) = instance.without_negligible_weights() else { return false };
    let relaxed = Instance { penalty: &*penalty, ..instance };
    let settings = context.settings;
    let tighter = Settings { tol: WORKING_SHARE * settings.tol, ..settings.clone() };
    let costs = Costs::measure(instance.a);
    let (status, mut solver) =
        solve_afresh(Context { settings: &tighter, ..context }, relaxed, costs);
    if status != Status::Optimal {
        return false;
    }
    let mut found = solver.answer();
    scale(found.certificate.dual_scale(), &mut found.pair.y);
    let given = Pair::new(instance.to_given(&found.pair.x), found.pair.y.clone());
    let audited = Certificate::audit(instance, &given, settings.tol);
    let is_better = audited.figures().shortfall() < ending.best.shortfall();
    if is_better {
        ending.best = found;
    }
    is_better
}
