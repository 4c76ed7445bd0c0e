//! `--tv`, `--analysis`, `--lower` and `--upper`, on a picture of 12×10 pixels.

use hdf5::types::VarLenUnicode;
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use crate::support::*;

const WIDTH: usize = 10;
const PIXELS: usize = 12 * WIDTH;
const SIGMA: f64 = 0.3;
const TOL: f64 = 1e-4;
const TV: &str = "--input p.h5 --tv 12,10 --sigma 0.3";
const SAMPLED: &str = "--input p.h5 --rhs seen --operator take(keep,120) --sigma 0.3";

struct Picture {
    folder: Folder,
    /// The problem with the stored A.
    stored: Problem,
    /// The problem that [`SAMPLED`] poses.
    sampled: Problem,
}

/// Writes `p.h5`, with noisy measurements of a rectangle and the arrays that the tests name.
fn picture() -> Picture {
    let x = DVector::from_fn(PIXELS, |j, _| {
        f64::from((3..8).contains(&(j / WIDTH)) && (2..7).contains(&(j % WIDTH)))
    });
    let measure = |a: DMatrix<f64>| {
        let noise = DVector::from_fn(a.nrows(), |i, _| 0.03 * (i as f64).sin());
        Problem { b: &a * &x + noise, a, x: x.clone() }
    };
    let keep: Vec<usize> = (0..PIXELS).filter(|j| matches!(j % 5, 0 | 1 | 3)).collect();
    let stored =
        measure(DMatrix::from_fn(50, PIXELS, |i, j| ((i * PIXELS + j) as f64).powi(2).sin()));
    let sampled = measure(DMatrix::from_fn(keep.len(), PIXELS, |i, j| f64::from(keep[i] == j)));

    let folder = Folder::new();
    let file = folder.create("p.h5");
    stored.write(&file);
    store(&file, "keep", &[keep.len()], &keep);
    store(&file, "seen", &[keep.len()], sampled.b.as_slice());
    let spectrum = Vec::from_iter(keep.iter().map(|&j| Complex64::cis((j * j) as f64)));
    store(&file, "spectrum", &[keep.len()], &spectrum);
    store(&file, "pixel", &[2 * PIXELS], &Vec::from_iter((0..2 * PIXELS).map(|i| i % PIXELS)));
    let (lower, upper): (Vec<f64>, Vec<f64>) = (0..PIXELS).map(interval).unzip();
    store(&file, "low", &[PIXELS], &lower);
    store(&file, "high", &[PIXELS], &upper);
    store_differences(&file.create_group("D").unwrap());
    Picture { folder, stored, sampled }
}

/// The bounds that the arrays `low` and `high` put on a pixel.
fn interval(pixel: usize) -> (f64, f64) {
    ([f64::NEG_INFINITY, 0.0][pixel % 2], [f64::INFINITY, 0.99, 0.99][pixel % 3])
}

/// Stores the differences of consecutive entries of x, as a sparse matrix.
fn store_differences(group: &hdf5::Group) {
    let rows = PIXELS - 1;
    store(group, "data", &[2 * rows], &[-1.0, 1.0].repeat(rows));
    store(group, "indices", &[2 * rows], &Vec::from_iter((0..rows).flat_map(|i| [i, i + 1])));
    store(group, "indptr", &[rows + 1], &Vec::from_iter((0..=rows).map(|i| 2 * i)));
    let shape = group.new_attr::<usize>().shape([2]).create("shape").unwrap();
    shape.write_raw(&[rows, PIXELS][..]).unwrap();
    let text: VarLenUnicode = "csr_matrix".parse().unwrap();
    group.new_attr::<VarLenUnicode>().create("encoding-type").unwrap().write_scalar(&text).unwrap();
}

/// The explicit matrix of `gradient(12, 10)`.
fn gradient() -> DMatrix<f64> {
    let mut d = DMatrix::zeros(2 * PIXELS, PIXELS);
    for j in 0..PIXELS {
        let below = (j, j + WIDTH, j + WIDTH < PIXELS);
        let beside = (PIXELS + j, j + 1, j % WIDTH < WIDTH - 1);
        for (row, next, is_inside) in [below, beside] {
            if is_inside {
                d[(row, j)] = -1.0;
                d[(row, next)] = 1.0;
            }
        }
    }
    d
}

fn unbounded(_: usize) -> (f64, f64) {
    (f64::NEG_INFINITY, f64::INFINITY)
}

/// Checks from x, y and z alone that x has the least total variation within σ and the bounds.
#[track_caller]
fn assert_tv_proved(folder: &Folder, problem: &Problem, bounds: fn(usize) -> (f64, f64)) {
    let [x, y, z] =
        ["x", "y", "z"].map(|name| DVector::from_vec(folder.vector("p.solution.h5", name)));
    let (Problem { a, b, .. }, d) = (problem, gradient());
    assert!((a * &x - b).norm() <= SIGMA + TOL * b.norm());
    assert!((0..PIXELS).all(|j| z[j].hypot(z[PIXELS + j]) <= 1.0 + 1e-10));

    let g = a.tr_mul(&y) - d.tr_mul(&z);
    let mut lower_bound = b.dot(&y) - SIGMA * y.norm();
    for (j, &slope) in g.iter().enumerate() {
        let (lower, upper) = bounds(j);
        assert!((lower..=upper).contains(&x[j]), "pixel {j} is {}", x[j]);
        let bound = if slope > 0.0 { upper } else { lower };
        if bound.is_finite() {
            lower_bound -= bound * slope;
        } else {
            assert!(slope.abs() <= 1e-8, "the imbalance at pixel {j} is {slope}");
        }
    }
    let differences = &d * &x;
    let variation: f64 = (0..PIXELS).map(|j| differences[j].hypot(differences[PIXELS + j])).sum();
    assert!(variation - lower_bound <= TOL * variation, "{variation} against {lower_bound}");
}

/// Checks that one command without a launcher and another on three ranks reach the same objective.
#[track_caller]
fn assert_agree(folder: &Folder, alone: &str, shared: &str) {
    let runs = [(0, alone), (3, shared)];
    let [first, second] =
        runs.map(|(ranks, flags)| number(&folder.report(ranks, flags, 0), "objective"));
    assert!((first / second - 1.0).abs() <= 3.0 * TOL, "{runs:?}: {first} against {second}");
}

#[test]
fn total_variation_is_proved_in_every_layout_of_a_stored_matrix() {
    let Picture { folder, stored, .. } = picture();
    let layouts = [
        (0, ""),
        (3, "--partition row"),
        (3, "--partition column"),
        (4, "--grid 2x2"),
        (3, "--graph ring:3 --partition row"),
        (2, "--graph ring:3 --partition column"),
    ];
    for (ranks, layout) in layouts {
        folder.report(ranks, &format!("{TV} {layout}"), 0);
        assert_tv_proved(&folder, &stored, unbounded);
    }
}

#[test]
fn an_expression_is_proved_with_tv_and_with_the_scattered_groups_that_it_stands_for() {
    let Picture { folder, sampled, .. } = picture();
    for penalty in ["--tv 12,10", "--analysis gradient(12,10) --groups pixel"] {
        folder.report(3, &format!("{SAMPLED} {penalty}"), 0);
        assert_tv_proved(&folder, &sampled, unbounded);
    }
}

#[test]
fn a_stored_sparse_d_and_a_sum_give_the_answer_of_the_gradient_that_they_equal() {
    let Picture { folder, .. } = picture();
    let plain = format!("{SAMPLED} --analysis gradient(120)");
    for d in ["D", "2*gradient(120)+zeros(120,120)-gradient(120)"] {
        assert_agree(&folder, &plain, &format!("{SAMPLED} --analysis {d}"));
    }
}

#[test]
fn a_tight_frame_and_complex_data_give_the_same_answer_on_three_ranks_as_alone() {
    let Picture { folder, .. } = picture();
    let frame = format!("{SAMPLED} --analysis swt(haar,1,12,10)");
    let complex = format!("{TV} --rhs spectrum --operator take(keep,120)@fft(12,10)");
    for flags in [frame, complex] {
        assert_agree(&folder, &flags, &flags);
    }
}

#[test]
fn bounds_from_a_file_may_be_infinite_and_verify_takes_them_from_the_solution() {
    let Picture { folder, stored, .. } = picture();
    folder.report(3, &format!("{TV} --lower low --upper p.h5:high"), 0);
    assert_tv_proved(&folder, &stored, interval);
    folder.report(2, "verify --input p.h5", 0);
    folder.report(0, "verify --input p.h5 --upper 0.5", 1);
}

#[test]
fn a_solution_in_npy_files_has_z_beside_it_and_is_verified_and_started_from() {
    let Picture { folder, .. } = picture();
    folder.report(0, &format!("{TV} --output x.npy"), 0);
    assert!(folder.path("x.z.npy").exists());
    folder.report(0, &format!("verify {TV} --solution x.npy"), 0);
    let restarted = folder.report(2, &format!("{TV} --start x.npy"), 0);
    assert_eq!(restarted["steps"], 0);
}

#[test]
fn a_checkpoint_resumes_to_the_same_bits_and_on_other_ranks() {
    let Picture { folder, stored, .. } = picture();
    folder.report(3, &format!("{TV} --output whole.h5"), 0);
    folder.report(3, &format!("{TV} --checkpoint c --max-steps 25"), 3);
    folder.write("copy", folder.read("c"));
    folder.report(3, &format!("{TV} --checkpoint c --resume --output resumed.h5"), 0);
    for name in ["x", "y", "z"] {
        let [whole, resumed] = ["whole.h5", "resumed.h5"].map(|file| folder.vector(file, name));
        assert_eq!(bits(&whole), bits(&resumed), "{name}");
    }
    folder.report(2, &format!("{TV} --checkpoint copy --resume"), 0);
    assert_tv_proved(&folder, &stored, unbounded);
}

#[test]
fn an_infinite_weight_is_refused_with_its_reason() {
    let Picture { folder, .. } = picture();
    folder.refuses(0, &format!("{TV} --weights p.h5:high"), "weights[0] is infinite");
}

#[test]
fn a_box_that_keeps_x_from_the_data_is_infeasible() {
    let Picture { folder, .. } = picture();
    folder.report(2, &format!("{SAMPLED} --tv 12,10 --lower 0 --upper 0.1"), 4);
    folder.report(0, &format!("{TV} --lower 0 --upper 0.1"), 4);
}

#[test]
fn an_empty_box_and_what_the_form_cannot_take_are_refused() {
    let Picture { folder, .. } = picture();
    folder.refuses(2, &format!("{TV} --lower 1 --upper 0 --json"), "no x is within the bounds");
    let refusals = [
        ("--algorithm working-set", "working-set cannot take"),
        ("--finish off", "--finish cannot be off"),
        ("--intercept", "--intercept cannot be combined"),
        ("--groups pixel", "makes its own groups"),
    ];
    for (flags, words) in refusals {
        folder.refuses(0, &format!("{TV} {flags} --json"), words);
    }
    folder.refuses(0, "--input p.h5 --tv 12,11 --json", "A has 120 columns");
}

#[test]
fn a_path_has_a_z_for_each_lambda_on_any_layout() {
    let Picture { folder, .. } = picture();
    let cases = [
        (3, "--tv 12,10 --lower low --upper high --partition column"),
        (2, "--rhs spectrum --operator take(keep,120) --tv 12,10"),
        (2, "--analysis D --graph ring:3"),
    ];
    for (ranks, form) in cases {
        let flags =
            format!("path --input p.h5 {form} --lambdas 3 --lambda-min-ratio 0.1 --tol 1e-2");
        let report = folder.report(ranks, &flags, 0);
        let penalty = |point: usize| number(&report["results"][point], "penalty");
        assert!(penalty(0) < 0.05 * penalty(2), "{form}");
        assert_eq!(folder.open("p.solution.h5").dataset("z").unwrap().shape()[1], 3);
        let data =
            if form.contains("spectrum") { "--rhs spectrum --operator take(keep,120)" } else { "" };
        folder.report(0, &format!("verify --input p.h5 {data}"), 0);
    }
}

#[test]
fn a_path_and_its_folds_get_to_their_end_in_turns_of_no_time() {
    let Picture { folder, .. } = picture();
    let flags =
        "path --input p.h5 --tv 12,10 --lambdas 2 --lambda-min-ratio 0.1 --folds 2 --tol 0.1";
    folder.report(0, flags, 0);
    let undisturbed = folder.vector("p.solution.h5", "cv/errors");
    let turn = format!("{flags} --checkpoint c --resume --time-limit 1e-9");
    let turns = (0..200).position(|_| folder.run(0, &turn).code != Some(3));
    assert!(matches!(turns, Some(3..)), "{turns:?}");
    assert_eq!(folder.vector("p.solution.h5", "cv/errors"), undisturbed);
    folder.report(0, "verify --input p.h5", 0);
}
