//! Translating vectors between the user's form and the embedding's.
//!
//! The user has one [`Numbers`] for each vector of a problem. To *pack* them is to make the single
//! real vector that the solvers see, and to *unpack* is the reverse. "Rows" are the entries of b or
//! y, and "columns" are those of x.

use std::ops::Range;

use super::Embedding;
use crate::error::{Error, Result, refuse};
use crate::linalg::Numbers;

/// A rank whose columns are scattered reads at least this many of the user's entries at a time.
const LEAST_READ: usize = 1 << 16;

impl Embedding {
    /// Counts the user's nonzeros in a part of the packed x, which starts at its real entry
    /// `first`. A complex number counts once, and an intercept does not count.
    pub fn nonzeros(&self, first: usize, x: &[f64]) -> usize {
        let before_constants = self.own_columns().end.saturating_sub(first);
        let x = &x[..before_constants.min(x.len())];
        if self.x_parts == 1 {
            return x.iter().filter(|value| **value != 0.0).count();
        }
        let nonzeros_in = |entry: &[f64]| {
            let (real, imaginary) = entry.split_at(self.vectors);
            real.iter().zip(imaginary).filter(|&(&re, &im)| re != 0.0 || im != 0.0).count()
        };
        x.chunks(self.width()).map(nonzeros_in).sum()
    }

    /// Packs some rows of b or y, given those rows of each of the user's vectors.
    pub fn pack_rows(&self, vectors: &[Numbers]) -> Vec<f64> {
        let rows = vectors[0][0].len();
        interleave(vectors, self.b_parts, 0..rows).collect()
    }

    /// The inverse of [`Embedding::pack_rows`].
    pub fn unpack_rows(&self, values: &[f64]) -> Vec<Numbers> {
        self.deinterleave(values, self.b_parts, |i| i)
    }

    /// Packs the whole of x. Each vector's intercept is given as a vector of one entry, and is 0 if
    /// none is given.
    pub fn pack_columns(
        &self,
        vectors: &[Numbers],
        intercepts: Option<&[Numbers]>,
    ) -> Result<Vec<f64>> {
        self.require_real(vectors)?;
        let columns = (0..self.n).map(|place| self.column_at(place));
        let mut x: Vec<_> = interleave(vectors, self.x_parts, columns).collect();
        x.extend(self.pack_constants(intercepts)?);
        Ok(x)
    }

    /// Packs only these real `columns` of x. `read` gives a range of the entries of the user's
    /// vectors, and is asked for a piece at a time, so that scattered columns take little memory.
    /// `locate` adds the source of the vectors to a message about them.
    pub fn pack_some_columns(
        &self,
        columns: Range<usize>,
        read: impl Fn(Range<usize>) -> Result<Vec<Numbers>>,
        intercepts: Option<&[Numbers]>,
        locate: impl Fn(Error) -> Error,
    ) -> Result<Vec<f64>> {
        let mut x = vec![0.0; columns.len()];
        let places = self.users_places(columns.clone());
        let wanted = places.clone().map(|place| self.column_at(place));
        let span = self.span_of(places.clone());
        let length = places.len().max(LEAST_READ);
        for first in span.clone().step_by(length) {
            let entries = first..span.end.min(first + length);
            let vectors = read(entries.clone())?;
            self.require_real(&vectors).map_err(&locate)?;
            for (run, column) in x.chunks_mut(self.width()).zip(wanted.clone()) {
                if entries.contains(&column) {
                    let values = interleave(&vectors, self.x_parts, [column - first].into_iter());
                    run.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
                }
            }
        }
        let constants = self.pack_constants(intercepts).map_err(locate)?;
        for (column, value) in (self.own_columns().end..).zip(constants) {
            if columns.contains(&column) {
                x[column - columns.start] = value;
            }
        }
        Ok(x)
    }

    /// Refuses complex numbers for an x that is real.
    fn require_real(&self, vectors: &[Numbers]) -> Result<()> {
        if self.x_parts == 1 && vectors.iter().any(has_imaginary_part) {
            refuse!(Value: "it is complex, but x is real in this problem");
        }
        Ok(())
    }

    /// The entries of x in the constant columns.
    fn pack_constants(&self, intercepts: Option<&[Numbers]>) -> Result<Vec<f64>> {
        let intercepts = intercepts.unwrap_or_default();
        self.require_real(intercepts)?;
        let mut intercept = Vec::new();
        if self.form.intercept {
            intercept.extend(interleave(intercepts, self.x_parts, 0..1));
            intercept.resize(self.width(), 0.0);
        }
        let mut constants = Vec::new();
        for sign in self.constant_columns() {
            for value in &intercept {
                // If x ≥ 0, only the constant column with the intercept's sign carries it.
                let coefficient = sign * value;
                let is_unused = self.form.nonnegative && coefficient <= 0.0;
                constants.push(if is_unused { 0.0 } else { coefficient });
            }
        }
        Ok(constants)
    }

    /// Unpacks the whole of x into the user's vectors and their intercepts. Each intercept is a
    /// vector of one entry, or of none if the problem has no intercept.
    pub fn unpack_columns(&self, x: &[f64]) -> (Vec<Numbers>, Vec<Numbers>) {
        let (own, constants) = x.split_at(self.own_columns().end);
        let mut intercept = vec![0.0; constants.len().min(self.width())];
        for (coefficients, sign) in constants.chunks(self.width()).zip(self.constant_columns()) {
            for (sum, coefficient) in intercept.iter_mut().zip(coefficients) {
                *sum += sign * coefficient;
            }
        }
        let vectors = self.deinterleave(own, self.x_parts, |place| self.column_at(place));
        let intercepts = self.deinterleave(&intercept, self.x_parts, |i| i);
        (vectors, intercepts)
    }

    /// The inverse of [`interleave`]. Run k of `values` becomes entry `index(k)` of the vectors.
    pub(super) fn deinterleave(
        &self,
        values: &[f64],
        parts: usize,
        index: impl Fn(usize) -> usize,
    ) -> Vec<Numbers> {
        let runs = values.chunks(self.vectors * parts);
        let mut vectors = vec![vec![vec![0.0; runs.len()]; parts]; self.vectors];
        for (k, run) in runs.enumerate() {
            for (part, values) in run.chunks(self.vectors).enumerate() {
                for (vector, &value) in vectors.iter_mut().zip(values) {
                    vector[part][index(k)] = value;
                }
            }
        }
        vectors
    }
}

/// True if some entry of the vector is not real.
fn has_imaginary_part(vector: &Numbers) -> bool {
    vector.get(1).is_some_and(|imaginary| imaginary.iter().any(|value| *value != 0.0))
}

/// The run of real numbers for each of these entries in turn. If `parts` is 2, a real vector is
/// given imaginary parts of zero.
fn interleave(
    vectors: &[Numbers],
    parts: usize,
    entries: impl Iterator<Item = usize>,
) -> impl Iterator<Item = f64> {
    let run = move |i| {
        (0..parts).flat_map(move |part| {
            vectors.iter().map(move |vector| vector.get(part).map_or(0.0, |values| values[i]))
        })
    };
    entries.flat_map(run)
}
