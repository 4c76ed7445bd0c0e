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

/// The fit among these settings, if there is one.
fn fit([sigma, lambda, tau]: [Option<f64>; 3]) -> Option<Fit> {
    lambda.map(Fit::Lambda).or(tau.map(Fit::Budget)).or(sigma.map(Fit::Noise))
}

impl Flags {
    pub fn fit(&self) -> Option<Fit> {
        fit([self.sigma, self.lambda, self.tau])
    }

    /// What the flags leave unsaid is as `recorded`, by the names of [`attributes`].
    pub fn form(&self, recorded: impl Fn(&str) -> Option<f64>) -> Form {
        let is = |flag: bool, name: &str| flag || recorded(name) == Some(1.0);
        Form {
            fit: self
                .fit()
                .or(fit(["sigma", "lambda", "tau"].map(&recorded)))
                .unwrap_or(Form::default().fit),
            nonnegative: is(self.nonnegative, "nonnegative"),
            real: is(self.real, "real"),
            joint: is(self.joint, "joint"),
            intercept: is(self.intercept, "intercept"),
            standardize: is(self.standardize, "standardize"),
        }
    }
}

/// The form as a solution records it.
pub fn attributes(Form { fit, nonnegative, real, joint, intercept, standardize }: Form) -> Value {
    let [nonnegative, real, joint, intercept, standardize] =
        [nonnegative, real, joint, intercept, standardize].map(u8::from);
    json!({
        fit.setting().0: fit.setting().1,
        "nonnegative": nonnegative,
        "real": real,
        "joint": joint,
        "intercept": intercept,
        "standardize": standardize,
    })
}

/// The problem as a formula. Without a `fit`, it is the Lasso for any λ.
pub fn statement(problem: &HostedProblem, fit: Option<Fit>) -> String {
    let (embedding, form) = (&problem.embedding, problem.embedding.form);
    let is_weighted = form.standardize
        || embedding.own_columns().any(|j| problem.penalty.weights().bound(j).weight != 1.0);
    let penalty = match (embedding.groups() < embedding.n || embedding.vectors > 1, is_weighted) {
        (true, true) => "Σ w_g‖x_g‖₂",
        (true, false) => "Σ ‖x_g‖₂",
        (false, true) => "Σ wᵢ|xᵢ|",
        (false, false) => "‖x‖₁",
    };
    let image = if form.intercept { "Ax + c" } else { "Ax" };
    let problem = match fit {
        Some(Fit::Noise(0.0)) => format!("{penalty} subject to {image} = b"),
        Some(Fit::Noise(sigma)) => format!("{penalty} subject to ‖{image} − b‖₂ ≤ {sigma:.3e}"),
        Some(Fit::Lambda(lambda)) => format!("½‖{image} − b‖₂² + {lambda:.3e}·{penalty}"),
        Some(Fit::Budget(tau)) => format!("‖{image} − b‖₂ subject to {penalty} ≤ {tau:.3e}"),
        None => format!("½‖{image} − b‖₂² + λ·{penalty}"),
    };
    let domain = match (form.nonnegative, embedding.b_parts, embedding.x_parts) {
        (true, ..) => ", x ≥ 0",
        (_, 2, 2) => ", x complex",
        (_, 2, _) => ", x real",
        _ => "",
    };
    format!("min {problem}{domain}")
}
