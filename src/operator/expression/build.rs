//! From a term to the map that applies it.

use super::term::{Arrays, Kind, Leaf, Term};
use crate::error::{Result, refuse};
use crate::operator::transform::{
    Chain, Cosine, Direction, Fourier, Hadamard, Kronecker, Map, Pick, Stack, Stored, Turned,
    Wavelet, convolution,
};

/// A factor of a product. Neighbouring picks that face the same way become one.
enum Factor {
    Pick(Pick, Direction),
    Other(Box<dyn Map>),
}

impl Factor {
    /// Appends it to a product, as part of the last factor if it can.
    fn join(self, factors: &mut Vec<Self>) {
        match (factors.pop(), self) {
            (Some(Self::Pick(mut left, mut facing)), Self::Pick(mut right, right_facing))
                if facing == right_facing || left.is_diagonal() || right.is_diagonal() =>
            {
                // A diagonal can face either way.
                if facing != right_facing && right.is_diagonal() {
                    right.conjugate();
                } else if facing != right_facing {
                    left.conjugate();
                    facing = right_facing;
                }
                let (later, first) = facing.out_first(left, right);
                factors.push(Self::Pick(later.after(first), facing));
            }
            (last, next) => factors.extend(last.into_iter().chain([next])),
        }
    }

    fn into_map(self) -> Box<dyn Map> {
        match self {
            Self::Pick(pick, direction) => Box::new(Turned(Box::new(pick), direction)),
            Self::Other(map) => map,
        }
    }
}

impl Term {
    /// For vectors whose entries have this many parts. It reads the arrays that it names.
    pub fn build(&self, arrays: &dyn Arrays, parts: usize) -> Result<Box<dyn Map>> {
        self.factor(arrays, parts).map(Factor::into_map)
    }

    fn factor(&self, arrays: &dyn Arrays, parts: usize) -> Result<Factor> {
        let build = |term: &Self| term.build(arrays, parts);
        Ok(Factor::Other(match &self.kind {
            Kind::Product(terms) => {
                let mut factors = Vec::new();
                for term in terms {
                    term.factor(arrays, parts)?.join(&mut factors);
                }
                Box::new(Chain(factors.into_iter().map(Factor::into_map).collect()))
            }
            Kind::Stack(layout, members) => {
                Box::new(Stack(*layout, members.iter().map(build).collect::<Result<_>>()?))
            }
            Kind::Kronecker(factors) => {
                Box::new(Kronecker { maps: [build(&factors[0])?, build(&factors[1])?], parts })
            }
            Kind::Leaf(leaf, direction) => return self.build_leaf(leaf, *direction, arrays, parts),
        }))
    }

    fn build_leaf(
        &self,
        leaf: &Leaf,
        direction: Direction,
        arrays: &dyn Arrays,
        parts: usize,
    ) -> Result<Factor> {
        let inputs = direction.out_first(self.shape.0, self.shape.1).1;
        let pick = |pick: Pick| Ok(Factor::Pick(pick, direction));
        let map: Box<dyn Map> = match leaf {
            Leaf::Multiple(multiple) => return pick(Pick::multiple(*multiple, inputs, parts)),
            Leaf::Slice(entries) => return pick(Pick::take(entries.clone(), inputs, parts)),
            Leaf::Diagonal(name, own) => {
                return pick(Pick::diagonal(
                    arrays.values(name)?.iter().map(|values| values[own.clone()].into()).collect(),
                    parts,
                ));
            }
            Leaf::Take(name, own) => {
                return pick(Pick::take(
                    indices(name, arrays, inputs)?.drain(own.clone()),
                    inputs,
                    parts,
                ));
            }
            Leaf::Matrix(name) => {
                Box::new(Stored::new(arrays.matrix(name)?, self.is_complex, parts))
            }
            Leaf::Fourier(dims) => Box::new(Fourier::new(dims)),
            Leaf::Cosine(dims) => Box::new(Cosine::new(dims, parts)),
            Leaf::Hadamard => Box::new(Hadamard { size: inputs, parts }),
            Leaf::Wavelet(taps, levels, dims) => Box::new(Wavelet::new(taps, *levels, dims, parts)),
            Leaf::Convolve(name, shape, dims) => {
                convolution(&arrays.values(name)?, shape, dims, parts)
            }
        };
        Ok(Factor::Other(Box::new(Turned(map, direction))))
    }
}

fn indices(name: &str, arrays: &dyn Arrays, size: usize) -> Result<Vec<usize>> {
    let [values] = &arrays.values(name)?[..] else {
        refuse!(Value: "take({name}, {size}): {name} is complex but must hold indices")
    };
    let is_index = |value: f64| value.fract() == 0.0 && (0.0..size as f64).contains(&value);
    if let Some(k) = values.iter().position(|&value| !is_index(value)) {
        refuse!(Value: "take({name}, {size}): {name}[{k}] is {}, but indices are whole numbers from 0 to {}", values[k], size - 1);
    } else if size > 2 && values.len() == size && values.iter().all(|&value| value <= 1.0) {
        refuse!(Value: "take({name}, {size}): {name} looks like a mask; save its indices instead, as numpy.flatnonzero gives them");
    }
    Ok(values.iter().map(|&value| value as usize).collect())
}
