//! What a run has seen: its history, its best pair, and its error against a known answer.

use super::{Progress, Status};
use crate::certify::{Pair, Survey};
use crate::linalg::vector::{squared_distance, squared_norm};
use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// How a method ended.
pub struct Ending {
    pub status: Status,
    pub steps: usize,
    pub pair: Pair,
    pub survey: Survey,
    pub history: Vec<Progress>,
}

#[derive(Default)]
pub struct Ledger {
    pub history: Vec<Progress>,
    /// With its score.
    pub best: Option<(f64, Pair, Survey)>,
}

impl Ledger {
    /// Keeps the pair if its score is the lowest so far.
    pub fn offer(&mut self, score: f64, pair: Pair, survey: Survey) {
        if self.best.as_ref().is_none_or(|(least, ..)| score <= *least) {
            self.best = Some((score, pair, survey));
        }
    }

    /// Keeps the pair whatever came before.
    pub fn accept(&mut self, pair: Pair, survey: Survey) {
        self.best = Some((0.0, pair, survey));
    }

    pub fn close(self, status: Status, steps: usize) -> Ending {
        let (_, pair, survey) = self.best.expect("a run ends by looking at a pair");
        Ending { status, steps, pair, survey, history: self.history }
    }
}

/// The paper's measure, if the answer is known: the relative error at the worst node (by rows) or
/// of the assembled x (by columns). `estimate` gives a hosted node's entries of x. Collective, and
/// not counted as traffic.
pub fn node_error<'a>(
    problem: &Problem,
    network: &Network,
    estimate: impl Fn(usize) -> &'a [f64],
) -> Option<f64> {
    let reference = problem.reference.as_ref()?;
    let maxima = if problem.tiling.partition == Partition::Row { 2 } else { 0 };
    let squares = network.unmetered(|| {
        network.all_reduce(Combine::Sum { maxima }, |index| {
            let reference = &reference[problem.tiles[index].columns.clone()];
            vec![squared_distance(estimate(index), reference), squared_norm(reference)]
        })
    });
    // Against a zero reference, the error is absolute.
    Some((squares[0] / if squares[1] > 0.0 { squares[1] } else { 1.0 }).sqrt())
}

/// [`node_error`] of an x that the nodes agree on.
pub fn error(problem: &Problem, network: &Network, x: &[f64]) -> Option<f64> {
    node_error(problem, network, |index| &x[problem.tiles[index].columns.clone()])
}
