//! The linear system of a Newton step, (A_S·G·A_Sᵀ + shift·I) d = r, where S is the set of active
//! columns.
//!
//! S changes little from one step to the next, so the work of earlier steps is kept. It is kept on
//! one of two *sides*:
//!
//! - On the row side, A_S·G·A_Sᵀ is updated as columns enter and leave S, and is then factored
//!   afresh.
//! - On the column side, the factor of M = A_SᵀA_S + shift·G⁻¹ is itself updated. Woodbury's
//!   identity gives d = (r − A_S·M⁻¹·A_Sᵀr)/shift. This side is used when M is the smaller matrix
//!   and the metric is Euclidean.
//!
//! With groups, G becomes G·(I + H)⁻¹, for the [`GroupHessian`] H. That changes at every step, so
//! nothing is kept, and only the column side is used.

use faer::{MatMut, MatRef};

use super::metric::Metric;
use super::threshold::GroupHessian;
use crate::linalg::vector::scale;
use crate::linalg::{Cholesky, ColumnSet, add_product, matrix_in};
use crate::operator::Block;
use crate::solver::context::Deadline;

/// On the column side, the shift is at least this share of each diagonal entry. A smaller one would
/// be lost in rounding, and a repeated column would then drop out of the factor.
const MIN_RELATIVE_SHIFT: f64 = 1e-14;
/// On the row side, the matrix is summed afresh after this many updates for each active column and
/// each row, because their rounding errors add up.
const MAX_UPDATES: usize = 8;
/// A block with at least this share of its entries stored is multiplied as a dense one.
const DENSE_SHARE: f64 = 0.1;
/// This many columns or rows are handled between two tests of the deadline.
const PANEL: usize = 128;

/// The error of a solve whose deadline has passed.
pub struct Overdue;

fn check_deadline(deadline: &Deadline) -> Result<(), Overdue> {
    if deadline.is_overdue() { Err(Overdue) } else { Ok(()) }
}

/// Everything that defines the system's matrix, apart from S.
#[derive(Clone, Copy)]
pub struct SystemData<'a> {
    pub block: &'a Block<'a>,
    pub metric: &'a Metric,
    /// The diagonal of G, for every column of the block. `None` stands for the identity.
    pub rho_divisors: Option<&'a [f64]>,
    pub shift: f64,
    /// This is `None` for the ℓ1 norm. With groups, the metric must be Euclidean.
    pub group_hessian: Option<&'a GroupHessian<'a>>,
}

#[derive(Default)]
pub struct NewtonSystem {
    /// The set S.
    active: ColumnSet,
    /// The set S as it was at the last solve.
    previously_active: ColumnSet,
    active_count: usize,
    /// The columns that have entered or left S, and that the matrices do not reflect yet.
    changed: Vec<usize>,
    /// What `factor` is the factor of, or `None` if nothing can be reused.
    factored: Option<Factored>,
    factor: Cholesky,
    /// A_S·G·A_Sᵀ on the row side, or M with groups.
    gram: Vec<f64>,
    /// The number of columns added to `gram` or taken from it since it was last summed afresh.
    gram_updates: usize,
    /// A buffer for a list of columns or rows.
    indices: Vec<usize>,
    /// A buffer for a right-hand side, or for a panel of the block's columns.
    values: Vec<f64>,
    /// A buffer for such a panel in the metric's coordinates.
    panel_in_metric: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Factored {
    RowSide { shift: f64 },
    ColumnSide { shift: f64 },
}

impl NewtonSystem {
    /// Makes the next solve build its matrices afresh, as the first solve does.
    pub fn reset(&mut self) {
        self.factored = None;
        self.active.clear();
    }

    /// Sets S to those of the `columns` whose entries of `x` are not zero. Returns true if that
    /// changed S. A solve must follow, or the change is lost.
    pub fn set_active(&mut self, block: &Block, columns: &[usize], x: &[f64]) -> bool {
        std::mem::swap(&mut self.active, &mut self.previously_active);
        self.active.reset(block.columns(), columns.iter().zip(x).map(|(&j, &x)| (j, x != 0.0)));
        self.active_count = self.active.len();
        self.active.list_changes(&self.previously_active, &mut self.changed);
        !self.changed.is_empty()
    }

    /// Replaces r by d. If the deadline passes first, it drops its half-updated matrices.
    pub fn solve(
        &mut self,
        data: SystemData,
        deadline: &Deadline,
        r: &mut [f64],
    ) -> Result<(), Overdue> {
        let outcome = self.update_and_solve(data, deadline, r);
        match outcome {
            Ok(()) => data.block.count_arithmetic(self.factor.take_multiply_adds()),
            Err(Overdue) => self.reset(),
        }
        outcome
    }

    fn update_and_solve(
        &mut self,
        data: SystemData,
        deadline: &Deadline,
        r: &mut [f64],
    ) -> Result<(), Overdue> {
        check_deadline(deadline)?;
        if let Some(hessian) = data.group_hessian {
            self.factor_with_groups(data, hessian, deadline)?;
            self.solve_on_column_side(data, r);
        } else if matches!(data.metric, Metric::Euclidean) && self.active_count <= data.block.rows()
        {
            self.update_column_side(data, deadline)?;
            self.solve_on_column_side(data, r);
        } else {
            self.update_row_side(data, r.len(), deadline)?;
            self.solve_on_row_side(r);
        }
        Ok(())
    }

    /// Replaces r by d, using Woodbury's identity and the factor of M.
    fn solve_on_column_side(&mut self, SystemData { block, shift, .. }: SystemData, r: &mut [f64]) {
        let columns = Some(self.factor.members());
        let coefficients = &mut self.values;
        coefficients.resize(self.factor.len(), 0.0);
        block.column_dots(columns, r, coefficients);
        self.factor.solve(coefficients);
        scale(-1.0, coefficients);
        block.add_columns(columns, coefficients, r);
        scale(shift.recip(), r);
    }

    /// Replaces r by d, using the factor of the row side. The entries of d are zero for any
    /// dependent rows that the factor has left out.
    fn solve_on_row_side(&mut self, r: &mut [f64]) {
        let rows = self.factor.members();
        self.values.clear();
        self.values.extend(rows.iter().map(|&i| r[i]));
        self.factor.solve(&mut self.values);
        r.fill(0.0);
        for (&i, &entry) in rows.iter().zip(&self.values) {
            r[i] = entry;
        }
    }

    /// True if it is less work to start from no columns than to apply the changes.
    fn has_changed_too_much(&self) -> bool {
        self.changed.len() > self.active_count
    }

    /// Lists every active column as changed, for a start from no columns.
    fn mark_all_as_entering(&mut self) {
        self.active.list_changes(&ColumnSet::default(), &mut self.changed);
    }

    /// Brings the factor of M up to date with S.
    fn update_column_side(&mut self, data: SystemData, deadline: &Deadline) -> Result<(), Overdue> {
        let SystemData { block, rho_divisors, shift, .. } = data;
        let wanted = Some(Factored::ColumnSide { shift });
        if self.factored != wanted || self.has_changed_too_much() {
            self.factored = wanted;
            self.factor.clear();
            self.mark_all_as_entering();
        }
        for position in (0..self.factor.len()).rev() {
            if !self.active.has(self.factor.members()[position]) {
                check_deadline(deadline)?;
                self.factor.remove(position);
            }
        }
        self.changed.retain(|&j| self.active.has(j));
        for entering in self.changed.chunks(PANEL) {
            check_deadline(deadline)?;
            // The factor asks for M[rows, columns], where the list of rows ends with the columns.
            self.factor.extend(entering, f64::EPSILON, |rows, columns, mut out| {
                block.add_products(rows, block, columns, out.as_mut());
                let first_diagonal_row = rows.len() - columns.len();
                for (k, &j) in columns.iter().enumerate() {
                    let own_shift = shift / rho_divisors.map_or(1.0, |divisors| divisors[j]);
                    let diagonal = &mut out[(first_diagonal_row + k, k)];
                    *diagonal += own_shift.max(MIN_RELATIVE_SHIFT * *diagonal);
                }
            });
        }
        Ok(())
    }

    /// Builds M with the curvature of the groups, and factors it afresh.
    fn factor_with_groups(
        &mut self,
        SystemData { block, rho_divisors, shift, .. }: SystemData,
        hessian: &GroupHessian,
        deadline: &Deadline,
    ) -> Result<(), Overdue> {
        self.factored = None;
        self.mark_all_as_entering();
        let active = &self.changed;
        let order = active.len();
        let mut matrix = matrix_in(&mut self.gram, order, order);
        if is_mostly_stored(block) {
            let columns = block.gather(active, &mut self.values);
            add_product(matrix.as_mut(), 1.0, columns.transpose(), columns);
            block.count_arithmetic(order * order * block.rows());
        } else {
            block.add_products(active, block, active, matrix.as_mut());
        }

        let place_of_column = &mut self.indices;
        place_of_column.resize(block.columns(), 0);
        for (k, &j) in active.iter().enumerate() {
            place_of_column[j] = k;
            let own_shift = shift / rho_divisors.map_or(1.0, |divisors| divisors[j]);
            let curvature = hessian.column(j);
            for (place, &i) in active.iter().enumerate() {
                matrix[(place, k)] += own_shift * curvature[i];
            }
            matrix[(k, k)] += own_shift.max(MIN_RELATIVE_SHIFT * matrix[(k, k)]);
        }

        self.factor.clear();
        let entry = |i: usize, j: usize| matrix[(place_of_column[i], place_of_column[j])];
        for columns in active.chunks(PANEL) {
            check_deadline(deadline)?;
            self.factor.extend_from(columns, f64::EPSILON, entry);
        }
        Ok(())
    }

    /// Brings `gram` and its factor up to date with S. `order` is the number of the metric's
    /// coordinates.
    fn update_row_side(
        &mut self,
        data: SystemData,
        order: usize,
        deadline: &Deadline,
    ) -> Result<(), Overdue> {
        let wanted = Some(Factored::RowSide { shift: data.shift });
        if self.factored == wanted && self.changed.is_empty() {
            return Ok(());
        }
        self.gram_updates += self.changed.len();
        let has_gram = matches!(self.factored, Some(Factored::RowSide { .. }));
        let is_inaccurate = self.gram_updates > MAX_UPDATES * (self.active_count + order);
        if !has_gram || is_inaccurate || self.has_changed_too_much() {
            self.gram.clear();
            self.gram.resize(order * order, 0.0);
            self.gram_updates = 0;
            self.mark_all_as_entering();
        }
        self.factored = wanted;
        self.update_gram(data, order, Change::Entering, deadline)?;
        self.update_gram(data, order, Change::Leaving, deadline)?;
        self.factor_gram(data.shift, order, deadline)
    }

    /// Adds to `gram` the term G_jj·a_j·a_jᵀ of each entering column, or subtracts that of each
    /// leaving one.
    fn update_gram(
        &mut self,
        SystemData { block, metric, rho_divisors, .. }: SystemData,
        order: usize,
        change: Change,
        deadline: &Deadline,
    ) -> Result<(), Overdue> {
        let is_entering = change == Change::Entering;
        let sign = if is_entering { 1.0 } else { -1.0 };
        self.indices.clear();
        self.indices.extend(self.changed.iter().filter(|&&j| self.active.has(j) == is_entering));

        let mut gram = MatMut::from_column_major_slice_mut(&mut self.gram, order, order);
        for columns in self.indices.chunks(PANEL) {
            check_deadline(deadline)?;
            let height = block.gather(columns, &mut self.values).nrows();
            if let Some(divisors) = rho_divisors
                && height > 0
            {
                for (column, &j) in self.values.chunks_mut(height).zip(columns) {
                    scale(divisors[j].sqrt(), column);
                }
            }
            let panel = MatRef::from_column_major_slice(&self.values, height, columns.len());
            let panel = metric.columns_to_coordinates(panel, &mut self.panel_in_metric);
            add_product(gram.as_mut(), sign, panel, panel.transpose());
            block.count_arithmetic(order * order * columns.len());
        }
        Ok(())
    }

    /// Factors `gram` + shift·I afresh.
    fn factor_gram(
        &mut self,
        shift: f64,
        order: usize,
        deadline: &Deadline,
    ) -> Result<(), Overdue> {
        let gram = MatRef::from_column_major_slice(&self.gram, order, order);
        let entry = |i: usize, j: usize| gram[(i, j)] + if i == j { shift } else { 0.0 };
        self.indices.clear();
        self.indices.extend(0..order);
        self.factor.clear();
        for rows in self.indices.chunks(PANEL) {
            check_deadline(deadline)?;
            self.factor.extend_from(rows, 0.0, entry);
        }
        Ok(())
    }
}

/// True if so many of the block's entries are stored that a dense copy of its columns multiplies fastest.
fn is_mostly_stored(block: &Block) -> bool {
    block.stored() as f64 >= DENSE_SHARE * block.rows() as f64 * block.columns() as f64
}

/// The way in which a column's membership of S has changed.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Entering,
    Leaving,
}
