//! `dbp-mpi verify`: checks a solution's x and y against the data, trusting none of its figures.

use std::path::PathBuf;

use serde::Serialize;

use super::form::{self, statement};
use super::inputs;
use super::outputs::default_output;
use super::terminal::{print_json, say};
use crate::certificate::{Certificate, Figures};
use crate::error::Result;
use crate::graph::Model;
use crate::io::{self, ProblemFile, SolutionFile};
use crate::linalg::vector::worst;
use crate::network::{Network, Route, World};
use crate::problem::{Disclosure, Fit, Form, Instance, Partition, Preparation, Prepared};
use crate::solver::{Settings, check_fit, positive};

#[derive(clap::Args)]
#[command(after_help = "--tol and the form default to what an HDF5 solution or path records.\n\
    Exit codes: 0 proved optimal, 1 not proved, 2 bad input.")]
pub struct Flags {
    #[command(flatten)]
    inputs: inputs::Flags,

    #[command(flatten)]
    form: form::Flags,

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

#[derive(Clone, Serialize)]
struct Verdict {
    verified: bool,
    #[serde(flatten)]
    figures: Figures,
    /// ‖Aᵀy‖∞, weighted.
    dual_norm: f64,
    #[serde(skip)]
    farthest_bound: f64,
    tol: f64,
    sigma: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lambda: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tau: Option<f64>,
    nonnegative: bool,
    /// One for each right-hand side or each λ of a path, if there are several.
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
    let inputs = flags.inputs.to_inputs();
    let file = ProblemFile::open(&inputs, flags.partition, world)?;
    let path = flags.solution.clone().unwrap_or_else(|| default_output(inputs.main_file()));
    let solution = SolutionFile::open(&path, None, world)?;
    solution.require_certificate()?;
    let tol = flags.tol.or(solution.setting("tol")).unwrap_or(Settings::default().tol);
    let form = flags.form.form_or_recorded(|name| solution.setting(name));
    let form = Form { intercept: form.intercept || solution.has_intercept(), ..form };
    positive("tol", tol, "")?;
    check_fit(form.fit)?;
    solution.lambdas.iter().flatten().try_for_each(|&lambda| check_fit(Fit::Lambda(lambda)))?;

    let graph = Model::square_lattice(world.size()).build(0)?;
    let network = Network::new(world, &graph, Route::Edges);
    let by_rows = file.a.tiling(&file.embedding(form), Partition::Row, graph.nodes()).is_ok();
    let problem =
        file.read(if by_rows { Partition::Row } else { Partition::Column }, graph.nodes(), form)?;
    let prepared =
        Prepared::new(&problem, &network, Preparation::None, Some(Disclosure::FreeColumns));
    let mut instances: Vec<_> = prepared.instances().collect();
    if let Some(lambdas) = solution.lambdas.as_ref().filter(|lambdas| !lambdas.is_empty()) {
        instances = lambdas
            .iter()
            .map(|&lambda| Instance { fit: Fit::Lambda(lambda), ..instances[0] })
            .collect();
    }
    let verdicts = instances.into_iter().enumerate().map(|(index, instance)| {
        let certificate = Certificate::audit(instance, &solution.read(&problem, index)?, tol);
        let figures = certificate.figures().as_given(instance);
        Ok(Verdict {
            verified: figures.distance() <= tol,
            figures,
            dual_norm: certificate.dual_norm(),
            farthest_bound: certificate.farthest_bound(),
            tol,
            sigma: instance.fit.sigma().unwrap_or(0.0),
            lambda: instance.fit.lambda(),
            tau: Some(instance.fit.setting())
                .filter(|(name, _)| *name == "tau")
                .map(|(_, tau)| tau),
            nonnegative: form.nonnegative,
            results: Vec::new(),
        })
    });
    let verdicts = verdicts.collect::<Result<Vec<_>>>()?;
    let mut overall =
        verdicts.iter().cloned().reduce(Verdict::merge).expect("there is a right-hand side");
    if verdicts.len() > 1 {
        overall.results = verdicts;
    }
    match (world.is_first(), flags.json) {
        (true, true) => print_json(&Report { verdict: &overall, warnings: io::warnings() }),
        (true, false) => {
            overall.show(&statement(&problem, solution.lambdas.is_none().then_some(form.fit)))
        }
        (false, _) => {}
    }
    Ok(u8::from(!overall.verified))
}

impl Verdict {
    fn merge(self, other: Self) -> Self {
        Self {
            verified: self.verified && other.verified,
            figures: self.figures.merge(other.figures),
            dual_norm: worst(self.dual_norm, other.dual_norm),
            lambda: self.lambda.filter(|_| self.lambda == other.lambda),
            ..self
        }
    }

    fn show(&self, statement: &str) {
        say(format!("problem      {statement}"));
        io::notes().iter().for_each(|note| say(format!("read         {note}")));
        if !self.results.is_empty() {
            say(format!(
                "answers      {}; below are the sums of objectives and bounds, and the worst of the rest",
                self.results.len()
            ));
        }
        say(format!("objective    {:.9e}", self.figures.objective));
        say(format!(
            "lower bound  {:.9e}, from a y whose correlations reach {:.9} of their bounds",
            self.figures.lower_bound, self.dual_norm
        ));
        say(format!("violation    {:.2e} of ‖b‖₂", self.figures.violation));
        say(format!("gap          {:.2e}", self.figures.gap));
        let failed: Vec<_> =
            (0..self.results.len()).filter(|&index| !self.results[index].verified).collect();
        let which =
            if failed.is_empty() { String::new() } else { format!(", for the answers {failed:?}") };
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
            say("if the solve had --weights, --groups or the flags of a form, give them here too");
        }
    }
}
