//! λ, τ, complex data, groups, joint problems, intercepts and starts, each proof checked from the data.

use crate::posed::*;
use crate::support::*;

const TRAITS: [&str; 7] =
    ["complex", "groups", "joint", "intercept", "weights", "nonnegative", "real"];

fn combination(bits: usize) -> Vec<&'static str> {
    (0..TRAITS.len()).filter(|k| bits >> k & 1 == 1).map(|k| TRAITS[k]).collect()
}

fn solve_and_check(posed: &Posed, (fit, value): (&str, f64), ranks: usize, method: &str, tol: f64) {
    let folder = Folder::new();
    let report = folder.report(
        ranks,
        &format!("{} --{fit} {value} {method} --tol {tol}", posed.write(&folder)),
        0,
    );
    let answer = posed.answer(&folder);
    let objective = posed.assert_proved(&answer, (fit, value), tol);
    assert!(
        (number(&report, "objective") - objective).abs() <= 1e-9 * objective + 1e-12,
        "{report}"
    );
    assert_eq!(report["nonzeros"], answer.x.iter().filter(|x| x.norm() != 0.0).count());
    assert_eq!(folder.report(0, "verify --input p.h5", 0)["verified"], true);
}

#[test]
fn every_combination_of_forms_is_proved_by_every_method() {
    let methods = ["--graph ring:4", "--algorithm auto", "--algorithm first-order"];
    for seed in 0..256 {
        let fit = [("sigma", 0.0), ("sigma", 0.3), ("lambda", 2.0), ("tau", 1.5)]
            [(seed + seed / 4 + seed / 128) % 4];
        let traits =
            [combination(seed % 128), ["exact"].repeat(usize::from(fit.1 == 0.0))].concat();
        let method = format!("{} --partition {}", methods[seed % 3], PARTITIONS[seed / 3 % 2]);
        solve_and_check(
            &Posed::draw(seed as u64, &traits),
            fit,
            if seed % 13 == 0 { 3 } else { 0 },
            &method,
            1e-6,
        );
    }
}

/// Gradient steps alone take tens of thousands of products for each step, once δ is small.
#[test]
fn steps_by_columns_stay_cheap_with_groups_and_complex_data() {
    let forms: [&[_]; 3] = [
        &["complex", "exact"],
        &["groups", "nonnegative", "exact"],
        &["joint", "weights", "exact"],
    ];
    for (seed, traits) in forms.into_iter().enumerate() {
        let folder = Folder::new();
        let posed = Posed::draw(seed as u64, traits);
        let flags = posed.write(&folder);
        let report =
            folder.report(0, &format!("{flags} --finish off --graph ring:4 --partition column"), 0);
        posed.assert_proved(&posed.answer(&folder), ("sigma", 0.0), 1e-6);
        assert!(number(&report, "products") < 150.0 * number(&report, "steps"), "{report}");
    }
}

#[test]
fn the_decentralised_steps_alone_take_lambda_complex_data_and_groups() {
    let forms: [(&[_], _); 4] = [
        (&["intercept"], ("lambda", 3.0)),
        (&["complex", "exact"], ("sigma", 0.0)),
        (&["groups", "weights"], ("lambda", 3.0)),
        (&["complex", "groups", "joint"], ("sigma", 5.0)),
    ];
    for (seed, (traits, fit)) in forms.into_iter().enumerate() {
        for (algorithm, partition) in
            ["d-admm", "d-lasso"].into_iter().flat_map(|a| PARTITIONS.map(|p| (a, p)))
        {
            let method = format!(
                "--algorithm {algorithm} --finish off --graph lattice:2x2 --partition {partition}"
            );
            solve_and_check(
                &Posed::draw(seed as u64, traits),
                fit,
                if algorithm == "d-admm" { 2 } else { 0 },
                &method,
                1e-4,
            );
        }
    }
}

#[test]
fn scattered_groups_give_the_same_bits_on_any_ranks() {
    let (folder, posed) = (Folder::new(), Posed::draw(1, &["complex", "groups", "intercept"]));
    for partition in PARTITIONS {
        let flags =
            format!("{} --lambda 1 --graph ring:5 --partition {partition}", posed.write(&folder));
        let [one, three] = [0, 3].map(|ranks| {
            (folder.report(ranks, &flags, 0)["bytes"].clone(), posed.answer(&folder).x)
        });
        assert!(one == three);
    }
}

#[test]
fn one_group_of_all_columns_is_not_left_to_one_rank() {
    let posed = Posed::draw(1, &["groups"]);
    let (folder, posed) =
        (Folder::new(), Posed { groups: vec![0; posed.a.ncols()], weights: vec![1.0], ..posed });
    let report =
        folder.report(2, &format!("{} --lambda 1 --partition column", posed.write(&folder)), 0);
    assert_eq!(report["partition"], "row");
    posed.assert_proved(&posed.answer(&folder), ("lambda", 1.0), 1e-6);
}

#[test]
fn a_huge_lambda_leaves_only_the_mean_and_a_huge_tau_no_residual() {
    let (folder, posed) = (Folder::new(), Posed::draw(2, &["intercept"]));
    for algorithm in ["auto", "first-order"] {
        let flags = format!("{} --algorithm {algorithm}", posed.write(&folder));
        assert_eq!(folder.report(0, &format!("{flags} --lambda 1e12"), 0)["nonzeros"], 0);
        assert!((posed.answer(&folder).intercept[0] - posed.b.mean()).norm() < 1e-5);
        folder.report(0, &format!("{flags} --tau 1e4"), 0);
        assert!(posed.residual(&posed.answer(&folder)).norm() <= 1e-6 * posed.b.norm());
    }
}

#[test]
fn a_budget_beyond_least_squares_gives_a_proof_that_survives_rounding() {
    for (seed, traits) in
        [&["groups", "intercept"][..], &["intercept"], &["complex", "real", "groups", "intercept"]]
            .into_iter()
            .enumerate()
    {
        let wide = Posed::draw(seed as u64, traits);
        let tall = Posed {
            a: wide.a.columns(0, 6).into(),
            groups: vec![0, 0, 1, 1, 1, 2],
            weights: vec![1.0; 3],
            ..wide
        };
        let tall = if tall.has("groups") {
            tall
        } else {
            Posed { groups: (0..6).collect(), weights: vec![1.0; 6], ..tall }
        };
        for (tau, method) in
            [(1e2, "--algorithm first-order"), (1e4, "--algorithm first-order"), (1e4, "")]
        {
            solve_and_check(&tall, ("tau", tau), 0, method, 1e-6);
        }
    }
}

#[test]
fn a_start_at_the_answer_takes_no_step_and_any_other_does_no_harm() {
    for (traits, fit) in
        [(&["intercept"][..], ("lambda", 1.0)), (&["complex", "groups"], ("sigma", 0.5))]
    {
        let (folder, posed) = (Folder::new(), Posed::draw(3, traits));
        let flags = format!("{} --{} {}", posed.write(&folder), fit.0, fit.1);
        folder.report(0, &format!("{flags} --output first.npy"), 0);
        folder.report(2, "verify --input p.h5 --solution first.npy --sigma 0", 1);
        folder.report(2, &format!("verify {flags} --solution first.npy"), 0);
        for method in [
            "--algorithm auto",
            "--algorithm first-order",
            "--graph ring:3",
            "--finish off --partition column",
        ] {
            assert_eq!(
                folder.report(2, &format!("{flags} {method} --start first.npy"), 0)["steps"],
                0
            );
            posed.assert_proved(&posed.answer(&folder), fit, 1e-6);
        }
        folder.write("rough.csv", "-0.5\n".repeat(posed.a.ncols()));
        for method in ["--algorithm auto", "--graph ring:3"] {
            folder.report(0, &format!("{flags} {method} --start rough.csv"), 0);
            posed.assert_proved(&posed.answer(&folder), fit, 1e-6);
        }
    }
}

#[test]
fn complex_files_of_every_kind_give_one_answer() {
    let folder = Folder::new();
    let solve = |ranks, flags: String| {
        let flags = format!(
            "{flags} --rhs {} --lambda 0.5 --tol 1e-9 --output x.h5",
            data_file("complex-b.npy")
        );
        folder.report(ranks, &flags, 0);
        Array::from_vec(3, 1, numbers(&folder.open("x.h5"), "x"))
    };
    let expected = solve(0, format!("--input {}", data_file("complex-A.npy")));
    let shown = folder.run(0, &format!("inspect --input {}", data_file("complex-A.npy"))).stdout;
    assert!(
        shown.contains("complex = [2+0i 1-1i 0+0i; 1+1i 3+0i 0+2i; 0+0i 0-2i 1+0i]"),
        "{shown}"
    );
    let files = std::fs::read_dir(data_file(""))
        .unwrap()
        .map(|entry| entry.unwrap().path().display().to_string());
    let files: Vec<_> = files.filter(|path| path.contains("/complex-A-")).collect();
    assert!(files.len() >= 10);
    for (index, file) in files.iter().enumerate() {
        let found = solve(
            2 * usize::from(index % 3 == 0),
            format!("--input {file} --partition {}", PARTITIONS[index % 2]),
        );
        folder.succeeds(&format!(
            "convert --input {file} --rhs {} --output c{index}.h5",
            data_file("complex-b.npy")
        ));
        let converted = solve(0, format!("--input c{index}.h5"));
        assert!(
            (found - &expected).norm() < 1e-6 && (converted - &expected).norm() < 1e-6,
            "{file}"
        );
    }
}

#[test]
fn forms_that_have_no_meaning_get_one_error() {
    let (folder, posed) = (Folder::new(), Posed::draw(1, &["complex", "groups"]));
    let input = posed.write(&folder);
    folder.write("w.csv", "1\n".repeat(posed.a.ncols()));
    folder.write("halves.csv", "0.5\n".repeat(posed.a.ncols()));
    let cases = [
        ("--sigma 1 --lambda 1", "cannot be used with"),
        ("--lambda 0", "--lambda is 0e0"),
        ("--tau -1", "--tau is -1e0"),
        ("--tau 1 --finish off", "needs the finish"),
        ("--algorithm working-set", "cannot take groups"),
        ("--algorithm subgradient", "cannot take groups"),
        ("--local-solver newton", "use bb"),
        ("--weights w.csv", "there are 17 groups"),
        ("--groups halves.csv", "whole numbers"),
        ("--output x.csv", "CSV has no complex numbers"),
        ("--start p.h5:b", "solves another problem"),
    ];
    cases
        .into_iter()
        .for_each(|(flags, words)| folder.refuses(0, &format!("{input} {flags}"), words));
}
