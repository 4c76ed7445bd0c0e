//! The flags that change which problem the data poses, and that problem in words.

use serde_json::{Value, json};

use crate::problem::{Fit, Form, HostedProblem};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Allow for noise: require only ‖Ax − b‖₂ ≤ X
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Form")]
    sigma: Option<f64>,

    /// The Lasso: minimise ½‖Ax − b‖₂² + X·‖x‖₁. `dbp-mpi path` helps to choose X
    #[arg(
        long,
        value_name = "X",
        allow_negative_numbers = true,
        conflicts_with = "sigma",
        help_heading = "Form"
    )]
    lambda: Option<f64>,

    /// Minimise ‖Ax − b‖₂ subject to ‖x‖₁ ≤ X
    #[arg(long, value_name = "X", allow_negative_numbers = true, conflicts_with_all = ["sigma", "lambda"], help_heading = "Form")]
    tau: Option<f64>,

    /// The elastic net: with --lambda, add (X/2)‖x‖₂² to the objective
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Form")]
    ridge: Option<f64>,

    /// The elastic net for a path: give each λ the ridge λ(1 − R)/R
    #[arg(long, value_name = "R", allow_negative_numbers = true, help_heading = "Form")]
    l1_ratio: Option<f64>,

    /// Require x ≥ 0
    #[arg(long, help_heading = "Form")]
    nonnegative: bool,

    /// Keep x real although A or b is complex
    #[arg(long, help_heading = "Form")]
    real: bool,

    /// Solve for all right-hand sides as one problem, in which each row of X is a group
    #[arg(long, help_heading = "Form")]
    joint: bool,

    /// Add a free constant to Ax
    #[arg(long, help_heading = "Form")]
    intercept: bool,

    /// Multiply each column's weight by its standard deviation
    #[arg(long, help_heading = "Form")]
    standardize: bool,
}

/// The fit that these values of σ, λ and τ pose, if any is given.
fn fit_of(sigma: Option<f64>, lambda: Option<f64>, tau: Option<f64>) -> Option<Fit> {
    lambda.map(Fit::Lambda).or(tau.map(Fit::Budget)).or(sigma.map(Fit::Noise))
}

impl Flags {
    /// The name of the flag that poses a fit, if one was given.
    pub fn fit_flag(&self) -> Option<&'static str> {
        let flags = [("sigma", self.sigma), ("lambda", self.lambda), ("tau", self.tau)];
        flags.into_iter().find(|(_, value)| value.is_some()).map(|(name, _)| name)
    }

    /// The form that the flags alone give.
    pub fn form(&self) -> Form {
        self.form_or_recorded(|_| None)
    }

    /// The form, where what the flags leave unsaid is as a solution has `recorded` it under the
    /// names of [`attributes`].
    pub fn form_or_recorded(&self, recorded: impl Fn(&str) -> Option<f64>) -> Form {
        let given_fit = fit_of(self.sigma, self.lambda, self.tau);
        let recorded_fit = fit_of(recorded("sigma"), recorded("lambda"), recorded("tau"));
        let is_recorded = |name: &str| recorded(name) == Some(1.0);
        let gives_ridge = self.ridge.is_some() || self.l1_ratio.is_some();
        Form {
            fit: given_fit.or(recorded_fit).unwrap_or(Form::default().fit),
            nonnegative: self.nonnegative || is_recorded("nonnegative"),
            real: self.real || is_recorded("real"),
            joint: self.joint || is_recorded("joint"),
            intercept: self.intercept || is_recorded("intercept"),
            standardize: self.standardize || is_recorded("standardize"),
            ridge: if gives_ridge { self.ridge } else { recorded("ridge") },
            l1_ratio: if gives_ridge { self.l1_ratio } else { recorded("l1_ratio") },
        }
    }
}

/// The form as a solution records it.
pub fn attributes(form: Form) -> Value {
    let Form { fit, nonnegative, real, joint, intercept, standardize, ridge, l1_ratio } = form;
    let [nonnegative, real, joint, intercept, standardize] =
        [nonnegative, real, joint, intercept, standardize].map(u8::from);
    json!({
        fit.setting().0: fit.setting().1,
        "nonnegative": nonnegative,
        "real": real,
        "joint": joint,
        "intercept": intercept,
        "standardize": standardize,
        "ridge": ridge,
        "l1_ratio": l1_ratio,
    })
}

/// The problem as a formula. Without a `fit`, it is the Lasso for any λ.
pub fn statement(problem: &HostedProblem, fit: Option<Fit>) -> String {
    let embedding = &problem.embedding;
    let form = embedding.form;
    let penalty = penalty_in_words(problem);
    let problem_bounds =
        problem.analysis.as_ref().map(|form| (form.lower.is_some(), form.upper.is_some()));
    let has_row_weights = problem.weighting.root_weights.is_some();
    let image = if form.intercept { "Ax + c" } else { "Ax" };
    let problem = match fit {
        Some(Fit::Noise(0.0)) => format!("{penalty} subject to {image} = b"),
        Some(Fit::Noise(sigma)) => format!("{penalty} subject to ‖{image} − b‖₂ ≤ {sigma:.3e}"),
        Some(Fit::Lambda(lambda)) => format!("½‖{image} − b‖₂² + {lambda:.3e}·{penalty}"),
        Some(Fit::Budget(tau)) => format!("‖{image} − b‖₂ subject to {penalty} ≤ {tau:.3e}"),
        None => format!("½‖{image} − b‖₂² + λ·{penalty}"),
    };
    let ridge = match (form.ridge_coefficient(), fit.and_then(Fit::lambda)) {
        (Some(coefficient), Some(lambda)) => format!(" + {:.3e}·½‖x‖₂²", coefficient * lambda),
        (Some(coefficient), None) => format!(" + {coefficient:.3e}λ·½‖x‖₂²"),
        (None, _) => String::new(),
    };
    let rows = if has_row_weights { ", rows weighted" } else { "" };
    let domain = match (form.nonnegative, embedding.b_parts, embedding.x_parts) {
        (true, ..) => ", x ≥ 0",
        (_, 2, 2) => ", x complex",
        (_, 2, _) => ", x real",
        _ => "",
    };
    let bounds = match problem_bounds {
        Some((true, true)) => ", l ≤ x ≤ u",
        Some((true, false)) => ", x ≥ l",
        Some((false, true)) => ", x ≤ u",
        _ => "",
    };
    format!("min {problem}{ridge}{domain}{bounds}{rows}")
}

fn penalty_in_words(problem: &HostedProblem) -> String {
    let embedding = &problem.embedding;
    let (has_groups, is_weighted) = match &problem.analysis {
        Some(form) => (form.has_groups(), form.weights.is_some()),
        None => {
            let has_weight = |j: usize| {
                problem.penalty.weights().bound(j).weight != 1.0 || problem.weighting.excludes(j)
            };
            let has_groups = embedding.groups() < embedding.n || embedding.vectors > 1;
            (has_groups, embedding.form.standardize || embedding.own_columns().any(has_weight))
        }
    };
    let has_matrix = problem.analysis.as_ref().is_some_and(|form| !form.is_identity());
    let (vector, indexed) = if has_matrix { ("Dx", "(Dx)") } else { ("x", "x") };
    match (has_groups, is_weighted) {
        (true, true) => format!("Σ w_g‖{indexed}_g‖₂"),
        (true, false) => format!("Σ ‖{indexed}_g‖₂"),
        (false, true) => format!("Σ wᵢ|{indexed}ᵢ|"),
        (false, false) => format!("‖{vector}‖₁"),
    }
}
