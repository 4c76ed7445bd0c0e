//! The caller's operator as a block of the embedding, without a copy of its entries.
//!
//! The caller's operator is the *base*. [`Arranged`] wraps it, and makes up to three changes:
//!
//! - it puts the columns in order of group;
//! - it appends the constant columns;
//! - it adds imaginary parts of zero where the base is real and b is complex, or where the base is
//!   complex and x is real.

use std::borrow::Cow;
use std::ops::Range;

use faer::MatMut;

use super::Embedding;
use crate::linalg::Scratch;
use crate::linalg::vector::axpy;
use crate::operator::{
    Columns, Dense, Operator, OperatorError, Panel, Products, Rows, Widening, contiguous_columns,
};

/// How many real rows and real columns an operator has for each of the user's: 1 or 2.
#[derive(Clone, Copy, PartialEq)]
struct Parts {
    rows: usize,
    columns: usize,
}

struct Arranged<'a> {
    base: Box<dyn Operator + 'a>,
    base_parts: Parts,
    /// The parts of the arranged operator.
    parts: Parts,
    /// The base's column at each place. It is `None` if the places are all the base's columns in
    /// order.
    order: Option<Vec<usize>>,
    /// The value in each constant column. Its imaginary part is zero.
    constants: &'static [f64],
}

impl Embedding {
    /// The block that has these places, and acts on all the vectors of a problem.
    ///
    /// `base` has the columns that [`Embedding::columns_at`] gives for these places. It has
    /// `row_parts` real rows and `column_parts` real columns for each of the user's. If it is a
    /// stored matrix, then `row_parts` must be [`Embedding::a_parts`], and it must be dense unless
    /// it needs no change.
    pub fn arrange<'a>(
        &self,
        base: Box<dyn Operator + 'a>,
        [row_parts, column_parts]: [usize; 2],
        places: Range<usize>,
    ) -> Box<dyn Operator + 'a> {
        let base_parts = Parts { rows: row_parts, columns: column_parts };
        let parts =
            Parts { rows: self.a_parts.max(row_parts), columns: column_parts.min(self.x_parts) };
        let constants = self.constants_at(places.clone());
        let (base_columns, _) = self.columns_at(places.clone());
        let own_places = places.start..places.end.min(self.n);
        let order = self
            .order
            .as_ref()
            .map(|order| own_places.map(|place| order[place] - base_columns.start).collect());

        let needs_no_change = order.is_none() && constants.is_empty() && parts == base_parts;
        let arranged = if needs_no_change {
            base
        } else {
            Box::new(Arranged { base, base_parts, parts, order, constants })
        };
        // A base that takes complex vectors does the complex arithmetic itself.
        let widening = if parts.columns == 2 {
            Widening { width: self.vectors, is_complex: false }
        } else {
            self.widening()
        };
        widening.of(arranged)
    }
}

impl Arranged<'_> {
    /// The number of places that hold columns of the base. The constant columns follow them.
    fn base_places(&self) -> usize {
        let (_, base_columns) = self.base.shape();
        self.order.as_ref().map_or(base_columns / self.base_parts.columns, Vec::len)
    }

    /// The base's column at this place.
    fn column_at(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order[place])
    }

    fn stored_matrix(&self) -> &dyn Columns {
        self.base.columns().expect("it offers columns only if its base does")
    }

    /// Adds the product of a constant column of this `value` with `weights`.
    ///
    /// `out` has `stride` numbers for each of the user's rows. The first of them belong to
    /// `weights`, and any others are imaginary parts, to which a real column adds nothing.
    fn add_constant(value: f64, weights: &[f64], stride: usize, out: &mut [f64]) {
        for row in out.chunks_mut(stride) {
            axpy(value, weights, &mut row[..weights.len()]);
        }
    }

    /// The transpose of [`Arranged::add_constant`], except that it overwrites `out`.
    fn dot_constant(value: f64, y: &[f64], stride: usize, out: &mut [f64]) {
        for (k, out) in out.iter_mut().enumerate() {
            *out = value * y.iter().skip(k).step_by(stride).sum::<f64>();
        }
    }

    /// Cuts a choice of places into runs. `None` chooses every place.
    fn runs<'s>(&'s self, chosen: Option<&'s [usize]>) -> Vec<Run<'s>> {
        let base_places = self.base_places();
        let mut runs = Vec::new();
        let Some(chosen) = chosen else {
            let source = Source::Base(self.order.as_deref().map(Cow::from));
            runs.push(Run { positions: 0..base_places, source });
            for (place, &value) in (base_places..).zip(self.constants) {
                runs.push(Run { positions: place..place + 1, source: Source::Constant(value) });
            }
            return runs;
        };
        let mut start = 0;
        for places in chosen.chunk_by(|&a, &b| a < base_places && b < base_places) {
            let source = if places[0] < base_places {
                Source::Base(Some(places.iter().map(|&place| self.column_at(place)).collect()))
            } else {
                Source::Constant(self.constants[places[0] - base_places])
            };
            runs.push(Run { positions: start..start + places.len(), source });
            start += places.len();
        }
        runs
    }
}

/// Consecutive members of a choice of places, which one call can serve.
struct Run<'a> {
    /// Where the run lies within the choice.
    positions: Range<usize>,
    source: Source<'a>,
}

enum Source<'a> {
    /// These columns of the base. `None` is all of them, in order.
    Base(Option<Cow<'a, [usize]>>),
    /// One constant column, which has this value.
    Constant(f64),
}

/// Copies entry `source` of `from` to entry `target` of `to`, for each such pair in `entries`. If
/// the entries of one vector have more parts than those of the other, only the real parts are
/// copied.
fn copy_entries(
    from: &[f64],
    from_parts: usize,
    to: &mut [f64],
    to_parts: usize,
    entries: impl Iterator<Item = (usize, usize)>,
) {
    for (source, target) in entries {
        for part in 0..from_parts.min(to_parts) {
            to[target * to_parts + part] = from[source * from_parts + part];
        }
    }
}

impl Operator for Arranged<'_> {
    fn shape(&self) -> (usize, usize) {
        let (base_rows, _) = self.base.shape();
        let rows = base_rows / self.base_parts.rows;
        let places = self.base_places() + self.constants.len();
        (rows * self.parts.rows, places * self.parts.columns)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let Self { base_parts, parts, .. } = self;
        let (rows, columns) = self.base.shape();
        let mut input = Scratch::zeros(columns);
        let mut image = Scratch::new(rows);
        let places = (0..self.base_places()).map(|place| (place, self.column_at(place)));
        copy_entries(x, parts.columns, &mut input, base_parts.columns, places);
        self.base.apply(&input, &mut image)?;
        out.fill(0.0);
        let entries = (0..rows / base_parts.rows).map(|i| (i, i));
        copy_entries(&image, base_parts.rows, out, parts.rows, entries);
        for (weights, &value) in
            x.chunks(parts.columns).skip(self.base_places()).zip(self.constants)
        {
            Self::add_constant(value, weights, parts.rows, out);
        }
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        let Self { base_parts, parts, .. } = self;
        let (rows, columns) = self.base.shape();
        let mut input = Scratch::new(rows);
        let mut image = Scratch::new(columns);
        let entries = (0..rows / base_parts.rows).map(|i| (i, i));
        copy_entries(y, parts.rows, &mut input, base_parts.rows, entries);
        self.base.adjoint(&input, &mut image)?;
        let places = (0..self.base_places()).map(|place| (self.column_at(place), place));
        copy_entries(&image, base_parts.columns, out, parts.columns, places);
        for (out, &value) in
            out.chunks_mut(parts.columns).skip(self.base_places()).zip(self.constants)
        {
            Self::dot_constant(value, y, parts.rows, out);
        }
        Ok(())
    }

    fn columns(&self) -> Option<&dyn Columns> {
        if self.base.columns().is_some() { Some(self) } else { None }
    }
}

impl Products for Arranged<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        self.dots_many(chosen, 1, y, out);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        self.add_many(chosen, 1, weights, out);
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        for Run { positions, source } in self.runs(chosen) {
            let base = self.stored_matrix();
            let out = &mut out[positions.start * width..positions.end * width];
            match source {
                Source::Base(chosen) if width == 1 => base.dots(chosen.as_deref(), y, out),
                Source::Base(chosen) => base.dots_many(chosen.as_deref(), width, y, out),
                Source::Constant(value) => {
                    Self::dot_constant(value, y, self.parts.rows * width, out)
                }
            }
        }
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        for Run { positions, source } in self.runs(chosen) {
            let base = self.stored_matrix();
            let weights = &weights[positions.start * width..positions.end * width];
            match source {
                Source::Base(chosen) if width == 1 => base.add(chosen.as_deref(), weights, out),
                Source::Base(chosen) => base.add_many(chosen.as_deref(), width, weights, out),
                Source::Constant(value) => {
                    Self::add_constant(value, weights, self.parts.rows * width, out)
                }
            }
        }
    }
}

/// The base is dense whenever these are called, and has one real column for each of the user's.
impl Columns for Arranged<'_> {
    fn stored(&self) -> usize {
        let (rows, columns) = self.shape();
        rows * columns
    }

    fn has_contiguous_columns(&self) -> bool {
        self.stored_matrix().has_contiguous_columns()
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let (rows, _) = self.shape();
        let mut copy = Dense::zeros(rows, chosen.len());
        for Run { positions, source } in self.runs(Some(chosen)) {
            match source {
                Source::Base(columns) => {
                    let columns = self.stored_matrix().copy(&columns.expect("they are chosen"));
                    let Panel::Dense(dense) = &columns else { unreachable!("the base is dense") };
                    if positions.len() == chosen.len() {
                        return columns;
                    }
                    copy.view_mut()
                        .subcols_mut(positions.start, positions.len())
                        .copy_from(dense.view());
                }
                Source::Constant(value) => Self::add_constant(
                    value,
                    &[1.0],
                    self.parts.rows,
                    copy.column_mut(positions.start),
                ),
            }
        }
        Panel::Dense(copy)
    }

    fn rows(&self) -> Option<&dyn Rows> {
        self.stored_matrix().rows().map(|_| self as _)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let base_places = self.base_places();
        let (_, base_columns) = self.base.shape();
        // Reordering spreads the sampled places unevenly over the base's columns. In that case all
        // the columns are visited, and those outside the sample have the factor 0.
        let mut factors = vec![0.0; base_columns];
        for place in (0..base_places).step_by(stride) {
            factors[self.column_at(place)] = factor(place);
        }
        let base_stride = if self.order.is_some() { 1 } else { stride };
        let mut squares = self.stored_matrix().row_squares(base_stride, &|j| factors[j]);
        for (place, value) in (base_places..).zip(self.constants) {
            if place.is_multiple_of(stride) {
                let entry = factor(place) * value;
                Self::add_constant(entry, &[entry], self.parts.rows, &mut squares);
            }
        }
        squares
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let base_squares = self.stored_matrix().column_squares(factors);
        let (rows, _) = self.shape();
        let squared_factor = |i: usize| factors.map_or(1.0, |factors| factors[i].powi(2));
        let square_of_ones: f64 = (0..rows).step_by(self.parts.rows).map(squared_factor).sum();
        let of_base = (0..self.base_places()).map(|place| base_squares[self.column_at(place)]);
        let of_constants = self.constants.iter().map(|value| value * value * square_of_ones);
        of_base.chain(of_constants).collect()
    }
}

impl Rows for Arranged<'_> {
    fn copy_rows(&self, first: usize, out: MatMut<f64>) {
        let base = self.stored_matrix().rows().expect("it offers rows only if its base does");
        let rows = out.nrows();
        let (of_base, of_constants) = out.split_at_col_mut(self.base_places());
        if let Some(order) = &self.order {
            let (_, base_columns) = self.base.shape();
            let mut unordered = Scratch::new(rows * base_columns);
            let view = MatMut::from_column_major_slice_mut(&mut unordered, rows, base_columns);
            base.copy_rows(first, view);
            for (column, &j) in contiguous_columns(of_base).zip(order) {
                column.copy_from_slice(&unordered[j * rows..][..rows]);
            }
        } else {
            base.copy_rows(first, of_base);
        }
        // A constant column has zeros in the rows that hold imaginary parts.
        let first_real_part = first % self.parts.rows;
        for (column, &value) in contiguous_columns(of_constants).zip(self.constants) {
            column.fill(0.0);
            column[first_real_part..].iter_mut().step_by(self.parts.rows).for_each(|a| *a = value);
        }
    }
}
