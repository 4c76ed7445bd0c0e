//! A block whose columns each have a combination of a few basis vectors subtracted: A − U·K.
//!
//! The block itself is neither copied nor changed. A product is normally that with A, corrected by
//! the thin product U·K. Where a column lies almost wholly in the span of U, that correction would
//! cancel most of the digits, so such a column is formed entry by entry whenever it is used.

use std::sync::Arc;

use faer::MatMut;

use super::{Columns, Operator, OperatorError, Panel, Products, Rows, Sparse, contiguous_columns};
use crate::linalg::Scratch;
use crate::linalg::vector::{add_squares, axpy, dot, scale, scaled_squared_norm, squared_norm};

/// Columns are formed this many at a time, which bounds the buffer.
const FORMED_AT_ONCE: usize = 32;

/// How a product treats one column.
#[derive(Clone, Copy, PartialEq)]
pub enum Subtraction {
    /// The product with the given column is corrected afterwards.
    AfterProduct,
    /// The shifted column is formed before it is multiplied. The block must offer its columns.
    BeforeProduct,
    /// Only rounding error would be left of the column, so it counts as exactly zero.
    LeavesNothing,
}

/// What is subtracted from the columns of one block.
pub struct Shift {
    /// U, with the rows of the block.
    pub basis: Sparse<'static>,
    /// K, with a row for each basis vector and the columns of the block.
    pub coefficients: Sparse<'static>,
    /// How a product treats each column.
    pub subtractions: Vec<Subtraction>,
}

pub struct Shifted<'a> {
    pub given: Arc<dyn Operator + 'a>,
    pub shift: Shift,
}

/// The column at this position of a choice, where `None` chooses every column.
fn column_at(chosen: Option<&[usize]>, position: usize) -> usize {
    chosen.map_or(position, |chosen| chosen[position])
}

impl Shift {
    /// Keeps the `values` of the chosen columns that are [`Subtraction::AfterProduct`], and sets
    /// the others to zero. Returns true if it kept any.
    fn keep_corrected(&self, chosen: Option<&[usize]>, values: &mut [f64]) -> bool {
        let mut has_any = false;
        for (position, value) in values.iter_mut().enumerate() {
            match self.subtractions[column_at(chosen, position)] {
                Subtraction::AfterProduct => has_any = true,
                _ => *value = 0.0,
            }
        }
        has_any
    }

    /// `out −= U·K[:, chosen]·weights`.
    fn correct_image(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let mut combination = Scratch::zeros(self.basis.shape().1);
        self.coefficients.add(chosen, weights, &mut combination);
        scale(-1.0, &mut combination);
        self.basis.add(None, &combination, out);
    }

    /// `out −= K[:, chosen]ᵀ·Uᵀ·y`.
    fn correct_correlations(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let mut basis_correlations = Scratch::new(self.basis.shape().1);
        self.basis.dots(None, y, &mut basis_correlations);
        for (position, out) in out.iter_mut().enumerate() {
            for (k, coefficient) in self.coefficients.column(column_at(chosen, position)) {
                *out -= coefficient * basis_correlations[k];
            }
        }
    }

    /// Shifts column j in place. `column` has all its entries, zeros included.
    fn subtract_from(&self, j: usize, column: &mut [f64]) {
        self.subtract_from_part(j, 0, column);
    }

    /// Shifts some entries of column j in place, which begin at the row `first`.
    fn subtract_from_part(&self, j: usize, first: usize, column: &mut [f64]) {
        if self.subtractions[j] == Subtraction::LeavesNothing {
            return column.fill(0.0);
        }
        for (k, coefficient) in self.coefficients.column(j) {
            for (i, entry) in self.basis.column_within(k, first..first + column.len()) {
                column[i] -= coefficient * entry;
            }
        }
    }

    /// True if something is subtracted from column j.
    fn changes(&self, j: usize) -> bool {
        self.coefficients.column(j).next().is_some()
    }
}

impl Shifted<'_> {
    fn given_columns(&self) -> &dyn Columns {
        self.given.columns().expect("it offers columns only if the given block does")
    }

    /// Forms each of these shifted columns, and calls `visit` with its position in the list and all
    /// its entries.
    fn form(&self, columns: &[usize], mut visit: impl FnMut(usize, &[f64])) {
        let given = self.given_columns();
        let rows = self.shape().0;
        let mut buffer = Vec::new();
        for (batch, columns) in columns.chunks(FORMED_AT_ONCE).enumerate() {
            match given.panel() {
                Some(panel) => panel.gather(columns, &mut buffer),
                None => given.copy(columns).gather(&Vec::from_iter(0..columns.len()), &mut buffer),
            };
            for (k, &j) in columns.iter().enumerate() {
                let column = &mut buffer[k * rows..][..rows];
                self.shift.subtract_from(j, column);
                visit(batch * FORMED_AT_ONCE + k, column);
            }
        }
    }

    /// Does what [`Shifted::form`] does, for those of the `count` chosen columns that pass
    /// `test(position, column)`. Both `test` and `visit` get the position within the whole choice.
    fn form_where(
        &self,
        chosen: Option<&[usize]>,
        count: usize,
        test: impl Fn(usize, usize) -> bool,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let positions = Vec::from_iter((0..count).filter(|&k| test(k, column_at(chosen, k))));
        let columns = Vec::from_iter(positions.iter().map(|&k| column_at(chosen, k)));
        self.form(&columns, |k, column| visit(positions[k], column));
    }

    /// True if column j is shifted entry by entry before it is multiplied.
    fn is_formed(&self, j: usize) -> bool {
        self.shift.subtractions[j] == Subtraction::BeforeProduct
    }
}

impl Operator for Shifted<'_> {
    fn shape(&self) -> (usize, usize) {
        self.given.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        if let Some(columns) = self.columns() {
            out.fill(0.0);
            columns.add(None, x, out);
            return Ok(());
        }
        let mut x = Scratch::copy_of(x);
        self.shift.keep_corrected(None, &mut x);
        self.given.apply(&x, out)?;
        self.shift.correct_image(None, &x, out);
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        if let Some(columns) = self.columns() {
            columns.dots(None, y, out);
            return Ok(());
        }
        self.given.adjoint(y, out)?;
        self.shift.correct_correlations(None, y, out);
        self.shift.keep_corrected(None, out);
        Ok(())
    }

    fn columns(&self) -> Option<&dyn Columns> {
        self.given.columns().map(|_| self as _)
    }
}

impl Products for Shifted<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        if self.shift.keep_corrected(chosen, out) {
            self.given_columns().dots(chosen, y, out);
            self.shift.correct_correlations(chosen, y, out);
            self.shift.keep_corrected(chosen, out);
        }
        self.form_where(
            chosen,
            out.len(),
            |_, j| self.is_formed(j),
            |position, column| out[position] = dot(column, y),
        );
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let mut corrected = Scratch::copy_of(weights);
        if self.shift.keep_corrected(chosen, &mut corrected) {
            self.given_columns().add(chosen, &corrected, out);
            self.shift.correct_image(chosen, &corrected, out);
        }
        self.form_where(
            chosen,
            weights.len(),
            |position, j| self.is_formed(j) && weights[position] != 0.0,
            |position, column| axpy(weights[position], column, out),
        );
    }
}

impl Columns for Shifted<'_> {
    fn stored(&self) -> usize {
        self.given_columns().stored()
    }

    fn is_sparse(&self) -> bool {
        self.given_columns().is_sparse()
    }

    fn is_dense(&self) -> bool {
        self.given_columns().is_dense()
    }

    fn has_contiguous_columns(&self) -> bool {
        self.given_columns().has_contiguous_columns()
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let rows = self.shape().0;
        let given = match self.given_columns().copy(chosen) {
            Panel::Sparse(sparse) => sparse,
            Panel::Dense(mut dense) => {
                for (k, &j) in chosen.iter().enumerate() {
                    self.shift.subtract_from(j, dense.column_mut(k));
                }
                return Panel::Dense(dense);
            }
        };
        let shifted = chosen.iter().enumerate().map(|(k, &j)| {
            if !self.shift.changes(j) {
                return Vec::from_iter(given.column(k)).into_iter();
            }
            let mut column = vec![0.0; rows];
            given.column(k).for_each(|(i, entry)| column[i] = entry);
            self.shift.subtract_from(j, &mut column);
            let nonzeros = column.into_iter().enumerate().filter(|(_, entry)| *entry != 0.0);
            Vec::from_iter(nonzeros).into_iter()
        });
        Panel::Sparse(Sparse::from_columns(rows, shifted))
    }

    fn rows(&self) -> Option<&dyn Rows> {
        self.given_columns().rows().map(|_| self as _)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let factor_if_unchanged = |j| if self.shift.changes(j) { 0.0 } else { factor(j) };
        let mut squares = self.given_columns().row_squares(stride, &factor_if_unchanged);
        self.form_where(
            None,
            self.shape().1,
            |_, j| j.is_multiple_of(stride) && self.shift.changes(j),
            |j, column| add_squares(factor(j), column, &mut squares),
        );
        squares
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let mut squares = self.given_columns().column_squares(factors);
        self.form_where(
            None,
            self.shape().1,
            |_, j| self.shift.changes(j),
            |j, column| {
                squares[j] = match factors {
                    Some(factors) => scaled_squared_norm(factors, column),
                    None => squared_norm(column),
                }
            },
        );
        squares
    }
}

impl Rows for Shifted<'_> {
    fn copy_rows(&self, first: usize, mut out: MatMut<f64>) {
        let given =
            self.given_columns().rows().expect("it offers rows only if the given block does");
        given.copy_rows(first, out.as_mut());
        for (j, column) in contiguous_columns(out).enumerate() {
            self.shift.subtract_from_part(j, first, column);
        }
    }
}
