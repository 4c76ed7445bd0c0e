//! Each setting once, with its default, its meaning and its range.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};
use crate::problem::{Disclosure, Fit};

/// Beyond this range, a setting's products with the data could overflow.
const POSITIVE: RangeInclusive<f64> = 1e-100..=1e100;

/// The default limit on the steps of a decentralised method, which cannot tell when it has ceased
/// to make progress.
const DEFAULT_STEPS: usize = 10_000;
/// The δ of the paper's experiments.
const PAPER_DELTA: f64 = 1e-3;

/// How to solve, and when to stop. Start from the default, which needs no tuning.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Settings {
    /// The method. By default D-ADMM.
    pub algorithm: Algorithm,
    /// The weight ρ that the augmented Lagrangian puts on disagreement between neighbours.
    pub rho: Choice,
    /// By columns, the weight δ in the regularised objective ‖x‖₁ + (δ/2)‖x‖².
    pub delta: Choice,
    /// Whether a decentralised method hands over to a faster one. By default it does.
    pub finish: Finish,
    /// How each node of a decentralised method solves its own problem.
    pub local_solver: LocalSolver,
    /// The largest relative violation and duality gap that count as optimal. By default 1e-6.
    pub tol: f64,
    /// Give up after this many steps. By default that is 10,000 for a decentralised method, and the
    /// others go on for as long as they make progress.
    pub max_steps: Option<usize>,
    /// Give up after solving for this many seconds.
    pub time_limit: Option<f64>,
    /// Stop as the paper does: once the relative error against a known answer is at most this.
    pub stop_at_error: Option<f64>,
    /// Stop without a proof once an iteration of the first-order method changes x by at most this share
    /// of its norm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stop_at_change: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::DAdmm,
            rho: Choice::Auto,
            delta: Choice::Auto,
            finish: Finish::On,
            local_solver: LocalSolver::Auto,
            tol: 1e-6,
            max_steps: None,
            time_limit: None,
            stop_at_error: None,
            stop_at_change: None,
        }
    }
}

impl Settings {
    /// The paper's algorithm, exactly: this ρ, its δ of 0.001, and no finish.
    pub fn paper(rho: f64) -> Self {
        Self {
            rho: Choice::Fixed(rho),
            delta: Choice::Fixed(PAPER_DELTA),
            finish: Finish::Off,
            ..Self::default()
        }
    }

    /// The method without a graph that this solve uses. It is the algorithm itself or, if that is
    /// decentralised, the method of its finish.
    pub(crate) fn global_method(&self) -> Algorithm {
        if !self.algorithm.is_decentralised() {
            return self.algorithm;
        }
        match self.finish {
            Finish::Private => Algorithm::FirstOrder,
            Finish::On | Finish::Off => Algorithm::Auto,
        }
    }

    /// What the nodes may send to each other in order to centre the problem.
    pub(crate) fn disclosure(&self) -> Disclosure {
        match self.finish {
            Finish::On => Disclosure::FreeColumns,
            Finish::Off | Finish::Private => Disclosure::Sums,
        }
    }

    /// The steps after which the method gives up, if it ever does.
    pub(crate) fn step_limit(&self) -> Option<usize> {
        self.max_steps.or(self.algorithm.is_decentralised().then_some(DEFAULT_STEPS))
    }

    /// The steps after which [`Settings::global_method`] gives up. As a finish it has no limit.
    pub(crate) fn global_step_limit(&self) -> usize {
        match self.max_steps {
            Some(limit) if !self.algorithm.is_decentralised() => limit,
            _ => usize::MAX,
        }
    }

    /// Refuses a setting that is out of range. Every solve does this first.
    pub fn validate(&self) -> Result<()> {
        for (name, choice) in [("rho", self.rho), ("delta", self.delta)] {
            if let Choice::Fixed(value) = choice {
                positive(name, value, ", or auto")?;
            }
        }
        if let Some(error) = self.stop_at_error {
            positive("stop_at_error", error, "")?;
        }
        if let Some(change) = self.stop_at_change {
            if !(*POSITIVE.start()..1.0).contains(&change) {
                refuse!(Setting: "`stop_at_change` is {change:e} but must be between 0 and 1, such as 1e-3");
            }
            if self.finish == Finish::Off || self.algorithm == Algorithm::WorkingSet {
                refuse!(Setting: "`stop_at_change` watches the first-order method, which working-set and `finish` off never run; use auto");
            }
            if self.stop_at_error.is_some() {
                refuse!(Setting: "give `stop_at_change` or `stop_at_error`, but not both");
            }
        }
        if !(*POSITIVE.start()..1.0).contains(&self.tol) {
            refuse!(Setting: "`tol` is {:e} but must be between 0 and 1, such as 1e-6", self.tol);
        }
        if self.max_steps == Some(0) {
            refuse!(Setting: "`max_steps` must be 1 or more");
        }
        if let Some(limit) = self.time_limit
            && (limit.is_nan() || limit <= 0.0)
        {
            refuse!(Setting: "`time_limit` is {limit} but must be a positive number of seconds");
        }
        Ok(())
    }
}

/// Refuses a setting that is not a positive number of moderate size. The message ends with
/// `alternative`, which names any other value that is allowed.
pub fn positive(name: &str, value: f64, alternative: &str) -> Result<()> {
    if !POSITIVE.contains(&value) {
        refuse!(Setting:
            "`{name}` is {value:e} but must be a positive number, between {:e} and {:e}{alternative}",
            POSITIVE.start(),
            POSITIVE.end()
        );
    }
    Ok(())
}

/// Refuses a σ, λ or τ that is out of range.
pub fn check_fit(fit: Fit) -> Result<()> {
    if fit.is_exact() {
        return Ok(());
    }
    let (name, value) = fit.setting();
    let alternative = if fit.sigma().is_some() { ", or 0" } else { "" };
    positive(name, value, alternative)
}

/// A method. All but the last three are decentralised: they talk only along the edges of a graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// The paper's method: ADMM with the nodes working in colour order
    DAdmm,
    /// ADMM with all nodes working at once
    DLasso,
    /// Averaging and projected subgradient steps
    Subgradient,
    /// Method of multipliers around nonlinear Gauss-Seidel
    MmNgs,
    /// Method of multipliers around diagonal quadratic approximation
    MmDqa,
    /// Nesterov's method around FISTA
    DoubleNesterov,
    /// An exact active-set method, for an x with few nonzeros. It ignores the graph
    WorkingSet,
    /// A method that needs only products with A, for an x with many. It ignores the graph
    FirstOrder,
    /// The fastest: whichever of the last two is cheaper, as the solve goes on
    Auto,
}

impl Algorithm {
    pub(crate) fn is_decentralised(self) -> bool {
        !matches!(self, Self::WorkingSet | Self::FirstOrder | Self::Auto)
    }

    /// True if the method solves more than plain Basis Pursuit with weights and signs.
    pub(crate) fn takes_any_form(self) -> bool {
        !self.is_decentralised() || matches!(self, Self::DAdmm | Self::DLasso)
    }
}

/// Writes the algorithm as the command spells it, such as `d-admm`.
impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// What follows the first steps of a decentralised method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Finish {
    /// What `auto` does, along a spanning tree of the graph
    On,
    /// Nothing but more steps
    Off,
    /// What `first-order` does, along that tree: nodes send only sums of vectors
    Private,
}

/// How a node minimises its own function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LocalSolver {
    /// Newton, unless the block is too tall to factor, is an operator or has groups
    Auto,
    /// Semismooth Newton on the active columns
    Newton,
    /// The paper's Barzilai-Borwein gradient method
    Bb,
}

/// A number that the solver chooses unless it is given.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Choice {
    /// Chosen from the data, and adapted as the solve goes on.
    Auto,
    /// This value throughout.
    #[serde(untagged)]
    Fixed(f64),
}

impl Choice {
    /// The fixed value, or else the one that `automatic` computes.
    pub(crate) fn or_else(self, automatic: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Auto => automatic(),
            Self::Fixed(value) => value,
        }
    }
}
