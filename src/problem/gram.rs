//! Quick products with the Gram matrix AᴴA, for [the expressions that have them](Channels).
//!
//! They are made in single precision, so they serve only the steps of an iteration. A method that uses them
//! must correct its vectors by exact products at each check, and no proof may rest on them.

use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use super::inexactness::random_vector;
use super::{Embedding, HostedProblem, Tiling};
use crate::error::Result;
use crate::linalg::Scratch;
use crate::linalg::vector::squared_norm;
use crate::network::Network;
use crate::operator::expression::{Arrays, Channels, DivisibleArrays, Term};
use crate::operator::spread::SpreadMap;
use crate::operator::transform::{Direction, Map, take_real_parts, with_zero_imaginary_parts};

/// If the norms of AᴴA and of the residual are both in this range, singles neither overflow nor underflow.
const MODERATE: RangeInclusive<f64> = 1e-10..=1e10;

/// The rank's part of the map that applies AᴴA to complex vectors.
pub struct GramMap {
    part: Part,
    /// ‖AᴴAx‖₂/‖x‖₂ for a random x.
    gain: f64,
}

enum Part {
    /// The network has only one node.
    Whole(Box<dyn Map>),
    Spread(SpreadMap),
}

/// The squared norms of a random vector, which has these doubles of x, and of its product with a map.
fn probe(map: &dyn Map, doubles: Range<usize>) -> [f64; 2] {
    let x = random_vector(0, &doubles);
    let mut product = Scratch::new(x.len());
    map.apply(Direction::Forward, &x, &mut product);
    [squared_norm(&x), squared_norm(&product)]
}

/// The term's channels, if the embedding leaves its columns as they are.
fn channels(term: &Term, embedding: &Embedding) -> Option<Channels> {
    term.channels().filter(|_| embedding.allows_spreading() && embedding.vectors == 1)
}

impl GramMap {
    /// Returns `None` if the sums of a [`probe`] show that singles cannot hold the products.
    fn new(part: Part, [x_square, product_square]: [f64; 2]) -> Option<Self> {
        let gain = (product_square / x_square).sqrt();
        MODERATE.contains(&gain).then_some(Self { part, gain })
    }

    /// The map for a tiling that is not spread, if there is a quick one.
    pub fn whole(
        term: &Term,
        arrays: &dyn Arrays,
        embedding: &Embedding,
        tiling: &Tiling,
    ) -> Result<Option<Self>> {
        let Some(channels) = channels(term, embedding).filter(|_| tiling.nodes() == 1) else {
            return Ok(None);
        };
        let map = channels.build_gram(arrays)?;
        let squares = probe(&*map, 0..2 * term.columns());
        Ok(Self::new(Part::Whole(map), squares))
    }

    /// The map for a rank that holds these of the term's columns, if there is a quick one. Collective.
    pub fn spread(
        term: &Term,
        arrays: &dyn DivisibleArrays,
        embedding: &Embedding,
        network: &Network,
        columns: Range<usize>,
    ) -> Result<Option<Self>> {
        let Some(channels) = channels(term, embedding) else { return Ok(None) };
        let map = channels.spread_gram(arrays, network, columns.clone())?;
        let doubles = 2 * columns.start..2 * columns.end;
        let mut squares = probe(&SpreadMap::over(&map, network.everyone()), doubles);
        network.everyone().all_sum(&mut squares);
        Ok(Self::new(Part::Spread(map), squares))
    }
}

/// A [`GramMap`] on its network, for the vectors of the real problem.
#[derive(Clone)]
pub struct Gram<'a> {
    map: Placed<'a>,
    has_real_x: bool,
    pub(super) gain: f64,
}

#[derive(Clone)]
enum Placed<'a> {
    Whole(&'a dyn Map),
    Spread(Rc<dyn Map + 'a>),
}

impl<'a> Gram<'a> {
    /// Returns `None` if the problem has no such map, or if its A has factors that the map lacks.
    pub(super) fn new(problem: &'a HostedProblem, network: &'a Network<'a>) -> Option<Self> {
        let weighting = &problem.weighting;
        if weighting.root_weights.is_some() || weighting.has_excluded_columns() {
            return None;
        }
        let GramMap { part, gain } = problem.gram.as_ref()?;
        let map = match part {
            Part::Whole(map) => Placed::Whole(&**map),
            Part::Spread(map) => Placed::Spread(Rc::new(SpreadMap::over(map, network.everyone()))),
        };
        Some(Self { map, has_real_x: problem.embedding.x_parts == 1, gain: *gain })
    }

    /// True if singles can hold the steps of an iteration whose residual starts with this norm.
    pub fn suits(residual_norm: f64) -> bool {
        MODERATE.contains(&residual_norm)
    }

    /// `out = AᵀA·x`, to about seven digits. Collective.
    pub(super) fn apply(&self, x: &[f64], out: &mut [f64]) {
        let map = match &self.map {
            Placed::Whole(map) => *map,
            Placed::Spread(map) => &**map,
        };
        if self.has_real_x {
            let mut complex = Scratch::new(2 * out.len());
            map.apply(Direction::Forward, &with_zero_imaginary_parts(x), &mut complex);
            take_real_parts(&complex, out);
        } else {
            map.apply(Direction::Forward, x, out);
        }
    }
}
