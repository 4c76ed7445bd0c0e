//! Finding the expressions whose Gram matrix AᴴA has [a quick product](crate::operator::transform::gram).
//!
//! Such an expression is a multiple of one channel or of a `vstack` of channels, times any *inner* term without a
//! stored matrix, such as a wavelet. A channel is a Fourier transform, with `take`s and diagonals on its left, and
//! diagonals on its right.

use std::ops::Range;
use std::sync::Arc;

use super::term::{Arrays, Kind, Leaf, Term, long_axes};
use crate::error::Result;
use crate::operator::transform::gram::{
    Bands, Channel, ChannelGram, Geometry, Mask, Sensitivity, Strips,
};
use crate::operator::transform::{Chain, Direction, Map, Stacking};

/// The products with a smaller array are too quick to be worth a second form.
const FEWEST_ENTRIES: usize = 1 << 10;
/// Padding to whole tiles may multiply the size of the array by at most this.
const MOST_PADDING: usize = 2;

/// An expression as channels times an inner term.
pub struct Channels {
    pub(super) geometry: Geometry,
    pub(super) channels: Vec<ChannelTerms>,
    pub(super) inner: Option<Term>,
}

/// The factors of one channel.
pub(super) struct ChannelTerms {
    pub sampling: Term,
    /// The lengths of the transform's axes that have more than one entry.
    dims: Vec<usize>,
    direction: Direction,
    pub sensitivity: Option<Term>,
}

/// A sample's band, its place in that band's mask, and the square of its factor.
pub(super) type Sample = (usize, usize, f64);

impl Term {
    /// The term's channels, if it has that form and a quick product with its Gram matrix.
    pub fn channels(&self) -> Option<Channels> {
        let is_multiple = |term: &&Self| matches!(term.kind, Kind::Leaf(Leaf::Multiple(_), _));
        let count = self.factors().iter().take_while(is_multiple).count();
        let (multiples, factors) = self.factors().split_at(count);
        let (mut channels, inner) = match &factors.first()?.kind {
            Kind::Stack(Stacking::Vertical, members) => {
                let whole_channel = |member: &Self| match ChannelTerms::at_start(member.factors()) {
                    Some((channel, [])) => Some(channel),
                    _ => None,
                };
                (members.iter().map(whole_channel).collect::<Option<Vec<_>>>()?, &factors[1..])
            }
            _ => ChannelTerms::at_start(factors).map(|(channel, rest)| (vec![channel], rest))?,
        };
        for ChannelTerms { sampling, .. } in &mut channels {
            let shape = (sampling.rows(), sampling.rows());
            let resized = multiples.iter().map(|multiple| Self { shape, ..multiple.clone() });
            *sampling = Self::product(resized.chain([sampling.clone()]));
        }
        let inner = product_if_any(inner);
        let geometry = Geometry::new(&channels[0].dims)?;
        let is_suitable = channels.iter().all(|channel| channel.dims == channels[0].dims)
            && inner.as_ref().is_none_or(|inner| inner.matrix_names().is_empty())
            && geometry.entries() >= FEWEST_ENTRIES
            && geometry.padded_entries() <= MOST_PADDING * geometry.entries();
        is_suitable.then_some(Channels { geometry, channels, inner })
    }

    /// True if the term's form shows that rounding errors stay small beside the result of a product. That
    /// may fail for a difference of terms, for instance.
    pub fn cannot_cancel(&self) -> bool {
        let is_wavelet = |term: Self| matches!(term.kind, Kind::Leaf(Leaf::Wavelet { .. }, _));
        self.is_diagonal() || self.channels().is_some_and(|all| all.inner.is_none_or(is_wavelet))
    }
}

fn product_if_any(factors: &[Term]) -> Option<Term> {
    (!factors.is_empty()).then(|| Term::product(factors.to_vec()))
}

impl ChannelTerms {
    /// The channel that the leftmost of these factors make up, and the factors after it.
    fn at_start(factors: &[Term]) -> Option<(Self, &[Term])> {
        let samples = |term: &&Term| {
            term.is_diagonal()
                || matches!(term.kind, Kind::Leaf(Leaf::Take { .. }, Direction::Forward))
        };
        let (sampling, rest) = factors.split_at(factors.iter().take_while(samples).count());
        let (transform, rest) = rest.split_first()?;
        let Kind::Leaf(Leaf::Fourier { dims }, direction) = &transform.kind else { return None };
        let (diagonals, rest) = rest.split_at(rest.iter().take_while(|t| t.is_diagonal()).count());
        let channel = Self {
            sampling: product_if_any(sampling).unwrap_or_else(|| Term::identity(transform.rows())),
            dims: long_axes(dims),
            direction: *direction,
            sensitivity: product_if_any(diagonals),
        };
        Some((channel, rest))
    }

    /// Reads these rows of the sampling, of which there is at least one.
    pub fn samples(
        &self,
        arrays: &dyn Arrays,
        bands: &Bands,
        rows: Range<usize>,
    ) -> Result<impl Iterator<Item = Sample>> {
        let pick = self.sampling.select_rows(rows).build_pick(arrays)?;
        Ok(pick.into_squares().map(|(index, square)| {
            let (band, place) = bands.locate(self.direction, index);
            (band, place, square)
        }))
    }

    /// Reads the sensitivity for strips that hold these entries of the array.
    pub fn sensitivity(
        &self,
        arrays: &dyn Arrays,
        strips: &Strips,
        entries: Range<usize>,
    ) -> Result<Sensitivity> {
        let Some(term) = &self.sensitivity else { return Ok(Sensitivity::default()) };
        let ones = [1.0, 0.0].repeat(entries.len());
        let mut values = vec![0.0; ones.len()];
        let diagonal = term.submatrix(entries).term.build(arrays, 2)?;
        diagonal.apply(Direction::Forward, &ones, &mut values);
        Ok(strips.sensitivity(&values))
    }

    fn has_mask_of(&self, other: &Self) -> bool {
        self.sampling == other.sampling && self.direction == other.direction
    }
}

impl Channels {
    /// Reads the arrays, and builds the map that applies AᴴA to complex vectors on one rank.
    pub fn build_gram(&self, arrays: &dyn Arrays) -> Result<Box<dyn Map>> {
        let gram = Box::new(self.build_gram_of(&self.channels, arrays)?);
        let Some(inner) = &self.inner else { return Ok(gram) };
        let adjoint = inner.clone().adjoint().build(arrays, 2)?;
        Ok(Box::new(Chain { factors: vec![adjoint, gram, inner.build(arrays, 2)?] }))
    }

    /// The Gram matrix of some of the channels, without the inner term.
    pub(super) fn build_gram_of(
        &self,
        chosen: &[ChannelTerms],
        arrays: &dyn Arrays,
    ) -> Result<ChannelGram> {
        let strips = Strips::new(&self.geometry, self.geometry.lines());
        let bands = Bands::new(&self.geometry);
        let mut channels: Vec<Channel> = Vec::new();
        for terms in chosen {
            let twin = chosen.iter().zip(&channels).find(|(other, _)| terms.has_mask_of(other));
            let masks = match twin {
                Some((_, twin)) => twin.masks.clone(),
                None => self.read_masks(terms, arrays, &bands)?,
            };
            let sensitivity = terms.sensitivity(arrays, &strips, 0..self.geometry.entries())?;
            channels.push(Channel { sensitivity, masks });
        }
        Ok(ChannelGram { strips, bands, channels })
    }

    fn read_masks(
        &self,
        terms: &ChannelTerms,
        arrays: &dyn Arrays,
        bands: &Bands,
    ) -> Result<Arc<[Mask]>> {
        let mut masks = vec![bands.empty_mask(); self.geometry.bands()];
        for (band, place, square) in terms.samples(arrays, bands, 0..terms.sampling.rows())? {
            bands.add_sample(&mut masks[band], place, square);
        }
        Ok(masks.into())
    }
}
