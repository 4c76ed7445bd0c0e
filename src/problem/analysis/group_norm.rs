//! The penalty Ω(v) = Σ w_g‖v_g‖₂ on one rank's entries of v = Dx, whose groups need not be runs.
//!
//! The *magnitude* of a group is ‖v_g‖₂. The *ball* of radius t is where every magnitude is at most t·w_g,
//! and z is feasible for the dual if it lies in the ball of radius 1.

use crate::linalg::sweep::{dot, largest};
use crate::linalg::{Scratch, vectorised};

pub enum Grouping {
    /// The vector consists of planes, each of which has one entry of every group, in order.
    Planes,
    /// The group of each entry.
    Listed(Vec<usize>),
}

pub struct GroupNorm {
    /// The weight of each group.
    pub weights: Vec<f64>,
    grouping: Grouping,
    /// The number of doubles in an entry.
    parts: usize,
}

impl GroupNorm {
    pub fn new(weights: Vec<f64>, grouping: Grouping, parts: usize) -> Self {
        Self { weights, grouping, parts }
    }

    /// The number of doubles in a plane. It is never 0, so that an empty vector can be cut into planes.
    fn plane_length(&self) -> usize {
        (self.parts * self.weights.len()).max(1)
    }

    pub fn magnitudes(&self, v: &[f64]) -> Scratch {
        let mut squares = Scratch::zeros(self.weights.len());
        vectorised(
            #[inline(always)]
            || {
                match &self.grouping {
                    Grouping::Planes if self.parts == 1 => {
                        for plane in v.chunks(self.plane_length()) {
                            add_squares::<1>(plane, &mut squares);
                        }
                    }
                    Grouping::Planes => {
                        for plane in v.chunks(self.plane_length()) {
                            add_squares::<2>(plane, &mut squares);
                        }
                    }
                    Grouping::Listed(groups) => {
                        for (entry, &group) in v.chunks(self.parts).zip(groups) {
                            squares[group] += entry.iter().map(|part| part * part).sum::<f64>();
                        }
                    }
                }
                for square in squares.iter_mut() {
                    *square = square.sqrt();
                }
            },
        );
        squares
    }

    /// Multiplies each group of v by its factor.
    pub fn scale_groups(&self, factors: &[f64], v: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || match &self.grouping {
                Grouping::Planes if self.parts == 1 => {
                    for plane in v.chunks_mut(self.plane_length()) {
                        scale_entries::<1>(factors, plane);
                    }
                }
                Grouping::Planes => {
                    for plane in v.chunks_mut(self.plane_length()) {
                        scale_entries::<2>(factors, plane);
                    }
                }
                Grouping::Listed(groups) => {
                    for (entry, &group) in v.chunks_mut(self.parts).zip(groups) {
                        entry.iter_mut().for_each(|part| *part *= factors[group]);
                    }
                }
            },
        );
    }

    /// This rank's term of Ω(v).
    pub fn value(&self, v: &[f64]) -> f64 {
        let magnitudes = self.magnitudes(v);
        vectorised(
            #[inline(always)]
            || dot(&magnitudes, &self.weights),
        )
    }

    /// The least radius of a ball that holds this rank's entries of z.
    pub fn radius(&self, z: &[f64]) -> f64 {
        let magnitudes = self.magnitudes(z);
        let ratio =
            |magnitude: f64, weight: f64| if magnitude == 0.0 { 0.0 } else { magnitude / weight };
        vectorised(
            #[inline(always)]
            || largest(&magnitudes, &self.weights, ratio),
        )
    }

    /// Projects z, which has these magnitudes, onto the ball of this radius.
    pub fn project(&self, radius: f64, mut magnitudes: Scratch, z: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (magnitude, weight) in magnitudes.iter_mut().zip(&self.weights) {
                    let limit = radius * weight;
                    *magnitude = if *magnitude > limit { limit / *magnitude } else { 1.0 };
                }
            },
        );
        self.scale_groups(&magnitudes, z);
    }
}

#[inline(always)]
fn add_squares<const PARTS: usize>(plane: &[f64], squares: &mut [f64]) {
    let (entries, _) = plane.as_chunks::<PARTS>();
    for (square, entry) in squares.iter_mut().zip(entries) {
        for part in entry {
            *square += part * part;
        }
    }
}

#[inline(always)]
fn scale_entries<const PARTS: usize>(factors: &[f64], plane: &mut [f64]) {
    let (entries, _) = plane.as_chunks_mut::<PARTS>();
    for (entry, factor) in entries.iter_mut().zip(factors) {
        for part in entry {
            *part *= factor;
        }
    }
}
