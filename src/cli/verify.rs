//! `dbp-mpi verify`: checks a solution's x and y against the data, trusting none of its figures.

use std::path::PathBuf;

use serde::Serialize;

use super::console::{print_json, say, statement};
use super::form;
use super::solve::default_output;
use crate::certificate::{Certificate, Figures};
use crate::error::Result;
use crate::graph::Model;
use crate::io::{Inputs, ProblemFile, SolutionFile};
use crate::linalg::vector::worst;
use crate::network::{Network, Route, World};
use crate::problem::{Fit, Partition, Preparation, Prepared};
use crate::solver::{Settings, check_sigma, positive};

#[derive(clap::Args)]
#[command(
    after_help = "--tol, --sigma and --nonnegative default to what an HDF5 solution records.\n\
    Exit codes: 0 proved optimal, 1 not proved, 2 bad input."
)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,

    #[command(flatten)]
    form: form::Flags,

    /// The solution file [default: <input stem>.solution.h5]
    #[arg(long, value_name = "FILE")]
    solution: Option<PathBuf>,

    /// The largest residual and gap to accept
    #[arg(long, value_name = "X")]
    tol: Option<f64>,

    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Serialize)]
struct Verdict {
    verified: bool,
    #[serde(flatten)]
    figures: Figures,
    lower_bound: f64,
    /// ‖Aᵀy‖∞, weighted.
    dual_norm: f64,
    #[serde(skip)]
    farthest_bound: f64,
    tol: f64,
    sigma: f64,
    nonnegative: bool,
    /// One for each right-hand side, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    results: Vec<Verdict>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let file = ProblemFile::open(&flags.inputs, world)?;
    let solution = SolutionFile::open(
        &flags.solution.clone().unwrap_or_else(|| default_output(flags.inputs.main_file())),
        world,
    )?;
    let tol = flags.tol.or(solution.setting("tol")).unwrap_or(Settings::default().tol);
    let sigma = flags.form.sigma.or(solution.setting("sigma")).unwrap_or(0.0);
    let nonnegative = flags.form.nonnegative || solution.setting("nonnegative") == Some(1.0);

    positive("tol", tol, "")?;
    check_sigma(sigma)?;

    let graph = Model::square_lattice(world.size()).build(0)?;
    let network = Network::new(world, &graph, Route::Edges);
    let problem = file.read(Partition::Row, graph.nodes(), nonnegative, Fit::Noise(sigma))?;
    let prepared = Prepared::new(&problem, &network, Preparation::None);
    let verdicts = prepared.instances().zip(solution.read(&problem)?).map(|(instance, pair)| {
        let certificate = Certificate::measure(instance, &pair);
        let figures = certificate.figures();
        Verdict {
            verified: figures.distance() <= tol,
            figures,
            lower_bound: certificate.lower_bound(),
            dual_norm: certificate.dual_norm(),
            farthest_bound: certificate.farthest_bound(),
            tol,
            sigma,
            nonnegative,
            results: Vec::new(),
        }
    });
    let verdicts: Vec<_> = verdicts.collect();
    let mut overall =
        verdicts.iter().cloned().reduce(Verdict::merge).expect("there is a right-hand side");
    if verdicts.len() > 1 {
        overall.results = verdicts;
    }
    match (world.is_first(), flags.json) {
        (true, true) => print_json(&overall),
        (true, false) => overall.show(&statement(&problem)),
        (false, _) => {}
    }
    Ok(u8::from(!overall.verified))
}

impl Verdict {
    fn merge(self, other: Self) -> Self {
        Self {
            verified: self.verified && other.verified,
            figures: self.figures.merge(other.figures),
            lower_bound: self.lower_bound + other.lower_bound,
            dual_norm: worst(self.dual_norm, other.dual_norm),
            ..self
        }
    }

    fn show(&self, statement: &str) {
        say(format!("problem      {statement}"));
        say(format!("objective    {:.9e}", self.figures.objective));
        say(format!(
            "lower bound  {:.9e}, from y with ‖Aᵀy‖∞ = {:.9}",
            self.lower_bound, self.dual_norm
        ));
        say(format!("violation    {:.2e} of ‖b‖₂", self.figures.violation));
        say(format!("gap          {:.2e}", self.figures.gap));
        let failed: Vec<_> =
            (0..self.results.len()).filter(|&index| !self.results[index].verified).collect();
        let which = if failed.is_empty() {
            String::new()
        } else {
            format!(", for the right-hand sides {failed:?}")
        };
        say(format!(
            "{} within {:e}{which}",
            if self.verified { "proved optimal" } else { "NOT proved optimal" },
            self.tol
        ));
        if self.figures.violation > self.tol
            && self.results.is_empty()
            && self.farthest_bound > 1e6 * self.figures.objective
        {
            say(format!(
                "y shows infeasibility: any feasible x would have an objective above {:.0e}",
                self.farthest_bound
            ));
        } else if !self.verified {
            say("if the solve had --weights, --sigma or --nonnegative, give them here too");
        }
    }
}
