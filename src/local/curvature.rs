//! The Newton system (A_S·A_Sᵀ + shift·I) d = r, kept up to date as the active columns S change.

use faer::MatMut;

use super::metric::Metric;
use crate::linalg::shrink::track_support;
use crate::linalg::vector::scale;
use crate::linalg::{Block, Cholesky, add_product, matrix_in};

#[derive(Default)]
pub struct Curvature {
    active: Vec<bool>,
    count: usize,
    /// The columns that entered or left S at the last call of `follow`.
    changed: Vec<usize>,
    /// The same, since the last solve. A column may be listed more than once.
    pending: Vec<usize>,
    /// The side on which `factor` is built, and its shift.
    built: Option<(Side, f64)>,
    factor: Cholesky,
    /// A_S·A_Sᵀ, on the row side.
    gram: Vec<f64>,
    /// Columns added to or taken from `gram` since it was last summed afresh.
    updates: usize,
    indices: Vec<usize>,
    buffers: [Vec<f64>; 2],
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    /// Factor the system itself.
    Rows,
    /// Factor A_Sᵀ·A_S + shift·I, which is smaller, and use Woodbury's identity.
    Columns,
}

impl Curvature {
    /// Makes S the support of `x`, and tells whether that changed it.
    pub fn follow(&mut self, x: &[f64]) -> bool {
        self.active.resize(x.len(), false);
        track_support(x, &mut self.active, &mut self.changed);
        let entered = self.changed.iter().filter(|&&j| self.active[j]).count();
        self.count = self.count + 2 * entered - self.changed.len();
        if self.pending.len() > x.len() {
            self.built = None;
            self.pending.clear();
        }
        self.pending.extend(&self.changed);
        !self.changed.is_empty()
    }

    /// Replaces r by d.
    pub fn solve(&mut self, block: &Block, metric: &Metric, shift: f64, r: &mut [f64]) {
        self.cancel_round_trips();
        if matches!(metric, Metric::Euclidean) && self.count <= block.rows() {
            self.update_column_side(block, shift);
            let products = &mut self.buffers[0];
            products.resize(self.factor.len(), 0.0);
            block.column_dots(self.factor.members(), r, products);
            self.factor.solve(products);
            scale(-1.0, products);
            block.add_columns(self.factor.members(), products, r);
            scale(shift.recip(), r);
        } else {
            self.update_row_side(block, metric, shift);
            let kept = &mut self.buffers[0];
            kept.clear();
            kept.extend(self.factor.members().iter().map(|&i| r[i]));
            self.factor.solve(kept);
            r.fill(0.0);
            self.factor.members().iter().zip(kept).for_each(|(&i, d)| r[i] = *d);
        }
        self.pending.clear();
    }

    /// Leaves in `pending` the columns listed an odd number of times, once each.
    fn cancel_round_trips(&mut self) {
        self.pending.sort_unstable();
        self.indices.clear();
        let runs = self.pending.chunk_by(|a, b| a == b);
        self.indices.extend(runs.filter(|run| run.len() % 2 == 1).map(|run| run[0]));
        self.pending.clone_from(&self.indices);
    }

    /// Makes every active column pending, for a fresh start.
    fn restart(&mut self) {
        self.pending.clear();
        self.pending.extend((0..self.active.len()).filter(|&j| self.active[j]));
    }

    fn update_column_side(&mut self, block: &Block, shift: f64) {
        if self.built != Some((Side::Columns, shift)) || self.pending.len() > self.count {
            self.built = Some((Side::Columns, shift));
            self.factor.clear();
            self.restart();
        }
        self.factor.retain(|j| self.active[j]);
        self.pending.retain(|&j| self.active[j]);
        self.factor.extend(&self.pending, f64::EPSILON, |rows, columns, mut out| {
            block.add_gram(rows, columns, out.as_mut(), &mut self.buffers);
            let corner = rows.len() - columns.len();
            for k in 0..columns.len() {
                // A shift below rounding error would let a repeated column drop out of the model.
                out[(corner + k, k)] += shift.max(1e-14 * out[(corner + k, k)]);
            }
        });
    }

    fn update_row_side(&mut self, block: &Block, metric: &Metric, shift: f64) {
        if self.built == Some((Side::Rows, shift)) && self.pending.is_empty() {
            return;
        }
        let size = metric.dimension(block.rows());
        self.updates += self.pending.len();
        let stale = self.pending.len() > self.count || self.updates > 8 * (self.count + size);
        if stale || !matches!(self.built, Some((Side::Rows, _))) {
            matrix_in(&mut self.gram, size, size);
            self.updates = 0;
            self.restart();
        }
        self.built = Some((Side::Rows, shift));

        let mut gram = MatMut::from_column_major_slice_mut(&mut self.gram, size, size);
        let [raw, panel] = &mut self.buffers;
        raw.resize(block.rows(), 0.0);
        for (sign, entering) in [(1.0, true), (-1.0, false)] {
            self.indices.clear();
            self.indices.extend(self.pending.iter().filter(|&&j| self.active[j] == entering));
            for columns in self.indices.chunks(128) {
                let mut panel = matrix_in(panel, size, columns.len());
                metric.columns(block, columns, raw, panel.as_mut());
                add_product(gram.as_mut(), sign, panel.as_ref(), panel.as_ref().transpose());
            }
        }
        self.indices.clear();
        self.indices.extend(0..size);
        self.factor.clear();
        self.factor.extend_from(&self.indices, 0.0, |i, j| {
            gram[(i, j)] + if i == j { shift } else { 0.0 }
        });
    }
}
