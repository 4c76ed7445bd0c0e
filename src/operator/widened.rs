//! A complex matrix, or one that multiplies several vectors at once, as a real operator that stores
//! each number only once.
//!
//! The *base* is the real matrix that is stored. To *widen* it is to make it act on vectors in
//! which each entry is a run of real numbers. With k vectors, the run holds the entry's real part
//! in each vector, and then, if it is complex, its imaginary part in each.
//!
//! A real base A becomes the Kronecker product A ⊗ Iₖ. A complex matrix is stored with two real
//! rows for each of its own, first the real parts and then the imaginary parts, and each entry a of
//! it becomes
//!
//! ```text
//! [ Re a   −Im a ]
//! [ Im a    Re a ] ⊗ Iₖ
//! ```

use super::{Columns, Operator, OperatorError, Panel, Products, Sparse, one_at_a_time};
use crate::linalg::Scratch;

/// How a base is widened.
#[derive(Clone, Copy, PartialEq)]
pub struct Widening {
    /// The number of real numbers in an entry of x, and so of real columns for each stored column.
    pub width: usize,
    /// True if the matrix and x are both complex.
    pub is_complex: bool,
}

struct Widened<'a> {
    base: Box<dyn Operator + 'a>,
    widening: Widening,
}

/// A choice of real columns, extended so that it covers whole entries of x.
struct WholeEntries {
    /// The column of the base for each of those entries.
    stored_columns: Vec<usize>,
    /// The position of each chosen column among the real columns of those entries.
    positions: Vec<usize>,
}

impl Widening {
    /// The widening that leaves a base as it is.
    pub const NONE: Self = Self { width: 1, is_complex: false };

    /// The widened operator.
    pub fn of<'a>(self, base: Box<dyn Operator + 'a>) -> Box<dyn Operator + 'a> {
        if self == Self::NONE { base } else { Box::new(Widened { base, widening: self }) }
    }

    /// The number of rows of the base that belong to one entry of b.
    fn stored_rows_per_entry(self) -> usize {
        if self.is_complex { 2 } else { 1 }
    }

    /// The number of real rows for each row of the base, which is k above.
    pub fn height(self) -> usize {
        self.width / self.stored_rows_per_entry()
    }

    /// The columns of the base for a choice of real columns that consists of whole entries of x.
    pub fn stored_columns(self, chosen: &[usize]) -> Vec<usize> {
        chosen.iter().step_by(self.width).map(|j| j / self.width).collect()
    }

    /// [`Products::dots`] of the widened matrix. `chosen` counts the columns of the base.
    pub fn dots(self, base: &dyn Products, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        if self == Self::NONE {
            return base.dots(chosen, y, out);
        }
        if !self.is_complex {
            return base.dots_many(chosen, self.width, y, out);
        }
        // The two parts of ā·y are the stored pair (Re a, Im a) times the matrix
        // [Re y, Im y; Im y, −Re y]. So each entry of y is expanded into that matrix.
        let k = self.height();
        let mut expanded = Scratch::new(2 * y.len());
        for (matrix, entry) in expanded.chunks_mut(4 * k).zip(y.chunks(2 * k)) {
            for l in 0..k {
                let real = entry[l];
                let imaginary = entry[k + l];
                matrix[l] = real;
                matrix[k + l] = imaginary;
                matrix[2 * k + l] = imaginary;
                matrix[3 * k + l] = -real;
            }
        }
        base.dots_many(chosen, self.width, &expanded, out);
    }

    /// [`Products::combine`] of the widened matrix. `chosen` counts the columns of the base.
    pub fn combine(
        self,
        base: &dyn Products,
        chosen: Option<&[usize]>,
        weights: &[f64],
        out: &mut [f64],
    ) {
        if self == Self::NONE {
            return base.combine(chosen, weights, out);
        }
        out.fill(0.0);
        self.add(base, chosen, weights, out);
    }

    /// [`Products::add`] of the widened matrix. `chosen` counts the columns of the base.
    pub fn add(
        self,
        base: &dyn Products,
        chosen: Option<&[usize]>,
        weights: &[f64],
        out: &mut [f64],
    ) {
        if self == Self::NONE {
            return base.add(chosen, weights, out);
        }
        if !self.is_complex {
            return base.add_many(chosen, self.width, weights, out);
        }
        // The base gives the four real products of which a complex product is made.
        let k = self.height();
        let mut products = Scratch::zeros(2 * out.len());
        base.add_many(chosen, self.width, weights, &mut products);
        for (products, entry) in products.chunks(4 * k).zip(out.chunks_mut(2 * k)) {
            for l in 0..k {
                let real_by_real = products[l];
                let real_by_imaginary = products[k + l];
                let imaginary_by_real = products[2 * k + l];
                let imaginary_by_imaginary = products[3 * k + l];
                entry[l] += real_by_real - imaginary_by_imaginary;
                entry[k + l] += real_by_imaginary + imaginary_by_real;
            }
        }
    }
}

impl Widened<'_> {
    fn stored_matrix(&self) -> &dyn Columns {
        self.base.columns().expect("it offers columns only if its base does")
    }

    /// The entries of real column `j`, as pairs of a row and a value, by increasing row.
    fn real_column(&self, j: usize) -> Vec<(usize, f64)> {
        let width = self.widening.width;
        let k = self.widening.height();
        let vector = j % k;
        let multiplies_imaginary_part = j % width >= k;
        let stored = self.stored_matrix().copy(&[j / width]).column(0);
        let mut entries = Vec::new();
        for (i, value) in stored.entries() {
            // The column for an imaginary part has (−Im a, Re a) where the base has (Re a, Im a).
            let (row, sign) = if !multiplies_imaginary_part {
                (i, 1.0)
            } else if i.is_multiple_of(2) {
                (i + 1, 1.0)
            } else {
                (i - 1, -1.0)
            };
            entries.push((row * k + vector, sign * value));
        }
        entries.sort_by_key(|&(row, _)| row);
        entries
    }

    /// Extends a choice to whole entries of x. An entry is listed again if its chosen columns are
    /// not neighbours in the choice.
    fn whole_entries(&self, chosen: &[usize]) -> WholeEntries {
        let width = self.widening.width;
        let mut stored_columns = Vec::new();
        let mut positions = Vec::with_capacity(chosen.len());
        for j in chosen {
            if stored_columns.last() != Some(&(j / width)) {
                stored_columns.push(j / width);
            }
            positions.push((stored_columns.len() - 1) * width + j % width);
        }
        WholeEntries { stored_columns, positions }
    }

    /// Applies `product` of a base without columns to each vector in turn, until one fails.
    fn for_each_vector(
        &self,
        input: &[f64],
        out: &mut [f64],
        product: impl Fn(&[f64], &mut [f64]) -> Result<(), OperatorError>,
    ) -> Result<(), OperatorError> {
        let mut result = Ok(());
        one_at_a_time(self.widening.width, input, out, |input, out| {
            if result.is_ok() {
                result = product(input, out);
            }
        });
        result
    }
}

impl Operator for Widened<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.base.shape();
        (rows * self.widening.height(), columns * self.widening.width)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let Some(columns) = self.columns() else {
            return self.for_each_vector(x, out, |x, out| self.base.apply(x, out));
        };
        out.fill(0.0);
        columns.add(None, x, out);
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let Some(columns) = self.columns() else {
            return self.for_each_vector(y, out, |y, out| self.base.adjoint(y, out));
        };
        columns.dots(None, y, out);
        Ok(())
    }

    fn columns(&self) -> Option<&dyn Columns> {
        if self.base.columns().is_some() { Some(self) } else { None }
    }
}

impl Products for Widened<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let Some(chosen) = chosen else {
            return self.widening.dots(self.stored_matrix(), None, y, out);
        };
        let WholeEntries { stored_columns, positions } = self.whole_entries(chosen);
        let mut all_dots = Scratch::new(stored_columns.len() * self.widening.width);
        self.widening.dots(self.stored_matrix(), Some(&stored_columns), y, &mut all_dots);
        for (out, position) in out.iter_mut().zip(positions) {
            *out = all_dots[position];
        }
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let Some(chosen) = chosen else {
            return self.widening.add(self.stored_matrix(), None, weights, out);
        };
        let WholeEntries { stored_columns, positions } = self.whole_entries(chosen);
        let mut all_weights = Scratch::zeros(stored_columns.len() * self.widening.width);
        for (position, weight) in positions.into_iter().zip(weights) {
            all_weights[position] += weight;
        }
        self.widening.add(self.stored_matrix(), Some(&stored_columns), &all_weights, out);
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
        let (rows, _) = self.shape();
        let columns = chosen.iter().map(|&j| self.real_column(j).into_iter());
        Panel::Sparse(Sparse::from_columns(rows, columns))
    }

    /// All the real columns of an entry of x are taken to have the factor of the first. Then all
    /// the real rows of an entry of b have the same sum.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let width = self.widening.width;
        let squares = self.stored_matrix().row_squares(stride, &|j| factor(j * width));
        let entries = squares.chunks(self.widening.stored_rows_per_entry());
        entries.flat_map(|entry| std::iter::repeat_n(entry.iter().sum(), width)).collect()
    }

    /// All the real rows that come from one row of the base are taken to have the factor of the
    /// first.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let width = self.widening.width;
        let height = self.widening.height();
        let base_factors =
            factors.map(|factors| Vec::from_iter(factors.iter().step_by(height).copied()));
        let squares = self.stored_matrix().column_squares(base_factors.as_deref());
        squares.into_iter().flat_map(|square| std::iter::repeat_n(square, width)).collect()
    }
}
