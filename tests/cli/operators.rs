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
    folder.refuses(2, flags, "pass --partition column");
}

#[test]
fn a_mistake_in_an_operator_or_in_one_ranks_arrays_gets_one_error() {
    let folder = Folder::new();
    let file = folder.create("p.h5");
    store(&file, "b", &[4, 4], &[1.0; 16]);
    store(&file, "good", &[8], &[1.0; 8]);
    store(&file, "bad", &[8], &[f64::NAN; 8]);
    store(&file, "far", &[16], &[16; 16]);
    store(&file, "mask", &[16], &[true; 16]);
    drop(file);
    let cases = [
        ("vstack(diag(good),diag(bad))", "bad[0] is NaN"),
        ("take(far,16)", "far[0] is 16"),
        ("take(mask,16)", "looks like a mask"),
        ("dct(4,4)", "--threads"),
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
