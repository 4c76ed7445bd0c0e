//! `dbp-mpi path`: a proof at each λ, cross-validation against separate solves, and checkpoints.

mod results;
mod tall;

use crate::posed::*;
use crate::support::*;

/// Each λ of the path in the solution file, with its answer.
pub fn points(posed: &Posed, folder: &Folder) -> Vec<(f64, Answer)> {
    let (file, (m, n), k) = (folder.open("p.solution.h5"), posed.a.shape(), posed.b.ncols());
    let [lambdas, starts, rows] =
        ["lambda", "x/indptr", "x/indices"].map(|name| folder.vector("p.solution.h5", name));
    let (values, y, count) = (numbers(&file, "x/data"), numbers(&file, "y"), lambdas.len());
    let intercepts = if posed.has("intercept") {
        numbers(&file, "intercept")
    } else {
        vec![0.0.into(); k * count]
    };
    let point = |(l, lambda): (usize, f64)| {
        let mut x = Array::zeros(n, k);
        for entry in starts[l] as usize..starts[l + 1] as usize {
            x[(rows[entry] as usize / k, rows[entry] as usize % k)] = values[entry];
        }
        let y = Array::from_fn(m, k, |i, c| y[(i * k + c) * count + l]);
        (lambda, Answer { x, y, intercept: (0..k).map(|c| intercepts[c * count + l]).collect() })
    };
    lambdas.into_iter().enumerate().map(point).collect()
}

#[test]
fn a_path_starts_where_x_leaves_zero_and_has_a_proof_at_each_lambda() {
    let cases: [(&[_], _, _); 6] = [
        (&[], 0, ""),
        (&["intercept", "weights"], 3, "--algorithm working-set --partition column"),
        (&["intercept", "nonnegative"], 2, "--graph ring:4"),
        (&["intercept"], 0, "--algorithm first-order"),
        (&["complex", "groups"], 2, "--algorithm auto --partition column"),
        (&["joint", "intercept"], 0, ""),
    ];
    for (seed, (traits, ranks, method)) in cases.into_iter().enumerate() {
        let (folder, posed) = (Folder::new(), Posed::draw(seed as u64, traits));
        folder.report(ranks, &format!("path {} {method} --plot p.svg", posed.write(&folder)), 0);
        let points = points(&posed, &folder);
        assert!(points.len() == 100 && (points[99].0 / points[0].0 - 0.01).abs() < 1e-12);
        let is_zero = |l: usize| {
            posed
                .groups
                .iter()
                .zip(points[l].1.x.row_iter())
                .all(|(&g, row)| posed.weights[g] * row.norm() == 0.0)
        };
        assert!(is_zero(0) && !is_zero(1), "{traits:?}");
        for (lambda, answer) in &points {
            posed.assert_proved(answer, ("lambda", *lambda), 1e-6);
        }
        assert_eq!(folder.report(2, "verify --input p.h5", 0)["results"][99]["verified"], true);
        assert!(String::from_utf8(folder.read("p.svg")).unwrap().contains("L-curve"));
    }
}

#[test]
fn the_held_out_error_is_that_of_separate_solves_without_those_rows() {
    let (folder, posed) = (Folder::new(), Posed::draw(5, &["intercept"]));
    let (flags, m) = (posed.write(&folder) + " --tol 1e-9", posed.a.nrows());
    let report = folder.report(2, &format!("path {flags} --lambdas 6 --folds 3"), 0);
    let [lambdas, mean, se] =
        ["lambda", "cv/mean", "cv/se"].map(|name| folder.vector("p.solution.h5", name));
    let best = (0..6).min_by(|&k, &l| mean[k].total_cmp(&mean[l])).unwrap();
    assert_eq!(number(&report, "best_lambda"), lambdas[best]);
    assert!(
        (number(&report, "best_sigma") - posed.residual(&points(&posed, &folder)[best].1).norm())
            .abs()
            < 1e-9
    );
    for l in [1, 4] {
        let errors = [0, 1, 2].map(|fold| {
            let (held, kept): (Vec<_>, Vec<_>) = (0..m).partition(|i| i % 3 == fold);
            let [test, training] = [&held, &kept].map(|rows| Posed {
                a: posed.a.select_rows(rows),
                b: posed.b.select_rows(rows),
                ..posed.clone()
            });
            training.write(&folder);
            folder.report(
                0,
                &format!("{flags} --lambda {}", lambdas[l] * kept.len() as f64 / m as f64),
                0,
            );
            test.residual(&training.answer(&folder)).norm_squared() / held.len() as f64
        });
        let errors = nalgebra::Vector3::from(errors);
        assert!(
            (errors.mean() / mean[l] - 1.0).abs() < 1e-7
                && ((errors.variance() / 2.0).sqrt() / se[l] - 1.0).abs() < 1e-6
        );
    }
}

#[test]
fn standardizing_weights_each_column_by_its_deviation_whatever_its_mean() {
    let (folder, mut posed) = (Folder::new(), Posed::draw(6, &["intercept"]));
    posed
        .a
        .column_iter_mut()
        .enumerate()
        .for_each(|(j, mut column)| column.scale_mut(10_f64.powi(j as i32 % 5 - 2)));
    posed.a.column_mut(3).add_scalar_mut(1e5.into());
    for partition in PARTITIONS {
        folder.report(
            2,
            &format!(
                "path {} --standardize --lambdas 9 --partition {partition}",
                posed.write(&folder)
            ),
            0,
        );
        folder.report(0, "verify --input p.h5", 0);
        let deviations = posed
            .a
            .column_iter()
            .map(|column| column.add_scalar(-column.mean()).norm() / (column.len() as f64).sqrt());
        let weighted = Posed { weights: deviations.collect(), ..posed.clone() };
        for (lambda, answer) in points(&posed, &folder) {
            weighted.assert_proved(&answer, ("lambda", lambda), 1e-6);
        }
    }
}

#[test]
fn a_path_and_its_folds_get_to_their_end_in_turns_of_no_time() {
    let (folder, posed) = (Folder::new(), Posed::draw(7, &["intercept"]));
    for method in ["--algorithm auto", "--algorithm first-order --partition column"] {
        let flags =
            format!("path {} {method} --lambdas 5 --folds 2 --tol 1e-8", posed.write(&folder));
        folder.report(0, &flags, 0);
        let undisturbed = folder.vector("p.solution.h5", "cv/mean");
        std::fs::remove_file(folder.path("c")).ok();
        let turn = format!("{flags} --checkpoint c --resume --time-limit 1e-9");
        let codes = (0..400).map(|k| folder.run(if k == 4 { 2 } else { 0 }, &turn).code);
        assert!(matches!(
            codes.enumerate().find(|(_, code)| *code != Some(3)),
            Some((10.., Some(0)))
        ));
        folder.report(0, "verify --input p.h5", 0);
        let resumed = folder.vector("p.solution.h5", "cv/mean");
        assert!(
            resumed
                .iter()
                .zip(undisturbed)
                .all(|(resumed, mean)| (resumed / mean - 1.0).abs() < 1e-4)
        );
        folder.refuses(
            0,
            &format!("{turn} --lambda-min-ratio 0.1 --json"),
            "with --lambda-min-ratio 0.01, not 0.1",
        );
    }
}

#[test]
fn an_infeasible_regression_points_to_the_path_which_refuses_what_it_cannot_do() {
    let (folder, mut problem) = (Folder::new(), Problem::random(30, 8, 3));
    problem.b[0] += 1.0;
    problem.write(&folder.create("p.h5"));
    assert!(folder.run(0, "--input p.h5").stdout.contains("dbp-mpi path"));
    let shown = folder.run(0, "path --input p.h5 --folds 5").stdout;
    assert!(shown.contains("600/600") && shown.contains("best      --lambda"), "{shown}");
    let cases = [
        ("--lambda 1", "cannot take --lambda"),
        ("--folds 31", "from 2 to"),
        ("--lambdas 0", "--lambdas is 0"),
        ("--output x.npy", "as HDF5"),
    ];
    cases
        .into_iter()
        .for_each(|(flags, words)| folder.refuses(0, &format!("path --input p.h5 {flags}"), words));
}

#[test]
fn a_limit_cuts_short_the_fit_of_free_columns_that_comes_before_any_lambda() {
    let (folder, _) = Folder::with_problem();
    folder.write("w.csv", "0\n".repeat(30) + &"1\n".repeat(71));
    let report = folder.report(2, "path --input p.h5 --weights w.csv --time-limit 1e-9", 3);
    assert_eq!(report["status"], "time-limit");
    assert_eq!(folder.vector("p.solution.h5", "y").len(), 37);
}
