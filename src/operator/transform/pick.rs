//! A map that picks some entries of a vector, and multiplies each by a factor.
//!
//! A multiple of the identity, a diagonal matrix and a `take` are all such maps. So is any product
//! of them, which is therefore applied in one pass.

use super::{Direction, Map, add_through_scratch, entries, entries_mut};
use crate::linalg::Numbers;
use crate::linalg::sweep::sweep;
use crate::linalg::vector::scale;

/// Entry i of the output is `multiple · factors[i] · x[indices[i]]`.
pub struct Pick {
    /// The number of entries in x.
    inputs: usize,
    /// `None` picks every entry, in order.
    indices: Option<Vec<u32>>,
    /// `None` means that every factor is 1.
    factors: Option<Numbers>,
    multiple: f64,
    parts: usize,
}

impl Pick {
    /// A multiple of the identity on `size` entries.
    pub fn multiple(multiple: f64, size: usize, parts: usize) -> Self {
        Self { inputs: size, indices: None, factors: None, multiple, parts }
    }

    pub fn diagonal(factors: Numbers, parts: usize) -> Self {
        let size = factors[0].len();
        Self { factors: Some(factors), ..Self::multiple(1.0, size, parts) }
    }

    /// The map that picks these entries of a vector with `inputs` entries.
    pub fn take(indices: impl Iterator<Item = usize>, inputs: usize, parts: usize) -> Self {
        Self {
            indices: Some(indices.map(|j| j as u32).collect()),
            ..Self::multiple(1.0, inputs, parts)
        }
    }

    /// The number of entries in the output.
    fn outputs(&self) -> usize {
        self.indices.as_ref().map_or(self.inputs, Vec::len)
    }

    pub fn is_diagonal(&self) -> bool {
        self.indices.is_none()
    }

    /// The indices, if the map does nothing but pick entries in their order.
    pub fn ordered_indices(&self) -> Option<&[u32]> {
        let is_plain = self.factors.is_none() && self.multiple == 1.0;
        self.indices.as_deref().filter(|indices| is_plain && indices.is_sorted())
    }

    /// For each output, the entry that it picks and the squared magnitude of its factor.
    pub fn into_squares(self) -> impl Iterator<Item = (usize, f64)> {
        (0..self.outputs()).map(move |i| {
            let factor = self.factors.as_ref().map_or([1.0, 0.0], |all| complex_entry(all, i));
            let [real, imaginary] = factor.map(|part| self.multiple * part);
            (self.index(i), real * real + imaginary * imaginary)
        })
    }

    /// Conjugates the factors, which turns a diagonal map into its adjoint.
    pub fn conjugate(&mut self) {
        if let Some([_, imaginary]) = self.factors.as_deref_mut() {
            scale(-1.0, imaginary);
        }
    }

    /// The map that applies `first` and then this one.
    pub fn after(self, first: Self) -> Self {
        let indices = if self.is_diagonal() && first.is_diagonal() {
            None
        } else {
            Some((0..self.outputs()).map(|i| first.index(self.index(i)) as u32).collect())
        };
        // Each output inherits the factor that `first` gave to the entry that it picks.
        let pick = |values: &Vec<f64>| (0..self.outputs()).map(|i| values[self.index(i)]).collect();
        let inherited: Option<Numbers> =
            first.factors.as_ref().map(|parts| parts.iter().map(pick).collect());
        let factors = match (self.factors, inherited) {
            (Some(own), Some(inherited)) => Some(entrywise_product(&own, &inherited)),
            (own, inherited) => own.or(inherited),
        };
        Self { indices, factors, multiple: self.multiple * first.multiple, ..first }
    }

    /// The entry of x that output `i` comes from.
    fn index(&self, i: usize) -> usize {
        self.indices.as_ref().map_or(i, |indices| indices[i] as usize)
    }

    /// The product, for entries of `P` doubles. `weigh(i, entry)` multiplies an entry by the factor
    /// of output i, conjugated if the direction asks for that.
    #[inline(always)]
    fn apply_with<const P: usize>(
        &self,
        direction: Direction,
        x: &[f64],
        out: &mut [f64],
        weigh: impl Fn(usize, [f64; P]) -> [f64; P] + Sync,
    ) {
        let x = entries::<P, _>(x);
        if let (Some(indices), Direction::Adjoint) = (&self.indices, direction) {
            // The adjoint scatters. An index may repeat, so this adds, and uses only one thread.
            out.fill(0.0);
            let out = entries_mut::<P, _>(out);
            for (i, (&j, &entry)) in indices.iter().zip(x).enumerate() {
                for (out, term) in out[j as usize].iter_mut().zip(weigh(i, entry)) {
                    *out += term;
                }
            }
            return;
        }
        sweep(
            0..out.len(),
            [out],
            #[inline(always)]
            |block, [out]| {
                let outputs = block.start / P..block.end / P;
                let out = entries_mut::<P, _>(out).iter_mut();
                match &self.indices {
                    Some(indices) => out
                        .zip(&indices[outputs.clone()])
                        .zip(outputs)
                        .for_each(|((out, &j), i)| *out = weigh(i, x[j as usize])),
                    None => out
                        .zip(&x[outputs.clone()])
                        .zip(outputs)
                        .for_each(|((out, &entry), i)| *out = weigh(i, entry)),
                }
                []
            },
        );
    }

    /// The multiples of the real and imaginary parts of the factors. The adjoint has their conjugates.
    fn multiples(&self, direction: Direction) -> [f64; 2] {
        match direction {
            Direction::Forward => [self.multiple, self.multiple],
            Direction::Adjoint => [self.multiple, -self.multiple],
        }
    }

    /// The product when the factors are real, for entries of `P` doubles.
    fn apply_real<const P: usize>(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let multiple = self.multiple;
        match self.factors.as_ref().map(|parts| &parts[0][..]) {
            Some(factors) => self.apply_with::<P>(direction, x, out, |i, entry| {
                entry.map(|part| multiple * factors[i] * part)
            }),
            None => self
                .apply_with::<P>(direction, x, out, |_, entry| entry.map(|part| multiple * part)),
        }
    }
}

/// The product of the complex numbers a + ib and c + id.
#[inline(always)]
fn times([a, b]: [f64; 2], [c, d]: [f64; 2]) -> [f64; 2] {
    [a * c - b * d, a * d + b * c]
}

/// Multiplies each complex entry of x by its factor, whose two parts are first multiplied by `multiples`.
/// The results replace `out`, or are added to it. This needs no indices, and so is vectorised.
fn multiply_complex<const ADDS: bool>(
    [real, imaginary]: [&[f64]; 2],
    multiples: [f64; 2],
    x: &[f64],
    out: &mut [f64],
) {
    sweep(
        0..out.len(),
        [out],
        #[inline(always)]
        |block, [out]| {
            let own = block.start / 2..block.end / 2;
            let factors = real[own.clone()].iter().zip(&imaginary[own]);
            let pairs = entries_mut::<2, _>(out).iter_mut().zip(entries::<2, _>(&x[block]));
            for ((out, &entry), (real, imaginary)) in pairs.zip(factors) {
                let product = times([multiples[0] * real, multiples[1] * imaginary], entry);
                *out = if ADDS { [out[0] + product[0], out[1] + product[1]] } else { product };
            }
            []
        },
    );
}

/// Entry `i` of a real or complex vector, as a complex number.
pub(super) fn complex_entry(vector: &Numbers, i: usize) -> [f64; 2] {
    let imaginary = vector.get(1).map_or(0.0, |values| values[i]);
    [vector[0][i], imaginary]
}

/// The product of two vectors, entry by entry. It is complex if either of them is.
fn entrywise_product(left: &Numbers, right: &Numbers) -> Numbers {
    let length = left[0].len();
    let parts = left.len().max(right.len());
    let product = |i| times(complex_entry(left, i), complex_entry(right, i));
    (0..parts).map(|part| (0..length).map(|i| product(i)[part]).collect()).collect()
}

impl Map for Pick {
    fn shape(&self) -> (usize, usize) {
        (self.outputs() * self.parts, self.inputs * self.parts)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match (self.parts, self.factors.as_deref()) {
            (1, _) => self.apply_real::<1>(direction, x, out),
            (_, Some([real, imaginary])) => {
                let multiples = self.multiples(direction);
                if self.is_diagonal() {
                    return multiply_complex::<false>([real, imaginary], multiples, x, out);
                }
                self.apply_with(direction, x, out, |i, entry| {
                    times([multiples[0] * real[i], multiples[1] * imaginary[i]], entry)
                });
            }
            _ => self.apply_real::<2>(direction, x, out),
        }
    }

    fn add(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match self.factors.as_deref() {
            Some([real, imaginary]) if self.is_diagonal() => {
                multiply_complex::<true>([real, imaginary], self.multiples(direction), x, out);
            }
            _ => add_through_scratch(self, direction, x, out),
        }
    }
}
