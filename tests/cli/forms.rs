//! Noise, weights, signs, several right-hand sides and the global methods, under `mpirun`.

use nalgebra::{DMatrix, DVector};

use crate::support::*;

#[test]
fn all_forms_together_are_proved_by_every_method_in_both_partitions() {
    let (folder, Problem { a, x, .. }) = (Folder::new(), Problem::random(37, 101, 5));
    let weights = DVector::from_fn(101, |j, _| (j % 40) as f64 / 10.0);
    let b = DMatrix::from_fn(37, 3, |i, k| {
        (a.row(i) * x.abs())[0] * (k + 1) as f64 + 0.01 * ((i * k) as f64).sin()
    });
    let file = folder.create("p.h5");
    store(&file, "A", &[37, 101], a.transpose().as_slice());
    store(&file, "b", &[37, 3], b.transpose().as_slice());
    store(&file, "weights", &[101], weights.as_slice());
    drop(file);
    for (algorithm, partition) in ["d-admm", "working-set", "first-order", "auto"]
        .into_iter()
        .flat_map(|a| PARTITIONS.map(|p| (a, p)))
    {
        for stale in ["p.solution.h5", "p.svg"] {
            std::fs::remove_file(folder.path(stale)).ok();
        }
        let report = folder.report(3, &format!("--input p.h5 --sigma 0.1 --nonnegative --algorithm {algorithm} --partition {partition} --plot p.svg"), 0);
        let [x, y] = [("x", 101), ("y", 37)].map(|(name, rows)| {
            DMatrix::from_row_slice(rows, 3, &folder.vector("p.solution.h5", name))
        });
        for k in 0..3 {
            let (x, y, b) = (x.column(k), y.column(k), b.column(k));
            assert!(
                report["results"][k]["status"] == "optimal"
                    && x.min() >= 0.0
                    && (&a * x - b).norm() <= 0.1 + 1e-6 * b.norm()
            );
            assert!((a.tr_mul(&y) - &weights).max() <= 1e-6);
            assert!((weights.dot(&x) - b.dot(&y) + 0.1 * y.norm()).abs() <= 1e-6 * weights.dot(&x));
        }
        assert_eq!(folder.report(0, "verify --input p.h5", 0)["results"][2]["verified"], true);
        folder.report(0, "verify --input p.h5 --sigma 0.05", 1);
        assert!(String::from_utf8(folder.read("p.svg")).unwrap().contains("b 2: optimal"));
    }
}

#[test]
fn working_set_solves_generated_dense_and_sparse_problems_with_any_threads() {
    for kind in ["", "--per-column 12"] {
        let folder = Folder::new();
        folder.succeeds(&format!(
            "generate --rows 400 --columns 5003 --nonzeros 20 {kind} --output p.h5"
        ));
        for partition in PARTITIONS {
            let report = folder.report(
                3,
                &format!("--input p.h5 --algorithm working-set --partition {partition} --output {partition}.h5"),
                0,
            );
            assert!(
                number(&report, "error") < 1e-10 && number(&report, "passes") < 20.0,
                "{report}"
            );
            folder.report(0, &format!("verify --input p.h5 --solution {partition}.h5"), 0);
        }
        let methods = [
            ("--algorithm working-set", 0),
            ("--algorithm first-order --sigma 0.1", 0),
            ("--graph ring:4 --partition column", 0),
            ("--graph ring:6 --finish off --max-steps 5", 3),
        ];
        for (index, (method, code)) in methods.into_iter().enumerate() {
            let [one, three] = [1, 3].map(|threads| {
                let output = format!("x-{index}-{threads}.h5");
                let flags = format!("--input p.h5 {method} --threads {threads} --output {output}");
                assert_eq!(folder.report(0, &flags, code)["threads"], threads);
                bits(&folder.vector(&output, "x"))
            });
            assert!(one == three, "{kind} {method}");
        }
    }
}

#[test]
fn a_first_order_iteration_takes_few_collectives() {
    let (folder, _) = Folder::with_problem();
    for (partition, sigma) in PARTITIONS.into_iter().flat_map(|p| [(p, 0.0), (p, 1e-2)]) {
        let flags = format!(
            "--input p.h5 --algorithm first-order --partition {partition} --sigma {sigma} --tol 1e-30"
        );
        let [short, long] = [200, 1200].map(|steps| {
            number(&folder.report(3, &format!("{flags} --max-steps {steps}"), 3), "global_rounds")
        });
        // An iteration gathers one vector and sums another. The rest are sums of a few numbers.
        let most = if sigma == 0.0 { 3.6 } else { 5.2 };
        assert!(long - short <= most * 1000.0, "{flags}: {short}, {long}");
    }
}

#[test]
fn the_infeasible_message_gives_a_sigma_that_works() {
    let (folder, mut problem) = (Folder::new(), Problem::random(30, 8, 3));
    problem.b[0] += 1.0;
    problem.write(&folder.create("p.h5"));
    let run = folder.run(0, "--input p.h5");
    assert_eq!(run.code, Some(4));
    assert!(folder.run(0, "verify --input p.h5").stdout.contains("y shows infeasibility"));
    let sigma: f64 =
        run.stdout.split("--sigma ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    folder.report(0, &format!("--input p.h5 --sigma {sigma}"), 0);
    folder.report(0, &format!("--input p.h5 --sigma {}", 0.999 * sigma), 4);
}

#[test]
fn what_a_method_cannot_do_is_refused() {
    let (folder, _) = Folder::with_problem();
    folder.refuses(0, "--input p.h5 --sigma 1 --algorithm mm-dqa", "mm-dqa cannot take --sigma");
    folder.refuses(
        0,
        "--input p.h5 --algorithm working-set --finish off",
        "cannot take --finish off",
    );
    folder.refuses(0, "--input p.h5 --sigma -1", "--sigma");
    folder.write("w.csv", "1\n".repeat(100) + "-2\n");
    folder.refuses(2, "--input p.h5 --weights w.csv", "weights[100] is -2");
}
