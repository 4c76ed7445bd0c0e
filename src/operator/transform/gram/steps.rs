//! The maps that a rank applies between two rounds of messages, when all ranks share a product.

use std::sync::Arc;

use pulp::bytemuck::cast_slice;

use super::{Bands, COST, ChannelGram, Mask, Sensitivity, Strips, TILE_SIZE, rows_in};
use crate::linalg::{Scratch, singles, threads};
use crate::operator::transform::axes::cut_into_panels;
use crate::operator::transform::{Direction, Map};

/// The map from one rank's lines to some copies of them, in strips of singles. So its adjoint adds up that many
/// terms.
pub struct Narrowing {
    pub strips: Strips,
    pub copies: usize,
}

impl Map for Narrowing {
    fn shape(&self) -> (usize, usize) {
        (self.copies * self.strips.size(), self.strips.line_doubles())
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let size = self.strips.size();
        match direction {
            Direction::Forward => {
                out.chunks_mut(size).for_each(|copy| self.strips.write_narrowed(x, copy));
            }
            Direction::Adjoint => {
                let mut sum = Scratch::copy_of(&x[..size]);
                for term in x[size..].chunks(size) {
                    singles::add(cast_slice(term), rows_in(&mut sum));
                }
                self.strips.widen(&sum, out);
            }
        }
    }
}

/// The Gram matrix of some channels, as a map of a whole array in strips of singles.
pub struct NarrowGram(pub ChannelGram);

impl Map for NarrowGram {
    fn shape(&self) -> (usize, usize) {
        (self.0.strips.size(), self.0.strips.size())
    }

    /// The map is its own adjoint.
    fn apply(&self, _: Direction, x: &[f64], out: &mut [f64]) {
        self.0.apply_to_strips(x, out);
    }
}

/// The map from one rank's lines to their spectra in every channel. Its output has one channel after another,
/// and the tiles of each band together. A clone shares the sensitivities.
#[derive(Clone)]
pub struct TransformedStrips {
    pub strips: Arc<Strips>,
    pub sensitivities: Arc<[Sensitivity]>,
}

/// Transposes a matrix of tiles, whose rows take the memory of this many doubles.
fn reorder_tiles(tiles: &[f64], row_size: usize, out: &mut [f64]) {
    let columns = cut_into_panels(out, tiles.len() / row_size * TILE_SIZE, TILE_SIZE);
    for (row, targets) in tiles.chunks(row_size).zip(columns) {
        for (tile, target) in row.chunks(TILE_SIZE).zip(targets) {
            target.copy_from_slice(tile);
        }
    }
}

impl Map for TransformedStrips {
    fn shape(&self) -> (usize, usize) {
        (self.sensitivities.len() * self.strips.size(), self.strips.line_doubles())
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let size = self.strips.size();
        let mut by_strip = Scratch::new(size);
        match direction {
            Direction::Forward => {
                let array = self.strips.narrow(x);
                for (sensitivity, spectra) in self.sensitivities.iter().zip(out.chunks_mut(size)) {
                    self.strips.transform(sensitivity, &array, &mut by_strip);
                    reorder_tiles(&by_strip, self.strips.strip_size(), spectra);
                }
            }
            Direction::Adjoint => {
                let mut sum = Scratch::zeros(size);
                for (sensitivity, spectra) in self.sensitivities.iter().zip(x.chunks(size)) {
                    reorder_tiles(spectra, self.strips.count() * TILE_SIZE, &mut by_strip);
                    self.strips.add_adjoint(sensitivity, &mut by_strip, &mut sum);
                }
                self.strips.widen(&sum, out);
            }
        }
    }
}

/// The map that filters one rank's bands. Its vectors have one section for each rank that holds strips, in
/// which the tiles of each band lie together. That is the order of the messages.
pub struct MaskedBands {
    pub bands: Bands,
    pub masks: Vec<Mask>,
    /// The number of strips in each section. None is 0.
    pub sections: Vec<usize>,
}

impl Map for MaskedBands {
    fn shape(&self) -> (usize, usize) {
        let size = self.masks.len() * self.sections.iter().sum::<usize>() * TILE_SIZE;
        (size, size)
    }

    /// The map is its own adjoint.
    fn apply(&self, _: Direction, x: &[f64], out: &mut [f64]) {
        let mut bands =
            Vec::from_iter(self.masks.iter().map(|mask| (mask, Vec::new(), Vec::new())));
        let mut tiles = x.chunks(TILE_SIZE).zip(out.chunks_mut(TILE_SIZE));
        for &strips in &self.sections {
            for (_, sources, targets) in &mut bands {
                for (source, target) in tiles.by_ref().take(strips) {
                    sources.push(source);
                    targets.push(target);
                }
            }
        }
        threads::for_each(COST * x.len(), bands.into_iter(), |(mask, sources, mut targets)| {
            self.bands.filter(mask, Some(&sources), &mut targets);
        });
    }
}
