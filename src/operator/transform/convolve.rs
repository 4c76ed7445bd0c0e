//! Convolution in any number of dimensions, as `scipy.signal.convolve(x, kernel, "same")`.
//!
//! A real kernel with few *taps*, which are its nonzero entries, is applied directly. If it is
//! *separable*, that is an outer product of one vector for each axis, it is applied one axis at a
//! time. Any other kernel is applied through Fourier transforms.
//!
//! In this file `shape` is the shape of the kernel, and `dims` is that of x. A *position* lists an
//! entry's index on each axis, and its *flat index* counts in C order.

use super::pick::complex_entry;
use super::{
    Chain, Direction, Fourier, Map, Pick, oriented, take_real_parts, with_zero_imaginary_parts,
};
use crate::linalg::filter::{Tap, filter};
use crate::linalg::vector::{largest_at, norm_max};
use crate::linalg::{Numbers, Scratch, threads};

/// With more taps than this, Fourier transforms are quicker.
const MOST_TAPS: usize = 400;
/// A kernel counts as an outer product if it differs from one by at most this share of its largest
/// entry, which is only rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The number of outputs that a thread takes at once.
const PIECE: usize = 1 << 13;

/// The map that convolves x with a kernel of as many dimensions.
pub fn convolution(
    kernel: &Numbers,
    shape: &[usize],
    dims: &[usize],
    parts: usize,
) -> Box<dyn Map> {
    if let [real] = &kernel[..] {
        if let Some(vectors) = separate(real, shape)
            && count_taps(&vectors.concat()) <= MOST_TAPS
        {
            return Box::new(axis_by_axis(&vectors, dims, parts));
        }
        if count_taps(real) <= MOST_TAPS {
            return Box::new(Direct::new(real, shape, dims, parts));
        }
    }
    let complex = by_fourier(kernel, shape, dims);
    if parts == 2 { Box::new(complex) } else { Box::new(OnRealVectors { complex }) }
}

fn count_taps(kernel: &[f64]) -> usize {
    kernel.iter().filter(|weight| **weight != 0.0).count()
}

/// The distance between neighbours along `axis`, in an array of this shape.
fn stride(shape: &[usize], axis: usize) -> usize {
    shape[axis + 1..].iter().product()
}

/// The position of the entry with this flat index.
fn position(index: usize, shape: &[usize]) -> impl Iterator<Item = usize> {
    (0..shape.len()).map(move |axis| index / stride(shape, axis) % shape[axis])
}

/// The flat index of the entry at this position.
fn flat_index(position: impl IntoIterator<Item = usize>, shape: &[usize]) -> usize {
    position.into_iter().zip(shape).fold(0, |index, (i, length)| index * length + i)
}

/// The index of the kernel's centre, along an axis on which it has this length.
fn centre(length: usize) -> usize {
    (length - 1) / 2
}

/// The vectors whose outer product is the kernel, if it is separable.
fn separate(kernel: &[f64], shape: &[usize]) -> Option<Vec<Vec<f64>>> {
    // The only candidates are the lines through the largest entry. All but the first are divided by
    // that entry, so that it appears once in their product.
    let peak = largest_at(kernel)?;
    let mut vectors: Vec<Vec<f64>> = Vec::new();
    for (axis, peak_index) in position(peak, shape).enumerate() {
        let stride = stride(shape, axis);
        let start = peak - peak_index * stride;
        let divisor = if axis == 0 { 1.0 } else { kernel[peak] };
        vectors.push((0..shape[axis]).map(|i| kernel[start + i * stride] / divisor).collect());
    }
    let outer_product = |index: usize| -> f64 {
        position(index, shape).zip(&vectors).map(|(i, vector)| vector[i]).product()
    };
    let tolerance = ROUNDING * norm_max(kernel);
    let is_separable =
        (0..kernel.len()).all(|index| (kernel[index] - outer_product(index)).abs() <= tolerance);
    is_separable.then_some(vectors)
}

/// Convolution with the outer product of `vectors`, as one direct convolution along each axis.
fn axis_by_axis(vectors: &[Vec<f64>], dims: &[usize], parts: usize) -> Chain {
    let mut factors: Vec<Box<dyn Map>> = Vec::new();
    for (axis, vector) in vectors.iter().enumerate() {
        let mut shape = vec![1; dims.len()];
        shape[axis] = vector.len();
        factors.push(Box::new(Direct::new(vector, &shape, dims, parts)));
    }
    Chain { factors }
}

/// Convolution as a sum over the taps.
///
/// It reads a *padded* copy of x, which has a margin of zeros at both ends of each axis. There the
/// entry that a tap reads is at the same distance from every output, so no edge needs a special
/// case. A *line* runs along the last axis. All lengths and offsets count doubles.
struct Direct {
    line_length: usize,
    /// The offset of each line in the padded copy, from `corner`.
    line_starts: Vec<usize>,
    /// The offset of the first entry of x in the padded copy.
    corner: usize,
    padded_length: usize,
    forward_taps: Vec<Tap<1>>,
    /// The same taps, reflected about the kernel's centre.
    adjoint_taps: Vec<Tap<1>>,
}

impl Direct {
    fn new(kernel: &[f64], shape: &[usize], dims: &[usize], parts: usize) -> Self {
        // A tap that reaches further than the length of x meets no entry of it.
        let margins: Vec<_> =
            shape.iter().zip(dims).map(|(length, n)| (length / 2).min(n - 1)).collect();
        let padded: Vec<_> = dims.iter().zip(&margins).map(|(n, margin)| n + 2 * margin).collect();
        let corner = parts * flat_index(margins.iter().copied(), &padded);

        let mut forward_taps = Vec::new();
        let mut adjoint_taps = Vec::new();
        for (index, &weight) in kernel.iter().enumerate() {
            if weight != 0.0
                && let Some(source) = first_source(index, shape, &margins)
            {
                let start = parts * flat_index(source, &padded);
                forward_taps.push(Tap { start, weights: [weight] });
                adjoint_taps.push(Tap { start: 2 * corner - start, weights: [weight] });
            }
        }

        let line_entries = dims[dims.len() - 1];
        let line_starts = (0..dims.iter().product())
            .step_by(line_entries)
            .map(|first| parts * flat_index(position(first, dims), &padded))
            .collect();
        Self {
            line_length: parts * line_entries,
            line_starts,
            corner,
            padded_length: parts * padded.iter().product::<usize>(),
            forward_taps,
            adjoint_taps,
        }
    }

    /// A copy of x with its margins of zeros.
    fn pad(&self, x: &[f64]) -> Scratch {
        let mut padded = Scratch::new(self.padded_length);
        let mut written = 0;
        for (line_start, line) in self.line_starts.iter().zip(x.chunks(self.line_length)) {
            let start = self.corner + line_start;
            padded[written..start].fill(0.0);
            written = start + self.line_length;
            padded[start..written].copy_from_slice(line);
        }
        padded[written..].fill(0.0);
        padded
    }
}

/// The position in the padded copy that the kernel's entry `index` reads for the first output. It
/// is `None` if that lies beyond the margins, where the tap would meet no entry of x for any
/// output.
fn first_source(index: usize, shape: &[usize], margins: &[usize]) -> Option<Vec<usize>> {
    let mut source = Vec::new();
    for (axis, i) in position(index, shape).enumerate() {
        let shift = (margins[axis] + centre(shape[axis])).checked_sub(i)?;
        if shift > 2 * margins[axis] {
            return None;
        }
        source.push(shift);
    }
    Some(source)
}

impl Map for Direct {
    fn shape(&self) -> (usize, usize) {
        let length = self.line_starts.len() * self.line_length;
        (length, length)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let padded = self.pad(x);
        let taps = match direction {
            Direction::Forward => &self.forward_taps,
            Direction::Adjoint => &self.adjoint_taps,
        };
        let work = x.len() * taps.len() / 2;
        threads::for_each(work, out.chunks_mut(PIECE).enumerate(), |(piece, mut rest)| {
            // A piece may start and end in the middle of a line.
            let mut line = piece * PIECE / self.line_length;
            let mut offset = piece * PIECE % self.line_length;
            while !rest.is_empty() {
                let length = rest.len().min(self.line_length - offset);
                let (out, later) = rest.split_at_mut(length);
                filter(taps, &padded[self.line_starts[line] + offset..], out);
                rest = later;
                line += 1;
                offset = 0;
            }
        });
    }
}

/// Convolution of complex vectors through Fourier transforms, on a grid so large that nothing wraps
/// round. The steps are to pad, transform, multiply by the kernel's spectrum, transform back and
/// crop.
fn by_fourier(kernel: &Numbers, shape: &[usize], dims: &[usize]) -> Chain {
    let grid: Vec<_> =
        dims.iter().zip(shape).map(|(n, length)| fast_fft_length(n + length - 1)).collect();
    let origin = vec![0; dims.len()];
    let centres: Vec<_> = shape.iter().copied().map(centre).collect();
    let pad = oriented(Box::new(window(&grid, &origin, dims)), Direction::Adjoint);
    let transform = Box::new(Fourier::new(&grid, 2));
    let multiply = Box::new(Pick::diagonal(spectrum(kernel, shape, &grid, &transform), 2));
    let transform_back = oriented(Box::new(Fourier::new(&grid, 2)), Direction::Adjoint);
    let crop = Box::new(window(&grid, &centres, dims));
    Chain { factors: vec![crop, transform_back, multiply, transform, pad] }
}

/// The first length from `least` on that has no prime factors but 2, 3 and 5.
fn fast_fft_length(least: usize) -> usize {
    let has_only_small_factors = |&length: &usize| {
        let mut rest = length;
        for prime in [2, 3, 5] {
            while rest.is_multiple_of(prime) {
                rest /= prime;
            }
        }
        rest == 1
    };
    (least..).find(has_only_small_factors).expect("a power of two will do")
}

/// The map that cuts out of a complex `grid` the box that starts at `corner` and has these
/// `lengths`.
fn window(grid: &[usize], corner: &[usize], lengths: &[usize]) -> Pick {
    let on_grid = |index: usize| {
        let shifted = position(index, lengths).zip(corner).map(|(i, start)| start + i);
        flat_index(shifted, grid)
    };
    let indices = (0..lengths.iter().product()).map(on_grid);
    Pick::take(indices, grid.iter().product(), 2)
}

/// The eigenvalues of circular convolution with the kernel on `grid`. `transform` is the unitary
/// Fourier transform of that grid.
fn spectrum(kernel: &Numbers, shape: &[usize], grid: &[usize], transform: &Fourier) -> Numbers {
    let size: usize = grid.iter().product();
    let origin = vec![0; grid.len()];
    let complex_kernel: Vec<_> =
        (0..kernel[0].len()).flat_map(|i| complex_entry(kernel, i)).collect();
    let mut padded = vec![0.0; 2 * size];
    window(grid, &origin, shape).apply(Direction::Adjoint, &complex_kernel, &mut padded);
    let mut transformed = vec![0.0; 2 * size];
    transform.apply(Direction::Forward, &padded, &mut transformed);
    // The convolution theorem holds for the transform without its unitary scale.
    let scale = (size as f64).sqrt();
    let part = |part| transformed.iter().skip(part).step_by(2).map(|value| value * scale).collect();
    vec![part(0), part(1)]
}

/// A square map that is built for complex vectors but has real entries, applied to real vectors.
struct OnRealVectors {
    complex: Chain,
}

impl Map for OnRealVectors {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.complex.shape();
        (rows / 2, columns / 2)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let mut complex_out = Scratch::new(2 * out.len());
        self.complex.apply(direction, &with_zero_imaginary_parts(x), &mut complex_out);
        take_real_parts(&complex_out, out);
    }
}
