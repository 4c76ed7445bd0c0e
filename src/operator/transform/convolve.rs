//! Convolution in any number of dimensions, as `scipy.signal.convolve(x, kernel, "same")`.
//!
//! A short real kernel is applied directly, one axis at a time if it is an outer product. Any other
//! goes through Fourier transforms.

use super::{
    Chain, Direction, Fourier, Map, Pick, Turned, take_real_parts, with_zero_imaginary_parts,
};
use crate::linalg::vector::{largest_at, norm_max};
use crate::linalg::{Numbers, Scratch, combine, threads};

/// With more nonzero taps than this, Fourier transforms are quicker.
const MOST_TAPS: usize = 400;
/// An outer product that is this close to a kernel differs from it only by rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The numbers of a line that are summed together, which stay in the first cache.
const STRETCH: usize = 1024;

/// The kernel has as many dimensions as x.
pub fn convolution(
    kernel: &Numbers,
    shape: &[usize],
    dims: &[usize],
    parts: usize,
) -> Box<dyn Map> {
    let direct = |taps: &[f64], shape: &[usize]| {
        Box::new(Direct::new(taps, shape, dims, parts)) as Box<dyn Map>
    };
    let count = |taps: &[f64]| taps.iter().filter(|tap| **tap != 0.0).count();
    if let [real] = &kernel[..] {
        if let Some(lines) = factor(real, shape).filter(|lines| count(&lines.concat()) <= MOST_TAPS)
        {
            let along = |axis: usize| {
                Vec::from_iter(
                    (0..shape.len()).map(|other| if other == axis { shape[axis] } else { 1 }),
                )
            };
            return Box::new(Chain(
                lines.iter().enumerate().map(|(axis, line)| direct(line, &along(axis))).collect(),
            ));
        } else if count(real) <= MOST_TAPS {
            return direct(real, shape);
        }
    }
    let spectral = by_fourier(kernel, shape, dims);
    if parts == 2 { Box::new(spectral) } else { Box::new(RealPart(spectral)) }
}

/// The position on each axis of an entry of an array in C order.
fn position(index: usize, shape: &[usize]) -> impl Iterator<Item = usize> {
    (0..shape.len())
        .map(move |axis| index / shape[axis + 1..].iter().product::<usize>() % shape[axis])
}

/// The lines whose outer product the kernel is, if there are any.
fn factor(kernel: &[f64], shape: &[usize]) -> Option<Vec<Vec<f64>>> {
    let (peak, size) = (largest_at(kernel)?, norm_max(kernel));
    let line = |(axis, at): (usize, usize)| {
        let (stride, divisor) = (
            shape[axis + 1..].iter().product::<usize>(),
            if axis == 0 { 1.0 } else { kernel[peak] },
        );
        (0..shape[axis]).map(|i| kernel[peak + i * stride - at * stride] / divisor).collect()
    };
    let lines: Vec<Vec<f64>> = position(peak, shape).enumerate().map(line).collect();
    let product =
        |index: usize| position(index, shape).zip(&lines).map(|(i, line)| line[i]).product::<f64>();
    kernel
        .iter()
        .enumerate()
        .all(|(index, tap)| (tap - product(index)).abs() <= ROUNDING * size)
        .then_some(lines)
}

struct Direct {
    dims: Vec<usize>,
    parts: usize,
    /// Each tap's weight, and on each axis how far from an output its input lies.
    taps: Vec<(f64, Vec<isize>)>,
    /// The furthest on the last axis.
    margin: usize,
}

impl Direct {
    fn new(kernel: &[f64], shape: &[usize], dims: &[usize], parts: usize) -> Self {
        let shifts = |index: usize| {
            position(index, shape)
                .zip(shape)
                .map(|(i, size)| ((size - 1) / 2) as isize - i as isize)
                .collect()
        };
        let taps = kernel
            .iter()
            .enumerate()
            .filter(|(_, tap)| **tap != 0.0)
            .map(|(index, &tap)| (tap, shifts(index)));
        Self { dims: dims.into(), parts, taps: taps.collect(), margin: shape[shape.len() - 1] / 2 }
    }

    /// The line that lies at these shifts from another, if there is one.
    fn shifted(&self, line: usize, shifts: &[isize], sign: isize) -> Option<usize> {
        let (mut stride, mut found) = (1, line);
        for (&size, &shift) in self.dims.iter().zip(shifts).rev().skip(1) {
            if shift != 0 {
                (line / stride % size).checked_add_signed(sign * shift).filter(|&i| i < size)?;
                found = found.wrapping_add_signed(sign * shift * stride as isize);
            }
            stride *= size;
        }
        Some(found)
    }
}

impl Map for Direct {
    fn lengths(&self) -> (usize, usize) {
        [self.dims.iter().product::<usize>() * self.parts; 2].into()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let (last, sign) = (self.dims.len() - 1, direction.out_first(1, -1).0);
        let (length, margin) = (self.dims[last] * self.parts, self.margin * self.parts);
        let stride = length + 2 * margin;
        let padded = (margin > 0).then(|| {
            let mut padded = Scratch::zeros(x.len() / length * stride);
            padded
                .chunks_mut(stride)
                .zip(x.chunks(length))
                .for_each(|(to, line)| to[margin..][..length].copy_from_slice(line));
            padded
        });
        let (x, lines) = (padded.as_deref().unwrap_or(x), out.chunks_mut(length).enumerate());
        let stretches = lines.flat_map(|(line, out)| {
            out.chunks_mut(STRETCH).enumerate().map(move |(k, out)| (line, k * STRETCH, out))
        });
        threads::for_each(
            x.len() * self.taps.len() / threads::LINE,
            stretches,
            |(line, first, out)| {
                let count = out.len();
                let term = |(tap, shifts): &(f64, Vec<isize>)| {
                    let start = self.shifted(line, shifts, sign)? * stride + margin + first;
                    Some((
                        *tap,
                        &x[start.wrapping_add_signed(sign * shifts[last] * self.parts as isize)..]
                            [..count],
                    ))
                };
                out.fill(0.0);
                combine(self.taps.iter().filter_map(term), out);
            },
        );
    }
}

/// For complex vectors, on a grid so large that nothing wraps round.
fn by_fourier(kernel: &Numbers, shape: &[usize], dims: &[usize]) -> Chain {
    let is_smooth = |&n: &usize| {
        [2, 3, 5].iter().fold(n, |n, &prime| {
            (0..usize::BITS).fold(n, |n, _| if n % prime == 0 { n / prime } else { n })
        }) == 1
    };
    let grid: Vec<_> = dims
        .iter()
        .zip(shape)
        .map(|(n, size)| (n + size - 1..).find(is_smooth).expect("powers of two are"))
        .collect();
    let (size, transform) = (grid.iter().product::<usize>(), Fourier::new(&grid));
    // The entries of an array of this shape on the grid, at its corner or moved on by half the kernel.
    let window = |own: &[usize], is_centred: bool| {
        let place = |index: usize| {
            let axes = position(index, own).zip(&grid).zip(shape);
            axes.fold(0, |place, ((i, n), size)| {
                place * n + i + usize::from(is_centred) * (size - 1) / 2
            })
        };
        Pick::take((0..own.iter().product()).map(place), size, 2)
    };
    let taps: Vec<_> = (0..kernel[0].len())
        .flat_map(|i| [kernel[0][i], kernel.get(1).map_or(0.0, |values| values[i])])
        .collect();
    let (mut padded, mut spectrum) = (vec![0.0; 2 * size], vec![0.0; 2 * size]);
    window(shape, false).apply(Direction::Adjoint, &taps, &mut padded);
    transform.apply(Direction::Forward, &padded, &mut spectrum);
    let part = |part: usize| {
        spectrum.iter().skip(part).step_by(2).map(|value| value * (size as f64).sqrt()).collect()
    };
    Chain(vec![
        Box::new(window(dims, true)),
        Box::new(Turned(Box::new(Fourier::new(&grid)), Direction::Adjoint)),
        Box::new(Pick::diagonal(vec![part(0), part(1)], 2)),
        Box::new(transform),
        Box::new(Turned(Box::new(window(dims, false)), Direction::Adjoint)),
    ])
}

/// A square complex map that is real, on real vectors.
struct RealPart(Chain);

impl Map for RealPart {
    fn lengths(&self) -> (usize, usize) {
        [self.0.lengths().0 / 2; 2].into()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let mut complex = Scratch::new(2 * out.len());
        self.0.apply(direction, &with_zero_imaginary_parts(x), &mut complex);
        take_real_parts(&complex, out);
    }
}
