//! The run for one right-hand side: it checks the iteration, tries proofs, and decides when to stop.

use serde::{Deserialize, Serialize};

use super::iteration::Iteration;
use super::operators::Operators;
use super::{conflict, proof, saved};
use crate::certificate::{Certificate, Figures, analysis_sizes, relative_gap};
use crate::linalg::vector::{multiply, scale};
use crate::problem::analysis::Triple;
use crate::problem::{Instance, Sizes};
use crate::solver::auto::Settling;
use crate::solver::context::{Context, Request};
use crate::solver::history::{Candidate, Ending, History, Termination};
use crate::solver::outcome::{Cause, Progress, Status};
use crate::solver::runs::{self, Run};
use crate::solver::settings::Algorithm;
use crate::solver::state::RunState;

/// The number of steps from one check to the next.
const CHECK_INTERVAL: usize = 10;
/// The first proof that serves only to show progress comes after this many steps. Each later one comes after
/// twice as many as the last.
const FIRST_REPORT: usize = 80;
/// After a proof has failed, the next waits for at least this share of all steps so far.
const PAUSE_SHARE: f64 = 0.1;
/// Balancing and polishing may each take this many steps, or more in a long run.
const LEAST_PROOF_STEPS: usize = 45;
/// Polishing aims for a ball that exceeds the true one by this share of what a proof allows, so that it has
/// room to succeed.
const POLISHING_ROOM: f64 = 0.8;
/// A step of polishing takes no product with A, and so about this share of the time of an iteration.
const POLISHING_COST: f64 = 0.4;
/// A group of z is inside its ball, and not on it, if it is this much shorter than the radius.
const INSIDE: f64 = 1e-9;
/// The run has made progress if its distance from a proof has fallen to this share.
const PROGRESS: f64 = 0.9;
/// It stalls once it has taken this many steps, and `PATIENCE` times as many as until its last progress.
const LEAST_STEPS_TO_STALL: usize = 20_000;
const PATIENCE: usize = 8;
/// Under a budget that x does not use up, z is zero and y is made long enough to leave this share of the
/// tolerance as a gap.
const UNSPENT_BUDGET_SHARE: f64 = 0.01;
/// If the problem is infeasible, the run seeks the x that comes nearest for at most about this many steps.
const STEPS_TO_SEEK_NEAREST: usize = 1000;
/// The name of the schedule in a snapshot.
const SAVED_SCHEDULE: &str = "analysis/schedule";

/// When proofs are due, and when the run last made progress.
#[derive(Serialize, Deserialize)]
struct Schedule {
    next_attempt: usize,
    next_report: usize,
    least_distance: f64,
    last_progress: usize,
}

/// All its functions are collective.
pub struct AnalysisRun<'a> {
    context: Context<'a>,
    instance: Instance<'a>,
    operators: &'a Operators<'a>,
    iteration: Iteration<'a>,
    history: History,
    schedule: Schedule,
    settling: Option<Settling>,
    b_norm: f64,
    steps: usize,
    end: Option<Termination>,
}

/// Measures working vectors on the data, given A·x. Collective.
fn candidate(
    instance: Instance,
    operators: &Operators,
    triple: Triple,
    image: &[f64],
) -> Candidate {
    let analysis = operators.analysis;
    Candidate {
        certificate: Certificate::of_analysis(instance, analysis, &triple, image),
        pair: analysis.to_pair(instance.a, triple),
        by: Algorithm::FirstOrder,
    }
}

impl<'a> AnalysisRun<'a> {
    /// Goes on from a saved history and state, which are empty for a new run.
    pub fn start(
        context: Context<'a>,
        instance: Instance<'a>,
        operators: &'a Operators<'a>,
        mut history: History,
        mut state: RunState,
    ) -> Self {
        let steps = state.shared.step;
        let snapshot = &mut state.snapshot;
        if let (None, Some(start)) = (&history.best, instance.start) {
            let mut triple = operators.analysis.to_triple(instance.a, start);
            operators.analysis.bounds.clip(&mut triple.x);
            let image = operators.a_times(&triple.x);
            history.offer(candidate(instance, operators, triple, &image));
        }
        let best_pair = history.best.as_ref().map(|best| &best.pair);
        let iteration = saved::restore(operators, instance, snapshot)
            .unwrap_or_else(|| saved::begin(operators, instance, best_pair));
        let schedule = snapshot.take(SAVED_SCHEDULE).unwrap_or(Schedule {
            next_attempt: 0,
            next_report: FIRST_REPORT,
            least_distance: f64::INFINITY,
            last_progress: steps,
        });
        let mut settling = context.settings.stop_at_change.map(Settling::new);
        settling.iter_mut().for_each(|settling| settling.restore(snapshot));
        let mut run = Self {
            context,
            instance,
            operators,
            iteration,
            history,
            schedule,
            settling,
            b_norm: operators.y_norm(instance.split().b),
            steps,
            end: None,
        };
        run.end = run.is_proved().then_some(Status::Optimal.into());
        run
    }

    fn tol(&self) -> f64 {
        self.context.settings.tol
    }

    fn is_proved(&self) -> bool {
        self.history.best.as_ref().is_some_and(|best| best.is_within(self.tol()))
    }

    fn best_bound(&self) -> f64 {
        self.history.best.as_ref().map_or(0.0, |best| best.certificate.lower_bound())
    }

    fn steps_left(&self) -> usize {
        self.context.settings.max_steps.unwrap_or(usize::MAX).saturating_sub(self.steps)
    }

    /// Takes the steps up to the next check, or as many as the limit allows.
    fn work(&mut self) {
        while self.end.is_none() && self.steps_left() > 0 {
            self.iteration.step();
            self.steps += 1;
            if self.steps.is_multiple_of(CHECK_INTERVAL) {
                let (triple, image) = self.latest();
                self.end = self.check(&triple, &image);
                if self.end.is_none() {
                    self.iteration.adapt_or_relax(self.steps, triple, &image);
                }
                break;
            }
            self.iteration.relax();
        }
        if self.end.is_none() && self.steps_left() == 0 {
            self.end = Some(Status::StepLimit.into());
        }
    }

    /// The latest x, y and z, and A·x.
    fn latest(&self) -> (Triple, Vec<f64>) {
        let x = self.latest_x();
        let image = self.operators.a_times(&x);
        let [_, z] = self.iteration.latest_x_and_z();
        (Triple { x, y: self.iteration.latest_y(&image), z: z.into() }, image)
    }

    /// The latest x, moved within its bounds. If D is the identity, the groups of x that z shows to be zero
    /// are made exactly so.
    fn latest_x(&self) -> Vec<f64> {
        let analysis = self.operators.analysis;
        let [x, z] = self.iteration.latest_x_and_z();
        let mut x = x.to_vec();
        if analysis.form.is_identity() {
            let radius = (1.0 - INSIDE) * self.iteration.scalars.radius;
            let magnitudes = analysis.norm.magnitudes(z);
            let groups = magnitudes.iter().zip(&analysis.norm.weights);
            let is_used =
                Vec::from_iter(groups.map(|(norm, weight)| f64::from(*norm >= radius * weight)));
            let mut mask = vec![1.0; z.len()];
            analysis.norm.scale_groups(&is_used, &mut mask);
            multiply(&analysis.d_adjoint_times(&mask), &mut x);
            // Adding zero turns −0 into 0.
            x.iter_mut().for_each(|entry| *entry += 0.0);
        }
        analysis.bounds.clip(&mut x);
        x
    }

    /// The lower bound that y and z would give if they were balanced, and had this dual norm.
    fn likely_bound(&self, triple: &Triple, dual_norm: f64) -> f64 {
        let analysis = self.operators.analysis;
        let g = self.iteration.latest_g();
        let x_norm = analysis.x_norm(&triple.x);
        let own_support = |part| match g.is_empty() {
            true => [0.0; 2],
            false => analysis.bounds.support(part, g, x_norm),
        };
        let [support, _] = analysis.x.sums(own_support);
        let value = self.operators.rows().dot(self.instance.split().b, &triple.y) - support;
        let y_norm = self.operators.y_norm(&triple.y);
        self.instance.fit.bound(value, y_norm, self.divisor(dual_norm, y_norm))
    }

    /// What y and z are divided by to make a proof, if z has this dual norm.
    fn divisor(&self, dual_norm: f64, y_norm: f64) -> f64 {
        let least = match self.instance.fit.tau() {
            Some(tau) => UNSPENT_BUDGET_SHARE * self.tol() * y_norm * y_norm / tau,
            None => 1.0,
        };
        dual_norm.max(least).max(f64::MIN_POSITIVE)
    }

    /// Measures the latest point, whose x has this image. Tries a proof if one is due, and says why the run
    /// ends if it does.
    fn check(&mut self, triple: &Triple, image: &[f64]) -> Option<Termination> {
        let analysis = self.operators.analysis;
        let sizes = analysis_sizes(self.instance, analysis, &triple.x, image);
        let b_norm = self.b_norm;
        let fit = self.instance.fit;
        let figures_with = |bound: f64| Figures::new(sizes, bound, b_norm, fit, 0);
        let likely = figures_with(self.likely_bound(triple, self.iteration.scalars.radius));
        if likely.distance().is_nan() {
            return Some(Status::Diverged.into());
        }

        let is_promising =
            likely.distance() <= self.tol() && self.steps >= self.schedule.next_attempt;
        let is_report_due = self.steps >= self.schedule.next_report;
        let earlier_bound_suffices = figures_with(self.best_bound()).distance() <= self.tol();
        if is_promising || is_report_due || earlier_bound_suffices {
            if is_report_due && likely.violation > self.tol() && self.accept_conflict(triple, sizes)
            {
                return Some(Status::Infeasible.into());
            }
            let work = self.prove(triple.clone(), image, is_promising.then_some(likely.objective));
            let pause = work.max((PAUSE_SHARE * self.steps as f64) as usize);
            if is_promising {
                self.schedule.next_attempt = self.steps + pause;
            }
            self.schedule.next_report = 2 * self.steps;
            if self.is_proved() {
                return Some(Status::Optimal.into());
            }
        }
        self.report(figures_with(self.best_bound()), &triple.x)
    }

    /// Records the progress at this x, and says whether the run has settled or stalled.
    fn report(&mut self, figures: Figures, x: &[f64]) -> Option<Termination> {
        let Instance { a, embedding, .. } = self.instance;
        let analysis = self.operators.analysis;
        let [nonzeros] =
            analysis.x.sums(|part| [embedding.nonzeros(analysis.x.held.start, &x[part]) as f64]);
        let figures = Figures { nonzeros: nonzeros as usize, ..figures };
        let is_watched = self.instance.reference.is_some() || self.settling.is_some();
        let in_blocks = if is_watched { analysis.x_to_block(a, x) } else { Vec::new() };
        let error = self.instance.error(&in_blocks);
        let progress =
            Progress { step: self.steps, figures: Some(figures), error, ..Progress::default() };
        self.history.record(self.context, self.instance, progress);

        if let Some(settling) = &mut self.settling
            && settling.observe(&a.columns, in_blocks, self.steps)
        {
            return Some(Status::Settled.into());
        }
        if figures.distance() < PROGRESS * self.schedule.least_distance {
            self.schedule.least_distance = figures.distance();
            self.schedule.last_progress = self.steps;
        }
        let has_stalled =
            self.steps >= LEAST_STEPS_TO_STALL.max(PATIENCE * self.schedule.last_progress);
        has_stalled.then_some(Termination::stalled(Cause::Convergence))
    }

    /// Makes the best pair one that shows the problem infeasible, if these vectors do.
    fn accept_conflict(&mut self, triple: &Triple, sizes: Sizes) -> bool {
        let found = conflict::find(self.operators, self.instance, triple, sizes, self.tol());
        let has_sought_long = self.steps >= STEPS_TO_SEEK_NEAREST;
        let Some(found) = found.filter(|found| found.is_nearest || has_sought_long) else {
            return false;
        };
        let image = self.operators.a_times(&found.proof.x);
        self.history.accept(candidate(self.instance, self.operators, found.proof, &image));
        true
    }

    /// Makes y and z feasible, and offers the result as the best pair. `image` is A·x. Given an objective, it
    /// also polishes z if that could prove it. Returns about the number of steps that would have taken as long.
    fn prove(&mut self, mut triple: Triple, image: &[f64], objective: Option<f64>) -> usize {
        let operators = self.operators;
        let analysis = operators.analysis;
        let g = self.iteration.latest_g();
        let most_steps = LEAST_PROOF_STEPS.max(self.steps / 4);
        let mut work = proof::balance(operators, &mut triple, g, most_steps.max(self.steps));
        if let Some(objective) = objective.filter(|_| proof::can_polish(operators)) {
            let radius = self.iteration.scalars.radius;
            let gap = relative_gap(objective, self.likely_bound(&triple, radius));
            if gap < self.tol() {
                let enough = self.largest_proving_norm(&triple, objective, radius);
                let aim = radius + POLISHING_ROOM * (enough - radius);
                let polishing_steps =
                    proof::polish(operators, &mut triple.z, aim, enough, most_steps);
                work += (POLISHING_COST * polishing_steps as f64) as usize;
                work += proof::balance(operators, &mut triple, g, most_steps);
            }
        }
        let dual_norm = analysis.dual_norm(&triple.z);
        log::debug!(
            "a proof after {} steps took {work}, and left a dual norm of {dual_norm}",
            self.steps
        );
        let divisor = self.divisor(dual_norm, operators.y_norm(&triple.y));
        scale(divisor.recip(), &mut triple.y);
        scale(divisor.recip(), &mut triple.z);
        self.history.offer(candidate(self.instance, operators, triple, image));
        work
    }

    /// Offers the latest point as the best pair, with a proof of what bound it can give.
    fn offer_latest(&mut self) {
        if self.iteration.has_useful_dual() {
            let (triple, image) = self.latest();
            self.prove(triple, &image, None);
            return;
        }
        let x = self.latest_x();
        let image = self.operators.a_times(&x);
        let z = vec![0.0; self.operators.analysis.z.held.len()];
        let triple = Triple { x, y: vec![0.0; image.len()], z };
        self.history.offer(candidate(self.instance, self.operators, triple, &image));
    }

    /// About the largest dual norm of z with which these vectors would prove the objective. They would with
    /// the dual norm `radius`.
    fn largest_proving_norm(&self, triple: &Triple, objective: f64, radius: f64) -> f64 {
        let lowest_bound = (1.0 - 0.99 * self.tol()) * objective;
        let bound = self.likely_bound(triple, radius);
        let fall = bound - self.likely_bound(triple, radius * (1.0 + self.tol()));
        let multiples = if fall > 0.0 { ((bound - lowest_bound) / fall).min(100.0) } else { 1.0 };
        radius * (1.0 + multiples * self.tol())
    }
}

impl Run for AnalysisRun<'_> {
    fn advance(runs: &mut [&mut Self]) -> Request {
        runs.iter_mut().for_each(|run| run.work());
        runs[0].context.agreed_request()
    }

    fn end(&self) -> Option<Termination> {
        self.end
    }

    fn is_last_state(&self) -> bool {
        self.steps_left() == 0
    }

    fn state(&mut self) -> RunState {
        let History { entries, best } = &self.history;
        let mut state = runs::state_of(self.instance, self.steps, entries, best.as_ref());
        saved::save(&self.iteration, self.operators, self.instance, &mut state.snapshot);
        state.snapshot.put(SAVED_SCHEDULE, &self.schedule);
        self.settling.iter().for_each(|settling| settling.save(&mut state.snapshot));
        state
    }

    fn close(mut self, termination: Termination) -> Ending {
        if !matches!(termination.status, Status::Optimal | Status::Infeasible) {
            self.offer_latest();
        }
        let best = self.history.best.as_ref().expect("a pair has been offered");
        let figures = Some(best.certificate.figures());
        let error = self.instance.error(&best.pair.x);
        self.history.entries.pop_if(|last| last.step == self.steps);
        let progress = Progress { step: self.steps, figures, error, ..Progress::default() };
        self.history.record(self.context, self.instance, progress);
        self.history.close(termination, self.steps, self.context.settings)
    }
}
