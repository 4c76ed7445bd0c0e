//! The command and the library resume each other's checkpoints.

use std::ops::ControlFlow;

use dbp_mpi::{Algorithm, Array, Expression, Finish, Graph, Matrix, Settings, Solver, Status};

use crate::support::*;

/// Stops each front end early and lets the other go on, which must end as an undisturbed run does.
/// `flags` and `solver` must both pose `problem`, which is also in `p.h5`.
fn assert_resumed_both_ways<'a>(
    folder: &Folder,
    flags: &str,
    solver: impl Fn(usize) -> Solver<'a>,
    problem: &dbp_mpi::Problem,
) {
    const EARLY: usize = 15;
    const LATE: usize = 30;
    let command =
        |steps: usize| format!("--input p.h5 {flags} --max-steps {steps} --checkpoint c --resume");
    let library = |steps| solver(steps).checkpoint(folder.path("c")).resume(true);
    let undisturbed = solver(LATE).solve(problem).unwrap();
    assert_eq!(undisturbed.status, Status::StepLimit);

    folder.report(0, &command(EARLY), 3);
    let watching = library(LATE).on_progress(|progress| {
        assert!(progress.step > EARLY / 2, "the run began afresh");
        ControlFlow::Continue(())
    });
    assert_same(&watching.solve(problem).unwrap().x, &undisturbed.x);

    std::fs::remove_file(folder.path("c")).unwrap();
    library(EARLY).solve(problem).unwrap();
    let run = folder.run(0, &command(LATE));
    assert!(run.code == Some(3) && run.stdout.contains("resuming"), "{}", run.stderr);
    assert_same(&folder.vector("p.solution.h5", "x"), &undisturbed.x);
}

/// The command copies its blocks and the library borrows them, so their sums may round differently.
#[track_caller]
fn assert_same(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-10));
}

fn settings(algorithm: Algorithm, steps: usize) -> Settings {
    let mut settings = Settings::default();
    settings.algorithm = algorithm;
    if algorithm == Algorithm::DAdmm {
        settings.finish = Finish::Off;
    }
    settings.tol = 1e-30;
    settings.max_steps = Some(steps);
    settings
}

#[test]
fn the_steps_on_a_stored_matrix_pass_between_them() {
    let (folder, Problem { a, b, .. }) = Folder::with_problem();
    let solver = |steps| {
        let graph = Graph::from_model("ring:4", 1).unwrap();
        Solver::new().settings(settings(Algorithm::DAdmm, steps)).graph(graph)
    };
    let problem = dbp_mpi::Problem::new(&a, b.as_slice());
    assert_resumed_both_ways(&folder, "--graph ring:4 --finish off --tol 1e-30", solver, &problem);
}

#[test]
fn the_iterations_on_an_expression_pass_between_them() {
    let folder = Folder::new();
    let keep = Vec::from_iter((0..100).map(|k| f64::from(k * k % 251 + 251 * (k % 2))));
    let b = Vec::from_iter((0..100).map(|k| f64::from(k * k).sin()));
    let file = folder.create("p.h5");
    store(&file, "keep", &[100], &keep);
    store(&file, "b", &[100], &b);
    drop(file);
    let a = Expression::new("take(keep, 512) @ dct(512)", [("keep", Array::new(&keep, &[100]))]);
    let a = a.unwrap();
    let solver = |steps| Solver::new().settings(settings(Algorithm::FirstOrder, steps));
    let flags = "--operator take(keep,512)@dct(512) --algorithm first-order --tol 1e-30";
    assert_resumed_both_ways(&folder, flags, solver, &dbp_mpi::Problem::new(Matrix::from(&a), &b));
}
