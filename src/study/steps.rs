//! Automatic settings and no finish, against the paper's D-ADMM at its best ρ. A run that does not
//! succeed is counted as if it had taken as many steps as its limit.

use super::findings::{Entry, Findings};
use super::shares::{Comparison, Measure, compare};
use super::table::Table;
use crate::io::text::word;

const MEASURES: [Measure; 3] = [
    Measure { name: "steps to 1e-5", axis: "steps of tuned D-ADMM" },
    Measure { name: "steps to a proof", axis: "steps of tuned D-ADMM" },
    Measure { name: "hops to a proof", axis: "hops of tuned D-ADMM" },
];

/// `entries` come in threes: the paper's D-ADMM, a run to the same error, and one to a proof.
pub fn findings(entries: &[Entry]) -> Findings {
    let mut data = Table::new(
        "problem,partition,graph,paper_rho,paper_steps,paper_hops,steps_to_1e-5,status,steps,hops",
    );
    let mut comparisons = Vec::new();
    for runs @ [(contest, paper), _, (_, proof)] in entries.as_chunks().0 {
        let [paper_steps, to_error, to_proof] =
            runs.map(|(contest, standing)| standing.steps.unwrap_or(contest.max_steps) as u64);
        let paper_hops = paper.bare.hops;
        let hops = proof.record.traffic.hops;
        data.push(
            (contest.case.cells().into_iter())
                .chain([word(&paper.rho), word(&paper_steps), word(&paper_hops), word(&to_error)])
                .chain([word(&proof.record.status), word(&to_proof), word(&hops)]),
        );
        comparisons.push(Comparison {
            case: contest.case,
            optimal: proof.steps.is_some(),
            paper: [paper_steps, paper_steps, paper_hops].map(|count| count as f64),
            own: [to_error, to_proof, hops].map(|count| count as f64),
        });
    }
    compare("Steps and hops of --finish off".into(), MEASURES, &comparisons, data)
}
