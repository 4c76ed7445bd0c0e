//! A over the network: sums and products that are the same to ask for by rows and by columns.
//!
//! Functions that take a term for each hosted node, by its index, are collective.

use std::ops::Range;

use super::{HostedProblem, Partition, Storage, Tiling};
use crate::error::Error;
use crate::linalg::vector::{divide, dot, multiply};
use crate::network::{Message, Network};
use crate::operator::{Block, Region};

/// One node's block of A, and where it lies within its rank's [`Region`].
pub struct Tile<'a> {
    pub block: Block<'a>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

pub struct Distributed<'a> {
    pub network: &'a Network<'a>,
    pub tiling: &'a Tiling,
    pub region: Region,
    /// One for each hosted node, in node order.
    pub tiles: Vec<Tile<'a>>,
    pub storage: Storage,
    /// The powers of two by which the rank's rows are multiplied, if they are.
    row_factors: Option<Vec<f64>>,
}

/// How to summarise a vector along one side of A, which is a sum of one term from each block.
pub struct Summary<'f, T> {
    /// A hosted node's term.
    pub term: &'f dyn Fn(usize) -> Vec<f64>,
    /// Summarises the sum, on a range of the rank's rows or columns.
    pub of: &'f dyn Fn(Range<usize>, &[f64]) -> T,
    /// Joins the summaries of two ranges.
    pub merge: &'f dyn Fn(&mut T, T),
}

impl Summary<'_, ()> {
    pub const NONE: Self = Self { term: &|_| Vec::new(), of: &|_, _| (), merge: &|(), ()| () };
}

impl<'a> Distributed<'a> {
    pub fn new(problem: &'a HostedProblem, network: &'a Network<'a>) -> Self {
        assert_eq!(problem.nodes, network.hosted());
        let parts = problem.tiling.parts(network.hosted()).zip(&problem.blocks);
        let tiles = parts.map(|(Region { rows, columns }, operator)| Tile {
            block: Block::new(&**operator),
            rows,
            columns,
        });
        Self {
            network,
            tiling: &problem.tiling,
            region: problem.region(),
            tiles: tiles.collect(),
            storage: problem.storage,
            row_factors: None,
        }
    }

    pub(super) fn by_rows(&self) -> bool {
        self.tiling.partition == Partition::Row
    }

    pub(super) fn set_row_factors(&mut self, factors: Option<Vec<f64>>) {
        for tile in &mut self.tiles {
            tile.block.set_row_factors(factors.as_ref().map(|factors| &factors[tile.rows.clone()]));
        }
        self.row_factors = factors;
    }

    /// The same A without row factors, and with a count of work of its own.
    pub fn unscaled(&self) -> Self {
        let tiles = self.tiles.iter().map(|tile| Tile {
            block: tile.block.unscaled(),
            rows: tile.rows.clone(),
            columns: tile.columns.clone(),
        });
        Self { region: self.region.clone(), tiles: tiles.collect(), row_factors: None, ..*self }
    }

    /// Multiplies the rank's rows by a mask of zeros and ones, as if the user had.
    pub fn mask_rows(&mut self, mask: &[f64]) {
        self.tiles
            .iter_mut()
            .for_each(|tile| tile.block.set_row_factors(Some(&mask[tile.rows.clone()])));
    }

    /// The factor by which one of the rank's rows has been multiplied.
    pub fn row_factor(&self, i: usize) -> f64 {
        self.row_factors.as_ref().map_or(1.0, |factors| factors[i])
    }

    /// Takes b to the rescaled rows, and y back from them.
    pub fn apply_row_factors(&self, vector: &mut [f64]) {
        self.row_factors.as_ref().inspect(|factors| multiply(factors, vector));
    }

    /// Takes y to the rescaled rows.
    pub fn remove_row_factors(&self, vector: &mut [f64]) {
        self.row_factors.as_ref().inspect(|factors| divide(factors, vector));
    }

    pub fn is_rescaled(&self) -> bool {
        self.row_factors.is_some()
    }

    /// The error of a product that failed on this rank.
    pub fn failure(&self) -> Option<&Error> {
        self.tiles.iter().find_map(|tile| tile.block.failure())
    }

    /// The columns of A that a hosted node holds.
    pub fn column_range(&self, index: usize) -> Range<usize> {
        let (first, own) = (self.region.columns.start, &self.tiles[index].columns);
        first + own.start..first + own.end
    }

    /// A hosted node's place in the rank's part of the spread vector: y by rows, x by columns.
    pub fn spread_range(&self, index: usize) -> Range<usize> {
        let Tile { rows, columns, .. } = &self.tiles[index];
        self.tiling.partition.cut_first(rows, columns).0.clone()
    }

    /// A hosted node's term of Aᵀy.
    pub fn correlations(&self, index: usize, y: &[f64]) -> Vec<f64> {
        let Tile { block, rows, columns } = &self.tiles[index];
        let mut out = vec![0.0; columns.len()];
        block.transposed_times(&y[rows.clone()], &mut out);
        out
    }

    /// A hosted node's term of A·x.
    pub fn image(&self, index: usize, x: &[f64]) -> Vec<f64> {
        let Tile { block, rows, columns } = &self.tiles[index];
        let mut out = vec![0.0; rows.len()];
        block.times(&x[columns.clone()], &mut out);
        out
    }

    /// The rank's rows of a sum of one term from each block.
    pub fn sum_into_rows(&self, term: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        match self.by_rows() {
            true => join((0..self.tiles.len()).map(term)),
            false => self.network.all_sum(term),
        }
    }

    /// [`Distributed::sum_into_rows`], for the columns.
    pub fn sum_into_columns(&self, term: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        match self.by_rows() {
            true => self.network.all_sum(term),
            false => join((0..self.tiles.len()).map(term)),
        }
    }

    /// Merges what `of` finds in ranges of the rank's rows, so that each row of A counts once.
    pub fn over_rows<T: Message>(
        &self,
        of: impl Fn(Range<usize>) -> T,
        merge: impl Fn(&mut T, T),
    ) -> T {
        match self.by_rows() {
            true => self.network.all_reduce(|index| of(self.tiles[index].rows.clone()), merge),
            false => of(0..self.tiling.m),
        }
    }

    /// [`Distributed::over_rows`], for the columns.
    pub fn over_columns<T: Message>(
        &self,
        of: impl Fn(Range<usize>) -> T,
        merge: impl Fn(&mut T, T),
    ) -> T {
        match self.by_rows() {
            true => of(0..self.tiling.n),
            false => self.network.all_reduce(|index| of(self.tiles[index].columns.clone()), merge),
        }
    }

    /// Whether the test holds for any column of A. It gets the rank's columns. Collective.
    pub fn any_column(&self, test: impl Fn(usize) -> bool) -> bool {
        self.over_columns(|mut columns| columns.any(&test), |any, other| *any |= other)
    }

    /// A vector with an entry for every column of A, from each rank's entries. Collective.
    pub fn with_all_columns(&self, own: Vec<f64>) -> Vec<f64> {
        match self.by_rows() {
            true => own,
            false => {
                self.sum_into_all_columns(|index| own[self.tiles[index].columns.clone()].into())
            }
        }
    }

    /// uᵀv, for vectors with an entry for each row. Collective.
    pub fn row_dot(&self, u: &[f64], v: &[f64]) -> f64 {
        self.over_rows(|rows| dot(&u[rows.clone()], &v[rows]), |sum, term| *sum += term)
    }

    /// Both summaries in one round, for the rank that hosts the root. One of the two vectors is
    /// complete at each node, which sends only its summary. The other is summed along the tree, and
    /// the root summarises it.
    pub fn summarise<R: Message, C: Message>(
        &self,
        rows: Summary<R>,
        columns: Summary<C>,
    ) -> Option<(R, C)> {
        match self.by_rows() {
            true => self.summarise_sides(rows, columns),
            false => self.summarise_sides(columns, rows).map(|(columns, rows)| (rows, columns)),
        }
    }

    fn summarise_sides<T: Message, U>(&self, cut: Summary<T>, whole: Summary<U>) -> Option<(T, U)> {
        let contribute =
            |index| ((cut.of)(self.spread_range(index), &(cut.term)(index)), (whole.term)(index));
        let (summary, sum) = self.network.reduce_with_sum(contribute, cut.merge)?;
        Some((summary, (whole.of)(0..self.tiling.shared_length(), &sum)))
    }

    /// [`Distributed::sum_into_columns`], with every column of A on every rank.
    pub fn sum_into_all_columns(&self, mut term: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        self.network.all_sum(|index| {
            let mut all = vec![0.0; self.tiling.n];
            all[self.column_range(index)].copy_from_slice(&term(index));
            all
        })
    }

    /// The squared norm of every column of A, on every rank. Collective.
    pub fn squared_column_norms(&self) -> Vec<f64> {
        self.sum_into_all_columns(|index| self.tiles[index].block.squared_column_norms(None))
    }

    /// The rank's rows of A·x. Collective.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        self.sum_into_rows(|index| self.image(index, x))
    }

    /// The rank's columns of Aᵀy. Collective.
    pub fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        self.sum_into_columns(|index| self.correlations(index, y))
    }
}

fn join(terms: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    let append = |mut all: Vec<f64>, term: Vec<f64>| {
        all.extend(term);
        all
    };
    terms.reduce(append).unwrap_or_default()
}
