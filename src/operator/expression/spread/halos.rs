//! Terms in which each output depends only on nearby entries: convolutions, gradients and wavelets.
//!
//! Each rank has a *slab*, which is a run of entries of the first axis, and calls those its *rows*. It
//! also fetches a *halo* of rows on both sides. It applies the ordinary map to that larger array, and
//! drops the outputs that the array's ends have spoilt.

use std::ops::Range;

use super::{Ends, Planner};
use crate::linalg::Numbers;
use crate::operator::spread::{Label, Run, Scheme, Step};
use crate::operator::transform::{Gradient, Map, Stationary, Wavelet, convolution};

/// One axis of a box that lies both in a rank's buffer and in a whole array.
#[derive(Clone, Copy)]
struct BoxAxis {
    length: usize,
    in_buffer: Extent,
    in_whole: Extent,
}

/// Where a box starts along an axis of an array, and how long that axis is.
#[derive(Clone, Copy)]
struct Extent {
    start: usize,
    size: usize,
}

/// Lists the entries of a box, in a whole array whose labels start at `first`.
fn append_box(axes: &[BoxAxis], first: Label, runs: &mut Vec<Run>) {
    // These are the flat indices, over the axes so far, of each line of the box in the two arrays.
    let mut lines = vec![(0, 0)];
    let (last, earlier) = axes.split_last().expect("an array has an axis");
    for &BoxAxis { length, in_buffer, in_whole } in earlier {
        let along = |(buffer, whole): (usize, usize)| {
            (0..length).map(move |i| (in_buffer.index(buffer, i), in_whole.index(whole, i)))
        };
        lines = lines.into_iter().flat_map(along).collect();
    }
    for (buffer, whole) in lines {
        let offset = last.in_buffer.index(buffer, 0);
        let label = first + last.in_whole.index(whole, 0);
        Run { offset, label, length: last.length }.append_to(runs);
    }
}

impl Extent {
    /// The flat index of the box's entry `i` on this axis, given the flat index over the earlier axes.
    fn index(self, earlier: usize, i: usize) -> usize {
        earlier * self.size + self.start + i
    }
}

/// One level of a wavelet transform.
struct Level<'a> {
    low_pass: &'a [f64],
    /// The lengths of the axes of its input.
    dims: &'a [usize],
    /// The number of levels after it.
    coarser_levels: usize,
    input: Label,
    /// Where its coarse part goes, unless it is the last level.
    coarse: Option<Label>,
    /// The output of the whole transform, and the lengths of its axes.
    output: Label,
    output_dims: &'a [usize],
}

impl Planner<'_> {
    pub(super) fn convolution(
        &mut self,
        kernel: &Numbers,
        shape: &[usize],
        dims: &[usize],
        ends: Ends,
    ) -> Scheme {
        let halo = shape[0] / 2;
        let width: usize = dims[1..].iter().product();
        let entries_of = |rows: &Range<usize>| rows.start * width..rows.end * width;
        let step = self.step_on_share(dims[0], |rows| {
            let with_halo = rows.start.saturating_sub(halo)..dims[0].min(rows.end + halo);
            let own_dims = [&[with_halo.len()], &dims[1..]].concat();
            let offset = (rows.start - with_halo.start) * width;
            Step {
                inputs: vec![Run::of(ends.input, &entries_of(&with_halo))],
                map: convolution(kernel, shape, &own_dims, self.parts),
                outputs: vec![Run { offset, ..Run::of(ends.output, &entries_of(&rows)) }],
            }
        });
        Scheme::new(vec![step])
    }

    pub(super) fn gradient(&mut self, dims: &[usize], ends: Ends) -> Scheme {
        let step = self.step_on_share(dims[0], |rows| {
            let height = dims[0].min(rows.end + 1) - rows.start;
            let map = Gradient::new(&[&[height], &dims[1..]].concat(), self.parts);
            step_with_halo_after(Box::new(map), dims, &rows, height, dims.len(), ends)
        });
        Scheme::new(vec![step])
    }

    pub(super) fn stationary(&mut self, levels: usize, dims: &[usize], ends: Ends) -> Scheme {
        let bands = Stationary::band_count(levels, dims.len());
        let step = self.step_on_share(dims[0], |rows| {
            // A buffer with all the rows wraps round just as the array does, wherever it starts.
            let height = dims[0].min(rows.len() + (1 << levels) - 1);
            let map = Stationary::new(levels, &[&[height], &dims[1..]].concat(), self.parts);
            step_with_halo_after(Box::new(map), dims, &rows, height, bands, ends)
        });
        Scheme::new(vec![step])
    }

    /// Each level is a step, since a halo for all levels together would be thicker than most slabs.
    pub(super) fn wavelet(
        &mut self,
        low_pass: &[f64],
        levels: usize,
        dims: &[usize],
        ends: Ends,
    ) -> Scheme {
        let output_dims =
            Vec::from_iter(dims.iter().map(|&length| Wavelet::transformed_length(length, levels)));
        let mut dims = dims.to_vec();
        let mut input = ends.input;
        let mut steps = Vec::new();
        for coarser_levels in (0..levels).rev() {
            let halves = Vec::from_iter(dims.iter().map(|length| length.div_ceil(2)));
            let coarse = (coarser_levels > 0).then(|| self.new_vector(halves.iter().product()));
            let level = Level {
                low_pass,
                dims: &dims,
                coarser_levels,
                input,
                coarse,
                output: ends.output,
                output_dims: &output_dims,
            };
            steps.push(self.step_on_share(halves[0], |pairs| level.step(&pairs, self.parts)));
            input = coarse.unwrap_or(input);
            dims = halves;
        }
        Scheme::new(steps)
    }
}

/// The step of a map that makes `count` arrays of the shape `dims` from one. The rank applies it to `height`
/// rows, which begin with its own and wrap round, and keeps its own rows of each result.
fn step_with_halo_after(
    map: Box<dyn Map>,
    dims: &[usize],
    rows: &Range<usize>,
    height: usize,
    count: usize,
    ends: Ends,
) -> Step {
    let width: usize = dims[1..].iter().product();
    let mut inputs = Vec::new();
    for i in 0..height {
        let label = ends.input + (rows.start + i) % dims[0] * width;
        Run { offset: i * width, label, length: width }.append_to(&mut inputs);
    }
    let own_rows = |array: usize| Run {
        offset: array * height * width,
        label: ends.output + (array * dims[0] + rows.start) * width,
        length: rows.len() * width,
    };
    Step { inputs, map, outputs: (0..count).map(own_rows).collect() }
}

impl Level<'_> {
    /// The number of pairs of rows that the filters reach on either side of a pair.
    fn halo(&self) -> usize {
        self.low_pass.len() / 4
    }

    /// The step of the rank that has these pairs of rows.
    fn step(&self, pairs: &Range<usize>, parts: usize) -> Step {
        let height = 2 * (pairs.len() + 2 * self.halo());
        let own_dims = [&[height], &self.dims[1..]].concat();
        let map = Wavelet::new(self.low_pass, 1, &own_dims, parts).without_margins(self.halo());
        let mut outputs = Vec::new();
        for band in 0..1 << self.dims.len() {
            self.append_band(band, pairs, &mut outputs);
        }
        Step { inputs: self.inputs(pairs, height), map: Box::new(map), outputs }
    }

    /// The rows wrap round, after an axis of odd length has had its last row repeated.
    fn inputs(&self, pairs: &Range<usize>, height: usize) -> Vec<Run> {
        let period = self.dims[0].next_multiple_of(2);
        let width: usize = self.dims[1..].iter().product();
        // Adding whole periods keeps the difference from being negative.
        let first_row = 2 * pairs.start + 2 * self.halo() * (period - 1);
        let mut runs = Vec::new();
        for i in 0..height {
            let row = ((first_row + i) % period).min(self.dims[0] - 1);
            Run { offset: i * width, label: self.input + row * width, length: width }
                .append_to(&mut runs);
        }
        runs
    }

    /// Lists the rank's outputs in one band. Bit k of `band` is set if it is high along axis k.
    fn append_band(&self, band: usize, pairs: &Range<usize>, runs: &mut Vec<Run>) {
        let coarse = self.coarse.filter(|_| band == 0);
        let box_axis = |(axis, length): (usize, &usize)| {
            let half = length.div_ceil(2);
            let (own, margin) = if axis == 0 { (pairs.clone(), self.halo()) } else { (0..half, 0) };
            let own_half = own.len() + 2 * margin;
            let is_high = band >> axis & 1;
            // A high band follows all that the coarser levels make of the low band.
            let high_start = Wavelet::transformed_length(half, self.coarser_levels);
            let size = if coarse.is_some() { half } else { self.output_dims[axis] };
            BoxAxis {
                length: own.len(),
                in_buffer: Extent { start: is_high * own_half + margin, size: 2 * own_half },
                in_whole: Extent { start: is_high * high_start + own.start, size },
            }
        };
        let axes = Vec::from_iter(self.dims.iter().enumerate().map(box_axis));
        append_box(&axes, coarse.unwrap_or(self.output), runs);
    }
}
