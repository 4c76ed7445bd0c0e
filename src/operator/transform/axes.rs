//! Applying a one-dimensional transform along some axes of an array.
//!
//! A *line* is the run of entries along one axis, and a *pass* transforms all the lines of one axis, a
//! [strip](super::strips) at a time. The first pass reads x and writes the output, and the others work in place.

use std::ops::Range;

use rustfft::FftPlanner;

use super::line_fft::{LineFft, SingleFft};
use super::strips::{Columns, Lines, Strip};
use super::{Direction, Map, entries_mut};
use crate::linalg::fft::{BATCH, BatchFft, Row};
use crate::linalg::{CACHE_LINE, Scratch, threads, vectorised};

/// A pass costs about as much as reading this many vectors.
pub const COST: usize = 4;
/// A batch pays once this many of its lines are in use.
const LEAST_LINES: usize = 3;
/// A batch of longer lines would not fit in the cache.
const LONGEST_BATCH: usize = 1 << 13;
/// The number of doubles across a panel of columns.
const PANEL_WIDTH: usize = 64;

/// An orthogonal transform of lines of one length, which is computed through their Fourier transform.
pub trait LineTransform: Send + Sync + 'static {
    fn new(length: usize) -> Self;

    /// Transforms a strip, with `rows` as its workspace. It must be marked `#[inline(always)]`.
    fn apply<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        strip: impl Strip<L>,
        rows: &mut [Row<L>],
    );
}

/// The map that applies `T` along some axes of an array.
pub struct AlongAxes<T> {
    /// The number of doubles in the array.
    size: usize,
    /// The passes, from the last axis to the first. An axis of length 1 has none.
    pub(super) passes: Vec<Pass<T>>,
}

pub(super) struct Pass<T> {
    /// The number of entries in a line.
    pub length: usize,
    /// The number of doubles from one entry of a line to the next.
    pub stride: usize,
    pub plan: Plan,
    transform: T,
}

pub(super) enum Plan {
    Batch(BatchFft),
    Single(SingleFft),
}

impl<T: LineTransform> AlongAxes<T> {
    pub fn new(dims: &[usize], parts: usize) -> Self {
        Self::along(dims, 0..dims.len(), parts)
    }

    /// The transform along only these axes.
    pub fn along(dims: &[usize], axes: Range<usize>, parts: usize) -> Self {
        let size = parts * dims.iter().product::<usize>();
        let mut planner = FftPlanner::new();
        let pass = |axis: usize| {
            let length = dims[axis];
            let stride = parts * dims[axis + 1..].iter().product::<usize>();
            let neighbouring_doubles = if stride <= 2 { size / length } else { stride };
            let suits_batch = neighbouring_doubles >= 2 * LEAST_LINES && length <= LONGEST_BATCH;
            let plan = match suits_batch.then(|| BatchFft::new(length)).flatten() {
                Some(batch) => Plan::Batch(batch),
                None => Plan::Single(planner.plan_fft_forward(length)),
            };
            Pass { length, stride, transform: T::new(length), plan }
        };
        Self { size, passes: axes.rev().filter(|&axis| dims[axis] > 1).map(pass).collect() }
    }
}

impl<T: LineTransform> Map for AlongAxes<T> {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        run_passes(&self.passes, direction, Some(x), out);
    }
}

/// Transforms `source` into `out` or, without a source, `out` in place.
pub(super) fn run_passes<T: LineTransform>(
    passes: &[Pass<T>],
    direction: Direction,
    mut source: Option<&[f64]>,
    out: &mut [f64],
) {
    for pass in passes {
        match &pass.plan {
            Plan::Batch(fft) => pass.run::<BATCH>(direction, fft, source.take(), out),
            Plan::Single(fft) => pass.run::<1>(direction, fft, source.take(), out),
        }
    }
    if let Some(source) = source {
        out.copy_from_slice(source);
    }
}

impl<T: LineTransform> Pass<T> {
    fn run<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        source: Option<&[f64]>,
        out: &mut [f64],
    ) {
        match self.stride {
            1 => self.on_lines::<L, 1>(direction, fft, source, out),
            2 => self.on_lines::<L, 2>(direction, fft, source, out),
            _ => self.on_columns(direction, fft, source, out),
        }
    }

    /// The number of doubles in a strip.
    pub fn strip_size(&self) -> usize {
        match self.plan {
            Plan::Batch(_) => 2 * BATCH * self.length,
            Plan::Single(_) => 2 * self.length,
        }
    }

    pub fn on_strip<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        strip: impl Strip<L>,
    ) {
        let mut workspace = Scratch::new(self.strip_size());
        let rows = entries_mut::<2, _>(entries_mut::<L, _>(&mut workspace));
        vectorised(
            #[inline(always)]
            || self.transform.apply(direction, fft, strip, rows),
        );
    }

    /// The pass for lines that lie one after another.
    fn on_lines<const L: usize, const P: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        source: Option<&[f64]>,
        out: &mut [f64],
    ) {
        let strip_size = self.strip_size();
        let work = COST * out.len();
        threads::for_each(work, out.chunks_mut(strip_size).enumerate(), |(index, target)| {
            let source = source.map(|source| &source[index * strip_size..][..target.len()]);
            self.on_strip(direction, fft, Lines::<P> { source, target });
        });
    }

    /// The pass for lines that are the columns of matrices, which lie one after another.
    ///
    /// A *panel* is a run of the columns of one matrix. It is copied out, transformed, and copied back. A
    /// single strip would use too little of each page, and its rows would compete for the same places in the cache.
    fn on_columns<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        source: Option<&[f64]>,
        out: &mut [f64],
    ) {
        let work = COST * out.len();
        let matrix_size = self.length * self.stride;
        let panels = out.chunks_mut(matrix_size).enumerate().flat_map(|(index, matrix)| {
            let corners = (index * matrix_size..).step_by(PANEL_WIDTH);
            corners.zip(cut_into_panels(matrix, self.stride, PANEL_WIDTH))
        });
        threads::for_each(work, panels, |(corner, panel)| {
            let width = panel[0].len();
            // A stride that is no power of two spreads the rows of the copy over the cache.
            let stride = if width == PANEL_WIDTH { width + CACHE_LINE } else { width };
            let mut copy = Scratch::new(self.length * stride);
            for (i, (copy, row)) in copy.chunks_mut(stride).zip(&panel).enumerate() {
                let row =
                    source.map_or(&**row, |source| &source[corner + i * self.stride..][..width]);
                copy[..width].copy_from_slice(row);
            }
            for start in (0..width).step_by(2 * L) {
                let columns = start..width.min(start + 2 * L);
                self.on_strip(direction, fft, Columns { matrix: &mut copy, stride, columns });
            }
            for (copy, row) in copy.chunks(stride).zip(panel) {
                row.copy_from_slice(&copy[..width]);
            }
        });
    }
}

/// Cuts a row-major matrix into panels of `width` columns, each of which is a list of its rows.
pub(super) fn cut_into_panels(
    matrix: &mut [f64],
    columns: usize,
    width: usize,
) -> impl Iterator<Item = Vec<&mut [f64]>> {
    let mut rows = Vec::from_iter(matrix.chunks_mut(columns).map(|row| row.chunks_mut(width)));
    std::iter::from_fn(move || rows.iter_mut().map(Iterator::next).collect())
}
