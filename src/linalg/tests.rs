use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::shrink::{Band, bend, excess_within, soft};
use super::tile::Transposer;
use super::vector::{norm_max, worst};
use super::{Cholesky, Split, list_nonzeros};
use crate::testing::{assert_close, gaussian, gaussian_vector, seeded};

#[test]
fn nan_shows_in_norms_wherever_it_stands() {
    for position in 0..19 {
        let mut x = [1.0; 19];
        x[position] = f64::NAN;
        assert!(norm_max(&x).is_nan());
    }
    assert!(worst(f64::NAN, 1.0).is_nan() && worst(1.0, f64::NAN).is_nan());
}

#[test]
fn every_instruction_set_of_the_cpu_transposes_a_tile() {
    let mut sets = vec![pulp::Arch::Scalar, pulp::Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(pulp::Arch::V3));
    let tile_of = |entry: fn(usize, usize) -> usize| {
        std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j) as f64))
    };
    let singles_of = |entry: fn(usize, usize) -> usize| {
        std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j) as f32))
    };
    for instructions in sets {
        let singles = Transposer { instructions }.transposed_singles(singles_of(|i, j| 20 * i + j));
        assert_eq!(singles, singles_of(|i, j| 20 * j + i));
        let transposed = Transposer { instructions }.transposed(tile_of(|i, j| 10 * i + j));
        assert_eq!(transposed, tile_of(|i, j| 10 * j + i));
    }
}

fn band(scale: f64) -> Band<'static> {
    Band { scale, weights: None, one_sided: false }
}

#[test]
fn thresholding_gives_positive_zeros_and_lists_the_rest() {
    let (u, mut x, mut list) = ([-3.0, -0.5, 0.0, 0.9, 1.5], [f64::NAN; 5], Vec::new());
    x.copy_from_slice(&u);
    assert_eq!(soft(band(1.0), 2.0, &mut x), 17.0);
    assert_eq!(x.map(f64::to_bits), [-4.0, 0.0, 0.0, 0.0, 1.0].map(f64::to_bits));
    list_nonzeros(&x, &mut list);
    assert_eq!(list, [0, 4]);
    excess_within(&u, &[0.0; 5], &[0.0, 1.0, 1.0, 0.0, 0.0], 0.75, band(1.0), &mut x);
    assert_eq!(x, [2.0, 0.25, 0.0, 0.0, 0.5]);
}

#[test]
fn bend_matches_its_definition() {
    let rng = &mut seeded(3);
    let (u, e) = (gaussian_vector(rng, 101), gaussian_vector(rng, 101));
    let shrunk = |t: f64| (&u + t * &e).map(|u| u.signum() * (u.abs() - 0.7).max(0.0));
    let (value, slope) = (|t| 0.5 * shrunk(t).norm_squared(), |t| shrunk(t).dot(&e));
    let found = bend(u.as_slice(), e.as_slice(), band(0.7), None, 0.4);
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
        let (again, _) = factor.retain_or_cut([f64::MAX, 1e4][round % 3 / 2], |j| !leaving[j]);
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

#[test]
fn parts_are_contiguous_with_the_longer_first() {
    let split = Split { size: 10, parts: 4 };
    assert_eq!([0, 1, 2, 3].map(|part| split.part(part)), [0..3, 3..6, 6..8, 8..10]);
    for (size, parts) in (0..20).flat_map(|size| (1..25).map(move |parts| (size, parts))) {
        let split = Split { size, parts };
        assert_eq!(split.union(0..parts), 0..size);
        assert!((0..size).all(|index| split.part(split.owner(index)).contains(&index)));
    }
}

#[test]
fn an_extended_dot_keeps_what_cancellation_would_lose() {
    let rng = &mut seeded(5);
    for length in 0..40 {
        let [x, y] = [(); 2]
            .map(|()| Vec::from_iter((0..length).map(|_| rng.random_range(-1_i64 << 45..1 << 45))));
        let exact: i128 = x.iter().zip(&y).map(|(&x, &y)| i128::from(x) * i128::from(y)).sum();
        let [x, y] = [x, y].map(|v| Vec::from_iter(v.into_iter().map(|value| value as f64)));
        let found = super::real::extended_dot(&x, &y);
        assert_eq!(found.0 as i128 + found.1 as i128, exact);
    }
}

#[test]
fn a_sweep_covers_its_range_once_with_the_same_bits_on_any_threads() {
    use super::sweep::{dot, sweep};
    let x = gaussian_vector(&mut seeded(6), 70_001);
    let run = |threads| {
        let mut out = vec![0.0; x.len()];
        let sums = super::threads::with(threads, || {
            sweep(3..69_999, [&mut out], |range, [out]| {
                out.iter_mut().zip(&x.as_slice()[range.clone()]).for_each(|(out, x)| *out += x);
                [dot(out, out), range.len() as f64]
            })
        });
        assert!(out[3..69_999] == x.as_slice()[3..69_999] && out[2] == 0.0 && out[69_999] == 0.0);
        sums
    };
    assert_eq!(run(1), run(3));
    assert_close(&run(1), &[x.rows(3, 69_996).norm_squared(), 69_996.0], 1e-14);
}

#[test]
fn a_saved_cholesky_factor_is_its_triangle() {
    let rng = &mut seeded(5);
    let (a, mut factor) = (gaussian(rng, 150, 130), Cholesky::default());
    let gram = a.tr_mul(&a);
    factor.extend_from(&Vec::from_iter(0..130), 0.0, |i, j| gram[(i, j)]);
    let bytes = postcard::to_stdvec(&factor).unwrap();
    assert!(bytes.len() < 8 * 130 * 131 / 2 + 500);
    let (restored, x): (Cholesky, _) =
        (postcard::from_bytes(&bytes).unwrap(), gaussian_vector(rng, 130));
    let mut b = &gram * &x;
    restored.solve(b.as_mut_slice());
    assert_close(b.as_slice(), x.as_slice(), 1e-10);
}
