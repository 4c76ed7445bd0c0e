//! Layouts: grids that the user forces, those that the program chooses, and balanced sparse blocks.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::path::points;
use crate::posed::*;
use crate::support::*;

/// The numbers of blocks down and across.
const GRIDS: [[usize; 2]; 4] = [[2, 2], [2, 3], [1, 4], [4, 1]];

/// Runs on a grid, and checks that the report names it.
#[track_caller]
fn run_on_grid(folder: &Folder, [rows, columns]: [usize; 2], flags: &str) -> Value {
    let report = folder.report(rows * columns, &format!("{flags} --grid {rows}x{columns}"), 0);
    let partition = match [rows, columns] {
        [_, 1] => "row",
        [1, _] => "column",
        _ => "grid",
    };
    assert_eq!(report["partition"], partition);
    assert_eq!(report["grid"], json!([rows, columns]));
    report
}

#[test]
fn every_form_is_proved_on_every_grid() {
    let forms: [&[_]; 7] = [
        &["exact"],
        &["weights", "nonnegative"],
        &["groups", "weights"],
        &["complex"],
        &["complex", "real", "intercept"],
        &["joint", "groups", "intercept"],
        &["intercept", "nonnegative"],
    ];
    let cases = forms.into_iter().flat_map(|form| GRIDS.map(|grid| (form, grid)));
    for (seed, (traits, grid)) in cases.enumerate() {
        let folder = Folder::new();
        let posed = Posed::draw(seed as u64, traits);
        let (fit, value) = match posed.has("exact") {
            true => ("sigma", 0.0),
            false => [("sigma", 0.05), ("lambda", 0.1), ("tau", 1.0)][seed % 3],
        };
        let algorithm = if seed % 5 < 3 { "auto" } else { "first-order" };
        let flags = format!("{} --{fit} {value} --algorithm {algorithm}", posed.write(&folder));
        run_on_grid(&folder, grid, &flags);
        posed.assert_proved(&posed.answer(&folder), (fit, value), 1e-6);
    }
}

#[test]
fn a_grid_may_have_empty_blocks() {
    for (m, n, grid) in [(1, 5, [2, 2]), (2, 2, [2, 3]), (2, 3, [1, 4]), (3, 7, [4, 1])] {
        let folder = Folder::new();
        let problem = Problem::random(m, n, 1);
        problem.write(&folder.create("p.h5"));
        for algorithm in ["working-set", "first-order"] {
            run_on_grid(&folder, grid, &format!("--input p.h5 --algorithm {algorithm}"));
            problem.assert_proved(&folder, "p.solution.h5");
        }
    }
}

#[test]
fn a_grid_takes_several_right_hand_sides_and_a_start() {
    let folder = Folder::new();
    let mut posed = Posed::draw(2, &["joint"]);
    posed.traits.clear();
    let flags = posed.write(&folder) + " --algorithm auto --lambda 0.1";
    let cold = run_on_grid(&folder, [2, 3], &format!("{flags} --output first.h5"));
    let warm = run_on_grid(&folder, [2, 2], &format!("{flags} --start first.h5"));
    assert!(number(&warm, "passes") < number(&cold, "passes"), "{cold}\n{warm}");
    let Answer { x, y, .. } = posed.answer(&folder);
    for k in 0..posed.b.ncols() {
        let column = |array: &Array| array.columns(k, 1).into_owned();
        let answer = Answer { x: column(&x), y: column(&y), intercept: vec![0.0.into()] };
        let single = Posed { b: column(&posed.b), ..posed.clone() };
        single.assert_proved(&answer, ("lambda", 0.1), 1e-6);
    }
    let stored: Vec<i64> = folder.open("first.h5").attr("grid").unwrap().read_raw().unwrap();
    assert_eq!(stored, [2, 3]);
}

#[test]
fn a_standardized_path_with_offsets_and_folds_is_the_same_on_every_grid() {
    let folder = Folder::new();
    let mut posed = Posed::draw(6, &["intercept"]);
    posed.a.column_mut(3).add_scalar_mut(1e5.into());
    posed.b.add_scalar_mut(1e3.into());
    let flags = posed.write(&folder) + " --algorithm auto --standardize --lambdas 6 --folds 3";
    let flags = format!("path {flags} --tol 1e-8");
    let rows = posed.a.nrows() as f64;
    let deviations =
        posed.a.column_iter().map(|column| column.add_scalar(-column.mean()).norm() / rows.sqrt());
    let weighted = Posed { weights: deviations.collect(), ..posed.clone() };
    folder.report(0, &flags, 0);
    let alone = DVector::from(folder.vector("p.solution.h5", "cv/mean"));
    for grid in GRIDS {
        run_on_grid(&folder, grid, &flags);
        for (lambda, answer) in points(&posed, &folder) {
            weighted.assert_proved(&answer, ("lambda", lambda), 1e-6);
        }
        let errors = DVector::from(folder.vector("p.solution.h5", "cv/mean"));
        assert!((errors - &alone).norm() < 1e-4 * alone.norm(), "{grid:?}");
    }
}

#[test]
fn an_expression_is_cut_both_ways_if_both_its_ends_allow() {
    let (folder, mut problem) = Folder::with_problem();
    problem.a.view_mut((0, 60), (20, 41)).fill(0.0);
    problem.a.view_mut((20, 0), (17, 60)).fill(0.0);
    problem.b = &problem.a * &problem.x;
    let file = folder.create("q.h5");
    store(&file, "P", &[20, 60], problem.a.view((0, 0), (20, 60)).transpose().as_slice());
    store(&file, "Q", &[17, 41], problem.a.view((20, 60), (17, 41)).transpose().as_slice());
    store(&file, "b", &[37], problem.b.as_slice());
    drop(file);
    let flags = "--input q.h5 --algorithm auto --operator";
    run_on_grid(&folder, [2, 3], &format!("{flags} blockdiag(P,Q)"));
    problem.assert_proved(&folder, "q.solution.h5");
    folder.refuses(4, &format!("{flags} blockdiag(P,Q)@dct(101) --grid 2x2"), "split by columns");
    for (expression, partition) in
        [("blockdiag(P,Q)@dct(101)", "row"), ("dct(37)@blockdiag(P,Q)", "column")]
    {
        // The default method needs blocks, where `auto` would spread the expression.
        let report = folder.report(2, &format!("--input q.h5 --operator {expression}"), 0);
        assert_eq!(report["partition"], partition);
    }
}

#[test]
fn a_grid_that_cannot_be_had_is_refused() {
    let (folder, _) = Folder::with_problem();
    folder.succeeds("convert --input p.h5 --nodes 4 --output part{node}.h5");
    for (ranks, flags, words) in [
        (0, "--input p.h5 --algorithm auto --grid 2x2", "has 4 blocks but the run has 1 rank"),
        (0, "--input p.h5 --algorithm auto --grid 0x2", "such as 4x8"),
        (0, "path --input p.h5 --grid 1x1", "without a graph"),
        (2, "--input p.h5 --algorithm auto --grid 1x2 --partition row", "no split by rows"),
        (2, "--input part{node}.h5 --algorithm auto --grid 1x2", "would cut the nodes' files"),
    ] {
        folder.refuses(ranks, flags, words);
    }
}

#[test]
fn the_layout_is_chosen_only_if_nothing_fixes_it() {
    let (folder, _) = Folder::with_problem();
    folder.succeeds("convert --input p.h5 --graph ring:2 --output graph.h5");
    folder.write("one.csv", "1\n".repeat(101));
    folder.write("scattered.csv", String::from_iter((0..101).map(|j| format!("{}\n", j % 9))));
    for (flags, partition) in [
        ("--input p.h5", "column"),
        ("--input graph.h5 --algorithm auto", "column"),
        ("--input graph.h5", "row"),
        ("--input p.h5 --graph ring:2", "row"),
        ("--input p.h5 --rho 1", "row"),
        ("--input p.h5 --finish private", "row"),
        ("--input p.h5 --groups one.csv", "row"),
        ("--input p.h5 --groups scattered.csv --algorithm auto", "row"),
    ] {
        assert_eq!(folder.report(2, flags, 0)["partition"], partition, "{flags}");
    }
    Problem::random(101, 37, 5).write(&folder.create("tall.h5"));
    assert_eq!(folder.report(2, "--input tall.h5", 0)["partition"], "row");

    // Only with long vectors does a grid repay the two collectives that it adds to an iteration.
    folder.succeeds(
        "generate --rows 80000 --columns 40000 --per-column 3 --nonzeros 5 --output squat.h5",
    );
    let shown = folder.run(4, "--input squat.h5 --algorithm auto").stdout;
    assert!(shown.contains("split on a 2×2 grid") && !shown.contains("faster"), "{shown}");
    let shown = folder.run(0, "inspect --input squat.h5 --ranks 4").stdout;
    assert!(shown.contains("auto would split A on a 2×2 grid"), "{shown}");
}

/// A sparse problem in which the first 12 of 400 columns hold most of the entries.
fn uneven_problem() -> Problem {
    let mut problem = Problem::random(300, 400, 5);
    let rng = &mut rand_chacha::ChaCha8Rng::seed_from_u64(2);
    problem.a = DMatrix::from_fn(300, 400, |i, j| {
        if j < 12 || i == j % 300 || rng.random_bool(0.005) { problem.a[(i, j)] } else { 0.0 }
    });
    problem.b = &problem.a * &problem.x;
    problem
}

fn write_libsvm(folder: &Folder, name: &str, problem: &Problem) {
    let mut text = String::new();
    for (row, b) in problem.a.row_iter().zip(&problem.b) {
        text += &format!("{b:e}");
        for (j, value) in row.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            text += &format!(" {}:{value:e}", j + 1);
        }
        text += "\n";
    }
    folder.write(name, text);
}

#[test]
fn a_sparse_matrix_is_balanced_by_its_entries_unless_there_is_a_graph() {
    let folder = Folder::new();
    let problem = uneven_problem();
    write_libsvm(&folder, "p.svm", &problem);
    folder.succeeds("convert --input p.svm --output p.h5");
    let busiest_share = |report: Value| number(&report, "busiest_flops") / number(&report, "flops");
    // These runs stop before any column has been screened out.
    let few_steps = "--partition column --max-steps 3 --tol 1e-30";
    for input in ["p.svm", "p.h5"] {
        let flags = format!("--input {input} --algorithm first-order");
        let share = busiest_share(folder.report(4, &format!("{flags} {few_steps}"), 3));
        assert!(share < 0.45, "{input}: {share}");
        run_on_grid(&folder, [2, 3], &flags);
        problem.assert_proved(&folder, "p.solution.h5");
    }
    let on_graph = format!("--input p.h5 --graph ring:4 --finish off {few_steps}");
    assert!(busiest_share(folder.report(0, &on_graph, 3)) > 0.5);

    // The first of four even blocks has the most entries, at 12 bytes each, and 100 pointers.
    let entries = problem.a.columns(0, 100).iter().filter(|value| **value != 0.0).count();
    let kilobytes = (12 * entries + 8 * 100) as f64 / 1e3;
    let shown = folder.run(0, "inspect --input p.h5 --graph ring:4").stdout;
    assert!(shown.contains(&format!("300×100; a rank needs {kilobytes:.1} kB for A")), "{shown}");
}

#[test]
fn a_resumed_run_keeps_its_blocks() {
    let folder = Folder::new();
    write_libsvm(&folder, "p.svm", &uneven_problem());
    let x = || bits(&folder.vector("p.solution.h5", "x"));
    for (index, layout) in ["", "--partition row", "--partition column"].into_iter().enumerate() {
        let undisturbed = folder.report(2, &format!("--input p.svm {layout}"), 0);
        let expected = x();
        let saving = format!("--input p.svm --checkpoint c{index} --resume");
        folder.report(2, &format!("{saving} {layout} --time-limit 1e-9"), 3);
        assert_eq!(folder.report(2, &saving, 0)["partition"], undisturbed["partition"]);
        assert!(x() == expected, "{layout}");
    }
}

#[test]
fn a_slow_run_names_faster_flags_once() {
    let (folder, _) = Folder::with_problem();
    let slow = "--input p.h5 --rho 1e9 --finish off --max-steps 1e9 --time-limit";
    let shown = folder.run(2, &format!("{slow} 1.1")).stdout;
    assert_eq!(shown.matches("faster    --algorithm auto --grid 1x2").count(), 1, "{shown}");
    assert!(!folder.run(2, &format!("{slow} 0.01")).stdout.contains("faster"));
}

#[test]
fn the_limit_on_columns_is_one_for_each_rank() {
    let folder = Folder::new();
    let head = "%%MatrixMarket matrix coordinate real general";
    folder.write("A.mtx", format!("{head}\n2 {} 1\n1 1 1\n", (1 << 27) + 2));
    folder.write("b.csv", "1\n0\n");
    let flags = "--input A.mtx --rhs b.csv";
    folder.refuses(0, flags, "for each rank");
    folder.refuses(2, &format!("{flags} --algorithm auto --partition row"), "for each rank");
    let shown = folder.run(0, &format!("inspect {flags} --ranks 2")).stdout;
    assert!(shown.contains("by columns: 1x2 blocks of up to 2×67108865"), "{shown}");
}
