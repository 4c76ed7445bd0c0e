//! The Lasso for a falling run of λ, each solved from the one before, and its cross-validation.
//!
//! A fold is the same A with its held-out rows multiplied by zero. Nothing is copied.

use std::time::Instant;

use super::auto::Auto;
use super::conclusion::{conclude, state_dual, working_settings};
use super::context::{Context, Observer, Request};
use super::cost::Costs;
use super::driver;
use super::history::{Candidate, Ending, History};
use super::method::Outline;
use super::outcome::{Cost, Status};
use super::runs;
use super::settings::{Algorithm, Finish, Settings, positive};
use super::state::{PathPoint, PathState, RunState, State};
use crate::certificate::dual_norm;
use crate::error::{Result, refuse};
use crate::linalg::vector::{multiply, scale};
use crate::network::Network;
use crate::problem::{Fit, HostedProblem, Instance, Pair, Preparation, Prepared};

/// More values of λ than this are taken for a slip.
const MOST_LAMBDAS: usize = 10_000;

#[derive(Default)]
pub struct Plan {
    /// This many values of λ fall geometrically, from the least that gives x = 0 to this share of it.
    pub lambdas: usize,
    pub min_ratio: f64,
    /// Unless it is empty, those values themselves.
    pub given: Vec<f64>,
    /// The fold of each of the user's rows, counting from 0. It is empty without cross-validation.
    pub folds: Vec<usize>,
}

pub struct Path {
    /// It has fewer points than values of λ only if it was stopped.
    pub found: PathState,
    /// For each point, the rank's entries.
    pub y: Vec<Vec<f64>>,
    /// The worst of all solves.
    pub status: Status,
    /// Present once all folds are done.
    pub validation: Option<Validation>,
    pub cost: Cost,
}

/// The held-out mean squared error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// For each λ, its mean over the folds.
    pub mean: Vec<f64>,
    /// The standard error of that mean.
    pub standard_error: Vec<f64>,
    /// The place of the least mean.
    pub best: usize,
}

impl Plan {
    pub fn fold_count(&self) -> usize {
        self.folds.iter().max().map_or(0, |last| last + 1)
    }

    /// Refuses what a path cannot do.
    pub fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        if !(1..=MOST_LAMBDAS).contains(&self.lambdas) {
            refuse!(Setting: "`lambdas` is {} but must be from 1 to {MOST_LAMBDAS}", self.lambdas);
        } else if !self.given.is_sorted_by(|a, b| a >= b) {
            refuse!(Setting: "`lambdas` must be numbers that fall from first to last");
        } else if self.given.is_empty() && !(1e-12..1.0).contains(&self.min_ratio) {
            refuse!(Setting: "`lambda_min_ratio` is {:e} but must be below 1, and at least 1e-12", self.min_ratio);
        } else if settings.finish == Finish::Off {
            refuse!(Setting: "a path is followed by the finish, so it cannot take `finish` off");
        } else if !settings.algorithm.takes_any_form() {
            refuse!(Setting: "{} cannot follow a path; use auto", settings.algorithm);
        } else if settings.stop_at_error.is_some() {
            refuse!(Setting: "a path has many answers, so it cannot take `stop_at_error`");
        }
        self.given.iter().try_for_each(|&lambda| positive("lambdas", lambda, ""))?;
        driver::check(Outline { fit: Fit::Lambda(1.0), ..outline }, settings)
    }
}

/// `on_solved` is told how many solves are done, those of the folds included. Collective.
pub fn follow(
    problem: &HostedProblem,
    network: &Network,
    (settings, plan): (&Settings, &Plan),
    observer: &Observer,
    on_solved: &dyn Fn(usize),
) -> Result<Path> {
    let start = Instant::now();
    let prepared = Prepared::new(problem, network, Preparation::None, Some(settings.disclosure()));
    prepared.check_adjoint(settings.tol)?;
    let tol = settings.tol;
    let settings = &working_settings(&prepared, settings);
    let whole = prepared.instances().next().expect("there is a right-hand side");
    let context = Context { a: whole.a, settings, observer, start };
    let mut saved = runs::load(context, &[whole])?.runs.remove(&0);
    let found = saved.as_mut().and_then(|saved| saved.shared.path.take()).unwrap_or_default();
    let y = saved
        .iter_mut()
        .flat_map(|saved| (0..).map_while(|l| saved.snapshot.rows.remove(&y_name(l))))
        .collect();
    let mut walk = Walk {
        context,
        tol,
        costs: Costs::measure(whole.a),
        found,
        y,
        saved,
        stop: None,
        on_solved,
    };

    let mut first = None;
    if !plan.given.is_empty() {
        walk.found.lambdas.clone_from(&plan.given);
    } else if walk.found.lambdas.is_empty() {
        let (largest, pair) = walk.largest_lambda(whole)?;
        let share = |l: usize| plan.min_ratio.powf(l as f64 / (plan.lambdas - 1).max(1) as f64);
        (walk.found.lambdas, first) =
            ((0..plan.lambdas).map(|l| largest * share(l)).collect(), Some(pair.clone()));
        // These λ are not the path's, so the point that stands for the work so far is not saved.
        if let Some(status) = walk.stop {
            let (instance, mut history) =
                (Instance { fit: Fit::Lambda(largest), ..whole }, History::default());
            history.accept(Candidate::measure(instance, pair, Algorithm::Auto));
            walk.keep(instance, history.close(status.into(), 0, settings));
        }
    }
    walk.go(
        Instance { start: first.as_ref(), ..whole },
        1.0,
        walk.found.points.len(),
        &mut Walk::keep,
    )?;
    let mut masked = whole.a.unscaled();
    for fold in walk.found.errors.len() / plan.lambdas..plan.fold_count() {
        let height = problem.embedding.height();
        let mask: Vec<_> = whole
            .a
            .region
            .rows
            .clone()
            .map(|i| f64::from(plan.folds[i / height] != fold))
            .collect();
        let (mut b, held) =
            (whole.b.to_vec(), plan.folds.iter().filter(|&&own| own == fold).count() as f64);
        masked.mask_rows(&mask);
        multiply(&mask, &mut b);
        let (instance, share) =
            (Instance { a: &masked, b: &b, ..whole }, 1.0 - held / plan.folds.len() as f64);
        walk.go(
            instance,
            share,
            walk.found.errors.len() % plan.lambdas,
            &mut |walk, _, ending| {
                let mut misses = whole.residual(&ending.best.pair.x);
                misses.iter_mut().zip(&mask).for_each(|(miss, kept)| *miss *= 1.0 - kept);
                walk.found.errors.push(
                    whole.a.row_dot(&misses, &misses) / (held * problem.embedding.vectors as f64),
                );
                walk.found.fold_status = walk.found.fold_status.max(Some(ending.status));
            },
        )?;
    }
    let cost = driver::cost(&[whole.a, &masked], start);
    network.world.agree(whole.a.failure().or(masked.failure()).cloned().map_or(Ok(()), Err))?;
    let Walk { found, y, stop, .. } = walk;
    let statuses =
        found.points.iter().map(|point| point.summary.status).chain(found.fold_status).chain(stop);
    let status = statuses.max().unwrap_or(Status::Optimal);
    let validation = (stop.is_none() && !plan.folds.is_empty())
        .then(|| Validation::of(&found.errors, plan.lambdas));
    Ok(Path { found, y, status, validation, cost })
}

fn y_name(point: usize) -> String {
    format!("path/{point}")
}

/// All its functions are collective.
struct Walk<'a> {
    context: Context<'a>,
    /// The user's tolerance, which may be looser than that of the context.
    tol: f64,
    costs: Costs,
    found: PathState,
    y: Vec<Vec<f64>>,
    /// The solve that a checkpoint has interrupted, until it is taken up.
    saved: Option<RunState>,
    stop: Option<Status>,
    on_solved: &'a dyn Fn(usize),
}

impl Walk<'_> {
    fn solver<'s>(&self, instance: Instance<'s>, start: Option<Candidate>) -> Auto<'s> {
        Auto::begin(instance, self.context.settings, self.costs, start)
    }

    /// The least λ at which only free columns are used, and the answer there.
    fn largest_lambda(&mut self, whole: Instance) -> Result<(f64, Pair)> {
        let (a, mut pair) = (whole.a, Pair::zeros(&whole.a.region));
        let b_norm = a.row_dot(whole.b, whole.b).sqrt();
        if let Some(unit) = whole.penalty.weights().free_unit().filter(|_| b_norm > 0.0) {
            // With this λ, y is too short to make any weighted column active.
            let instance = Instance { fit: Fit::Lambda(b_norm / unit), ..whole };
            let mut solver = self.solver(instance, None);
            let status = solver.run_until(|| {
                // A turn that is to be resumed must get past this, or it would never gain.
                self.stop = self.context.agreed_request().status().filter(|&status| {
                    status == Status::Interrupted || self.context.observer.checkpoints.is_none()
                });
                self.stop
            });
            if status == Status::Optimal {
                pair.x = solver.answer().pair.x;
            } else if let Some(best) = solver.best_measured() {
                pair.x = Candidate::zero(instance, best.by).combined_with(best).pair.x;
            }
        }
        pair.y = whole.residual(&pair.x);
        let largest = dual_norm(whole, &pair.y);
        let is_exact = Fit::Budget(0.0).is_least(a.row_dot(&pair.y, &pair.y).sqrt(), b_norm);
        if !largest.is_normal() || is_exact {
            refuse!(Value: "there is no path: no weighted column can explain any more of b, so every λ gives the same x");
        }
        scale(largest.recip(), &mut pair.y);
        Ok((largest, pair))
    }

    /// Solves for each λ from the `first` on, times `share`, and hands each ending to `record`.
    fn go(
        &mut self,
        instance: Instance,
        share: f64,
        first: usize,
        record: &mut dyn FnMut(&mut Self, Instance, Ending),
    ) -> Result<()> {
        let lambdas: Vec<_> =
            self.found.lambdas[first..].iter().map(|lambda| share * lambda).collect();
        let Some(&lambda) = lambdas.first().filter(|_| self.stop.is_none()) else { return Ok(()) };
        let instance = Instance { fit: Fit::Lambda(lambda), ..instance };
        let mut solver = match self.saved.take() {
            None => self.solver(instance, None),
            Some(mut saved) => {
                let best = runs::take_history(instance, &mut saved).best;
                Auto::restore(instance, self.context.settings.tol, &mut saved.snapshot)
                    .unwrap_or_else(|| self.solver(instance, best))
            }
        };
        for (l, &lambda) in lambdas.iter().enumerate() {
            let instance = Instance { fit: Fit::Lambda(lambda), ..instance };
            let ending = self.solve(instance, &mut solver)?;
            if let Some(&next) = lambdas.get(l + 1).filter(|_| self.stop.is_none()) {
                solver.retarget(next);
            }
            record(self, instance, ending);
            if self.stop.is_some() {
                break;
            }
            (self.on_solved)(self.found.points.len() + self.found.errors.len());
        }
        Ok(())
    }

    fn solve(&mut self, instance: Instance, solver: &mut Auto) -> Result<Ending> {
        let settings = self.context.settings;
        let termination = solver.run(settings.global_step_limit(), |solver| -> Result<_> {
            let request = self.context.agreed_request();
            if request != Request::Continue {
                self.save(instance, solver)?;
            }
            self.stop = request.status();
            Ok(self.stop)
        })?;
        let mut history = History::default();
        history.accept(solver.answer());
        Ok(history.close(termination, solver.steps(), settings))
    }

    fn keep(&mut self, instance: Instance, mut ending: Ending) {
        state_dual(&mut ending, instance.a);
        conclude(&mut ending, self.context, instance, self.tol);
        let summary = ending.summary(instance);
        let pair = ending.best.pair;
        let (a, first) = (instance.a, instance.a.region.columns.start);
        let nonzeros = |at: std::ops::Range<usize>| {
            Vec::from_iter(at.filter(|&j| pair.x[j] != 0.0).map(|j| (first + j, pair.x[j])))
        };
        let x = a.network.unmetered(|| a.over_columns(nonzeros, Extend::extend));
        self.found.points.push(PathPoint { summary, x });
        self.y.push(pair.y);
    }

    fn save(&self, instance: Instance, solver: &mut Auto) -> Result<()> {
        let Some(checkpoints) = self.context.observer.checkpoints else { return Ok(()) };
        let mut state = runs::state_of(instance, 0, &[], solver.best_measured().as_ref());
        state.shared.path = Some(self.found.clone());
        state.snapshot.rows.extend((0..).map(y_name).zip(self.y.iter().cloned()));
        solver.save(&mut state.snapshot);
        let state = State { traffic: instance.a.network.traffic(), runs: [(0, state)].into() };
        runs::save(checkpoints, instance.a, &state)
    }
}

impl Validation {
    fn of(errors: &[f64], lambdas: usize) -> Self {
        let folds = (errors.len() / lambdas) as f64;
        let at = |l: usize| errors[l..].iter().step_by(lambdas);
        let mean: Vec<_> = (0..lambdas).map(|l| at(l).sum::<f64>() / folds).collect();
        let spread = |l: usize| at(l).map(|error| (error - mean[l]).powi(2)).sum::<f64>();
        let standard_error =
            (0..lambdas).map(|l| (spread(l) / (folds * (folds - 1.0))).sqrt()).collect();
        let best = (0..lambdas).min_by(|&k, &l| mean[k].total_cmp(&mean[l])).unwrap_or_default();
        Self { mean, standard_error, best }
    }
}
