//! A choice of a block's columns, with rows and columns scaled, kept in the form that is quickest
//! for many products.

use std::ops::Range;

use super::single::Single;
use super::{Block, Columns, Sparse};
use crate::linalg::vector::multiply;

/// A dense block with a smaller share of nonzeros is quicker as a sparse one.
const SPARSE_SHARE: f64 = 0.2;
/// A sparse block's columns are packed together if at most this share of them is chosen.
const PACKED_SHARE: f64 = 0.6;
/// From this many entries on, a dense block is too large for the caches, so that products with a
/// copy in single precision take half the time.
const LARGE: usize = 1 << 20;

/// What to multiply the rows and the columns of a block by.
#[derive(Clone, Copy)]
pub struct Factors<'f> {
    pub rows: &'f [f64],
    pub columns: &'f [f64],
}

pub struct Restriction<'a> {
    block: &'a Block<'a>,
    /// `None` is all columns.
    chosen: Option<Vec<usize>>,
    form: Form,
    /// A vector with its factors, and those of the chosen columns, where no copy has them built in.
    scaled: Vec<f64>,
    column_factors: Vec<f64>,
}

enum Form {
    InPlace,
    /// The chosen columns.
    Packed(Sparse<'static>),
    /// All columns.
    Single(Single),
}

impl<'a> Restriction<'a> {
    /// [`Restriction::choose`] must follow.
    pub fn new(block: &'a Block<'a>) -> Self {
        Self {
            block,
            chosen: None,
            form: Form::InPlace,
            scaled: Vec::new(),
            column_factors: Vec::new(),
        }
    }

    /// `may_round` allows a copy in single precision, which takes half the block's memory again.
    pub fn choose(&mut self, chosen: Option<Vec<usize>>, factors: Factors, may_round: bool) {
        let block = self.block;
        let (count, is_dense) =
            (chosen.as_ref().map_or(block.columns(), Vec::len), block.is_dense());
        let packs = match block.is_sparse() {
            true => (count as f64) <= PACKED_SHARE * block.columns() as f64,
            false => is_dense && block.nonzero_share() < SPARSE_SHARE,
        };
        let column = |k: usize| chosen.as_ref().map_or(k, |chosen| chosen[k]);
        self.form = match std::mem::replace(&mut self.form, Form::InPlace) {
            Form::Single(single) if may_round => Form::Single(single),
            _ if packs => {
                Form::Packed(block.pack(&Vec::from_iter((0..count).map(column)), factors))
            }
            _ if may_round && is_dense && block.stored() >= LARGE => {
                Form::Single(Single::new(block, factors))
            }
            _ => Form::InPlace,
        };
        self.column_factors = match self.form {
            Form::InPlace => (0..count).map(|k| factors.columns[column(k)]).collect(),
            _ => Vec::new(),
        };
        self.chosen = chosen;
    }

    pub fn is_rounded(&self) -> bool {
        matches!(self.form, Form::Single(_))
    }

    /// The cost of a product, in dense entries read.
    pub fn cost(&self) -> f64 {
        let share = self
            .chosen
            .as_ref()
            .map_or(1.0, |chosen| chosen.len() as f64 / self.block.columns().max(1) as f64);
        match &self.form {
            Form::InPlace => share * self.block.cost(),
            Form::Packed(sparse) => Sparse::ENTRY_COST * sparse.stored() as f64,
            Form::Single(_) => 0.5 * share * self.block.cost(),
        }
    }

    /// `out = A·x`, for an x with an entry for each chosen column.
    pub fn apply(&mut self, row_factors: &[f64], x: &[f64], out: &mut [f64]) {
        let chosen = self.chosen.as_deref();
        out.fill(0.0);
        match &self.form {
            Form::Packed(sparse) => sparse.add(None, x, out),
            Form::Single(single) => single.add(chosen, x, out),
            Form::InPlace => {
                x.clone_into(&mut self.scaled);
                multiply(&self.column_factors, &mut self.scaled);
                self.block.add_columns(chosen, &self.scaled, out);
                return multiply(row_factors, out);
            }
        }
        self.block.count(crate::linalg::vector::count_stored(x), 1);
    }

    /// `out = Aᵀ·y`.
    pub fn adjoint(&mut self, row_factors: &[f64], y: &[f64], out: &mut [f64]) {
        let chosen = self.chosen.as_deref();
        match &self.form {
            Form::Packed(sparse) => sparse.dots(None, y, out),
            Form::Single(single) => single.dots(chosen, y, out),
            Form::InPlace => {
                y.clone_into(&mut self.scaled);
                multiply(row_factors, &mut self.scaled);
                self.block.column_dots(chosen, &self.scaled, out);
                return multiply(&self.column_factors, out);
            }
        }
        self.block.count(out.len(), 1);
    }
}

impl<'f> Factors<'f> {
    pub fn within(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self { rows: &self.rows[rows], columns: &self.columns[columns] }
    }
}
