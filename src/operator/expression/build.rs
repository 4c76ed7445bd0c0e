//! Building the [`Map`] that applies a term. This is where the arrays are read.
//!
//! Multiples, diagonals and `take`s all become [`Pick`]s. Where those are neighbours in a product,
//! they are fused into one, so that they take one pass over the vector. A `take` is also fused with a Fourier or
//! cosine transform that it samples.

use std::ops::Range;

use super::term::{Arrays, Kind, Leaf, Term};
use crate::error::{Result, refuse};
use crate::operator::transform::{
    Chain, Cosine, Direction, Fourier, Gradient, Hadamard, Map, Pick, Samplable, Stack, Stationary,
    Stored, Wavelet, convolution, kronecker, oriented,
};

/// A factor of a product, in a form that shows whether it can be fused.
enum Factor {
    /// A pick, or its adjoint.
    Pick(Pick, Direction),
    /// A transform that can be fused with a `take`, or its adjoint.
    Samplable(Box<dyn Samplable>, Direction),
    Other(Box<dyn Map>),
}

impl Factor {
    /// Appends this factor to the right of a product, and fuses it with the last one if it can.
    fn append_to(self, factors: &mut Vec<Self>) {
        match (factors.pop(), self) {
            (Some(Self::Pick(left, left_direction)), Self::Pick(right, right_direction))
                if left_direction == right_direction
                    || left.is_diagonal()
                    || right.is_diagonal() =>
            {
                factors.push(Self::fuse(left, left_direction, right, right_direction));
            }
            (Some(Self::Pick(take, Direction::Forward)), Self::Samplable(transform, direction))
                if transform.can_be_sampled_by(&take) =>
            {
                factors.push(Self::Other(transform.sampled(direction, &take)));
            }
            // T·Pᴴ is the adjoint of P·Tᴴ.
            (Some(Self::Samplable(transform, direction)), Self::Pick(take, Direction::Adjoint))
                if transform.can_be_sampled_by(&take) =>
            {
                let sampled = transform.sampled(direction.reversed(), &take);
                factors.push(Self::Other(oriented(sampled, Direction::Adjoint)));
            }
            (last, next) => {
                factors.extend(last);
                factors.push(next);
            }
        }
    }

    /// The product of two picks as one. They must have the same direction, unless one is diagonal.
    fn fuse(
        mut left: Pick,
        left_direction: Direction,
        mut right: Pick,
        right_direction: Direction,
    ) -> Self {
        // The adjoint of a diagonal is its conjugate, so a diagonal can take the other's direction.
        let direction = if left_direction == right_direction {
            left_direction
        } else if right.is_diagonal() {
            right.conjugate();
            left_direction
        } else {
            left.conjugate();
            right_direction
        };
        let pick = match direction {
            Direction::Forward => left.after(right),
            // Lᴴ·Rᴴ is the adjoint of R·L.
            Direction::Adjoint => right.after(left),
        };
        Self::Pick(pick, direction)
    }

    fn into_map(self) -> Box<dyn Map> {
        match self {
            Self::Pick(pick, direction) => oriented(Box::new(pick), direction),
            Self::Samplable(transform, direction) => oriented(transform, direction),
            Self::Other(map) => map,
        }
    }
}

impl Term {
    /// Reads the arrays that the term names, and builds its map. `parts` is 1 if the map is to act
    /// on real vectors, and 2 if on complex ones.
    pub fn build(&self, arrays: &dyn Arrays, parts: usize) -> Result<Box<dyn Map>> {
        self.factor(arrays, parts).map(Factor::into_map)
    }

    /// Builds a product of diagonals and `take`s as one pick of complex entries. If the term is diagonal, the
    /// pick may be its conjugate.
    pub(super) fn build_pick(&self, arrays: &dyn Arrays) -> Result<Pick> {
        match self.fused_factors(arrays, 2)?.pop() {
            Some(Factor::Pick(pick, _)) => Ok(pick),
            _ => unreachable!("diagonals and takes fuse into one pick"),
        }
    }

    /// The term's factors from left to right, with neighbours fused where they can be.
    fn fused_factors(&self, arrays: &dyn Arrays, parts: usize) -> Result<Vec<Factor>> {
        let mut factors = Vec::new();
        for term in self.factors() {
            term.factor(arrays, parts)?.append_to(&mut factors);
        }
        Ok(factors)
    }

    fn factor(&self, arrays: &dyn Arrays, parts: usize) -> Result<Factor> {
        let build = |term: &Self| term.build(arrays, parts);
        let map: Box<dyn Map> = match &self.kind {
            Kind::Leaf(leaf, direction) => return self.build_leaf(leaf, *direction, arrays, parts),
            Kind::Product(_) => {
                let factors = self.fused_factors(arrays, parts)?;
                Box::new(Chain { factors: factors.into_iter().map(Factor::into_map).collect() })
            }
            Kind::Stack(stacking, members) => {
                let members = members.iter().map(build).collect::<Result<_>>()?;
                Box::new(Stack { stacking: *stacking, members })
            }
            Kind::Kronecker { left, right } => {
                Box::new(kronecker(build(left)?, build(right)?, parts))
            }
        };
        Ok(Factor::Other(map))
    }

    /// Builds this term, which is `leaf` in the given direction.
    fn build_leaf(
        &self,
        leaf: &Leaf,
        direction: Direction,
        arrays: &dyn Arrays,
        parts: usize,
    ) -> Result<Factor> {
        // This is the number of columns of the leaf itself, before any adjoint is taken.
        let inputs = match direction {
            Direction::Forward => self.columns(),
            Direction::Adjoint => self.rows(),
        };
        let pick = |pick: Pick| Factor::Pick(pick, direction);
        let other = |map: Box<dyn Map>| Factor::Other(oriented(map, direction));
        Ok(match leaf {
            Leaf::Multiple(multiple) => pick(Pick::multiple(*multiple, inputs, parts)),
            Leaf::Slice(entries) => pick(Pick::take(entries.clone(), inputs, parts)),
            Leaf::Diagonal { name, entries } => {
                pick(Pick::diagonal(arrays.some_values(name, entries.clone())?, parts))
            }
            Leaf::Take { name, entries } => {
                let indices = read_indices(name, arrays, entries.clone(), inputs)?;
                pick(Pick::take(indices.into_iter(), inputs, parts))
            }
            Leaf::Matrix(name) => {
                other(Box::new(Stored::new(arrays.matrix(name)?, self.is_complex, parts)))
            }
            Leaf::Fourier { dims } => {
                Factor::Samplable(Box::new(Fourier::new(dims, parts)), direction)
            }
            Leaf::Cosine { dims } => {
                Factor::Samplable(Box::new(Cosine::new(dims, parts)), direction)
            }
            Leaf::Hadamard => other(Box::new(Hadamard { size: inputs, parts })),
            Leaf::Gradient { dims } => other(Box::new(Gradient::new(dims, parts))),
            Leaf::Stationary { levels, dims } => {
                other(Box::new(Stationary::new(*levels, dims, parts)))
            }
            Leaf::Wavelet { low_pass, levels, dims } => {
                other(Box::new(Wavelet::new(low_pass, *levels, dims, parts)))
            }
            Leaf::Convolve { name, kernel_shape, dims } => {
                other(convolution(&arrays.values(name)?, kernel_shape, dims, parts))
            }
        })
    }
}

/// Reads these entries of the array of `take(name, size)`, and refuses it unless they are indices below
/// `size`.
pub(super) fn read_indices(
    name: &str,
    arrays: &dyn Arrays,
    entries: Range<usize>,
    size: usize,
) -> Result<Vec<usize>> {
    let [values] = &arrays.some_values(name, entries.clone())?[..] else {
        refuse!(Value: "take({name}, {size}): {name} is complex but must hold indices")
    };
    let is_index = |value: f64| value.fract() == 0.0 && (0.0..size as f64).contains(&value);
    if let Some(k) = values.iter().position(|&value| !is_index(value)) {
        refuse!(Value: "take({name}, {size}): {name}[{}] is {}, but indices are whole numbers from 0 to {}", entries.start + k, values[k], size - 1);
    }
    // The whole array is read only if these entries leave it in doubt.
    let is_binary = |values: &[f64]| values.iter().all(|&value| value <= 1.0);
    if size > 2 && !values.is_empty() && is_binary(values) {
        let whole = &arrays.values(name)?[0];
        if whole.len() == size && is_binary(whole) {
            refuse!(Value: "take({name}, {size}): {name} looks like a mask; save its indices instead, as numpy.flatnonzero gives them");
        }
    }
    Ok(values.iter().map(|&value| value as usize).collect())
}
