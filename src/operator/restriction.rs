//! A *restriction* is a choice of a block's columns. Its products do not apply the block's row
//! factors, so the caller must.
//!
//! A first-order method takes many products with the same restriction, so it can pay to copy the
//! block into a quicker [`Form`] first.

use super::rounded::Rounded;
use super::triplets::Triplets;
use super::{Block, Columns, Panel, Products, Sparse, Widening};
use crate::linalg::vector::count_stored;

/// A dense block is quicker in sparse form if less than this share of its entries are nonzero.
const SPARSE_SHARE: f64 = 0.1;
/// The chosen columns of a sparse block are copied together if they are at most this share of all.
const PACKED_SHARE: f64 = 0.6;
/// A dense block of at least this many entries is too large for a core's own cache, so that a rounded
/// copy may be quicker.
const LARGE: usize = 1 << 17;
/// A sparse block is quicker as a list of entries if its columns have fewer than this many on average.
const SHORT_COLUMN: f64 = 8.0;
/// In a list, each entry of a column that is longer than this waits for the sum of those before it.
const LONG_COLUMN: usize = 64;
/// Such an entry takes as long as this many others.
const LONG_COLUMN_SLOWDOWN: usize = 4;

pub struct Restriction<'a> {
    block: &'a Block<'a>,
    /// The real matrix that the block stores.
    base: Block<'a>,
    /// How the block is made from `base`.
    widening: Widening,
    /// The chosen columns of the matrix that `form` multiplies by. `None` is all of them.
    chosen: Option<Vec<usize>>,
    form: Form,
    /// The number of the block's columns that are chosen.
    count: usize,
    /// True if memory is too short for a copy of all of the block.
    is_tight: bool,
}

/// The matrix that the products read.
enum Form {
    /// The products read the block's own storage.
    InPlace,
    /// The products read a sparse copy of just the chosen columns.
    Packed(Sparse<'static>),
    /// A list of the entries of just the chosen columns.
    Listed(Triplets),
    /// The products read a 16-bit copy of all the columns, which can serve later choices too.
    Rounded(Rounded),
}

impl<'a> Restriction<'a> {
    /// A product with a rounded block takes this share of the time of one with the block.
    pub const ROUNDED_COST: f64 = 0.25;

    /// A restriction that cannot be used until [`Restriction::choose`] has been called.
    pub fn new(block: &'a Block<'a>, is_tight: bool) -> Self {
        let (base, widening) = block.base();
        Self { block, base, widening, chosen: None, form: Form::InPlace, count: 0, is_tight }
    }

    /// Sets the columns, and picks the quickest form for them.
    ///
    /// `chosen` must consist of whole entries of x, and `None` is all the columns. A rounded copy
    /// is made only if `row_factors` are given. They should bring the rows to similar sizes, since
    /// the copy is rounded after they are applied. Such a copy adds a quarter to the block's
    /// memory.
    pub fn choose(&mut self, chosen: Option<&[usize]>, row_factors: Option<&[f64]>) {
        self.count = chosen.map_or(self.block.columns(), <[usize]>::len);
        self.chosen = chosen.map(|chosen| self.widening.stored_columns(chosen));

        // An old copy that cannot serve again is freed before a new one is made.
        let keeps_rounded_copy = row_factors.is_some() && self.is_rounded();
        if !keeps_rounded_copy {
            self.form = Form::InPlace;
        }
        if let Some(triplets) = self.listed() {
            self.chosen = None;
            self.form = Form::Listed(triplets);
        } else if self.packing_pays() {
            self.pack();
        } else if let Some(row_factors) = row_factors
            && !keeps_rounded_copy
            && self.rounding_pays()
        {
            self.round(row_factors);
        }
    }

    /// The chosen columns as a list of entries, if the block is sparse and that form is the quickest.
    fn listed(&self) -> Option<Triplets> {
        let has_short_columns =
            (self.base.stored() as f64) < SHORT_COLUMN * self.base.columns() as f64;
        if self.is_tight || !has_short_columns || self.widening.width > 1 {
            return None;
        }
        let Panel::Sparse(sparse) = self.base.operator().columns()?.panel()? else { return None };
        let cost_in_list = |j: usize| match sparse.column(j).len() {
            length if length > LONG_COLUMN => LONG_COLUMN_SLOWDOWN * length,
            length => length,
        };
        let cost: usize = (0..self.base.columns()).map(cost_in_list).sum();
        if cost as f64 >= SHORT_COLUMN * self.base.columns() as f64 {
            return None;
        }
        // The copy reads the chosen columns, and multiplies no vector.
        self.base.count(self.chosen.as_ref().map_or(self.base.columns(), Vec::len), 0);
        Some(Triplets::new(&sparse, self.chosen.as_deref()))
    }

    /// True if a sparse copy of the chosen columns is quicker than the block.
    fn packing_pays(&self) -> bool {
        if self.base.is_sparse() {
            self.chosen_share() <= PACKED_SHARE
        } else {
            self.base.is_dense() && self.base.nonzero_share() < SPARSE_SHARE
        }
    }

    /// True if a rounded copy is quicker than the block.
    fn rounding_pays(&self) -> bool {
        self.base.is_dense() && self.base.stored() >= LARGE
    }

    /// Changes to [`Form::Packed`]. The copy has only the chosen columns, so `chosen` becomes
    /// `None`.
    fn pack(&mut self) {
        let chosen = self.chosen.take().unwrap_or_else(|| (0..self.base.columns()).collect());
        self.form = Form::Packed(self.base.pack(&chosen));
    }

    /// Changes to [`Form::Rounded`].
    fn round(&mut self, row_factors: &[f64]) {
        let base_row_factors =
            Vec::from_iter(row_factors.iter().step_by(self.widening.height()).copied());
        // The copy reads every column, and multiplies no vector.
        self.base.count(self.base.columns(), 0);
        self.form = Form::Rounded(Rounded::new(self.base.operator(), &base_row_factors));
    }

    /// True if the products are those of a rounded copy, and so only approximate the block's.
    pub fn is_rounded(&self) -> bool {
        matches!(self.form, Form::Rounded(_))
    }

    /// The share of the block's columns that are chosen.
    fn chosen_share(&self) -> f64 {
        self.count as f64 / self.block.columns().max(1) as f64
    }

    /// The time of a product, measured in entries of a dense matrix that could be read in that
    /// time.
    pub fn cost(&self) -> f64 {
        match &self.form {
            // An operator without columns takes a whole product, however few are chosen.
            Form::InPlace if self.block.operator().columns().is_none() => self.block.cost(),
            Form::InPlace => self.chosen_share() * self.block.cost(),
            Form::Packed(sparse) => {
                Sparse::ENTRY_COST * (sparse.stored() * self.widening.width) as f64
            }
            Form::Listed(triplets) => Sparse::ENTRY_COST * triplets.stored() as f64,
            Form::Rounded(_) => Self::ROUNDED_COST * self.chosen_share() * self.block.cost(),
        }
    }

    /// The unscaled and unwidened matrix of the present form.
    fn products(&self) -> &dyn Products {
        match &self.form {
            Form::InPlace if self.widening == Widening::NONE => self.block.source(),
            Form::InPlace => self.base.source(),
            Form::Packed(sparse) => sparse,
            Form::Listed(triplets) => triplets,
            Form::Rounded(rounded) => rounded,
        }
    }

    /// `out = A·x`, where A is the restriction. So x has an entry for each chosen column.
    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.widening.combine(self.products(), self.chosen.as_deref(), x, out);
        self.block.count_product(count_stored(x), 1);
    }

    /// `out = Aᵀ·y`, where A is the restriction.
    pub fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        self.widening.dots(self.products(), self.chosen.as_deref(), y, out);
        self.block.count_product(out.len(), 1);
    }
}
