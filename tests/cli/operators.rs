//! `--operator`: every form, method and command, checked against the explicit matrix.

use std::f64::consts::PI;

use hdf5::types::VarLenUnicode;
use num_complex::Complex64;

use crate::posed::*;
use crate::support::*;

/// Gives the problem in `p.h5` the expression `vstack(take(keep, n) @ T(n) @ diag(d0), … diag(d1))`,
/// with the FFT for T if it is complex and otherwise the DCT. Returns the flags that pose it.
fn pose(posed: &mut Posed, folder: &Folder) -> String {
    let (n, keep) = (posed.a.ncols(), [1, 2, 5, 9, 14, 20, 21, 33, 40]);
    let (factors, is_complex) = (posed.a.rows(0, 2).into_owned(), posed.has("complex"));
    let entry = |i: f64, j: f64| match is_complex {
        true => Complex64::from_polar(1.0, -2.0 * PI * i * j / n as f64),
        false => (2_f64.sqrt() * (PI * i * (j + 0.5) / n as f64).cos()).into(),
    };
    posed.a = Array::from_fn(18, n, |i, j| {
        4.0 * entry(keep[i % 9].into(), j as f64) * factors[(i / 9, j)] / (n as f64).sqrt()
    });
    posed.b = Array::from_fn(18, posed.b.ncols(), |i, l| {
        posed.a[(i, 3 + l)] + 2.0 * posed.a[(i, 8)] + 0.01 * (i as f64).sin()
    });
    let flags = posed.write(folder);
    let file = hdf5::File::with_options()
        .with_fapl(|access| access.file_locking(false))
        .open_rw(folder.path("p.h5"))
        .unwrap();
    file.unlink("A").unwrap();
    store(&file, "keep", &[9], &keep);
    for (name, row) in ["d0", "d1"].into_iter().zip(factors.row_iter()) {
        match is_complex {
            true => store(&file, name, &[1, n, 1], row.transpose().as_slice()),
            false => store(&file, name, &[n], row.transpose().map(|value| value.re).as_slice()),
        }
    }
    let member = |name| {
        format!("take(keep, {n}) @ {}({n}) @ diag({name})", if is_complex { "fft" } else { "dct" })
    };
    let text: VarLenUnicode =
        format!("4 * vstack({},\n {})", member("d0"), member("d1")).parse().unwrap();
    file.new_attr::<VarLenUnicode>().create("operator").unwrap().write_scalar(&text).unwrap();
    flags
}

#[test]
fn every_form_is_proved_on_an_operator_as_on_its_matrix() {
    let forms: [&[_]; 7] = [
        &[],
        &["complex"],
        &["complex", "real", "weights"],
        &["groups", "intercept"],
        &["complex", "joint", "groups"],
        &["nonnegative", "intercept"],
        &["joint", "intercept"],
    ];
    let methods = [
        (0, ""),
        (2, "--algorithm auto"),
        (3, "--algorithm first-order"),
        (2, "--graph ring:3"),
        (0, "--algorithm first-order --partition column"),
    ];
    for (seed, (traits, (ranks, method))) in
        forms.into_iter().flat_map(|form| methods.map(|method| (form, method))).enumerate()
    {
        let (folder, mut posed) = (Folder::new(), Posed::draw(seed as u64, traits));
        let fit = [("sigma", 0.05), ("lambda", 0.1), ("tau", 1.0)][seed % 3];
        let flags = pose(&mut posed, &folder);
        folder.report(ranks, &format!("{flags} --{} {} {method}", fit.0, fit.1), 0);
        posed.assert_proved(&posed.answer(&folder), fit, 1e-6);
        folder.report(ranks, "verify --input p.h5", 0);
    }
}

#[test]
fn d_admm_alone_a_path_a_checkpoint_convert_and_inspect_take_an_operator() {
    let (folder, mut posed) = (Folder::new(), Posed::draw(1, &["complex"]));
    let flags = pose(&mut posed, &folder);
    let alone = format!(
        "{flags} --graph lattice:2 --finish off --lambda 0.1 --tol 1e-4 --checkpoint c --resume"
    );
    folder.report(0, &format!("{alone} --max-steps 7"), 3);
    folder.report(2, &alone, 0);
    posed.assert_proved(&posed.answer(&folder), ("lambda", 0.1), 1e-4);
    let other = format!("take(keep,{0})@fft({0})@diag(d0)", posed.a.ncols());
    folder.refuses(2, &format!("{alone} --operator vstack({other},{other}) --json"), "other data");

    folder.succeeds("convert --input p.h5 --output q.h5");
    folder.report(2, "path --input q.h5 --lambdas 5 --folds 3 --standardize --output path.h5", 0);
    folder.report(0, "verify --input p.h5 --solution path.h5", 0);
    let shown = folder.run(0, "inspect --input q.h5 --ranks 2 --time").stdout;
    let lines = [
        "operator: 4 * vstack(",
        "by rows: blocks of up to 9×",
        "by columns: the operator cannot be split",
        "a product takes",
    ];
    assert!(lines.iter().all(|line| shown.contains(line)), "{shown}");
}

#[test]
fn a_union_of_dictionaries_by_columns_gives_the_stored_matrixs_answer() {
    let folder = Folder::new();
    folder.succeeds("generate --scenario 3 --output p.h5");
    let stored = folder.report(0, "--input p.h5 --output stored.h5", 0);
    let flags = "--input p.h5 --operator hstack(dct(1024).H,eye(1024))";
    let found = folder.report(2, &format!("{flags} --partition column"), 0);
    assert!(
        (number(&found, "objective") / number(&stored, "objective") - 1.0).abs() < 2e-6
            && number(&found, "error") < 1e-5
    );
    folder.report(0, "verify --input p.h5", 0);
    folder.report(2, &format!("verify {flags}"), 0);
    folder.refuses(2, &format!("{flags} --graph ring:2"), "pass --partition column");
}

#[test]
fn a_mistake_in_an_operator_or_in_one_ranks_arrays_gets_one_error() {
    let folder = Folder::new();
    let file = folder.create("p.h5");
    store(&file, "b", &[4, 4], &[1.0; 16]);
    store(&file, "good", &[8], &[1.0; 8]);
    store(&file, "bad", &[8], &[f64::NAN; 8]);
    store(&file, "far", &[16], &[16; 16]);
    store(&file, "mask", &[16], &[1; 16]);
    store(&file, "flags", &[16], &[true; 16]);
    drop(file);
    let cases = [
        ("vstack(diag(good),diag(bad))", "bad[0] is NaN"),
        ("take(far,16)", "far[0] is 16"),
        ("take(mask,16)", "looks like a mask"),
        ("take(flags,20)", "flags is a boolean mask"),
        ("dct(4,4) --graph ring:2", "--algorithm auto"),
        ("vstack(diag(good),diag(bad)) --algorithm auto", "bad[0] is NaN"),
        ("take(far,16) --algorithm auto", "far[0] is 16"),
        ("take(mask,16) --algorithm auto", "looks like a mask"),
        ("dct(16)@eye(8)", "at character 9: `dct(16)` is 16×16 and `eye(8)` is 8×8"),
        ("eye(9)", "the operator is 9×9 but /b is 4×4"),
    ];
    cases.into_iter().for_each(|(text, words)| {
        folder.refuses(2, &format!("--input p.h5 --operator {text}"), words)
    });
    // A picture stands for its entries.
    assert_eq!(
        folder.report(0, "--input p.h5 --operator dct(4,4).H --tol 1e-9", 0)["objective"]
            .as_f64()
            .map(f64::round),
        Some(4.0)
    );
}

/// Writes a 12×10×6 volume that is sampled after a transform, with a stored matrix in between.
fn write_volume(folder: &Folder) -> &'static str {
    let file = folder.create("p.h5");
    let wave =
        |count: usize, rate: f64| Vec::from_iter((0..count).map(|i| (rate * (i * i) as f64).sin()));
    store(&file, "signs", &[12, 10, 6], &wave(720, 0.7));
    store(&file, "kernel", &[3, 1, 2], &[1.0, 0.2, -0.3, 0.1, 0.0, 0.4]);
    store(&file, "keep", &[240], &Vec::from_iter((0..240).map(|i| i * 77 % 720)));
    store(&file, "mix", &[200, 240], &wave(200 * 240, 0.3));
    store(&file, "b", &[200], &wave(200, 1.1));
    "--input p.h5 --lambda 0.5 --operator mix@take(keep,720)@dct(12,10,6)@diag(signs)@convolve(kernel,12,10,6)@wavelet(db2,1,12,10,6).H"
}

#[test]
fn a_spread_expression_has_the_answer_of_one_rank_and_resumes_on_any_ranks() {
    let folder = Folder::new();
    let flags = write_volume(&folder);
    let alone = number(&folder.report(0, flags, 0), "objective");
    let assert_solves = |ranks: usize, more: &str| {
        let found = folder.report(ranks, &format!("{flags} {more}"), 0);
        assert!((number(&found, "objective") / alone - 1.0).abs() < 2e-6, "{more}");
        folder.report(0, &format!("verify {}", flags.replace("--lambda 0.5", "")), 0);
    };
    assert_solves(3, "--algorithm working-set");
    let saving = "--algorithm first-order --checkpoint c --resume";
    folder.report(3, &format!("{flags} {saving} --max-steps 20"), 3);
    folder.report(0, &format!("{flags} {saving} --max-steps 30"), 3);
    assert_solves(7, saving);

    let path = flags.replace("--lambda 0.5", "--lambdas 4 --folds 2 --output path.h5");
    folder.report(3, &format!("path {path} --algorithm auto"), 0);
    let operator = flags.replace("--lambda 0.5", "");
    folder.report(0, &format!("verify {operator} --solution path.h5"), 0);
}

#[test]
fn the_console_says_what_is_repeated_and_when_a_wavelet_is_not_orthogonal() {
    let folder = Folder::new();
    store(&folder.create("p.h5"), "b", &[17], &[1.0; 17]);
    let shown = |flags: &str| {
        let run = folder.run(2, &format!("--input p.h5 --sigma 0.1 --operator {flags}"));
        assert!(run.stdout.contains("optimal"), "{}{}", run.stdout, run.stderr);
        run.stdout + &run.stderr
    };
    assert!(
        shown("fft(17) --algorithm auto").contains("fft(17) cannot be split, so it is repeated")
    );
    assert!(shown("fft(17) --algorithm auto --intercept").contains("are repeated on every rank"));
    let wavelet = shown("wavelet(haar,1,17).H --algorithm auto");
    assert!(wavelet.contains("use the size 18") && !wavelet.contains("repeated"), "{wavelet}");
}

#[test]
fn stop_at_change_ends_early_with_exit_code_0_and_a_true_gap() {
    let folder = Folder::new();
    let flags = format!("{} --algorithm first-order", write_volume(&folder));
    let proved = folder.report(0, &flags, 0);
    let settled = folder.report(2, &format!("{flags} --stop-at-change 1e-3"), 0);
    assert_eq!(settled["status"], "settled");
    assert!(number(&settled, "steps") < number(&proved, "steps"));
    let optimum = number(&proved, "objective");
    assert!(number(&settled, "lower_bound") <= optimum && number(&settled, "gap") > 1e-6);
    assert!((optimum..1.02 * optimum).contains(&number(&settled, "objective")));
    folder.refuses(0, &format!("{flags} --stop-at-change 2"), "between 0 and 1");
}
