//! A complex matrix, or one that multiplies several vectors at once, as a real operator that stores
//! each number once.
//!
//! An entry of x or of b becomes a run of real numbers: one for each vector, and then as many again
//! for any imaginary parts. A complex matrix is stored with two real rows for each of its own.

use super::{Columns, Operator, OperatorError, Panel, Products, Sparse, one_at_a_time};
use crate::linalg::Scratch;

#[derive(Clone, Copy, PartialEq)]
pub struct Widening {
    /// The real numbers in an entry of x.
    pub width: usize,
    /// Whether the matrix and x are both complex.
    pub is_complex: bool,
}

struct Widened<'a> {
    base: Box<dyn Operator + 'a>,
    widening: Widening,
}

impl Widening {
    pub const NONE: Self = Self { width: 1, is_complex: false };

    pub fn of<'a>(self, base: Box<dyn Operator + 'a>) -> Box<dyn Operator + 'a> {
        if self == Self::NONE { base } else { Box::new(Widened { base, widening: self }) }
    }

    /// The real rows for each row of the stored matrix.
    pub fn height(self) -> usize {
        self.width / if self.is_complex { 2 } else { 1 }
    }

    /// The stored columns of a choice that is made of whole entries.
    pub fn stored_columns(self, chosen: &[usize]) -> Vec<usize> {
        chosen.iter().step_by(self.width).map(|j| j / self.width).collect()
    }

    /// [`Products::dots`], for a choice of the stored columns.
    pub fn dots(self, base: &dyn Products, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        if self == Self::NONE {
            return base.dots(chosen, y, out);
        } else if !self.is_complex {
            return base.dots_many(chosen, self.width, y, out);
        }
        // The conjugate of a, times y, is (Re a, Im a) times [Re y, Im y; Im y, −Re y].
        let (k, mut square) = (self.height(), Scratch::new(2 * y.len()));
        for (square, y) in square.chunks_mut(4 * k).zip(y.chunks(2 * k)) {
            for l in 0..k {
                [square[l], square[k + l], square[2 * k + l], square[3 * k + l]] =
                    [y[l], y[k + l], y[k + l], -y[l]];
            }
        }
        base.dots_many(chosen, self.width, &square, out);
    }

    /// [`Products::add`], likewise.
    pub fn add(
        self,
        base: &dyn Products,
        chosen: Option<&[usize]>,
        weights: &[f64],
        out: &mut [f64],
    ) {
        if self == Self::NONE {
            return base.add(chosen, weights, out);
        } else if !self.is_complex {
            return base.add_many(chosen, self.width, weights, out);
        }
        let (k, mut terms) = (self.height(), Scratch::zeros(2 * out.len()));
        base.add_many(chosen, self.width, weights, &mut terms);
        for (terms, out) in terms.chunks(4 * k).zip(out.chunks_mut(2 * k)) {
            for l in 0..k {
                out[l] += terms[l] - terms[3 * k + l];
                out[k + l] += terms[k + l] + terms[2 * k + l];
            }
        }
    }
}

impl Widened<'_> {
    fn stored_matrix(&self) -> &dyn Columns {
        self.base.columns().expect("it offers columns only if its base does")
    }

    /// The row and the sign with which a stored row appears in one of the columns of an entry.
    fn place(&self, stored_row: usize, column: usize) -> (usize, f64) {
        let k = self.widening.height();
        match (column % self.widening.width / k, stored_row % 2) {
            (0, _) => (stored_row * k + column % k, 1.0),
            (_, 0) => ((stored_row + 1) * k + column % k, 1.0),
            _ => ((stored_row - 1) * k + column % k, -1.0),
        }
    }

    /// The whole entries that hold these columns, and each column's place among them.
    fn enclosing(&self, chosen: &[usize]) -> (Vec<usize>, Vec<usize>) {
        let (width, mut stored) = (self.widening.width, Vec::new());
        let places = chosen.iter().map(|j| {
            if stored.last() != Some(&(j / width)) {
                stored.push(j / width);
            }
            (stored.len() - 1) * width + j % width
        });
        let places = places.collect();
        (stored, places)
    }
}

impl Operator for Widened<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.base.shape();
        (rows * self.widening.height(), columns * self.widening.width)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let mut result = Ok(());
        match self.columns() {
            Some(columns) => {
                out.fill(0.0);
                columns.add(None, x, out);
            }
            None => one_at_a_time(self.widening.width, x, out, |x, out| {
                result =
                    std::mem::replace(&mut result, Ok(())).and_then(|()| self.base.apply(x, out));
            }),
        }
        result
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let mut result = Ok(());
        match self.columns() {
            Some(columns) => columns.dots(None, y, out),
            None => one_at_a_time(self.widening.width, y, out, |y, out| {
                result =
                    std::mem::replace(&mut result, Ok(())).and_then(|()| self.base.adjoint(y, out));
            }),
        }
        result
    }

    fn columns(&self) -> Option<&dyn Columns> {
        self.base.columns().map(|_| self as _)
    }
}

impl Products for Widened<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let Some((stored, places)) = chosen.map(|chosen| self.enclosing(chosen)) else {
            return self.widening.dots(self.stored_matrix(), None, y, out);
        };
        let mut all = Scratch::new(stored.len() * self.widening.width);
        self.widening.dots(self.stored_matrix(), Some(&stored), y, &mut all);
        out.iter_mut().zip(places).for_each(|(out, place)| *out = all[place]);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let Some((stored, places)) = chosen.map(|chosen| self.enclosing(chosen)) else {
            return self.widening.add(self.stored_matrix(), None, weights, out);
        };
        let mut all = Scratch::zeros(stored.len() * self.widening.width);
        places.into_iter().zip(weights).for_each(|(place, weight)| all[place] += weight);
        self.widening.add(self.stored_matrix(), Some(&stored), &all, out);
    }
}

impl Columns for Widened<'_> {
    fn stored(&self) -> usize {
        self.stored_matrix().stored()
    }

    fn base(&self) -> Option<(&dyn Operator, Widening)> {
        Some((&*self.base, self.widening))
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let column = |&j: &usize| {
            let stored = self.stored_matrix().copy(&[j / self.widening.width]).column(0);
            let placed = stored.entries().map(|(i, a)| (self.place(i, j), a));
            let mut entries: Vec<_> = placed.map(|((i, sign), a)| (i, sign * a)).collect();
            entries.sort_by_key(|&(i, _)| i);
            entries.into_iter()
        };
        Panel::Sparse(Sparse::from_columns(self.shape().0, chosen.iter().map(column)))
    }

    /// Each entry counts with the factor of its first column.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let Widening { width, is_complex } = self.widening;
        let squares = self.stored_matrix().row_squares(stride, &|j| factor(j * width));
        let rows = squares.chunks(if is_complex { 2 } else { 1 });
        rows.flat_map(|row| std::iter::repeat_n(row.iter().sum(), width)).collect()
    }

    /// Each stored row counts with the factor of its first real row.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let factors = factors
            .map(|factors| Vec::from_iter(factors.iter().step_by(self.widening.height()).copied()));
        let squares = self.stored_matrix().column_squares(factors.as_deref());
        squares
            .into_iter()
            .flat_map(|square| std::iter::repeat_n(square, self.widening.width))
            .collect()
    }
}
