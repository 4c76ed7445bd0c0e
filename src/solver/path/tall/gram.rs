//! The Gram matrix of [A b] on the rows of each fold, from one pass over A.
//!
//! A node copies a *band* of its rows at a time, which stays in the cache while its columns are multiplied.
//! A thread adds up the bands of one *stretch* of rows, and the stretches are added in order. So the result
//! does not depend on the number of threads.

use std::ops::Range;

use faer::MatMut;

use super::{Factor, PRODUCT_ROUNDING, size_of_terms};
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{column_panels, threads};
use crate::machine::reserve;
use crate::operator::{Block, Dense, Region};
use crate::problem::Instance;
use crate::solver::context::{Context, Deadline};
use crate::solver::path::PathSettings;
use crate::solver::settings::Finish;

/// The number of rows in a band. With a power of two, its columns would compete for the same cache lines.
const BAND: usize = 504;
/// The number of rows in a stretch.
const STRETCH: usize = 32 * BAND;
/// The triangle of a Gram matrix is formed in panels of this many columns.
const PANEL: usize = 20;
/// A product with A must cost at least this many times one with the factor.
const LEAST_COMPRESSION: f64 = 4.0;
/// This many multiplications of the pass take as long as the passes over one entry of A in one solve.
const MULTIPLICATIONS_PER_SOLVED_ENTRY: f64 = 200.0;
/// The Gram matrices may have this share of the entries of a node's block.
const MOST_MEMORY_SHARE: f64 = 0.125;
/// However small the blocks are, the Gram matrices may have this many entries.
const FEW_ENTRIES: usize = 1 << 20;
/// The Gram matrices are held this many times over while they are summed.
const COPIES: usize = 3;
/// The compressed problem and its solvers take as much memory as this many Gram matrices.
const WORKING_MATRICES: usize = 8;

/// The Gram matrices of a problem. They are the same on every rank, and are stored by columns.
pub struct Grams {
    /// The number of columns of [A b].
    size: usize,
    /// The matrix for the rows of each fold in turn. Without folds, there is one for all rows.
    of_folds: Vec<f64>,
    /// The matrix for all rows.
    total: Vec<f64>,
}

impl Grams {
    /// Returns `None` if the data is not tall, if memory is short, or if the run must stop before the pass
    /// is over. Collective.
    pub fn form(context: Context, whole: Instance, path_settings: &PathSettings) -> Option<Self> {
        let a = whole.a;
        if !is_possible(context, whole) || !is_worthwhile(whole, path_settings) {
            return None;
        }
        let size = a.tiling.n + 1;
        let count = path_settings.fold_count().max(1);
        let entries = (COPIES * count + WORKING_MATRICES) * size * size;
        reserve(&a.network.world, (size_of::<f64>() * entries) as f64).ok()?;

        let deadline = Deadline::new(context);
        let mut of_folds = a.network.all_sum(|index| {
            let tile = &a.tiles[index];
            let pass = Pass {
                block: &tile.block,
                b: &whole.b[tile.rows.clone()],
                folds: &path_settings.folds,
                first_row: a.region.rows.start + tile.rows.start,
                height: whole.embedding.height(),
            };
            pass.run(count, &deadline)
        });
        let mut total = vec![0.0; size * size];
        for gram in of_folds.chunks_mut(size * size) {
            fill_lower_triangle(gram, size);
            axpy(1.0, gram, &mut total);
        }
        let is_finite = total.iter().all(|entry| entry.is_finite());
        is_finite.then_some(Self { size, of_folds, total })
    }

    fn of_fold(&self, fold: usize) -> &[f64] {
        &self.of_folds[fold * self.total.len()..][..self.total.len()]
    }

    /// The norms of the columns of [A b] on the rows that a Gram matrix stands for.
    fn norms(&self, gram: &[f64]) -> Vec<f64> {
        gram.iter().step_by(self.size + 1).map(|square| square.sqrt()).collect()
    }

    /// The compressed problem for all rows.
    pub fn factor(&self) -> Option<Factor> {
        Factor::new(self.total.clone(), self.norms(&self.total))
    }

    /// The compressed problem for the rows outside a fold. Its Gram matrix is a difference, so it has the
    /// rounding error of that for all rows.
    pub fn factor_without(&self, fold: usize) -> Option<Factor> {
        let mut training = self.total.clone();
        axpy(-1.0, self.of_fold(fold), &mut training);
        Factor::new(training, self.norms(&self.total))
    }

    /// ‖b − Ax‖₂² on the rows of a fold, unless its relative rounding error may exceed `tol`.
    pub fn squared_residual(&self, fold: usize, x: &[f64], tol: f64) -> Option<f64> {
        let gram = self.of_fold(fold);
        let multiples = [x, &[-1.0]].concat();
        let columns = gram.chunks(self.size).zip(&multiples);
        let square: f64 = columns.map(|(column, factor)| factor * dot(column, &multiples)).sum();
        let rounding = PRODUCT_ROUNDING * size_of_terms(&self.norms(gram), x).powi(2);
        (rounding <= tol * square).then_some(square)
    }
}

/// True if every node has whole rows that it can copy, and may reveal their inner products. Collective.
fn is_possible(context: Context, whole: Instance) -> bool {
    let a = whole.a;
    let is_by_rows = a.tiling.grid().columns == 1 && !a.tiling.is_spread;
    let is_allowed = context.settings.finish != Finish::Private && whole.analysis.is_none();
    let lacks_rows = a.tiles.iter().any(|tile| !tile.block.has_rows());
    is_by_rows && is_allowed && !a.network.world.any(lacks_rows)
}

/// True if the pass takes less time than the solves on A would, and little memory. Collective.
fn is_worthwhile(whole: Instance, path_settings: &PathSettings) -> bool {
    let a = whole.a;
    let [stored, product_cost] = a.network.sums(|index| {
        let block = &a.tiles[index].block;
        [block.stored() as f64, block.cost()]
    });
    let gram_entries = (a.tiling.n as f64 + 1.0).powi(2);
    let multiplications = 0.5 * a.tiling.m as f64 * gram_entries;
    let solves = path_settings.solves() as f64;
    let room = (MOST_MEMORY_SHARE * stored / a.tiling.nodes() as f64).max(FEW_ENTRIES as f64);
    let count = path_settings.fold_count().max(1);
    // The Gram matrix of a fold with few rows would give those rows away to the other nodes.
    let has_large_folds = a.tiling.nodes() == 1 || count * (a.tiling.n + 1) <= a.tiling.m;
    LEAST_COMPRESSION * gram_entries <= product_cost
        && has_large_folds
        && multiplications <= MULTIPLICATIONS_PER_SOLVED_ENTRY * solves * product_cost
        && count as f64 * gram_entries <= room
}

fn fill_lower_triangle(gram: &mut [f64], size: usize) {
    for j in 0..size {
        for i in 0..j {
            gram[i * size + j] = gram[j * size + i];
        }
    }
}

/// One node's pass over its rows.
struct Pass<'a> {
    block: &'a Block<'a>,
    b: &'a [f64],
    /// The fold of each of the user's rows. It is empty without folds.
    folds: &'a [usize],
    /// The index of the block's first row in all of A.
    first_row: usize,
    /// The number of real rows for each of the user's.
    height: usize,
}

impl Pass<'_> {
    /// The number of columns of [A b].
    fn size(&self) -> usize {
        self.block.columns() + 1
    }

    /// The upper triangles of the node's terms of `count` Gram matrices. They are NaN if the deadline has
    /// cut the pass short.
    fn run(&self, count: usize, deadline: &Deadline) -> Vec<f64> {
        let rows = self.block.rows();
        let work = rows * self.size();
        let length = count * self.size().pow(2);
        let stretches_at_once = threads::count_for(work).min(FEW_ENTRIES / length).max(1);
        let mut total = vec![0.0; length];
        let mut of_stretches = vec![vec![0.0; length]; stretches_at_once];
        for starts in Vec::from_iter((0..rows).step_by(STRETCH)).chunks(stretches_at_once) {
            if deadline.is_overdue() {
                return vec![f64::NAN; length];
            }
            threads::for_each(work, of_stretches.iter_mut().zip(starts), |(sums, &start)| {
                sums.fill(0.0);
                self.add_stretch(start..rows.min(start + STRETCH), sums);
            });
            for sums in &of_stretches[..starts.len()] {
                axpy(1.0, sums, &mut total);
            }
        }
        self.block.count(self.block.columns(), self.size().div_ceil(2));
        total
    }

    /// Adds the inner products over some of the block's rows to the Gram matrices of their folds.
    fn add_stretch(&self, stretch: Range<usize>, grams: &mut [f64]) {
        let size = self.size();
        let mut band = Dense::zeros(BAND, size);
        for start in stretch.clone().step_by(BAND) {
            let rows = start..stretch.end.min(start + BAND);
            self.block.copy_rows(start, band.view_mut().get_mut(..rows.len(), ..size - 1));
            band.column_mut(size - 1)[..rows.len()].copy_from_slice(&self.b[rows.clone()]);
            for FoldRows { fold, rows } in self.sort_by_fold(rows, &mut band) {
                let gram = &mut grams[fold * size * size..][..size * size];
                add_upper_triangle(
                    &band,
                    rows,
                    MatMut::from_column_major_slice_mut(gram, size, size),
                );
            }
        }
    }

    /// Brings together the rows of each fold, in a band that holds these of the block's rows.
    fn sort_by_fold(&self, rows: Range<usize>, band: &mut Dense) -> Vec<FoldRows> {
        if self.folds.is_empty() {
            return vec![FoldRows { fold: 0, rows: 0..rows.len() }];
        }
        let folds = Vec::from_iter(rows.map(|i| self.folds[(self.first_row + i) / self.height]));
        let mut order = Vec::from_iter(0..folds.len());
        if !folds.is_sorted() {
            order.sort_by_key(|&i| folds[i]);
            let mut unsorted = [0.0; BAND];
            for j in 0..self.size() {
                let column = band.column_mut(j);
                unsorted.copy_from_slice(column);
                column.iter_mut().zip(&order).for_each(|(entry, &i)| *entry = unsorted[i]);
            }
        }
        let mut runs = Vec::new();
        let mut start = 0;
        for run in order.chunk_by(|&i, &k| folds[i] == folds[k]) {
            runs.push(FoldRows { fold: folds[run[0]], rows: start..start + run.len() });
            start += run.len();
        }
        runs
    }
}

/// The rows of a band that belong to one fold.
struct FoldRows {
    fold: usize,
    rows: Range<usize>,
}

/// Adds the inner products of a band's columns, over some of its rows, to the upper triangle of `gram`. A
/// few entries below the diagonal change too.
fn add_upper_triangle(band: &Dense, rows: Range<usize>, gram: MatMut<f64>) {
    let work = rows.len() * gram.ncols().pow(2) / PANEL;
    threads::for_each(work, column_panels(gram, PANEL).enumerate(), |(index, panel)| {
        let columns = index * PANEL..index * PANEL + panel.ncols();
        let out = panel.get_mut(..columns.end, ..);
        let left = band.region(&Region { rows: rows.clone(), columns: 0..columns.end });
        let right = band.region(&Region { rows: rows.clone(), columns });
        left.add_products(None, &right, None, out);
    });
}
