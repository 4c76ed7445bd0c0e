//! `dbp-mpi verify`: checks a solution against the data, trusting nothing else in its file.

use std::path::PathBuf;

use serde::Serialize;

use super::console::{print_json, say};
use super::solve::default_output;
use crate::certify::{Figures, Survey};
use crate::error::Result;
use crate::graph::Model;
use crate::io::{Inputs, ProblemFile, SolutionFile};
use crate::network::{Network, World};
use crate::problem::Partition;
use crate::solve::{Settings, positive};

#[derive(clap::Args)]
#[command(after_help = "Exit codes: 0 proved optimal, 1 not proved, 2 bad input.")]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,

    /// The solution file [default: <input stem>.solution.h5]
    #[arg(long, value_name = "FILE")]
    solution: Option<PathBuf>,

    /// The largest residual and gap to accept [default: that of the solve, else 1e-6]
    #[arg(long, value_name = "X", value_parser = positive)]
    tol: Option<f64>,

    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Verdict {
    verified: bool,
    #[serde(flatten)]
    figures: Figures,
    lower_bound: f64,
    /// ‖Aᵀy‖∞
    dual_norm: f64,
    tol: f64,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let file = ProblemFile::open(&flags.inputs, world)?;
    let solution = SolutionFile::open(
        &flags.solution.clone().unwrap_or_else(|| default_output(flags.inputs.main_file())),
        world,
    )?;
    let graph = Model::square_lattice(world.size()).build(0)?;
    let network = Network::new(world, &graph);
    let problem = file.read(file.tiling(Partition::Row, graph.nodes()), network.hosted())?;
    let survey = Survey::take(&problem, &network, &solution.read(&problem)?);

    let tol = flags.tol.or(solution.setting("tol")).unwrap_or(Settings::default().tol);
    let figures = survey.figures();
    let verdict = Verdict {
        verified: figures.distance() <= tol,
        figures,
        lower_bound: survey.lower_bound(),
        dual_norm: survey.correlation,
        tol,
    };
    match (world.is_speaker(), flags.json) {
        (true, true) => print_json(&verdict),
        (true, false) => show(&verdict),
        (false, _) => {}
    }
    Ok(u8::from(!verdict.verified))
}

fn show(verdict: &Verdict) {
    let Verdict { verified, figures, lower_bound, dual_norm, tol } = verdict;
    say(format!("objective    ‖x‖₁        {:.9e}", figures.objective));
    say(format!("lower bound  bᵀy         {lower_bound:.9e}"));
    say(format!("dual norm    ‖Aᵀy‖∞      {dual_norm:.9e}"));
    say(format!("residual     ‖Ax−b‖/‖b‖  {:.2e}", figures.residual));
    say(format!("gap          relative    {:.2e}", figures.gap));
    say(format!(
        "{} within {tol:e}",
        if *verified { "proved optimal" } else { "NOT proved optimal" }
    ));
}
