//! The work on a band: transforming it along all axes but the last, masking it, and transforming it back.

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::{Geometry, LANES, TILE_SIZE, Tile, plan, rows_in};
use crate::linalg::fft::BatchFft;
use crate::linalg::singles::{self, Aligned, Singles};
use crate::linalg::tile::Transposer;
use crate::linalg::{Scratch, vectorised};
use crate::operator::transform::Direction;

/// The diagonal of M in one band, with a factor for each line and lane, in their scrambled order.
#[derive(Clone)]
pub struct Mask(Vec<Aligned<Singles>>);

/// The plans that all bands share.
pub struct Bands {
    geometry: Geometry,
    /// The plan for each axis but the last.
    leading: Vec<BatchFft<f32>>,
    last: BatchFft<f32>,
}

impl Bands {
    pub fn new(geometry: &Geometry) -> Self {
        let leading = geometry.leading.iter().map(|&length| plan(length)).collect();
        Self { geometry: geometry.clone(), leading, last: plan(geometry.length) }
    }

    pub fn empty_mask(&self) -> Mask {
        Mask(vec![Aligned([0.0; LANES]); self.geometry.lines()])
    }

    /// The band that holds an entry of the spectrum, and its place within that band's mask. `index` counts
    /// the entries of a transform in this direction, in C order.
    pub fn locate(&self, direction: Direction, mut index: usize) -> (usize, usize) {
        let mut next_position = |fft: &BatchFft<f32>| {
            let positions = fft.positions();
            let length = positions.len();
            let frequency = index % length;
            index /= length;
            let is_reversed = direction == Direction::Adjoint && frequency > 0;
            positions[if is_reversed { length - frequency } else { frequency }] as usize
        };
        let along_last = next_position(&self.last);
        let mut place = along_last % LANES;
        let mut stride = LANES;
        for fft in self.leading.iter().rev() {
            place += stride * next_position(fft);
            stride *= fft.positions().len();
        }
        (along_last / LANES, place)
    }

    /// Adds the squared factor of a sample to a place in a mask.
    pub fn add_sample(&self, mask: &mut Mask, place: usize, square: f64) {
        // The mask includes the factors that make both transforms unitary.
        let Aligned(factors) = &mut mask.0[place / LANES];
        factors[place % LANES] += (square / self.geometry.entries() as f64) as f32;
    }

    /// Each leading axis's plan, with the number of rows from one of its entries to the next.
    fn axes(&self) -> impl DoubleEndedIterator<Item = (&BatchFft<f32>, usize)> {
        let stride = |axis: usize| self.geometry.leading[axis + 1..].iter().product();
        self.leading.iter().enumerate().map(move |(axis, fft)| (fft, stride(axis)))
    }

    /// Applies Fᴴ·M·F along the leading axes to a band, which is given as its tile in each strip. The result
    /// replaces `tiles`. The band is read from `sources` if those are given.
    pub(super) fn filter(&self, mask: &Mask, sources: Option<&[&[f64]]>, tiles: &mut [&mut [f64]]) {
        let mut band = Scratch::new(tiles.len() * TILE_SIZE);
        for (strip, transposed) in band.chunks_mut(TILE_SIZE).enumerate() {
            transpose(sources.map_or(&*tiles[strip], |sources| sources[strip]), transposed);
        }
        let rows = &mut rows_in(&mut band)[..self.geometry.lines()];
        for (fft, stride) in self.axes() {
            fft.scrambling_transform(rows, stride);
        }
        singles::scale(&mask.0, rows);
        for (fft, stride) in self.axes().rev() {
            fft.unscrambling_adjoint(rows, stride);
        }
        for (tile, transposed) in tiles.iter_mut().zip(band.chunks(TILE_SIZE)) {
            transpose(transposed, tile);
        }
    }
}

/// Exchanges the rows of a tile with its lanes.
fn transpose(from: &[f64], to: &mut [f64]) {
    let from: &Tile = &cast_slice(from)[0];
    let to: &mut Tile = &mut cast_slice_mut(to)[0];
    vectorised(
        #[inline(always)]
        || {
            let transposer = Transposer::default();
            for part in 0..2 {
                let mut square = [[0.0; LANES]; LANES];
                for (line, row) in square.iter_mut().zip(from) {
                    *line = row[part];
                }
                for (row, line) in to.iter_mut().zip(&transposer.transposed_singles(square)) {
                    row[part] = *line;
                }
            }
        },
    );
}
