//! Offsets along the intercept, in a solve and in `verify`.

use nalgebra::DVector;

use crate::support::*;

/// Writes a regression with this offset in b and in every column.
fn write_shifted(folder: &Folder, offset: f64) {
    let mut problem = Problem::random(60, 12, 3);
    problem.b += DVector::from_fn(60, |i, _| 0.1 * (i as f64).powi(2).sin());
    problem.a.add_scalar_mut(offset);
    problem.b.add_scalar_mut(-offset);
    problem.write(&folder.create("p.h5"));
}

#[test]
fn an_offset_changes_no_answer_on_any_number_of_ranks() {
    let folder = Folder::new();
    let solve = "--input p.h5 --intercept --sigma 0.8";
    write_shifted(&folder, 0.0);
    let objective = number(&folder.report(0, solve, 0), "objective");
    write_shifted(&folder, 1e8);
    for partition in PARTITIONS {
        let mut answers = Vec::new();
        for (ranks, method) in
            [(0, "--graph ring:3"), (3, "--graph ring:3"), (2, "--algorithm auto")]
        {
            let report =
                folder.report(ranks, &format!("{solve} {method} --partition {partition}"), 0);
            assert!((number(&report, "objective") / objective - 1.0).abs() < 1e-5, "{report}");
            assert_eq!(folder.report(2, "verify --input p.h5", 0)["verified"], true);
            answers.push(bits(&folder.vector("p.solution.h5", "x")));
        }
        assert_eq!(answers[0], answers[1]);
    }
}

#[test]
fn verify_refuses_an_x_of_zero_that_only_the_offset_makes_look_feasible() {
    let folder = Folder::new();
    write_shifted(&folder, 1e9);
    let forged = folder.create("forged.h5");
    store(&forged, "x", &[12], &[0.0; 12]);
    store(&forged, "y", &[60], &[0.0; 60]);
    store(&forged, "intercept", &[1], &[-1e9]);
    drop(forged);
    let report = folder.report(0, "verify --input p.h5 --solution forged.h5 --sigma 0.8", 1);
    assert!(number(&report, "violation") > 0.5, "{report}");
}

#[test]
fn an_offset_that_rounds_the_data_by_more_than_the_tolerance_is_named() {
    let folder = Folder::new();
    write_shifted(&folder, 1e13);
    let solve = "--input p.h5 --intercept --sigma 0.8";
    assert_eq!(folder.report(0, solve, 3)["cause"], "offset");
    assert_eq!(folder.report(0, "verify --input p.h5", 1)["verified"], false);
    assert_eq!(folder.report(0, &format!("{solve} --tol 1e-2"), 0)["status"], "optimal");
}
