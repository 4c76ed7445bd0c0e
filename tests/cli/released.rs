//! Files that the release with checkpoint format 2 wrote. `tests/data/make-version2.sh` says how.

use crate::support::*;

const ROWS: &str = "--graph ring:3";
const COLUMNS: &str = "--graph ring:3 --partition column";
const STEPS_ALONE: &str = "--finish off --tol 1e-4";
const PATH: &str = "path --algorithm auto --intercept --lambdas 4 --folds 3";

fn released(name: &str) -> String {
    data_file(&format!("version2/{name}"))
}

fn input() -> String {
    format!("--input {}", data_file("uncentred.npz"))
}

fn several() -> String {
    format!("--rhs {}", data_file("uncentred-B.npy"))
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tol: f64, name: &str) {
    assert!((found / expected - 1.0).abs() <= tol, "{name}: {found} is not {expected}");
}

/// Resumes a copy of the checkpoint, and returns the report once `verify` has accepted the answer.
fn resume(folder: &Folder, ranks: usize, name: &str, flags: &str) -> serde_json::Value {
    std::fs::copy(released(&format!("{name}.checkpoint")), folder.path("c")).unwrap();
    let report = folder.report(ranks, &format!("{flags} {} --checkpoint c --resume", input()), 0);
    let rhs = if flags.contains("--rhs") { several() } else { String::new() };
    folder.succeeds(&format!("verify {} {rhs}", input()));
    report
}

#[test]
fn checkpoints_of_version_2_resume_to_the_answer() {
    let folder = Folder::new();
    let runs = [
        ("row-steps", format!("{ROWS} {STEPS_ALONE}")),
        ("column-steps", format!("{COLUMNS} {STEPS_ALONE}")),
        ("row-finish", ROWS.into()),
        ("row-finish-budget", format!("{ROWS} --tau 8")),
        ("column-finish", COLUMNS.into()),
        ("column-finish-private", format!("{COLUMNS} --finish private")),
        ("working-set", "--algorithm working-set".into()),
        ("first-order", "--algorithm first-order".into()),
        ("first-order-lasso", "--algorithm first-order --lambda 1".into()),
        ("several", format!("--algorithm auto {}", several())),
        ("intercept-finish", format!("{ROWS} --intercept --sigma 2")),
        ("intercept-steps", format!("{COLUMNS} --intercept --sigma 2 {STEPS_ALONE}")),
        ("intercept-working-set", "--algorithm working-set --intercept --lambda 1".into()),
        (
            "intercept-first-order",
            "--algorithm first-order --intercept --standardize --lambda 1".into(),
        ),
    ];
    for (index, (name, flags)) in runs.iter().enumerate() {
        let fresh = folder.report(0, &format!("{flags} {}", input()), 0);
        let ranks = if index % 4 == 0 { 2 } else { 0 };
        let resumed = resume(&folder, ranks, name, flags);
        let tol = if flags.contains(STEPS_ALONE) { 1e-3 } else { 1e-5 };
        assert_near(number(&resumed, "objective"), number(&fresh, "objective"), tol, name);
    }
}

/// One checkpoint is from the path on all rows, and the other from one of its folds.
#[test]
fn checkpoints_of_a_path_resume_to_the_released_path() {
    let folder = Folder::new();
    for (name, ranks) in [("path", 0), ("path-folds", 2)] {
        resume(&folder, ranks, name, PATH);
        for (array, tol) in [("lambda", 1e-5), ("cv/mean", 1e-2)] {
            let found = folder.vector("uncentred.solution.h5", array);
            let expected = folder.vector(&released("path.h5"), array);
            assert_eq!(found.len(), expected.len());
            for (found, expected) in found.into_iter().zip(expected) {
                assert_near(found, expected, tol, name);
            }
        }
    }
}

#[test]
fn released_solutions_and_paths_are_verified_and_serve_as_a_start() {
    let folder = Folder::new();
    let solutions = [
        ("intercept.solution.h5", String::new()),
        ("several.solution.h5", several()),
        ("path.h5", String::new()),
    ];
    for (name, rhs) in solutions {
        folder.succeeds(&format!("verify {} {rhs} --solution {}", input(), released(name)));
    }
    let flags = format!("{} --intercept --lambda 1 --algorithm auto", input());
    let cold = folder.report(0, &flags, 0);
    let start = released("intercept.solution.h5");
    let warm = folder.report(0, &format!("{flags} --start {start}"), 0);
    assert_near(number(&warm, "objective"), number(&cold, "objective"), 1e-5, "the start");
    assert!(number(&warm, "steps") < number(&cold, "steps"));
}

#[test]
fn released_parts_pose_the_problem_that_they_were_cut_from() {
    let folder = Folder::new();
    let whole = format!("--input {}", data_file("uneven.h5"));
    for (name, partition) in [("rows", "row"), ("columns", "column")] {
        let parts = released(&format!("{name}{{node}}.h5"));
        let report = folder.report(2, &format!("--input {parts} --output x.h5"), 0);
        assert_eq!(report["partition"], partition);
        folder.succeeds(&format!("verify {whole} --solution x.h5"));
    }
}
