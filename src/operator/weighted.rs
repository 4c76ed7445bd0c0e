//! A block whose rows and columns are multiplied by factors: R·A·C, for diagonal R and C.
//!
//! The block itself is neither copied nor changed. The factors multiply the vectors of each product,
//! and any copy of the columns.

use std::sync::Arc;

use faer::MatMut;

use super::{
    Columns, Operator, OperatorError, Panel, Products, Rows, Sparse, Widening, contiguous_columns,
};
use crate::linalg::Scratch;
use crate::linalg::vector::{axpy, multiply, scale};

/// The diagonals of R and C. `None` stands for the identity. In a widened block, all the real rows or
/// columns that stand for one entry of b or x must have the same factor.
#[derive(Clone, Default)]
pub struct Factors {
    pub rows: Option<Vec<f64>>,
    pub columns: Option<Vec<f64>>,
}

struct Weighted<'a> {
    given: Arc<dyn Operator + 'a>,
    /// True if the factors multiply the base of `given`, and not `given` itself.
    is_of_base: bool,
    factors: Factors,
    /// If A is widened, this is its base with the factors, and the widening.
    base: Option<(Box<Weighted<'a>>, Widening)>,
}

impl Factors {
    /// The operator with these factors.
    pub fn of<'a>(self, operator: Box<dyn Operator + 'a>) -> Box<dyn Operator + 'a> {
        if self.rows.is_none() && self.columns.is_none() {
            return operator;
        }
        let given: Arc<dyn Operator + 'a> = operator.into();
        let base = given.columns().and_then(Columns::base).map(|(_, widening)| {
            let factors = self.of_base(widening);
            let base = Weighted { given: given.clone(), is_of_base: true, factors, base: None };
            (Box::new(base), widening)
        });
        Box::new(Weighted { given, is_of_base: false, factors: self, base })
    }

    /// The same factors, for the base of a widened block.
    fn of_base(&self, widening: Widening) -> Self {
        let thinned = |factors: &Option<Vec<f64>>, step: usize| {
            factors.as_ref().map(|factors| factors.iter().step_by(step).copied().collect())
        };
        Self {
            rows: thinned(&self.rows, widening.height()),
            columns: thinned(&self.columns, widening.width),
        }
    }

    /// The factor of column j.
    fn of_column(&self, j: usize) -> f64 {
        self.columns.as_ref().map_or(1.0, |factors| factors[j])
    }

    /// Multiplies `width` interleaved vectors by R.
    fn scale_rows(&self, width: usize, values: &mut [f64]) {
        let Some(factors) = &self.rows else { return };
        if width == 1 {
            return multiply(factors, values);
        }
        for (row, factor) in values.chunks_mut(width).zip(factors) {
            row.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Multiplies `width` interleaved vectors, which have an entry for each chosen column, by C.
    fn scale_columns(&self, chosen: Option<&[usize]>, width: usize, values: &mut [f64]) {
        let Some(factors) = &self.columns else { return };
        for (position, entry) in values.chunks_mut(width).enumerate() {
            let factor = factors[chosen.map_or(position, |chosen| chosen[position])];
            entry.iter_mut().for_each(|value| *value *= factor);
        }
    }
}

impl Weighted<'_> {
    /// The matrix that the factors multiply.
    fn matrix(&self) -> &dyn Operator {
        match self.given.columns().and_then(Columns::base) {
            Some((base, _)) if self.is_of_base => base,
            _ => &*self.given,
        }
    }

    fn given_columns(&self) -> &dyn Columns {
        self.matrix().columns().expect("it offers columns only if the given block does")
    }
}

impl Operator for Weighted<'_> {
    fn shape(&self) -> (usize, usize) {
        self.matrix().shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let mut x = Scratch::copy_of(x);
        self.factors.scale_columns(None, 1, &mut x);
        self.matrix().apply(&x, out)?;
        self.factors.scale_rows(1, out);
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let mut y = Scratch::copy_of(y);
        self.factors.scale_rows(1, &mut y);
        self.matrix().adjoint(&y, out)?;
        self.factors.scale_columns(None, 1, out);
        Ok(())
    }

    fn columns(&self) -> Option<&dyn Columns> {
        self.matrix().columns().map(|_| self as _)
    }
}

impl Products for Weighted<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        self.dots_many(chosen, 1, y, out);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        self.add_many(chosen, 1, weights, out);
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        let mut y = Scratch::copy_of(y);
        self.factors.scale_rows(width, &mut y);
        match width {
            1 => self.given_columns().dots(chosen, &y, out),
            _ => self.given_columns().dots_many(chosen, width, &y, out),
        }
        self.factors.scale_columns(chosen, width, out);
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        let mut weights = Scratch::copy_of(weights);
        self.factors.scale_columns(chosen, width, &mut weights);
        let mut image = Scratch::zeros(out.len());
        match width {
            1 => self.given_columns().add(chosen, &weights, &mut image),
            _ => self.given_columns().add_many(chosen, width, &weights, &mut image),
        }
        self.factors.scale_rows(width, &mut image);
        axpy(1.0, &image, out);
    }
}

impl Columns for Weighted<'_> {
    fn stored(&self) -> usize {
        self.given_columns().stored()
    }

    fn base(&self) -> Option<(&dyn Operator, Widening)> {
        self.base.as_ref().map(|(base, widening)| (&**base as _, *widening))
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
        let mut copy = self.given_columns().copy(chosen);
        if let Some(factors) = &self.factors.rows {
            copy.scale_rows(factors);
        }
        let Some(factors) = &self.factors.columns else { return copy };
        match &mut copy {
            Panel::Dense(dense) => {
                for (k, &j) in chosen.iter().enumerate() {
                    scale(factors[j], dense.column_mut(k));
                }
            }
            Panel::Sparse(sparse) => {
                let (rows, _) = sparse.shape();
                let columns = chosen
                    .iter()
                    .enumerate()
                    .map(|(k, &j)| sparse.column(k).map(move |(i, entry)| (i, factors[j] * entry)));
                *sparse = Sparse::from_columns(rows, columns);
            }
        }
        copy
    }

    fn rows(&self) -> Option<&dyn Rows> {
        self.given_columns().rows().map(|_| self as _)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let combined = |j: usize| factor(j) * self.factors.of_column(j);
        let mut squares = self.given_columns().row_squares(stride, &combined);
        // The norms are squared, so each row's factor is applied twice.
        self.factors.scale_rows(1, &mut squares);
        self.factors.scale_rows(1, &mut squares);
        squares
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let mut combined = factors.map(<[f64]>::to_vec);
        match &mut combined {
            Some(combined) => self.factors.scale_rows(1, combined),
            None => combined.clone_from(&self.factors.rows),
        }
        let mut squares = self.given_columns().column_squares(combined.as_deref());
        // The norms are squared, so each column's factor is applied twice.
        self.factors.scale_columns(None, 1, &mut squares);
        self.factors.scale_columns(None, 1, &mut squares);
        squares
    }
}

impl Rows for Weighted<'_> {
    fn copy_rows(&self, first: usize, mut out: MatMut<f64>) {
        let given =
            self.given_columns().rows().expect("it offers rows only if the given block does");
        given.copy_rows(first, out.as_mut());
        for (j, column) in contiguous_columns(out).enumerate() {
            if let Some(factors) = &self.factors.rows {
                multiply(&factors[first..][..column.len()], column);
            }
            if let Some(factors) = &self.factors.columns {
                scale(factors[j], column);
            }
        }
    }
}
