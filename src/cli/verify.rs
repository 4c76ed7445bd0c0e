//! `dbp-mpi verify`: checks a solution's x and y against the data, trusting none of its figures.

use std::path::PathBuf;

use serde::Serialize;

use super::form::{self, statement};
use super::outputs::default_output;
use super::settings::default_tol;
use super::terminal::{print_json, say};
use super::{analysis, inputs};
use crate::certificate::{Certificate, Figures};
use crate::error::Result;
use crate::graph::Model;
use crate::io::{self, ProblemFile, SolutionFile};
use crate::linalg::vector::worst;
use crate::network::{Network, Route, World};
use crate::problem::{
    Disclosure, Fit, Form, HostedProblem, Instance, Pair, Partition, Preparation, Prepared,
};
use crate::solver::{check_fit, positive};

/// A problem is called infeasible if y bounds the objective of any feasible x by this many times
/// that of the answer.
const INFEASIBLE_RATIO: f64 = 1e6;

#[derive(clap::Args)]
#[command(after_help = "--tol and the form default to what an HDF5 solution or path records.\n\
    Exit codes: 0 proved optimal, 1 not proved, 2 bad input.")]
pub struct Flags {
    #[command(flatten)]
    inputs: inputs::Flags,

    #[command(flatten)]
    form: form::Flags,

    #[command(flatten)]
    analysis: analysis::Flags,

    /// The solution file [default: <input stem>.solution.h5]
    #[arg(long, value_name = "FILE")]
    solution: Option<PathBuf>,

    /// How A is split over a file for each node [default: as the files show]
    #[arg(long)]
    partition: Option<Partition>,

    /// The largest violation and gap to accept
    #[arg(long, value_name = "X")]
    tol: Option<f64>,

    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

/// Whether an answer is proved, with the fields that `verify --json` prints.
#[derive(Clone, Serialize)]
struct Verdict {
    verified: bool,
    #[serde(flatten)]
    figures: Figures,
    /// The weighted ‖Aᵀy‖∞, which is at most 1 for a feasible y.
    dual_norm: f64,
    /// The lower bound that y would give if it were scaled up as far as it stays feasible.
    #[serde(skip)]
    farthest_bound: f64,
    /// True if offsets have rounded the data by more than the tolerance.
    #[serde(skip)]
    is_lost_in_rounding: bool,
    tol: f64,
    sigma: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lambda: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tau: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ridge: Option<f64>,
    nonnegative: bool,
    /// A verdict for each right-hand side or each λ of a path, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    results: Vec<Verdict>,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    verdict: &'a Verdict,
    warnings: Vec<String>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let mut inputs = flags.inputs.to_inputs();
    let path = flags.solution.clone().unwrap_or_else(|| default_output(inputs.main_file()));
    let solution = SolutionFile::open(&path, None, world);
    if let Ok(solution) = &solution {
        inputs.analysis = flags.analysis.inputs_or_recorded(solution);
    }
    // A mistake in the problem is reported before one in the solution.
    let file = ProblemFile::open(&inputs, flags.partition, world)?;
    let solution = solution?;
    solution.require_certificate()?;
    let tol =
        flags.tol.or(solution.setting("tol")).unwrap_or(default_tol(inputs.analysis.has_matrix()));
    positive("tol", tol, "")?;
    let form = form_to_verify(flags, &solution)?;

    // Any split gives the same verdict, but some operators and parts allow only one.
    let allows_rows = file.a.tiling(&file.embedding(form), Partition::Row, world.size()).is_ok();
    let partition = if allows_rows { Partition::Row } else { Partition::Column };
    let problem = file.read(partition, world.size(), form)?;
    let verdict = Verdict::of_all(judge_each(&problem, &solution, tol, world)?);

    if world.is_first() && flags.json {
        print_json(&Report { verdict: &verdict, warnings: io::warnings() });
    } else if world.is_first() {
        let is_path = solution.lambdas.is_some();
        verdict.show(&statement(&problem, if is_path { None } else { Some(form.fit) }));
    }
    Ok(u8::from(!verdict.verified))
}

/// The form that the flags give, completed by what the solution records.
fn form_to_verify(flags: &Flags, solution: &SolutionFile) -> Result<Form> {
    let mut form = flags.form.form_or_recorded(|name| solution.setting(name));
    form.intercept |= solution.has_intercept();
    check_fit(form.fit)?;
    form.check_ridge(solution.lambdas.is_some())?;
    for &lambda in solution.lambdas.iter().flatten() {
        check_fit(Fit::Lambda(lambda))?;
    }
    Ok(form)
}

/// A verdict for each right-hand side, or for each λ of a path. Collective.
fn judge_each(
    problem: &HostedProblem,
    solution: &SolutionFile,
    tol: f64,
    world: &World,
) -> Result<Vec<Verdict>> {
    let graph = Model::square_lattice(world.size()).build(0)?;
    let network = Network::new(world, &graph, Route::Edges);
    // A proof in any of these equivalent problems is a proof. The methods differ in how much they may
    // centre, and a y that is not quite orthogonal to the free columns suits only the solver's own.
    let has_free_columns =
        problem.embedding.form.standardize || problem.penalty.weights().has_free_columns();
    let others = if has_free_columns { &[Disclosure::Sums, Disclosure::Nothing][..] } else { &[] };
    let mut verdicts = judge_centred(problem, solution, tol, &network, Disclosure::FreeColumns)?;
    for &disclosure in others {
        if verdicts.iter().all(|verdict| verdict.verified) {
            break;
        }
        let again = judge_centred(problem, solution, tol, &network, disclosure)?;
        for (verdict, other) in verdicts.iter_mut().zip(again) {
            // Without centring, the figures cannot show how large offsets have rounded the data.
            if other.verified && !verdict.is_lost_in_rounding {
                *verdict = other;
            }
        }
    }
    Ok(verdicts)
}

/// A verdict on each answer, in the problem as this disclosure lets it be centred. Collective.
fn judge_centred(
    problem: &HostedProblem,
    solution: &SolutionFile,
    tol: f64,
    network: &Network,
    disclosure: Disclosure,
) -> Result<Vec<Verdict>> {
    let prepared = Prepared::new(problem, network, Preparation::None, Some(disclosure));
    let mut instances: Vec<_> = prepared.instances().collect();
    if let Some(lambdas) = &solution.lambdas
        && !lambdas.is_empty()
    {
        let with_lambda = |&lambda| Instance { fit: Fit::Lambda(lambda), ..instances[0] };
        instances = lambdas.iter().map(with_lambda).collect();
    }
    let mut verdicts = Vec::new();
    for (index, instance) in instances.into_iter().enumerate() {
        let mut answer = solution.read(problem, index)?;
        let clears = problem.weighting.clear_excluded(problem.region().columns, &mut answer.x);
        let verdict = Verdict::new(instance, &answer, tol);
        let uses_excluded_column = network.world.any(clears);
        verdicts.push(if uses_excluded_column { verdict.of_infinite_penalty() } else { verdict });
    }
    Ok(verdicts)
}

impl Verdict {
    /// Measures one answer against the data. Collective.
    fn new(instance: Instance, answer: &Pair, tol: f64) -> Self {
        let certificate = Certificate::audit(instance, answer, tol);
        let figures = certificate.figures().of_answer(instance, &answer.x);
        Self {
            verified: figures.distance() <= tol,
            figures,
            dual_norm: certificate.dual_norm(),
            is_lost_in_rounding: certificate.data_rounding() > tol * certificate.b_norm(),
            farthest_bound: certificate.farthest_bound(),
            tol,
            sigma: instance.fit.sigma().unwrap_or(0.0),
            lambda: instance.fit.lambda(),
            tau: instance.fit.tau(),
            ridge: instance.embedding.form.ridge,
            nonnegative: instance.embedding.form.nonnegative,
            results: Vec::new(),
        }
    }

    /// The verdict on the same answer with a nonzero in a column of infinite weight.
    fn of_infinite_penalty(mut self) -> Self {
        self.verified = false;
        self.figures.objective = f64::INFINITY;
        self.figures.penalty = f64::INFINITY;
        self.figures.gap = 1.0;
        self
    }

    /// One verdict for all the answers, which keeps theirs if there are several.
    fn of_all(verdicts: Vec<Self>) -> Self {
        let merged = verdicts.iter().cloned().reduce(Self::merge);
        let mut overall = merged.expect("there is a right-hand side");
        if verdicts.len() > 1 {
            overall.results = verdicts;
        }
        overall
    }

    fn merge(self, other: Self) -> Self {
        Self {
            verified: self.verified && other.verified,
            figures: self.figures.merge(other.figures),
            dual_norm: worst(self.dual_norm, other.dual_norm),
            lambda: if self.lambda == other.lambda { self.lambda } else { None },
            ..self
        }
    }

    /// Whether x misses the constraint, and y shows that no x of a like size could meet it.
    fn shows_infeasibility(&self) -> bool {
        self.results.is_empty()
            && self.figures.violation > self.tol
            && self.farthest_bound > INFEASIBLE_RATIO * self.figures.objective
    }

    fn show(&self, statement: &str) {
        say(format!("problem      {statement}"));
        for note in io::notes() {
            say(format!("read         {note}"));
        }
        if !self.results.is_empty() {
            say(format!(
                "answers      {}; below are the sums of objectives and bounds, and the worst of the rest",
                self.results.len()
            ));
        }
        say(format!("objective    {:.9e}", self.figures.objective));
        // The dual norm is 0 if y is, or if a ridge leaves the correlations without bounds.
        let reach = match self.dual_norm {
            0.0 => String::new(),
            share => format!(", from a y whose correlations reach {share:.9} of their bounds"),
        };
        say(format!("lower bound  {:.9e}{reach}", self.figures.lower_bound));
        say(format!("violation    {:.2e} of ‖b‖₂", self.figures.violation));
        say(format!("gap          {:.2e}", self.figures.gap));
        self.show_conclusion();
    }

    fn show_conclusion(&self) {
        let conclusion = if self.verified { "proved optimal" } else { "NOT proved optimal" };
        let failed: Vec<_> =
            (0..self.results.len()).filter(|&index| !self.results[index].verified).collect();
        let which =
            if failed.is_empty() { String::new() } else { format!(", for the answers {failed:?}") };
        say(format!("{conclusion} within {:e}{which}", self.tol));
        if self.shows_infeasibility() {
            say(format!(
                "y shows infeasibility: any feasible x would have an objective above {:.0e}",
                self.farthest_bound
            ));
        } else if !self.verified {
            say(
                "if the solve had --weights, --row-weights, --groups or the flags of a form, give them here too",
            );
        }
    }
}
