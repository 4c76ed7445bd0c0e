//! Each setting once, with its default and meaning. The flags and the solution file's attributes
//! both come from here.

use clap::{Args, FromArgMatches, ValueEnum};
use serde::{Deserialize, Serialize};

use crate::algorithm::Algorithm;
use crate::local::LocalSolver;

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
#[command(allow_negative_numbers = true)]
pub struct Settings {
    /// The method
    #[arg(long, default_value = "d-admm", help_heading = "Method")]
    pub algorithm: Algorithm,

    /// The penalty ρ of the augmented Lagrangian
    #[arg(long, value_name = "auto|X", default_value = "auto", value_parser = choice, help_heading = "Method")]
    pub rho: Choice,

    /// By columns, the weight δ in the regularised objective ‖x‖₁ + (δ/2)‖x‖²
    #[arg(long, value_name = "auto|X", default_value = "auto", value_parser = choice, help_heading = "Method")]
    pub delta: Choice,

    /// Whether to solve exactly on the support once it shows
    #[arg(long, default_value = "on", help_heading = "Method")]
    pub finish: Switch,

    /// How each node solves its own problem
    #[arg(long, default_value = "auto", help_heading = "Method")]
    pub local_solver: LocalSolver,

    /// The largest relative residual and duality gap that count as optimal
    #[arg(long, value_name = "X", default_value = "1e-6", value_parser = tolerance, help_heading = "Stopping")]
    pub tol: f64,

    /// Give up after this many communication steps
    #[arg(long, value_name = "N", default_value = "10000", value_parser = step_count, help_heading = "Stopping")]
    pub max_steps: usize,

    /// Give up after solving for this long: seconds, or 90s, 15m, 2h, 1:30:00, 2-12:00:00
    #[arg(long, value_name = "T", value_parser = seconds, help_heading = "Stopping")]
    pub time_limit: Option<f64>,

    /// Stop as the paper does: once the relative error against /x_ref is at most E
    #[arg(long, value_name = "E", value_parser = positive, help_heading = "Stopping")]
    pub stop_at_error: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Switch {
    On,
    Off,
}

/// A number that the solver chooses unless it is given.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Choice {
    Auto,
    #[serde(untagged)]
    Fixed(f64),
}

impl Choice {
    pub fn or_else(self, automatic: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Auto => automatic(),
            Self::Fixed(value) => value,
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        let no_flags = Self::augment_args(clap::Command::new("")).get_matches_from([""]);
        Self::from_arg_matches(&no_flags).expect("every setting has a default")
    }
}

impl Settings {
    /// The paper's algorithm, exactly.
    pub fn paper(rho: f64) -> Self {
        Self {
            rho: Choice::Fixed(rho),
            delta: Choice::Fixed(1e-3),
            finish: Switch::Off,
            ..Self::default()
        }
    }
}

/// A setting, status or number, spelled as in flags and files.
pub fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).to_string().replace('"', "")
}

pub fn positive(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|x| (1e-100..=1e100).contains(x));
    number.ok_or_else(|| "expected a positive number, between 1e-100 and 1e100".into())
}

fn choice(text: &str) -> Result<Choice, String> {
    match text {
        "auto" => Ok(Choice::Auto),
        _ => positive(text).map(Choice::Fixed).map_err(|problem| problem + ", or auto"),
    }
}

fn tolerance(text: &str) -> Result<f64, String> {
    let number = positive(text).ok().filter(|&x| x < 1.0);
    number.ok_or_else(|| "expected a number between 0 and 1, such as 1e-6".into())
}

fn step_count(text: &str) -> Result<usize, String> {
    let number = positive(text).ok().filter(|x| x.fract() == 0.0);
    number.map(|x| x as usize).ok_or_else(|| "expected a whole number, 1 or more".into())
}

pub fn seconds(text: &str) -> Result<f64, String> {
    let number = |word: &str| word.parse::<f64>().ok().filter(|x| x.is_finite() && *x >= 0.0);
    let clock = |text: &str| {
        let parts = (text.matches(':').count() <= 2).then(|| text.split(':'));
        parts?.try_fold(0.0, |total, part| Some(60.0 * total + number(part)?))
    };
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86400.0)];
    let total = match units.iter().find_map(|&(unit, size)| Some((text.strip_suffix(unit)?, size)))
    {
        Some((count, size)) => number(count).map(|count| count * size),
        None => match text.split_once('-').filter(|(_, rest)| rest.matches(':').count() == 2) {
            Some((days, rest)) => {
                number(days).zip(clock(rest)).map(|(days, rest)| 86400.0 * days + rest)
            }
            None => clock(text),
        },
    };
    total
        .filter(|&total| total > 0.0)
        .ok_or_else(|| "expected a time such as 90, 90s, 15m, 2h, 1:30:00 or 2-12:00:00".into())
}
