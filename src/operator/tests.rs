//! Every kind of block against nalgebra.

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::{Block, Region};
use crate::linalg::matrix_in;
use crate::testing::{
    STORAGES, Storage, assert_close, gaussian, gaussian_vector, operator, seeded, sparse_vector,
};

#[test]
fn products_match_nalgebra_at_every_height() {
    let rng = &mut seeded(1);
    for (rows, storage) in (0..70).chain([257]).flat_map(|rows| STORAGES.map(|kind| (rows, kind))) {
        let columns = rng.random_range(0..40);
        let a = gaussian(rng, rows, columns);
        let nonzeros = rng.random_range(0..=columns);
        let (x, y) = (sparse_vector(rng, columns, nonzeros), gaussian_vector(rng, rows));
        let (mut fit, mut correlations) = (vec![f64::NAN; rows], vec![f64::NAN; columns]);
        let operator = operator(&a, storage);
        operator.apply(x.as_slice(), &mut fit).unwrap();
        operator.adjoint(y.as_slice(), &mut correlations).unwrap();
        assert_close(&fit, (&a * x).as_slice(), 1e-13);
        assert_close(&correlations, a.tr_mul(&y).as_slice(), 1e-13);
    }
}

#[test]
fn a_block_with_or_without_row_factors_is_its_explicit_matrix() {
    let left: Vec<_> = (0..300).rev().step_by(2).collect();
    let rights = [vec![7], (100..231).collect(), vec![9, 2, 5]];
    for (seed, storage) in (0..6).flat_map(|seed| STORAGES.map(|storage| (seed, storage))) {
        let (rng, rows) = (&mut seeded(seed as u64), [45, 64, 531][seed % 3]);
        let (mut a, right) = (gaussian(rng, rows, 300), &rights[seed / 2]);
        let operator = operator(&a, storage);
        let mut block = Block::new(&*operator);
        if seed % 2 == 1 {
            let factors = DVector::from_fn(rows, |_, _| 2_f64.powi(rng.random_range(-3..3)));
            block.set_row_factors(Some(factors.as_slice()));
            a = DMatrix::from_diagonal(&factors) * a;
        }
        let (chosen, y) = (a.select_columns(right), gaussian_vector(rng, rows));

        let mut found = Vec::new();
        block.add_products(&left, &block, right, matrix_in(&mut found, left.len(), right.len()));
        assert_close(&found, a.select_columns(&left).tr_mul(&chosen).as_slice(), 1e-13);
        block.gather(right, &mut found);
        assert_eq!(found, chosen.as_slice());
        assert_close(&block.row_gram(&|| false).unwrap(), (&a * a.transpose()).as_slice(), 1e-13);

        let (mut dots, mut sum) = (DVector::zeros(right.len()), y.clone());
        block.column_dots(Some(right), y.as_slice(), dots.as_mut_slice());
        assert_close(dots.as_slice(), chosen.tr_mul(&y).as_slice(), 1e-13);
        block.add_columns(Some(right), dots.as_slice(), sum.as_mut_slice());
        assert_close(sum.as_slice(), (&y + chosen * dots).as_slice(), 1e-13);
        let both = block.transposed_times_each([y.as_slice(), sum.as_slice()].into_iter());
        assert_close(both.column(1), a.tr_mul(&sum).as_slice(), 1e-13);

        // From products alone, the norms are only estimates.
        let factor = if storage == Storage::Products { 16.0 } else { 1.0 + 1e-13 };
        let found =
            [block.squared_row_norms(1, |_| 1.0), block.squared_column_norms(None)].concat();
        let squares = a.map(|a| a * a);
        let expected = [squares.column_sum().as_slice(), squares.row_sum().as_slice()].concat();
        assert!(found.iter().zip(expected).all(|(a, b)| a / b <= factor && b / a <= factor));
    }
}

#[test]
fn several_vectors_meet_all_columns_or_few_or_many() {
    let rng = &mut seeded(2);
    let (a, all) = (gaussian(rng, 21, 50), Vec::from_iter(0..50));
    let choices = [None, Some(&[31, 4][..]), Some(&all[9..])];
    for (storage, width) in STORAGES.into_iter().flat_map(|kind| [1, 2, 5].map(|k| (kind, k))) {
        let operator = operator(&a, storage);
        let Some(stored) = operator.columns() else { continue };
        for chosen in choices {
            let (part, y) = (a.select_columns(chosen.unwrap_or(&all)), gaussian(rng, width, 21));
            let (mut dots, mut sum) = (DMatrix::repeat(width, part.ncols(), f64::NAN), y.clone());
            stored.dots_many(chosen, width, y.as_slice(), dots.as_mut_slice());
            assert_close(dots.as_slice(), (&y * &part).as_slice(), 1e-13);
            stored.add_many(chosen, width, dots.as_slice(), sum.as_mut_slice());
            assert_close(sum.as_slice(), (&y + dots * part.transpose()).as_slice(), 1e-13);
        }
    }
}

#[test]
fn a_stored_matrix_gives_its_parts_and_its_worst_entry() {
    let mut a = gaussian(&mut seeded(3), 9, 14);
    a[(4, 11)] = -50.0;
    for storage in STORAGES.into_iter().filter(|&storage| storage != Storage::Products) {
        let whole = operator(&a, storage);
        assert_eq!(whole.columns().unwrap().extreme(), Some((4, 11, -50.0)));
        for (rows, columns) in [(2..7, 0..14), (0..9, 5..14), (9..9, 0..14), (0..9, 14..14)] {
            let expected = a.view_range(rows.clone(), columns.clone());
            let part = whole.columns().unwrap().part(&Region { rows, columns }).unwrap();
            let (x, mut fit) =
                (DVector::repeat(expected.ncols(), 1.0), vec![1.0; expected.nrows()]);
            part.apply(x.as_slice(), &mut fit).unwrap();
            assert_close(&fit, (expected * x).as_slice(), 1e-13);
        }
    }
}

#[test]
fn a_restriction_is_its_explicit_matrix_in_every_form() {
    use super::Restriction;
    let rng = &mut seeded(4);
    let full = gaussian(rng, 701, 1501);
    let thin = full.map(|a| if a > 1.5 { a } else { 0.0 });
    // The columns of this matrix are so short that it is multiplied as a list of entries.
    let thinnest = full.map(|a| if a > 2.8 { a } else { 0.0 });
    let factors = DVector::from_fn(701, |_, _| rng.random_range(0.5..2.0));
    for (a, storage) in
        [&full, &thin, &thinnest].into_iter().flat_map(|a| STORAGES.map(|storage| (a, storage)))
    {
        let operator = operator(a, storage);
        let block = Block::new(&*operator);
        let mut restriction = Restriction::new(&block, false);
        for (step, may_round) in [(1, true), (3, true), (3, false)] {
            let chosen = Vec::from_iter((0..1501).step_by(step));
            let expected = DMatrix::from_fn(701, chosen.len(), |i, k| a[(i, chosen[k])]);
            let (x, y) = (sparse_vector(rng, chosen.len(), 300), gaussian_vector(rng, 701));
            let (mut image, mut correlations) = (vec![f64::NAN; 701], vec![f64::NAN; chosen.len()]);
            restriction
                .choose((step > 1).then_some(&chosen), may_round.then_some(factors.as_slice()));
            restriction.apply(x.as_slice(), &mut image);
            restriction.adjoint(y.as_slice(), &mut correlations);
            let is_rounded = may_round && block.is_dense() && std::ptr::eq(a, &full);
            assert_eq!(restriction.is_rounded(), is_rounded);
            let tol = if is_rounded { 1e-4 } else { 1e-13 };
            assert_close(&image, (&expected * x).as_slice(), tol);
            assert_close(&correlations, expected.tr_mul(&y).as_slice(), tol);
        }
    }
}

#[test]
fn a_widened_matrix_is_its_explicit_one() {
    use super::{Restriction, Widening};
    let rng = &mut seeded(5);
    let widenings = [(2, false), (3, false), (2, true), (6, true)];
    for ((width, is_complex), storage) in
        widenings.into_iter().flat_map(|w| STORAGES.map(|s| (w, s)))
    {
        if is_complex && storage == Storage::Products {
            continue;
        }
        let (widening, a) = (Widening { width, is_complex }, gaussian(rng, 26, 75));
        let explicit = match is_complex {
            false => a.clone(),
            true => DMatrix::from_fn(26, 150, |i, j| match (i % 2, j % 2) {
                (_, 0) => a[(i, j / 2)],
                (0, _) => -a[(i + 1, j / 2)],
                _ => a[(i - 1, j / 2)],
            }),
        };
        let explicit = explicit.kronecker(&DMatrix::identity(widening.height(), widening.height()));
        let ((rows, columns), widened) = (explicit.shape(), widening.of(operator(&a, storage)));
        let (block, all) = (Block::new(&*widened), Vec::from_iter(0..columns));
        let mut found = Vec::new();
        block.gather(&all, &mut found);
        assert_eq!(found, explicit.as_slice());
        if storage != Storage::Products {
            let squares = explicit.map(|a| a * a);
            assert_close(
                &block.squared_row_norms(1, |_| 1.0),
                squares.column_sum().as_slice(),
                1e-13,
            );
            assert_close(&block.squared_column_norms(None), squares.row_sum().as_slice(), 1e-13);
        }

        let (y, ones) = (gaussian_vector(rng, rows), vec![1.0; columns]);
        let whole_entries = Vec::from_iter(all.iter().copied().filter(|j| j / width % 3 == 0));
        for chosen in [&all, &whole_entries, &vec![7, 0, 1, 100]] {
            let (x, expected) =
                (sparse_vector(rng, chosen.len(), 40), explicit.select_columns(chosen));
            let (mut image, mut correlations) = (vec![0.0; rows], vec![0.0; chosen.len()]);
            block.add_columns(Some(chosen), x.as_slice(), &mut image);
            block.column_dots(Some(chosen), y.as_slice(), &mut correlations);
            if chosen == &whole_entries {
                let mut restriction = Restriction::new(&block, false);
                restriction.choose(Some(chosen), Some(&ones[..rows]));
                restriction.apply(x.as_slice(), &mut image);
                restriction.adjoint(y.as_slice(), &mut correlations);
            }
            assert_close(&image, (&expected * x).as_slice(), 1e-13);
            assert_close(&correlations, expected.tr_mul(&y).as_slice(), 1e-13);
        }
    }
}
