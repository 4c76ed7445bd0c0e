//! The scheme by which all ranks share the products with the Gram matrix of [`Channels`].
//!
//! If there are enough channels, each rank takes some of them whole. Otherwise each rank transforms its strips
//! of every channel, the ranks trade tiles so that each has whole bands, and after the masks they trade back.
//! No sample is ever sent, and the arrays travel in single precision.

use std::ops::Range;
use std::sync::Arc;

use super::{Ends, Planner};
use crate::error::Result;
use crate::linalg::Split;
use crate::network::Network;
use crate::operator::expression::gram::{Channels, Sample};
use crate::operator::expression::term::DivisibleArrays;
use crate::operator::spread::{Label, Run, Scheme, SpreadMap, Step};
use crate::operator::transform::gram::{
    Bands, MaskedBands, NarrowGram, Narrowing, Strips, TILE_SIZE, TransformedStrips,
};

/// The number of labels that a tile takes. Each stands for the memory of a complex double.
const TILE_LABELS: usize = TILE_SIZE / 2;

impl Channels {
    /// Reads the rank's parts of the arrays, and plans its products with AᴴA. The rank holds these
    /// `columns` of a complex x. Collective.
    pub fn spread_gram(
        &self,
        arrays: &dyn DivisibleArrays,
        network: &Network,
        columns: Range<usize>,
    ) -> Result<SpreadMap> {
        let world = &network.world;
        let team = &network.everyone();
        let mut planner = Planner::new(arrays, team, 2);
        let entries = self.geometry.entries();
        let own_ends =
            Ends { input: planner.new_vector(entries), output: planner.new_vector(entries) };
        let most_channels = self.channels.len().div_ceil(team.size());
        let scheme = if planner.is_even(most_channels, self.channels.len()) {
            planner.whole_channels(self, own_ends)
        } else {
            let for_owners = world.agree(planner.samples_by_owner(self))?;
            planner.traded_tiles(self, own_ends, team.exchange(for_owners).concat())
        };
        let with_inner = |scheme| planner.between_inner_terms(self, scheme, own_ends);
        let (scheme, ends) = world.agree(scheme.and_then(with_inner))?;
        let result = Run::of(ends.output, &columns);
        Ok(SpreadMap::new(team, scheme, Run::of(ends.input, &columns), &[result], 2))
    }

    /// The number of bands in all channels. They are numbered channel by channel.
    fn all_bands(&self) -> usize {
        self.channels.len() * self.geometry.bands()
    }

    /// The runs of a buffer that has a section for each range of strips, with the tiles in which each of these
    /// bands meets them. The labels of all tiles start at `first`.
    fn tile_runs(&self, first: Label, bands: &Range<usize>, sections: &[Range<usize>]) -> Vec<Run> {
        let mut runs = Vec::new();
        let mut offset = 0;
        for strips in sections {
            for band in bands.clone() {
                let label = first + (band * self.geometry.strips() + strips.start) * TILE_LABELS;
                let length = strips.len() * TILE_LABELS;
                runs.push(Run { offset, label, length });
                offset += length;
            }
        }
        runs
    }
}

impl Planner<'_> {
    /// Puts the inner term before a scheme that has these ends, and its adjoint after it. Returns the new
    /// scheme with its ends.
    fn between_inner_terms(
        &mut self,
        channels: &Channels,
        scheme: Scheme,
        ends: Ends,
    ) -> Result<(Scheme, Ends)> {
        let Some(inner) = &channels.inner else { return Ok((scheme, ends)) };
        let input = self.new_vector(inner.columns());
        let output = self.new_vector(inner.columns());
        let rows = self.share_of(inner.rows());
        let before = self.scheme(inner, Ends { input, output: ends.input }, rows.clone())?;
        let after = self.scheme(inner, Ends { input: output, output: ends.output }, rows)?;
        Ok((before.then(scheme).then(after.adjoint()), Ends { input, output }))
    }

    /// The scheme in which every rank gets the whole array, and returns its own channels' term of the result.
    fn whole_channels(&mut self, channels: &Channels, ends: Ends) -> Result<Scheme> {
        let geometry = &channels.geometry;
        let strip_labels = geometry.bands() * TILE_LABELS;
        let all = 0..geometry.strips() * strip_labels;
        let array = self.new_vector(all.len());
        let terms = Vec::from_iter((0..self.ranks).map(|_| self.new_vector(all.len())));
        let own_channels = &channels.channels[self.share_of(channels.channels.len())];
        let on_channels = Step {
            inputs: vec![Run::of(array, &all)],
            map: Box::new(NarrowGram(channels.build_gram_of(own_channels, self.arrays)?)),
            outputs: vec![Run::of(terms[self.rank], &all)],
        };
        let narrowing = |doubles: Label, copies: &[Label]| {
            let step = self.step_on_share(geometry.strips(), |strips| {
                let entries = geometry.entries_of(&strips);
                let own = strips.start * strip_labels..strips.end * strip_labels;
                let run = |(index, &copy)| Run { offset: index * own.len(), ..Run::of(copy, &own) };
                let strips = Strips::new(geometry, entries.len() / geometry.length);
                Step {
                    inputs: vec![Run::of(doubles, &entries)],
                    map: Box::new(Narrowing { strips, copies: copies.len() }),
                    outputs: copies.iter().enumerate().map(run).collect(),
                }
            });
            Scheme::new(vec![step])
        };
        let sum = narrowing(ends.output, &terms).adjoint();
        Ok(narrowing(ends.input, &[array]).then(Scheme::new(vec![on_channels])).then(sum))
    }

    /// Reads the rank's share of every channel's samples, and sorts them by the rank that masks their band.
    /// Each band is numbered among those of that rank.
    fn samples_by_owner(&self, channels: &Channels) -> Result<Vec<Vec<Sample>>> {
        let bands = Bands::new(&channels.geometry);
        let split = Split { size: channels.all_bands(), parts: self.ranks };
        let numbered = |rank: usize| (0..split.part(rank).len()).map(move |own| (rank, own));
        let owners = Vec::from_iter((0..self.ranks).flat_map(numbered));
        let mut by_owner = vec![Vec::new(); self.ranks];
        for (terms, owners) in
            channels.channels.iter().zip(owners.chunks(channels.geometry.bands()))
        {
            let rows = self.share_of(terms.sampling.rows());
            if rows.is_empty() {
                continue;
            }
            for (band, place, square) in terms.samples(self.arrays, &bands, rows)? {
                let (owner, own_band) = owners[band];
                by_owner[owner].push((own_band, place, square));
            }
        }
        Ok(by_owner)
    }

    /// The scheme in which the ranks share every channel. The samples are those of the rank's own bands.
    fn traded_tiles(
        &mut self,
        channels: &Channels,
        ends: Ends,
        samples: Vec<Sample>,
    ) -> Result<Scheme> {
        let tile_labels = channels.all_bands() * channels.geometry.strips() * TILE_LABELS;
        let tiles =
            Ends { input: self.new_vector(tile_labels), output: self.new_vector(tile_labels) };
        let split = Split { size: channels.geometry.strips(), parts: self.ranks };
        let shares = (0..self.ranks).map(|rank| split.part(rank));
        let sections = Vec::from_iter(shares.filter(|strips| !strips.is_empty()));
        let on_bands = self.step_on_share(channels.all_bands(), |own| {
            let bands = Bands::new(&channels.geometry);
            let mut masks = vec![bands.empty_mask(); own.len()];
            for (band, place, square) in samples {
                bands.add_sample(&mut masks[band], place, square);
            }
            let runs = |first: Label| channels.tile_runs(first, &own, &sections);
            let map =
                MaskedBands { bands, masks, sections: sections.iter().map(Range::len).collect() };
            Step { inputs: runs(tiles.input), map: Box::new(map), outputs: runs(tiles.output) }
        });

        let strips = self.share_of(channels.geometry.strips());
        if strips.is_empty() {
            return Ok(Scheme::new(vec![Step::idle(), on_bands, Step::idle()]));
        }
        let entries = channels.geometry.entries_of(&strips);
        let map = self.transformed_strips(channels, &entries)?;
        let on_strips = |array: Label, first_tile: Label| {
            let inputs = vec![Run::of(array, &entries)];
            let outputs = channels.tile_runs(
                first_tile,
                &(0..channels.all_bands()),
                std::slice::from_ref(&strips),
            );
            Scheme::new(vec![Step { inputs, map: Box::new(map.clone()), outputs }])
        };
        let back = on_strips(ends.output, tiles.output).adjoint();
        Ok(on_strips(ends.input, tiles.input).then(Scheme::new(vec![on_bands])).then(back))
    }

    /// The map for the lines that hold these entries of the array.
    fn transformed_strips(
        &self,
        channels: &Channels,
        entries: &Range<usize>,
    ) -> Result<TransformedStrips> {
        let lines = entries.len() / channels.geometry.length;
        let strips = Arc::new(Strips::new(&channels.geometry, lines));
        let sensitivities = channels.channels.iter();
        let sensitivities = sensitivities
            .map(|terms| terms.sensitivity(self.arrays, &strips, entries.clone()))
            .collect::<Result<_>>()?;
        Ok(TransformedStrips { strips, sensitivities })
    }
}
