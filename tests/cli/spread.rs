//! Solutions, paths and checkpoints whose vectors no rank holds whole.

use nalgebra::{DMatrix, DVector};

use crate::support::*;

/// More columns than the first rank takes in one piece.
const LONG: usize = 70_001;

/// Writes `p.h5` with scattered groups and two right-hand sides, and returns A and B.
fn write_long_problem(folder: &Folder) -> (DMatrix<f64>, DMatrix<f64>) {
    let a = Problem::random(9, LONG, 1).a;
    let b = DMatrix::from_fn(9, 2, |i, k| 5.0 + ((i * i + 7 * k) as f64).sin());
    let file = folder.create("p.h5");
    store(&file, "A", &[9, LONG], a.transpose().as_slice());
    store(&file, "b", &[9, 2], b.transpose().as_slice());
    store(&file, "groups", &[LONG], &Vec::from_iter((0..LONG as i64).map(|j| j % 9973)));
    (a, b)
}

#[test]
fn a_long_solution_is_written_and_read_back_in_the_users_order_on_any_grid() {
    let folder = Folder::new();
    let (a, b) = write_long_problem(&folder);
    for (ranks, flags) in [(4, "--grid 2x2"), (3, "--partition column --joint")] {
        let flags = format!("--input p.h5 --algorithm auto --intercept --sigma 0.5 {flags}");
        let cold = folder.report(ranks, &format!("{flags} --plot p.svg"), 0);
        let x = DMatrix::from_row_slice(LONG, 2, &folder.vector("p.solution.h5", "x"));
        let intercepts = folder.vector("p.solution.h5", "intercept");
        let misses = &a * &x + DMatrix::from_fn(9, 2, |_, k| intercepts[k]) - &b;
        assert!(misses.column_iter().all(|miss| miss.norm() <= 0.5 + 1e-4), "{flags}");
        folder.succeeds("verify --input p.h5");

        folder.report(ranks, &format!("{flags} --output x.npy"), 0);
        let doubles = Vec::from_iter(x.iter().flat_map(|value| value.to_le_bytes()));
        assert!(folder.read("x.npy").ends_with(&doubles), "{flags}");
        folder.report(ranks, &format!("{flags} --output x.csv"), 0);
        let text = String::from_utf8(folder.read("x.csv")).unwrap();
        let cells = text.split_terminator([',', '\n']).map(|cell| cell.parse::<f64>().unwrap());
        assert!(cells.eq(x.transpose().iter().copied()), "{flags}");

        let warm = folder.report(ranks, &format!("{flags} --start x.npy"), 0);
        assert!(number(&warm, "steps") < 0.5 * number(&cold, "steps"), "{flags}");
    }
}

#[test]
fn a_long_path_is_proved_after_a_resume_on_another_grid() {
    let folder = Folder::new();
    write_long_problem(&folder);
    let flags = "path --input p.h5 --algorithm auto --intercept --joint --lambdas 4 \
        --lambda-min-ratio 0.3 --checkpoint c --resume";
    folder.report(4, &format!("{flags} --grid 2x2 --checkpoint-every 1e-9 --plot p.svg"), 0);
    folder.succeeds("verify --input p.h5");
    // The last checkpoint has all points but the last, which the resumed run must take from it.
    folder.report(3, &format!("{flags} --partition row"), 0);
    folder.succeeds("verify --input p.h5");
}

#[test]
fn a_method_without_a_graph_resumes_on_any_layout() {
    let (folder, mut problem) = Folder::with_problem();
    problem.b = DVector::from_fn(37, |i, _| ((i * i) as f64).sin());
    problem.write(&folder.create("p.h5"));
    let layouts =
        [(4, "--grid 2x2"), (3, "--partition row"), (2, "--partition column"), (4, "--grid 2x2")];
    for method in ["working-set", "first-order"] {
        let flags = format!("--input p.h5 --algorithm {method} --checkpoint {method} --resume");
        let mut steps = 0.0;
        for (ranks, layout) in layouts {
            let report = folder.report(ranks, &format!("{flags} {layout} --time-limit 1e-9"), 3);
            assert!(number(&report, "steps") > steps, "{method} {layout}");
            steps = number(&report, "steps");
        }
        folder.report(0, &flags, 0);
        problem.assert_proved(&folder, "p.solution.h5");
        folder.refuses(0, &format!("{flags} --lambda 1 --json"), "lambda unset, not 1.0");
    }
}

#[test]
fn only_the_first_rank_needs_to_see_a_checkpoint() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("elsewhere")).unwrap();
    let files = [
        ("version1-bb", "uneven.h5", "--finish off --local-solver bb"),
        ("version2/column-steps", "uncentred.npz", "--finish off --tol 1e-4 --partition column"),
    ];
    for (checkpoint, input, flags) in files {
        std::fs::copy(data_file(&format!("{checkpoint}.checkpoint")), folder.path("c")).unwrap();
        let input = data_file(input);
        let flags = format!("--input {input} --graph ring:3 {flags} --checkpoint c --resume");
        folder.report(0, &format!("{flags} --output alone.npy"), 0);
        let rank = format!("$DBP {flags} --output apart.npy");
        let run = folder
            .shell(&format!("${{MPIRUN:-mpirun}} -n 1 {rank} : -n 2 -wdir $PWD/elsewhere {rank}"));
        assert!(run.code == Some(0) && run.stdout.contains("resuming"), "{}", run.stderr);
        assert!(folder.read("alone.npy") == folder.read("apart.npy"), "{checkpoint}");
    }
}
