//! The forward differences of an array along each of its axes.

use super::{Direction, Map};
use crate::linalg::{threads, vectorised};

/// The output has one *plane* for each axis, as long as x. The plane's entry at the last index of its
/// axis is zero.
pub struct Gradient {
    axes: Vec<Axis>,
    /// The number of doubles in x.
    length: usize,
}

/// Along one axis, x consists of sections that are differenced apart. Both sizes count doubles.
#[derive(Clone, Copy)]
struct Axis {
    /// The distance from one index to the next.
    stride: usize,
    section: usize,
}

impl Gradient {
    pub fn new(dims: &[usize], parts: usize) -> Self {
        let size_from = |axis: usize| parts * dims[axis..].iter().product::<usize>();
        let axis = |axis: usize| Axis { stride: size_from(axis + 1), section: size_from(axis) };
        Self { axes: (0..dims.len()).map(axis).collect(), length: size_from(0) }
    }
}

impl Axis {
    #[inline(always)]
    fn difference(self, x: &[f64], plane: &mut [f64]) {
        for (x, out) in x.chunks(self.section).zip(plane.chunks_mut(self.section)) {
            let (out, last) = out.split_at_mut(self.section - self.stride);
            for ((out, here), next) in out.iter_mut().zip(x).zip(&x[self.stride..]) {
                *out = next - here;
            }
            last.fill(0.0);
        }
    }

    #[inline(always)]
    fn add_adjoint(self, plane: &[f64], x: &mut [f64]) {
        for (plane, x) in plane.chunks(self.section).zip(x.chunks_mut(self.section)) {
            let differences = &plane[..self.section - self.stride];
            for (here, difference) in x.iter_mut().zip(differences) {
                *here -= difference;
            }
            for (next, difference) in x[self.stride..].iter_mut().zip(differences) {
                *next += difference;
            }
        }
    }
}

impl Map for Gradient {
    fn shape(&self) -> (usize, usize) {
        (self.axes.len() * self.length, self.length)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match direction {
            Direction::Forward => {
                let work = out.len();
                let planes = self.axes.iter().zip(out.chunks_mut(self.length));
                threads::for_each(work, planes, |(axis, plane)| {
                    vectorised(
                        #[inline(always)]
                        || axis.difference(x, plane),
                    );
                });
            }
            Direction::Adjoint => {
                out.fill(0.0);
                for (axis, plane) in self.axes.iter().zip(x.chunks(self.length)) {
                    vectorised(
                        #[inline(always)]
                        || axis.add_adjoint(plane, out),
                    );
                }
            }
        }
    }
}
