//! Terms that act on one axis after another, and so need one transpose between the ranks.
//!
//! x is seen as a row-major matrix, whose rows are the entries of its first axis. Each rank transforms
//! a *slab*, which is a run of whole rows. The ranks then trade, so that each has a run of whole columns,
//! and transform those.

use std::f64::consts::TAU;
use std::ops::Range;

use super::{Ends, Planner};
use crate::error::Result;
use crate::operator::expression::term::{Term, long_axes};
use crate::operator::spread::{Label, Run, Scheme, Step};
use crate::operator::transform::{
    Chain, Cosine, Fourier, Hadamard, Map, Pick, on_columns, on_rows,
};

/// A map that acts along one side of the matrix.
struct Factor<F> {
    /// The numbers of entries in a line after it and before it.
    shape: (usize, usize),
    /// Builds the map for this many lines.
    for_lines: F,
}

/// The largest divisor of a number that is not above its square root.
pub fn nearest_factor(number: usize) -> usize {
    (1..=number.isqrt()).rfind(|&divisor| number.is_multiple_of(divisor)).unwrap_or(1)
}

/// A buffer that holds these columns of a row-major matrix of this shape, row by row.
fn columns_of(first: Label, (height, width): (usize, usize), columns: &Range<usize>) -> Vec<Run> {
    let run =
        |row: usize| Run { offset: row * columns.len(), ..Run::of(first + row * width, columns) };
    (0..height).map(run).collect()
}

impl Planner<'_> {
    pub(super) fn fourier(&mut self, dims: &[usize], ends: Ends) -> Scheme {
        match &long_axes(dims)[..] {
            &[length] => self.fourier_of_line(length, ends),
            dims => self
                .along_all_axes(dims, ends, |dims, axes| Box::new(Fourier::along(dims, axes, 2))),
        }
    }

    pub(super) fn cosine(&mut self, dims: &[usize], ends: Ends) -> Scheme {
        let parts = self.parts;
        self.along_all_axes(&long_axes(dims), ends, |dims, axes| {
            Box::new(Cosine::along(dims, axes, parts))
        })
    }

    /// A Hadamard matrix is the Kronecker product of two smaller ones.
    pub(super) fn hadamard(&mut self, size: usize, ends: Ends) -> Scheme {
        let parts = self.parts;
        let height = nearest_factor(size);
        let of_size = |size: usize| Box::new(Hadamard { size, parts });
        self.kronecker_of_maps(of_size(height), of_size(size / height), ends)
    }

    /// Every rank holds both factors, which are far smaller than their product.
    pub(super) fn kronecker(&mut self, left: &Term, right: &Term, ends: Ends) -> Result<Scheme> {
        let left = left.build(self.arrays, self.parts)?;
        let right = right.build(self.arrays, self.parts)?;
        Ok(self.kronecker_of_maps(left, right, ends))
    }

    fn kronecker_of_maps(&mut self, left: Box<dyn Map>, right: Box<dyn Map>, ends: Ends) -> Scheme {
        let parts = self.parts;
        let in_entries = |(rows, columns)| (rows / parts, columns / parts);
        let down = Factor {
            shape: in_entries(left.shape()),
            for_lines: |count| on_columns(left, count, parts),
        };
        let across =
            Factor { shape: in_entries(right.shape()), for_lines: |count| on_rows(right, count) };
        self.rows_then_columns(down, across, ends)
    }

    /// A transform of two axes or more. `along(dims, axes)` builds it for some axes of an array.
    fn along_all_axes(
        &mut self,
        dims: &[usize],
        ends: Ends,
        along: impl Fn(&[usize], Range<usize>) -> Box<dyn Map>,
    ) -> Scheme {
        let (&height, later) = dims.split_first().expect("there are two axes or more");
        let width = later.iter().product();
        let down =
            Factor { shape: (height, height), for_lines: |count| along(&[height, count], 0..1) };
        let across = Factor {
            shape: (width, width),
            for_lines: |count| along(&[&[count], later].concat(), 1..dims.len()),
        };
        self.rows_then_columns(down, across, ends)
    }

    /// Applies one map `across` each row, and then another `down` each column.
    fn rows_then_columns(
        &mut self,
        down: Factor<impl FnOnce(usize) -> Box<dyn Map>>,
        across: Factor<impl FnOnce(usize) -> Box<dyn Map>>,
        ends: Ends,
    ) -> Scheme {
        let (new_height, height) = down.shape;
        let (new_width, width) = across.shape;
        let between = self.new_vector(height * new_width);
        let on_slab = self.step_on_share(height, |rows| Step {
            inputs: vec![Run::of(ends.input, &(rows.start * width..rows.end * width))],
            map: (across.for_lines)(rows.len()),
            outputs: vec![Run::of(between, &(rows.start * new_width..rows.end * new_width))],
        });
        let on_columns = self.step_on_share(new_width, |columns| Step {
            inputs: columns_of(between, (height, new_width), &columns),
            map: (down.for_lines)(columns.len()),
            outputs: columns_of(ends.output, (new_height, new_width), &columns),
        });
        Scheme::new(vec![on_slab, on_columns])
    }

    /// The Fourier transform of one line, by Bailey's four steps. The line is seen as a matrix. Its
    /// columns are transformed, its entries are multiplied by *twiddle factors*, it is transposed, and
    /// its columns are transformed again.
    fn fourier_of_line(&mut self, length: usize, ends: Ends) -> Scheme {
        let height = nearest_factor(length);
        let width = length / height;
        let transposed = self.new_vector(length);
        let first = self.step_on_share(width, |columns| {
            let transform = Box::new(Fourier::along(&[height, columns.len()], 0..1, 2));
            let twiddle = Box::new(twiddle_and_transpose(height, &columns, length));
            Step {
                inputs: columns_of(ends.input, (height, width), &columns),
                map: Box::new(Chain { factors: vec![twiddle, transform] }),
                outputs: vec![Run::of(transposed, &(columns.start * height..columns.end * height))],
            }
        });
        let second = self.step_on_share(height, |columns| Step {
            inputs: columns_of(transposed, (width, height), &columns),
            map: Box::new(Fourier::along(&[width, columns.len()], 0..1, 2)),
            outputs: columns_of(ends.output, (width, height), &columns),
        });
        Scheme::new(vec![first, second])
    }

    /// The step that `step_on` makes for the rank's share of `0..length`, unless that share is empty.
    pub(super) fn step_on_share(
        &self,
        length: usize,
        step_on: impl FnOnce(Range<usize>) -> Step,
    ) -> Step {
        let share = self.share_of(length);
        if share.is_empty() { Step::idle() } else { step_on(share) }
    }
}

/// The map that transposes these columns of a matrix of this height, and multiplies the entry in row i
/// and column j by exp(−2πi·ij/length).
fn twiddle_and_transpose(height: usize, columns: &Range<usize>, length: usize) -> Pick {
    let entries = || columns.clone().flat_map(|j| (0..height).map(move |i| (i, j)));
    let sources = entries().map(|(i, j)| i * columns.len() + j - columns.start);
    let angles = || entries().map(|(i, j)| -TAU * (i * j) as f64 / length as f64);
    let factors = vec![angles().map(f64::cos).collect(), angles().map(f64::sin).collect()];
    Pick::diagonal(factors, 2).after(Pick::take(sources, height * columns.len(), 2))
}
