//! A checkpoint of format version 1 for a problem that is now centred. The release that wrote that
//! format did not centre, so the file is made here by that release's rules.

use nalgebra::{DMatrix, DVector};
use serde_json::json;

use crate::support::*;

const ROWS: usize = 12;
const COLUMNS: usize = 30;
const NODES: usize = 3;
const SAVED_STEP: f64 = 10.0;

/// Its first column is free. The other columns and b have large offsets along that one, and the rows
/// differ so much in size that they are rescaled.
fn offset_problem() -> Problem {
    let Problem { a, mut x, .. } = Problem::random(ROWS, COLUMNS, 2);
    let a = DMatrix::from_fn(ROWS, COLUMNS, |i, j| {
        let size = if i % 4 == 0 { 100.0 } else { 1.0 };
        size * if j == 0 { 1.0 } else { a[(i, j)] + 30.0 }
    });
    x[0] = 500.0;
    Problem { b: &a * &x, a, x }
}

/// The powers of two that bring the rows to unit norm, once the free column has the median norm.
fn row_factors(a: &DMatrix<f64>) -> DVector<f64> {
    let mut norms = Vec::from_iter(a.column_iter().skip(1).map(|column| column.norm()));
    norms.sort_by(f64::total_cmp);
    let mut balanced = a.clone();
    balanced.column_mut(0).scale_mut(norms[norms.len() / 2] / a.column(0).norm());
    DVector::from_fn(ROWS, |i, _| (-balanced.row(i).norm().log2()).round().exp2())
}

fn bytes(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn list(numbers: &[f64]) -> Vec<f64> {
    [&[numbers.len() as f64], numbers].concat()
}

/// A checkpoint of D-ADMM by rows on `ring:3`, whose best pair is this x and y.
fn checkpoint(problem: &Problem, weights: &[f64], x: &[f64], y: &[f64]) -> Vec<u8> {
    let identity = json!({
        "algorithm": "d-admm", "delta": "auto", "finish": "off", "graph": "3 nodes, 2f77d649",
        "local-solver": "auto", "nonnegative": false, "partition": "row", "rho": "auto",
        "sigma": 0.0, "size": format!("{ROWS}×{COLUMNS}"), "stop-at-error": null, "tol": 1e-6,
    });
    let header = json!({ "format_version": 1, "identity": identity });
    let no_finish_and_no_traffic = [0.0; 4];
    let tuning = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let no_history = [0.0];
    let best = [&[1.0, 0.5][..], &[0.0; 11], &list(x)].concat();
    let shared = [&[SAVED_STEP][..], &no_finish_and_no_traffic, &tuning, &no_history, &best];
    let mut records = vec![header.to_string().into_bytes(), bytes(&shared.concat())];

    let factors = row_factors(&problem.a);
    let a = DMatrix::from_diagonal(&factors) * &problem.a;
    let b = problem.b.component_mul(&factors);
    let y = DVector::from_column_slice(y).component_div(&factors);
    let height = ROWS / NODES;
    for first in (0..ROWS).step_by(height) {
        let rows = first..first + height;
        let block = a.rows(first, height).into_owned();
        let vectors = [&b.as_slice()[rows.clone()], weights].concat();
        let fingerprint =
            crc32fast::hash(&bytes(block.as_slice())) ^ crc32fast::hash(&bytes(&vectors));
        let gamma = list(&[0.0; COLUMNS]);
        let no_warm_start = [0.0; 9];
        let node =
            [&[fingerprint.into()][..], &list(x), &gamma, &no_warm_start, &y.as_slice()[rows]];
        records.push(bytes(&node.concat()));
    }

    let mut file = b"dbp-mpi checkpoint\n".to_vec();
    for record in records {
        file.extend((record.len() as u64).to_le_bytes());
        file.extend(&record);
        file.extend(crc32fast::hash(&record).to_le_bytes());
    }
    file
}

#[test]
fn a_version_1_checkpoint_of_a_problem_with_offsets_resumes() {
    let folder = Folder::new();
    let problem = offset_problem();
    let mut weights = vec![1.0; COLUMNS];
    weights[0] = 0.0;
    let file = folder.create("p.h5");
    problem.write(&file);
    store(&file, "weights", &[COLUMNS], &weights);
    drop(file);
    let fresh = folder.report(0, "--input p.h5 --algorithm auto --tol 1e-9", 0);
    let [x, y] = ["x", "y"].map(|name| folder.vector("p.solution.h5", name));
    let flags = "--input p.h5 --graph ring:3 --finish off --checkpoint c --resume";
    let assert_solved = |report: &serde_json::Value| {
        let ratio = number(report, "objective") / number(&fresh, "objective");
        assert!((ratio - 1.0).abs() < 1e-5 && number(report, "steps") > SAVED_STEP, "{report}");
        folder.succeeds("verify --input p.h5");
    };

    // One more step can only end in a proof if both x and y were taken up.
    folder.write("c", checkpoint(&problem, &weights, &x, &y));
    assert_solved(&folder.report(0, &format!("{flags} --max-steps 11"), 0));

    let rough = Vec::from_iter(x.iter().map(|value| 0.9 * value));
    folder.write("c", checkpoint(&problem, &weights, &rough, &y));
    assert_solved(&folder.report(3, flags, 0));

    weights[1] = 2.0;
    folder.write("c", checkpoint(&problem, &weights, &x, &y));
    folder.refuses(0, &format!("{flags} --json"), "other data");
}
