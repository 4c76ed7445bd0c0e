//! A scan with several coils, whose steps are taken in single precision. Every proof is checked in double
//! precision against the explicit matrix.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::{Rng, SeedableRng};

use crate::posed::*;
use crate::support::*;

const HEIGHT: usize = 30;
const WIDTH: usize = 36;
const PIXELS: usize = HEIGHT * WIDTH;
const COILS: usize = 2;
const TV: &str = "--tv 30,36";

struct Scan {
    folder: Folder,
    posed: Posed,
    flags: String,
    /// The norm of the noise in b.
    noise: f64,
}

fn row_and_column(pixel: usize) -> [f64; 2] {
    [(pixel / WIDTH) as f64, (pixel % WIDTH) as f64]
}

/// Two small rectangles, which are sparse and also have little variation.
fn picture(pixel: usize) -> Complex64 {
    let [row, column] = row_and_column(pixel);
    let is_near = |[top, left]: [f64; 2]| (row - top).abs() < 3.0 && (column - left).abs() < 4.0;
    (f64::from(is_near([8.0, 9.0])) + 0.6 * f64::from(is_near([20.0, 24.0]))).into()
}

fn scan(traits: &[&'static str], gain: f64) -> Scan {
    scan_sampling(0.25, traits, gain)
}

/// Writes `p.h5`, with about this share of the frequencies. The coils' sensitivities are multiplied by `gain`.
fn scan_sampling(share: f64, traits: &[&'static str], gain: f64) -> Scan {
    let rng = &mut rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let keep = Vec::from_iter((0..PIXELS).filter(|&k| k == 0 || rng.random_bool(share)));
    let sensitivities = Array::from_fn(PIXELS, COILS, |pixel, coil| {
        let [row, column] = row_and_column(pixel);
        let strength = (0.04 * row + coil as f64 * TAU / 4.0).cos();
        Complex64::from_polar(gain * strength, 0.05 * column * coil as f64)
    });
    let a = Array::from_fn(COILS * keep.len(), PIXELS, |i, pixel| {
        let [down, across] = row_and_column(keep[i % keep.len()]);
        let [row, column] = row_and_column(pixel);
        let turns = down * row / HEIGHT as f64 + across * column / WIDTH as f64;
        Complex64::cis(-TAU * turns) * sensitivities[(pixel, i / keep.len())]
            / (PIXELS as f64).sqrt()
    });
    let noise = Array::from_fn(a.nrows(), 1, |_, _| {
        Complex64::from_polar(0.005 * gain, rng.random_range(0.0..TAU))
    });
    let b = &a * Array::from_fn(PIXELS, 1, |pixel, _| picture(pixel)) + &noise;

    let folder = Folder::new();
    let file = folder.create("p.h5");
    store(&file, "b", &[b.len()], b.as_slice());
    store(&file, "keep", &[keep.len()], &keep);
    let mut channels = Vec::new();
    for (coil, values) in sensitivities.column_iter().enumerate() {
        store(&file, &format!("coil{coil}"), &[HEIGHT, WIDTH], values.as_slice());
        channels.push(format!("take(keep,{PIXELS})@fft({HEIGHT},{WIDTH})@diag(coil{coil})"));
    }
    let switches: String = traits.iter().map(|name| format!(" --{name}")).collect();
    let flags = format!("--input p.h5 --operator vstack({}){switches}", channels.join(","));
    let posed = Posed {
        a,
        b,
        groups: (0..PIXELS).collect(),
        weights: vec![1.0; PIXELS],
        traits: traits.into(),
    };
    Scan { folder, posed, flags, noise: noise.norm() }
}

impl Scan {
    #[track_caller]
    fn solve(&self, ranks: usize, flags: &str, code: i32) -> serde_json::Value {
        self.folder.report(ranks, &format!("{} {flags}", self.flags), code)
    }

    #[track_caller]
    fn assert_proves(&self, ranks: usize, (fit, value): (&str, f64), tol: f64, flags: &str) {
        self.solve(ranks, &format!("--{fit} {value:e} --tol {tol:e} {flags}"), 0);
        self.posed.assert_proved(&self.posed.answer(&self.folder), (fit, value), tol);
    }

    fn x(&self) -> Vec<Complex64> {
        numbers(&self.folder.open("p.solution.h5"), "x")
    }

    /// Checks from x, y and z alone that the solution has the least objective with total variation.
    #[track_caller]
    fn assert_tv_proved(&self, (fit, value): (&str, f64), tol: f64) {
        let answer = self.posed.answer(&self.folder);
        let Answer { x, y, .. } = &answer;
        let z = numbers(&self.folder.open("p.solution.h5"), "z");
        let mut imbalance = self.posed.a.ad_mul(y);
        let mut variation = 0.0;
        for j in 0..PIXELS {
            let below = (z[j], j + WIDTH, j + WIDTH < PIXELS);
            let beside = (z[PIXELS + j], j + 1, j % WIDTH < WIDTH - 1);
            assert!(z[j].norm().hypot(z[PIXELS + j].norm()) <= 1.0 + 1e-10);
            let mut square = 0.0;
            for (z, next, _) in [below, beside].into_iter().filter(|&(_, _, is_inside)| is_inside) {
                imbalance[j] += z;
                imbalance[next] -= z;
                square += (x[next] - x[j]).norm_sqr();
            }
            variation += square.sqrt();
        }
        assert!(imbalance.norm() <= 1e-8, "the imbalance is {}", imbalance.norm());
        let residual = self.posed.residual(&answer).norm();
        let b_dot_y = self.posed.b.dotc(y).re;
        let (objective, bound) = if fit == "lambda" {
            let bound = value * b_dot_y - 0.5 * (value * y.norm()).powi(2);
            (0.5 * residual * residual + value * variation, bound)
        } else {
            assert!(residual <= value + tol * self.posed.b.norm());
            (variation, b_dot_y - value * y.norm())
        };
        assert!(objective - bound <= 1.001 * tol * objective, "{objective} against {bound}");
    }
}

#[test]
fn the_lasso_is_proved_to_more_digits_than_single_precision_has() {
    let forms: [&[_]; 3] = [&[], &["real"], &["nonnegative"]];
    for (traits, ranks) in forms.into_iter().zip([[0, 3], [2, 0], [0, 2]]) {
        let scan = scan(traits, 1.0);
        scan.assert_proves(ranks[0], ("lambda", 0.01), 1e-9, "--algorithm first-order");
        scan.assert_proves(ranks[1], ("sigma", scan.noise), 1e-8, "--algorithm first-order");
    }
}

#[test]
fn data_beyond_the_range_of_single_precision_is_solved_too() {
    for gain in [1e-25, 1e-4, 1e4, 1e25] {
        let scan = scan(&[], gain);
        scan.assert_proves(0, ("sigma", scan.noise), 1e-6, "--algorithm first-order");
        scan.solve(0, &format!("{TV} --sigma {:e}", scan.noise), 0);
        scan.assert_tv_proved(("sigma", scan.noise), 1e-4);
    }
}

#[test]
fn a_sigma_that_is_too_small_or_needs_no_x_is_told_so() {
    let scan = scan(&["nonnegative"], 1.0);
    let flags = |sigma: f64| format!("--algorithm first-order --sigma {sigma}");
    assert_eq!(scan.solve(0, &flags(0.2 * scan.noise), 4)["status"], "infeasible");
    assert_eq!(scan.solve(0, &flags(1.01 * scan.posed.b.norm()), 0)["nonzeros"], 0);
    scan.assert_proves(0, ("sigma", 0.99 * scan.posed.b.norm()), 1e-6, "--algorithm first-order");
}

/// With more samples than pixels, most of the residual is noise that no λ changes.
#[test]
fn a_sigma_near_the_least_residual_takes_few_steps() {
    let scan = scan_sampling(1.0, &[], 1.0);
    let flags = format!("--algorithm first-order --sigma {} --tol 1e-4", scan.noise);
    assert!(number(&scan.solve(0, &flags, 0), "steps") <= 120.0);
}

#[test]
fn total_variation_is_proved_alone_and_spread() {
    let scan = scan(&[], 1.0);
    let cases = [
        (0, ("lambda", 0.003), 1e-6),
        (3, ("lambda", 0.003), 1e-5),
        (2, ("sigma", scan.noise), 1e-5),
    ];
    for (ranks, fit, tol) in cases {
        scan.solve(ranks, &format!("{TV} --{} {} --tol {tol}", fit.0, fit.1), 0);
        scan.assert_tv_proved(fit, tol);
    }
}

#[test]
fn the_steps_after_the_first_check_do_not_undo_the_picture() {
    let scan = scan(&[], 1.0);
    for lambda in [1e-3, 1e-6, 1e-12] {
        let objective = |steps: usize| {
            let flags = format!("{TV} --lambda {lambda:e} --max-steps {steps}");
            number(&scan.solve(0, &flags, 3), "objective")
        };
        assert!(objective(20) <= objective(3), "λ = {lambda}");
    }
}

#[test]
fn a_resumed_run_reaches_the_same_bits() {
    let scan = scan(&[], 1.0);
    for form in ["--algorithm first-order", TV] {
        let flags = format!("{form} --lambda 0.003");
        let whole = scan.solve(0, &flags, 0);
        let expected = scan.x();
        let resumable = format!("{flags} --checkpoint c --resume");
        for limit in [4, 10, 17] {
            scan.solve(0, &format!("{resumable} --max-steps {limit}"), 3);
        }
        assert_eq!(scan.solve(0, &resumable, 0)["steps"], whole["steps"], "{form}");
        assert!(scan.x() == expected, "{form}");
        std::fs::remove_file(scan.folder.path("c")).unwrap();
    }
}

#[test]
fn a_run_resumes_in_a_layout_that_has_only_exact_products() {
    let scan = scan(&[], 1.0);
    let fit = ("lambda", 0.003);
    scan.solve(3, "--algorithm first-order --lambda 0.003 --checkpoint c --max-steps 17", 3);
    scan.assert_proves(
        2,
        fit,
        1e-6,
        "--algorithm first-order --partition row --checkpoint c --resume",
    );

    scan.solve(3, &format!("{TV} --lambda 0.003 --checkpoint d --max-steps 17"), 3);
    scan.solve(2, &format!("{TV} --lambda 0.003 --partition row --checkpoint d --resume"), 0);
    scan.assert_tv_proved(fit, 1e-4);
}

#[test]
fn a_path_a_ridge_and_a_warm_start_pass_verify() {
    let scan = scan(&[], 1.0);
    let verify =
        |solution: &str| scan.folder.succeeds(&format!("verify {} {solution}", scan.flags));
    let path = format!("path {} --algorithm first-order --lambdas 4 --output path.h5", scan.flags);
    scan.folder.report(0, &format!("{path} --lambda-min-ratio 0.01 --folds 2"), 0);
    verify("--solution path.h5");
    scan.solve(0, "--algorithm first-order --lambda 0.01 --ridge 0.05 --output ridge.h5", 0);
    verify("--solution ridge.h5");
    scan.assert_proves(0, ("sigma", scan.noise), 1e-6, "--algorithm first-order --start ridge.h5");
}
