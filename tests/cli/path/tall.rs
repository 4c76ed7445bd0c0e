//! Paths on data with far more rows than columns.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::points;
use crate::posed::*;
use crate::support::*;

/// A noisy regression on six columns, one of which has a large offset if there is an intercept.
fn regression(rows: usize, traits: &[&'static str]) -> Posed {
    let rng = &mut rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut normal = |_, _| rng.sample::<f64, _>(StandardNormal).into();
    let vectors = if traits.contains(&"joint") { 2 } else { 1 };
    let mut a = Array::from_fn(rows, 6, &mut normal);
    let b = a.columns(0, 4) * Array::from_fn(4, vectors, &mut normal)
        + Array::from_fn(rows, vectors, &mut normal);
    if traits.contains(&"intercept") {
        a.column_mut(2).add_scalar_mut(1e4.into());
    }
    let count = if traits.contains(&"groups") { 3 } else { 6 };
    let groups = (0..6).map(|column| column % count).collect();
    Posed { a, b, groups, weights: vec![1.0; count], traits: traits.into() }
}

#[test]
fn few_passes_give_the_proofs_and_the_held_out_errors_of_many() {
    let cases: [(&[_], _, _); 3] = [
        (&["intercept"], 3, "--algorithm auto"),
        (&["intercept", "groups"], 2, "--graph ring:5"),
        (&["nonnegative"], 0, ""),
    ];
    for (traits, ranks, method) in cases {
        let (folder, posed) = (Folder::new(), regression(700, traits));
        let flags = format!("path {} --lambdas 6 --folds 3 --tol 1e-9", posed.write(&folder));
        let by_columns = folder.report(0, &format!("{flags} --graph ring:2 --partition column"), 0);
        let expected = folder.vector("p.solution.h5", "cv/errors");
        let by_rows = folder.report(ranks, &format!("{flags} {method}"), 0);
        assert!(number(&by_rows, "passes") < 10.0 && number(&by_columns, "passes") > 30.0);
        let errors = folder.vector("p.solution.h5", "cv/errors");
        assert!(
            errors.iter().zip(expected).all(|(error, other)| (error / other - 1.0).abs() < 1e-4)
        );
        for (lambda, answer) in points(&posed, &folder) {
            posed.assert_proved(&answer, ("lambda", lambda), 1e-9);
        }
        folder.report(2, "verify --input p.h5", 0);
    }
}

#[test]
fn one_graph_gives_the_same_bits_on_any_number_of_ranks() {
    let (folder, posed) = (Folder::new(), regression(700, &["intercept"]));
    let flags = format!("path {} --lambdas 4 --folds 2 --graph ring:3", posed.write(&folder));
    let [alone, spread] = [0, 3].map(|ranks| {
        folder.report(ranks, &flags, 0);
        ["x/data", "y", "cv/errors"].map(|name| bits(&folder.vector("p.solution.h5", name)))
    });
    assert_eq!(alone, spread);
}

#[test]
fn a_tall_path_gets_to_its_end_in_turns_of_no_time() {
    let (folder, posed) = (Folder::new(), regression(100, &["intercept"]));
    let flags = format!("path {} --lambdas 3 --folds 2 --algorithm auto", posed.write(&folder));
    folder.report(0, &flags, 0);
    let undisturbed = folder.vector("p.solution.h5", "cv/errors");
    let turn = format!("{flags} --checkpoint c --resume --time-limit 1e-9");
    let turns = (0..20).position(|k| folder.run(if k == 1 { 2 } else { 0 }, &turn).code != Some(3));
    assert!(matches!(turns, Some(3..)), "{turns:?}");
    folder.report(0, "verify --input p.h5", 0);
    let resumed = folder.vector("p.solution.h5", "cv/errors");
    assert!(
        resumed.iter().zip(undisturbed).all(|(error, other)| (error / other - 1.0).abs() < 1e-9)
    );
}

#[test]
fn a_y_for_each_lambda_takes_no_memory_unless_it_must_and_is_then_refused_at_once() {
    let (folder, posed) = (Folder::new(), regression(100_000, &[]));
    // These 3000 vectors y would take 2.4 GB.
    let flags = format!("path {} --lambdas 3000 --threads 1 --output p.csv", posed.write(&folder));
    let capped = |more: &str| folder.shell(&format!("ulimit -v 2000000; $DBP {flags} {more}"));
    assert_eq!(capped("").code, Some(0));
    capped("--upper 1").assert_refused("--upper", "ulimit -v leaves");
}

#[test]
fn a_path_that_cannot_be_compressed_still_makes_its_y_from_the_residuals() {
    let (folder, posed) = (Folder::new(), regression(51_000, &["joint"]));
    let flags = format!("path {} --lambdas 20 --tol 1e-3", posed.write(&folder));
    folder.report(2, &format!("{flags} --partition column"), 0);
    for (lambda, answer) in points(&posed, &folder).into_iter().step_by(9) {
        posed.assert_proved(&answer, ("lambda", lambda), 1e-3);
    }
}
