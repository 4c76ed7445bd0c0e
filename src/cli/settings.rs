//! The flags that set a solve's [`Settings`], which give their defaults and judge their values.

use crate::solver::{Algorithm, Choice, Finish, LocalSolver, Settings};

/// A setting's default, as it would be typed.
macro_rules! default {
    ($name:ident) => {
        crate::io::text::word(&Settings::default().$name)
    };
}

#[derive(clap::Args)]
#[group(skip)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The method
    #[arg(long, default_value = default!(algorithm), help_heading = "Method")]
    algorithm: Algorithm,

    /// The weight ρ of the quadratic term in the augmented Lagrangian
    #[arg(long, value_name = "auto|X", default_value = default!(rho), value_parser = choice, help_heading = "Method")]
    rho: Choice,

    /// By columns, the weight δ in the regularised objective ‖x‖₁ + (δ/2)‖x‖²
    #[arg(long, value_name = "auto|X", default_value = default!(delta), value_parser = choice, help_heading = "Method")]
    delta: Choice,

    /// What takes over from a decentralised method after five steps
    #[arg(long, default_value = default!(finish), help_heading = "Method")]
    finish: Finish,

    /// How each node solves its own problem
    #[arg(long, default_value = default!(local_solver), help_heading = "Method")]
    local_solver: LocalSolver,

    /// The largest relative violation and duality gap that count as optimal [default: 1e-6, or 1e-4 with --analysis or --tv]
    #[arg(long, value_name = "X", help_heading = "Stopping")]
    tol: Option<f64>,

    /// Give up after this many steps [default: 10000 for a decentralised method, else none]
    #[arg(long, value_name = "N", value_parser = whole_number, help_heading = "Stopping")]
    max_steps: Option<usize>,

    /// Give up after solving for this long: 90s, 15m, 2h, 1:30:00 or 2-12:00:00. A bare number is
    /// seconds, unlike Slurm's minutes
    #[arg(long, value_name = "T", value_parser = seconds, help_heading = "Stopping")]
    time_limit: Option<f64>,

    /// Stop as the paper does: once the relative error against /x_ref is at most E
    #[arg(long, value_name = "E", help_heading = "Stopping")]
    stop_at_error: Option<f64>,

    /// Stop without a proof once an iteration changes x by at most the share E, such as 1e-3
    #[arg(long, value_name = "E", help_heading = "Stopping")]
    stop_at_change: Option<f64>,
}

/// The tolerance where the user gives none. A penalty on D·x makes a proof far slower, so it gets a looser one.
pub fn default_tol(has_analysis_matrix: bool) -> f64 {
    if has_analysis_matrix { 1e-4 } else { Settings::default().tol }
}

impl Flags {
    /// `has_analysis_matrix` says whether the penalty is on D·x.
    pub fn settings(&self, has_analysis_matrix: bool) -> Settings {
        Settings {
            algorithm: self.algorithm,
            rho: self.rho,
            delta: self.delta,
            finish: self.finish,
            local_solver: self.local_solver,
            tol: self.tol.unwrap_or(default_tol(has_analysis_matrix)),
            max_steps: self.max_steps,
            time_limit: self.time_limit,
            stop_at_error: self.stop_at_error,
            stop_at_change: self.stop_at_change,
        }
    }
}

/// Spells the settings that a message of the library names between backticks as flags, so that
/// `` `max_steps` `` becomes `--max-steps`. Other backticks, as in the name of a file, stay.
pub fn as_flags(message: &str) -> String {
    let is_setting = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_lowercase())
            && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
    };
    let mut spelt = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once('`') {
        spelt += before;
        match after.split_once('`') {
            Some((name, beyond)) if is_setting(name) => {
                spelt += &format!("--{}", name.replace('_', "-"));
                rest = beyond;
            }
            _ => {
                spelt.push('`');
                rest = after;
            }
        }
    }
    spelt + rest
}

/// Shows and records a warning of the library, with its settings spelt as flags.
pub fn warn_with_flags(message: &str) {
    crate::io::warn(as_flags(message));
}

fn choice(text: &str) -> Result<Choice, String> {
    match text {
        "auto" => Ok(Choice::Auto),
        _ => text
            .parse()
            .map(Choice::Fixed)
            .map_err(|_| "expected a positive number, or auto".into()),
    }
}

/// Parses a whole number, which may be written as `1e6`.
fn whole_number(text: &str) -> Result<usize, String> {
    let number = text.parse::<f64>().ok().filter(|x| *x >= 0.0 && x.fract() == 0.0);
    number.map(|x| x as usize).ok_or_else(|| "expected a whole number, 1 or more".into())
}

/// Parses a positive length of time, and returns it in seconds.
pub fn seconds(text: &str) -> Result<f64, String> {
    let total = time_with_unit(text).or_else(|| time_with_days(text)).or_else(|| clock_time(text));
    total
        .filter(|&total| total > 0.0)
        .ok_or_else(|| "expected a time such as 90, 90s, 15m, 2h, 1:30:00 or 2-12:00:00".into())
}

const SECONDS_PER_DAY: f64 = 86400.0;

/// The seconds in a time such as `15m`.
fn time_with_unit(text: &str) -> Option<f64> {
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', SECONDS_PER_DAY)];
    units.into_iter().find_map(|(unit, size)| Some(size * amount(text.strip_suffix(unit)?)?))
}

/// The seconds in a time such as Slurm's `2-12:00:00`.
fn time_with_days(text: &str) -> Option<f64> {
    let (days, clock) = text.split_once('-')?;
    if clock.matches(':').count() != 2 {
        return None;
    }
    Some(SECONDS_PER_DAY * amount(days)? + clock_time(clock)?)
}

/// The seconds in `H:M:S`, `M:S` or `S`.
fn clock_time(text: &str) -> Option<f64> {
    if text.matches(':').count() > 2 {
        return None;
    }
    text.split(':').try_fold(0.0, |total, part| Some(60.0 * total + amount(part)?))
}

/// Parses a finite number that is not negative.
fn amount(text: &str) -> Option<f64> {
    text.parse::<f64>().ok().filter(|x| x.is_finite() && *x >= 0.0)
}

#[test]
fn only_settings_are_spelt_as_flags() {
    assert_eq!(
        as_flags("a`b.h5: raise `max_steps` or `tol`"),
        "a`b.h5: raise --max-steps or --tol"
    );
}

#[test]
fn times_are_read_as_people_and_slurm_write_them() {
    let times = ["90", "1e-3s", "1.5m", "2:30", "1:00:05", "2-01:00:00"];
    assert_eq!(times.map(seconds), [90.0, 1e-3, 90.0, 150.0, 3605.0, 176_400.0].map(Ok));
    assert!(["0", "-1", "1:2:3:4", "1-2", "nan"].into_iter().all(|text| seconds(text).is_err()));
}
