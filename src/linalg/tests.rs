use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::shrink::{Band, bend, overreach, soft};
use super::vector::{norm_max, worst};
use super::{Cholesky, list_nonzeros, matrix_in};
use crate::testing::{assert_close, block, gaussian, gaussian_vector, seeded, sparse_vector};

#[test]
fn products_match_nalgebra_at_every_height() {
    let rng = &mut seeded(1);
    for rows in (0..70).chain([257]) {
        let columns = rng.random_range(0..40);
        let a = gaussian(rng, rows, columns);
        let (x, y) = (sparse_vector(rng, columns, columns / 2 + 1), gaussian_vector(rng, rows));
        let (mut fit, mut correlations) = (vec![f64::NAN; rows], vec![f64::NAN; columns]);
        let block = block(&a, rows % 3 == 0);
        block.times(x.as_slice(), &mut fit);
        block.transposed_times(y.as_slice(), &mut correlations);
        assert_close(&fit, (&a * x).as_slice(), 1e-13);
        assert_close(&correlations, a.tr_mul(&y).as_slice(), 1e-13);
    }
}

#[test]
fn gram_blocks_match_nalgebra() {
    let left: Vec<_> = (0..300).rev().step_by(2).collect();
    let cases = [(vec![7], false), ((100..231).collect(), false), (vec![9, 2, 5], true)];
    for ((right, sparse), rows) in
        cases.iter().flat_map(|case| [45, 64, 1031].map(|rows| (case.clone(), rows)))
    {
        let a = gaussian(&mut seeded(2), rows, 300);
        let mut gram = Vec::new();
        let block = block(&a, sparse);
        block.add_products(&left, &block, &right, matrix_in(&mut gram, left.len(), right.len()));
        assert_close(
            &gram,
            a.select_columns(&left).tr_mul(&a.select_columns(&right)).as_slice(),
            1e-13,
        );
    }
}

#[test]
fn nan_shows_in_norms_wherever_it_stands() {
    for position in 0..19 {
        let mut x = [1.0; 19];
        x[position] = f64::NAN;
        assert!(norm_max(&x).is_nan());
    }
    assert!(worst(f64::NAN, 1.0).is_nan() && worst(1.0, f64::NAN).is_nan());
}

fn band(scale: f64) -> Band<'static> {
    Band { scale, weights: None, one_sided: false }
}

#[test]
fn thresholding_gives_positive_zeros_and_lists_the_rest() {
    let (u, mut x, mut list) = ([-3.0, -0.5, 0.0, 0.9, 1.5], [f64::NAN; 5], Vec::new());
    assert_eq!(soft(&u, band(1.0), 2.0, &mut x), 17.0);
    assert_eq!(x.map(f64::to_bits), [-4.0, 0.0, 0.0, 0.0, 1.0].map(f64::to_bits));
    list_nonzeros(&x, &mut list);
    assert_eq!(list, [0, 4]);
    overreach(&u, &[0.0; 5], &[0.0, 1.0, 1.0, 0.0, 0.0], 0.75, band(1.0), &mut x);
    assert_eq!(x, [2.0, 0.25, 0.0, 0.0, 0.5]);
}

#[test]
fn bend_matches_its_definition() {
    let rng = &mut seeded(3);
    let (u, e) = (gaussian_vector(rng, 101), gaussian_vector(rng, 101));
    let shrunk = |t: f64| (&u + t * &e).map(|u| u.signum() * (u.abs() - 0.7).max(0.0));
    let (value, slope) = (|t| 0.5 * shrunk(t).norm_squared(), |t| shrunk(t).dot(&e));
    let found = bend(u.as_slice(), e.as_slice(), band(0.7), 0.4);
    let expected = [
        value(0.4) - value(0.0) - 0.4 * slope(0.0),
        slope(0.4) - slope(0.0),
        (slope(0.4 + 1e-7) - slope(0.4)) / 1e-7,
    ];
    assert_close(&[found.rise, found.slope, found.curvature], &expected, 1e-7);
}

#[test]
fn cholesky_follows_any_sequence_of_changes() {
    let rng = &mut seeded(4);
    let a = gaussian(rng, 260, 200);
    let gram = a.tr_mul(&a);
    let mut factor = Cholesky::default();
    for round in 0..12 {
        let joining: Vec<_> =
            (0..200).filter(|j| !factor.members().contains(j) && rng.random_bool(0.7)).collect();
        factor.extend_from(&joining, 1e-12, |i, j| gram[(i, j)]);
        let leaving: Vec<_> = (0..200).map(|_| rng.random_bool([0.02, 0.4][round % 2])).collect();
        let expected = factor.members().iter().filter(|&&j| !leaving[j]).count();
        let again = factor.retain_or_cut(|j| !leaving[j]);
        factor.extend_from(&again, 1e-12, |i, j| gram[(i, j)]);
        assert_eq!(factor.len(), expected);

        let x = gaussian_vector(rng, factor.len());
        let mut solved: DVector<f64> =
            gram.select_rows(factor.members()).select_columns(factor.members()) * &x;
        factor.solve(solved.as_mut_slice());
        assert_close(solved.as_slice(), x.as_slice(), 1e-11);
    }
}

#[test]
fn cholesky_passes_over_dependent_and_zero_columns() {
    let a = DMatrix::from_column_slice(2, 5, &[1.0, 1.0, 0.0, 0.0, -2.0, -2.0, 1.0, 0.0, 3.0, 4.0]);
    let mut factor = Cholesky::default();
    factor.extend_from(&[0, 1, 2, 3, 4], 1e-12, |i, j| a.column(i).dot(&a.column(j)));
    assert_eq!(factor.members(), [0, 3]);
}
