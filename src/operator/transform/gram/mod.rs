//! The Gram matrix of sampled Fourier transforms, applied in single precision.
//!
//! Let A be a stack of *channels* P·F·C, where C is diagonal, F is the Fourier transform of an array, and P
//! picks and weighs frequencies. In MRI, each C is the sensitivity of a coil. Then AᴴA is the sum of
//! Cᴴ·Fᴴ·M·F·C over the channels, where the *mask* M = PᴴP is diagonal. A product with it never forms the
//! samples, so each channel's array stays in the cache, and its frequencies may stand in any order.
//!
//! A *line* is a run of entries along the last axis, and a *strip* is [`LANES`] neighbouring lines, with one
//! in each lane of a register. A *band* is that many frequencies of the last axis, in all the lines. A strip
//! and a band meet in a *tile*. Both are padded with zeros to whole tiles.
//!
//! | module | its job |
//! |---|---|
//! | [`strips`] | multiplies strips by C and transforms them along the last axis, and does the adjoint |
//! | [`bands`] | transforms a band along the other axes, masks it, and transforms it back |
//! | [`steps`] | has the parts of a product that several ranks share |

mod bands;
mod steps;
mod strips;

pub use bands::{Bands, Mask};
pub use steps::{MaskedBands, NarrowGram, Narrowing, TransformedStrips};
pub use strips::{Sensitivity, Strips};

use std::ops::Range;
use std::sync::Arc;

use pulp::bytemuck::cast_slice_mut;

use super::axes::cut_into_panels;
use super::{Direction, Map};
use crate::linalg::fft::BatchFft;
use crate::linalg::singles::SingleRow;
use crate::linalg::tile::SINGLE_TILE;
use crate::linalg::{Scratch, threads};

/// The number of lines in a strip, and of frequencies in a band.
const LANES: usize = SINGLE_TILE;
/// The number of doubles whose memory a tile takes.
pub const TILE_SIZE: usize = size_of::<Tile>() / size_of::<f64>();
/// A pass over a channel's array costs about as much as reading this many vectors.
const COST: usize = 4;

type Tile = [SingleRow; LANES];

/// The shape of the array, which has two axes or more.
#[derive(Clone)]
pub struct Geometry {
    /// The lengths of all axes but the last.
    leading: Vec<usize>,
    /// The number of entries in a line.
    pub length: usize,
}

impl Geometry {
    /// Returns `None` if the array has only one axis, or a length that [`BatchFft`] cannot take.
    pub fn new(dims: &[usize]) -> Option<Self> {
        let (&length, leading) = dims.split_last()?;
        let is_possible = !leading.is_empty() && dims.iter().all(|&n| BatchFft::<f32>::takes(n));
        is_possible.then(|| Self { leading: leading.into(), length })
    }

    pub fn lines(&self) -> usize {
        self.leading.iter().product()
    }

    pub fn entries(&self) -> usize {
        self.lines() * self.length
    }

    pub fn strips(&self) -> usize {
        self.lines().div_ceil(LANES)
    }

    /// The entries of the array that lie in these strips.
    pub fn entries_of(&self, strips: &Range<usize>) -> Range<usize> {
        let strip_entries = LANES * self.length;
        strips.start * strip_entries..self.entries().min(strips.end * strip_entries)
    }

    pub fn bands(&self) -> usize {
        self.length.div_ceil(LANES)
    }

    /// The number of entries in the array once it is padded to whole tiles.
    pub fn padded_entries(&self) -> usize {
        self.strips() * self.bands() * LANES * LANES
    }
}

fn plan(length: usize) -> BatchFft<f32> {
    BatchFft::new(length).expect("the geometry has only lengths that can be planned")
}

pub struct Channel {
    pub sensitivity: Sensitivity,
    /// The mask of each band. Channels that have the same samples share it.
    pub masks: Arc<[Mask]>,
}

/// The whole Gram matrix of some channels, on one rank.
pub struct ChannelGram {
    pub strips: Strips,
    pub bands: Bands,
    pub channels: Vec<Channel>,
}

impl ChannelGram {
    /// The product, for arrays in strips of singles.
    fn apply_to_strips(&self, array: &[f64], sum: &mut [f64]) {
        let mut spectra = Scratch::new(array.len());
        sum.fill(0.0);
        for Channel { sensitivity, masks } in &self.channels {
            self.strips.transform(sensitivity, array, &mut spectra);
            self.mask(masks, &mut spectra);
            self.strips.add_adjoint(sensitivity, &mut spectra, sum);
        }
    }

    /// Multiplies the spectra of all lines by the mask, band by band.
    fn mask(&self, masks: &[Mask], spectra: &mut [f64]) {
        let work = COST * spectra.len();
        let bands = cut_into_panels(spectra, self.strips.strip_size(), TILE_SIZE);
        threads::for_each(work, bands.zip(masks), |(mut tiles, mask)| {
            self.bands.filter(mask, None, &mut tiles);
        });
    }
}

impl Map for ChannelGram {
    fn shape(&self) -> (usize, usize) {
        (self.strips.line_doubles(), self.strips.line_doubles())
    }

    /// The map is its own adjoint.
    fn apply(&self, _: Direction, x: &[f64], out: &mut [f64]) {
        let array = self.strips.narrow(x);
        let mut sum = Scratch::new(array.len());
        self.apply_to_strips(&array, &mut sum);
        self.strips.widen(&sum, out);
    }
}

/// Views memory that holds doubles as rows of singles.
#[inline(always)]
fn rows_in(memory: &mut [f64]) -> &mut [SingleRow] {
    cast_slice_mut(memory)
}
