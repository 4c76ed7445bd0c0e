//! What a path shows of its result: the variables, the plot's labels, CSV, and unfinished folds.

use crate::support::*;

const FLAGS: &str = "path --input t.csv --rhs y --intercept --lambdas 20 --folds 4";

/// Writes `t.csv`, in which y depends much on `height`, a little on `age`, and not on `idle`.
fn folder_with_table() -> Folder {
    let row = |i: usize| {
        let [age, height, idle, noise] = [1, 2, 3, 4].map(|k| ((i * i * k + k) as f64).sin());
        format!("{age},{height},{idle},{}\n", 7.0 + age + 5.0 * height + noise)
    };
    let folder = Folder::new();
    folder.write("t.csv", "age,height,idle,y\n".to_string() + &String::from_iter((0..80).map(row)));
    folder
}

/// The numbers on the line that starts with this word.
fn numbers_after(word: &str, shown: &str) -> Vec<f64> {
    let line =
        shown.lines().find(|line| line.starts_with(word)).unwrap_or_else(|| panic!("{shown}"));
    line.split([' ', ',']).filter_map(|cell| cell.parse().ok()).collect()
}

#[test]
fn the_console_the_plot_and_the_table_name_the_variables() {
    let folder = folder_with_table();
    let report = folder.report(0, FLAGS, 0);
    let [lambdas, mean, se, intercepts] = ["lambda", "cv/mean", "cv/se", "intercept"]
        .map(|name| folder.vector("t.solution.h5", name));
    let best = (0..20).min_by(|&k, &l| mean[k].total_cmp(&mean[l])).unwrap();
    let one_se = mean.iter().position(|&error| error <= mean[best] + se[best]).unwrap();
    assert!(one_se < best && number(&report, "one_se_lambda") == lambdas[one_se]);

    let shown =
        folder.run(2, &format!("{FLAGS} --partition column --output p.csv --plot p.svg")).stdout;
    let table = String::from_utf8(folder.read("p.csv")).unwrap();
    let (heading, rows) = table.split_once('\n').unwrap();
    assert!(heading.ends_with(r#"gap,cv_mean,cv_se,"intercept","age","height","idle""#));
    let cell = |row: usize, column: usize| -> f64 {
        rows.lines().nth(row).unwrap().split(',').nth(column).unwrap().parse().unwrap()
    };
    let is_near = |shown: f64, value: f64| (shown - value).abs() <= 1e-4 * value.abs();
    for row in 0..20 {
        assert!(is_near(cell(row, 0), lambdas[row]) && is_near(cell(row, 5), mean[row]));
        assert!(is_near(cell(row, 7), intercepts[row]));
    }
    for (title, column) in [("age", 8), ("height", 9)] {
        let entry = (0..20).find(|&row| cell(row, column) != 0.0).unwrap();
        let expected = [lambdas[entry], cell(best, column), cell(one_se, column)];
        let line = numbers_after(title, &shown);
        assert!((0..3).all(|k| is_near(line[k], expected[k])), "{shown}");
        assert!(String::from_utf8(folder.read("p.svg")).unwrap().contains(title));
    }
    assert!((cell(best, 9) - 5.0).abs() < 0.5 && shown.find("\nheight") < shown.find("\nage"));
    assert!(is_near(numbers_after("one-se", &shown)[0], lambdas[one_se]));
}

#[test]
fn a_stopped_cross_validation_says_how_to_go_on() {
    let folder = folder_with_table();
    let stopped = folder.run(0, &format!("{FLAGS} --time-limit 1e-9"));
    assert!(stopped.stdout.contains("unfinished: 0 of 4") && !stopped.stdout.contains("\nbest"));
    assert!(stopped.stderr.contains("with --checkpoint and --resume"), "{}", stopped.stderr);
    let report = folder.report(0, &format!("{FLAGS} --time-limit 1e-9 --checkpoint c"), 3);
    assert!(report["folds_done"] == 0 && report["best_lambda"].is_null());
    assert!(report["warnings"].to_string().contains("again with --resume"));
    assert_eq!(folder.report(0, &format!("{FLAGS} --checkpoint c --resume"), 0)["folds_done"], 4);
}
