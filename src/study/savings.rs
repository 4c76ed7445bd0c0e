//! A finish with automatic settings against the paper's D-ADMM at its best ρ, in messages, bytes and
//! hops.
//!
//! The traffic of the paper's D-ADMM is counted as the paper would: dense vectors, no stopping
//! test, and a stop at error 1e-5. Where even its best ρ met the step limit, the steps up to the
//! limit are counted, which favours it.

use super::findings::{Entry, Findings};
use super::shares::{Comparison, Measure, compare};
use super::table::Table;
use crate::io::text::word;
use crate::solver::Status;

const MEASURES: [Measure; 3] = [
    Measure { name: "messages", axis: "messages of tuned D-ADMM" },
    Measure { name: "bytes", axis: "bytes of tuned D-ADMM" },
    Measure { name: "hops", axis: "hops of tuned D-ADMM" },
];

/// `entries` alternate between the paper's D-ADMM and the `subject`.
pub fn findings(subject: &str, entries: &[Entry]) -> Findings {
    let mut data = Table::new(
        "problem,partition,graph,paper_rho,paper_steps,paper_messages,paper_bytes,status,steps,messages,bytes,paper_hops,hops",
    );
    let mut comparisons = Vec::new();
    for [(contest, paper), (_, own)] in entries.as_chunks().0 {
        let case = contest.case;
        let record = &own.record;
        let counts =
            [paper.bare, record.traffic].map(|sent| [sent.messages, sent.bytes, sent.hops]);
        let [[paper_messages, paper_bytes, paper_hops], [messages, bytes, hops]] =
            counts.map(|counts| counts.map(|count| word(&count)));
        let paper_steps = word(&paper.steps.unwrap_or(contest.max_steps));
        data.push(
            (case.cells().into_iter())
                .chain([word(&paper.rho), paper_steps, paper_messages, paper_bytes])
                .chain([word(&record.status), word(&record.steps), messages, bytes])
                .chain([paper_hops, hops]),
        );
        let [paper, own] = counts.map(|counts| counts.map(|count| count as f64));
        comparisons.push(Comparison {
            case,
            optimal: record.status == Status::Optimal,
            paper,
            own,
        });
    }
    compare(format!("Traffic of {subject}"), MEASURES, &comparisons, data)
}
