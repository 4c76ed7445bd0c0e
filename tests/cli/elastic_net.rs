//! Row weights, infinite weights and the ridge on several ranks, each proof checked from the data.

use nalgebra::DVector;
use num_complex::Complex64;

use crate::posed::*;
use crate::support::*;

const LAMBDA: f64 = 2.0;
const RIDGE: f64 = 1.5;

/// Weights of several sizes, of which every fifth is zero.
fn row_weights(rows: usize) -> Vec<f64> {
    (0..rows).map(|i| 0.7 * (i % 5) as f64).collect()
}

fn as_csv(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

/// Checks the x, y and z in `p.solution.h5` against the data, and returns the objective.
#[track_caller]
fn assert_net_proved(posed: &Posed, folder: &Folder) -> f64 {
    let answer = posed.answer(folder);
    let Answer { x, y, .. } = &answer;
    let z = numbers(&folder.open("p.solution.h5"), "z");
    let z = Array::from_row_slice(x.nrows(), x.ncols(), &z);
    let roots = row_weights(y.nrows()).into_iter().map(|weight| Complex64::from(weight.sqrt()));
    let roots = Array::from_diagonal(&DVector::from_iterator(y.nrows(), roots));

    let mut penalty = 0.0;
    let mut g = posed.a.ad_mul(&(&roots * y)) - &z;
    for (group, &weight) in posed.weights.iter().enumerate() {
        let columns = Vec::from_iter((0..x.nrows()).filter(|&j| posed.groups[j] == group));
        assert!(z.select_rows(&columns).norm() <= weight + 1e-12);
        if weight.is_finite() {
            penalty += weight * x.select_rows(&columns).norm();
        } else {
            assert_eq!(x.select_rows(&columns).norm(), 0.0);
            columns.iter().for_each(|&j| g.row_mut(j).fill(0.0.into()));
        }
    }
    assert!(!posed.has("intercept") || (&roots * y).row_sum().norm() <= 1e-5);
    let squared_residual = (&roots * posed.residual(&answer)).norm_squared();
    let objective = 0.5 * squared_residual + LAMBDA * penalty + 0.5 * RIDGE * x.norm_squared();
    let value = (&roots * &posed.b).dotc(y).re - LAMBDA * g.norm_squared() / (2.0 * RIDGE);
    let bound = LAMBDA * value - 0.5 * (LAMBDA * y.norm()).powi(2);
    assert!((objective - bound).abs() <= 1.001e-6 * objective, "{objective} against {bound}");
    objective
}

/// Writes a problem whose group 1 has an infinite weight, and returns it with its flags.
fn write_net(folder: &Folder, seed: u64, traits: &[&'static str]) -> (Posed, String) {
    let mut posed = Posed::draw(seed, &[traits, &["weights"]].concat());
    posed.weights[1] = f64::INFINITY;
    folder.write("s.csv", as_csv(&row_weights(posed.a.nrows())));
    let flags = format!("{} --row-weights s.csv", posed.write(folder));
    (posed, flags)
}

#[test]
fn a_weighted_elastic_net_is_proved_on_every_layout() {
    let cases: [(&[_], _, _); 5] = [
        (&["intercept"], 4, "--algorithm working-set --grid 2x2"),
        (&["intercept", "complex", "groups"], 4, "--algorithm auto --grid 2x2"),
        (&["joint", "groups"], 3, "--graph ring:5 --partition column"),
        (&["intercept"], 2, "--graph ring:3 --finish off"),
        (&[], 3, "--algorithm first-order --partition row"),
    ];
    for (seed, (traits, ranks, method)) in cases.into_iter().enumerate() {
        let folder = Folder::new();
        let (posed, flags) = write_net(&folder, seed as u64, traits);
        let solve = format!("{flags} --lambda {LAMBDA} --ridge {RIDGE} {method}");
        let objective = number(&folder.report(ranks, &solve, 0), "objective");
        assert!((assert_net_proved(&posed, &folder) - objective).abs() <= 1e-9 * objective);
        folder.report(2, "verify --input p.h5 --row-weights s.csv", 0);
        folder.report(0, "verify --input p.h5", 1);
        folder.report(0, "verify --input p.h5 --row-weights s.csv --ridge 1", 1);
    }
}

#[test]
fn files_for_each_node_and_a_path_carry_the_weights() {
    let folder = Folder::new();
    let (_, flags) = write_net(&folder, 0, &[]);
    let net = format!("--lambda {LAMBDA} --ridge {RIDGE}");
    let whole = number(&folder.report(0, &format!("{flags} {net} --output x.npy"), 0), "objective");
    assert!(folder.path("x.z.npy").exists());
    for partition in PARTITIONS {
        let parts = format!("{partition}{{node}}.h5");
        folder.succeeds(&format!(
            "convert {flags} --output {parts} --nodes 3 --partition {partition}"
        ));
        let split =
            folder.report(3, &format!("--input {parts} --row-weights row_weights {net}"), 0);
        assert!((number(&split, "objective") - whole).abs() <= 2e-6 * whole);
        let unweighted = folder.report(0, &format!("--input {parts} {net}"), 0);
        assert!(unweighted["warnings"].to_string().contains("--row-weights row_weights"));
    }
    let validated = format!("path {flags} --l1-ratio 0.3 --lambdas 3 --folds 2");
    let advice = folder.run(0, &validated).stdout;
    assert!(advice.contains("the same --l1-ratio") && !advice.contains("--sigma"), "{advice}");
    folder.report(2, &format!("path {flags} --l1-ratio 0.3 --lambdas 5 --output path.h5"), 0);
    folder.report(0, &format!("verify {flags} --solution path.h5"), 0);
    folder.report(0, &format!("verify {flags} --solution path.h5 --l1-ratio 1"), 1);
}

#[test]
fn the_weights_may_be_a_column_of_the_table_and_an_excluded_column_must_be_zero() {
    let folder = Folder::new();
    folder.write("t.csv", "u,s,v,y\n1,3,0,2\n1,1,0,6\n0,2,1,5\n9,0,9,9\n");
    folder.write("w.csv", "1\ninf\n");
    let flags = "--input t.csv --rhs y --row-weights s --lambda 2 --ridge 1";
    folder.succeeds(&format!("{flags} --weights w.csv"));
    // The first entry of x is (3·2 + 1·6 − λ)/(3 + 1 + ridge).
    let x = folder.vector("t.solution.h5", "x");
    assert!((x[0] - 2.0).abs() < 1e-9 && x[1] == 0.0, "{x:?}");

    // Even a tiny entry in that column has an infinite penalty.
    folder.succeeds(&format!("{flags} --weights w.csv --output x.csv"));
    folder.report(0, &format!("verify {flags} --weights w.csv --solution x.csv"), 0);
    folder.write("x.csv", "2\n1e-12\n");
    folder.report(0, &format!("verify {flags} --weights w.csv --solution x.csv"), 1);
}

#[test]
fn a_spread_operator_takes_row_weights() {
    let folder = Folder::new();
    let b = DVector::from_fn(64, |i, _| (i as f64).powi(2).sin());
    let weights = DVector::from(row_weights(64));
    folder.write("b.csv", as_csv(b.as_slice()));
    folder.write("s.csv", as_csv(weights.as_slice()));
    let flags = "--operator dct(8,8)@dct(8,8).H --rhs b.csv --row-weights s.csv --algorithm auto";
    folder.report(4, &format!("{flags} --lambda 0.5 --ridge 2 --tol 1e-12"), 0);
    // A is the identity, so each entry of x is found on its own.
    let entry = |b: f64, s: f64| (s * b.abs() - 0.5).max(0.0).copysign(b) / (s + 2.0);
    let x = DVector::from(folder.vector("b.solution.h5", "x"));
    assert!((x - b.zip_map(&weights, entry)).amax() < 1e-5);
}

#[test]
fn a_checkpoint_is_tied_to_its_row_weights_and_bad_ones_are_refused() {
    let folder = Folder::new();
    let (posed, flags) = write_net(&folder, 0, &[]);
    let solve = "--lambda 0.1 --algorithm first-order --checkpoint c --resume --json";
    folder.run(0, &format!("{flags} {solve} --max-steps 3"));
    folder.refuses(0, &format!("--input p.h5 {solve}"), "row-weights");
    let mut weights = vec![1.0; posed.a.nrows()];
    folder.write("s.csv", as_csv(&weights));
    folder.refuses(0, &format!("{flags} {solve}"), "other data");

    *weights.last_mut().unwrap() = -1.0;
    folder.write("s.csv", as_csv(&weights));
    folder.refuses(3, &format!("{flags} --partition row"), "weight must be positive");
    folder.refuses(2, "--input p.h5 --ridge 1", "needs --lambda");
    folder.refuses(0, "path --input p.h5 --ridge 1", "--l1-ratio");
}

#[test]
fn a_path_that_skips_most_columns_is_proved_on_all_of_them() {
    const LAMBDAS: usize = 30;
    let folder = Folder::new();
    Problem::random(130, 600, 5).write(&folder.create("p.h5"));
    folder.write("s.csv", as_csv(&row_weights(130)));
    let flags = "--input p.h5 --row-weights s.csv";
    for (ranks, form) in [(0, "--intercept"), (2, "--l1-ratio 0.5 --partition column")] {
        let lambdas = format!("--lambdas {LAMBDAS} --lambda-min-ratio 0.1");
        let path =
            format!("path {flags} {form} {lambdas} --algorithm working-set --output path.h5");
        let passes = number(&folder.report(ranks, &path, 0), "passes");
        assert!(passes < LAMBDAS as f64, "{form}: {passes} passes");
        folder.report(0, &format!("verify {flags} --solution path.h5"), 0);
    }
}
