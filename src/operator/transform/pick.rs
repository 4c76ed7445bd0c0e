//! Some entries of a vector, each times a factor: a multiple, a diagonal, a `take`, or any run of
//! those fused into one pass.

use super::{Direction, Map};
use crate::linalg::Numbers;
use crate::linalg::sweep::sweep;
use crate::linalg::vector::scale;

/// Entry i of the output is `multiple · factors[i] · x[indices[i]]`.
pub struct Pick {
    inputs: usize,
    /// `None` is all, in order.
    indices: Option<Vec<u32>>,
    /// `None` is all ones.
    factors: Option<Numbers>,
    multiple: f64,
    parts: usize,
}

impl Pick {
    pub fn multiple(multiple: f64, size: usize, parts: usize) -> Self {
        Self { inputs: size, indices: None, factors: None, multiple, parts }
    }

    pub fn diagonal(factors: Numbers, parts: usize) -> Self {
        let size = factors[0].len();
        Self { factors: Some(factors), ..Self::multiple(1.0, size, parts) }
    }

    pub fn take(indices: impl Iterator<Item = usize>, inputs: usize, parts: usize) -> Self {
        Self {
            indices: Some(indices.map(|j| j as u32).collect()),
            ..Self::multiple(1.0, inputs, parts)
        }
    }

    fn outputs(&self) -> usize {
        self.indices.as_ref().map_or(self.inputs, Vec::len)
    }

    pub fn is_diagonal(&self) -> bool {
        self.indices.is_none()
    }

    /// Makes a diagonal its own adjoint.
    pub fn conjugate(&mut self) {
        self.factors
            .iter_mut()
            .flat_map(|factors| factors.get_mut(1))
            .for_each(|imaginary| scale(-1.0, imaginary));
    }

    /// This one after `first`.
    pub fn after(self, first: Self) -> Self {
        let pick =
            |values: &[f64]| Vec::from_iter((0..self.outputs()).map(|i| values[self.index(i)]));
        let earlier: Option<Numbers> =
            first.factors.as_ref().map(|parts| parts.iter().map(|values| pick(values)).collect());
        let indices = (self.indices.is_some() || first.indices.is_some())
            .then(|| (0..self.outputs()).map(|i| first.index(self.index(i)) as u32).collect());
        let factors = match (self.factors, earlier) {
            (Some(own), Some(earlier)) => {
                let entry = |parts: &Numbers, i: usize| {
                    [parts[0][i], parts.get(1).map_or(0.0, |values| values[i])]
                };
                let part = |part: usize| {
                    (0..own[0].len())
                        .map(|i| times(entry(&own, i), entry(&earlier, i))[part])
                        .collect()
                };
                Some((0..own.len().max(earlier.len())).map(part).collect())
            }
            (own, earlier) => own.or(earlier),
        };
        Self { indices, factors, multiple: self.multiple * first.multiple, ..first }
    }

    fn index(&self, i: usize) -> usize {
        self.indices.as_ref().map_or(i, |indices| indices[i] as usize)
    }

    /// `weigh` multiplies an entry by the factor of an output.
    #[inline(always)]
    fn run<const P: usize>(
        &self,
        direction: Direction,
        x: &[f64],
        out: &mut [f64],
        weigh: impl Fn(usize, [f64; P]) -> [f64; P] + Sync,
    ) {
        let x = x.as_chunks::<P>().0;
        if let (Some(indices), Direction::Adjoint) = (&self.indices, direction) {
            out.fill(0.0);
            let out = out.as_chunks_mut::<P>().0;
            for (i, (&j, &entry)) in indices.iter().zip(x).enumerate() {
                out[j as usize]
                    .iter_mut()
                    .zip(weigh(i, entry))
                    .for_each(|(out, term)| *out += term);
            }
            return;
        }
        sweep(
            0..out.len(),
            [out],
            #[inline(always)]
            |at, [out]| {
                let (at, out) = (at.start / P..at.end / P, out.as_chunks_mut::<P>().0);
                match &self.indices {
                    Some(indices) => out
                        .iter_mut()
                        .zip(&indices[at.clone()])
                        .zip(at)
                        .for_each(|((out, &j), i)| *out = weigh(i, x[j as usize])),
                    None => out
                        .iter_mut()
                        .zip(&x[at.clone()])
                        .zip(at)
                        .for_each(|((out, &x), i)| *out = weigh(i, x)),
                }
                []
            },
        );
    }

    fn run_real<const P: usize>(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let multiple = self.multiple;
        match self.factors.as_ref().map(|parts| &parts[0][..]) {
            Some(factors) => {
                self.run::<P>(direction, x, out, |i, x| x.map(|x| multiple * factors[i] * x))
            }
            None => self.run::<P>(direction, x, out, |_, x| x.map(|x| multiple * x)),
        }
    }
}

/// Of two complex numbers.
#[inline(always)]
fn times([a, b]: [f64; 2], [c, d]: [f64; 2]) -> [f64; 2] {
    [a * c - b * d, a * d + b * c]
}

impl Map for Pick {
    fn lengths(&self) -> (usize, usize) {
        (self.outputs() * self.parts, self.inputs * self.parts)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let (multiple, signed) =
            (self.multiple, direction.out_first(self.multiple, -self.multiple).0);
        match (self.parts, self.factors.as_deref()) {
            (1, _) => self.run_real::<1>(direction, x, out),
            (_, Some([real, imaginary])) => self.run(direction, x, out, |i, x| {
                times([multiple * real[i], signed * imaginary[i]], x)
            }),
            _ => self.run_real::<2>(direction, x, out),
        }
    }
}
