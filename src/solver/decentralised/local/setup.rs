//! The choices and factorisations that a node makes before its first solve. They depend on A but
//! not on b, so all right-hand sides share them.

use super::column::ColumnForm;
use super::metric::Metric;
use super::ridge::LocalRidge;
use super::row::RowForm;
use super::screen::Sensitivities;
use super::subproblem::Subproblem;
use super::threshold::{Groups, Threshold};
use super::{Effort, LocalProblem, Regularization};
use crate::operator::Block;
use crate::problem::{Instance, Partition};
use crate::solver::context::Deadline;
use crate::solver::settings::LocalSolver;

/// By rows, a Newton iteration costs the cube of the block's height, and tall blocks take hundreds
/// of iterations. Up to this height, Newton's method beats exact solves by gradient steps.
const MAX_ROWS_AGAINST_EXACT: usize = 2048;
/// Up to this height, factoring a block's rows pays even against inexact solves by gradient steps.
const MAX_ROWS_AGAINST_INEXACT: usize = 128;
/// By columns, Newton's method factors a matrix whose order is at most the block's shorter side.
/// This is the largest order that is allowed.
const MAX_FACTOR_ORDER: usize = 32_768;
/// A node's matrices take up to this many doubles for each entry of one of them. They are a Gram matrix and
/// its factor, with room to grow, and by rows the whitening.
const MATRICES_OF_A_NODE: f64 = 6.0;
/// The nodes' matrices may take this share of the spare memory. The rest is for the finish.
const SHARE_OF_MEMORY: f64 = 0.5;
/// A block with fewer stored entries than this is small, and exact solves on it are cheap.
const SMALL_BLOCK_ENTRIES: usize = 1 << 19;

pub struct LocalSetup {
    /// The run's settings for local solves, as they apply to this node. The solver is `Auto` only
    /// if each solve [chooses for itself](super::groups).
    effort: Effort,
    /// The order of the largest matrix that the node may factor.
    most_order: usize,
    metric: Metric,
    sensitivities: Sensitivities,
}

impl LocalSetup {
    /// Sets up the hosted node with this index. If `is_overdue` interrupts a factorisation, the
    /// node gets a solver that needs none.
    pub fn new(
        instance: Instance,
        index: usize,
        effort: Effort,
        is_overdue: &dyn Fn() -> bool,
    ) -> Self {
        let block = &instance.a.tiles[index].block;
        let by_rows = instance.a.tiling.partition == Partition::Row;
        // Each column of an operator costs a product, so an operator gets a solver that needs no
        // columns.
        let has_columns = !instance.a.storage.is_matrix_free;
        let most_order = most_order(instance);
        let may_whiten = block.rows() <= most_order;
        let is_factorable = is_worth_factoring(block, by_rows, effort) && (may_whiten || !by_rows);
        let suits_newton = is_factorable && has_columns && instance.penalty.is_l1();
        let has_smooth_groups = !instance.penalty.is_l1() && instance.penalty.curvature().is_some();
        let mut solver = match effort.solver {
            LocalSolver::Auto if suits_newton => LocalSolver::Newton,
            LocalSolver::Auto if has_smooth_groups && has_columns => LocalSolver::Auto,
            LocalSolver::Auto => LocalSolver::Bb,
            chosen => chosen,
        };

        // Only the constraint A_p x = b_p stays the same when its rows are scaled or combined.
        let may_transform_rows = by_rows && instance.fit.is_exact();
        let wants_whitening = solver == LocalSolver::Newton
            || (has_columns && may_whiten && block.rows() <= MAX_ROWS_AGAINST_INEXACT);
        let metric = if !may_transform_rows {
            Metric::Euclidean
        } else if !wants_whitening {
            Metric::normalizing(block)
        } else if let Some(whitening) = Metric::whitening(block, is_overdue) {
            whitening
        } else {
            solver = LocalSolver::Bb;
            Metric::normalizing(block)
        };

        let is_small = is_factorable && block.stored() < SMALL_BLOCK_ENTRIES;
        let inexact_solves =
            if effort.stays_inexact && !is_small { usize::MAX } else { effort.inexact_solves };
        let sensitivities = Sensitivities::new(block, &metric, has_columns);
        Self {
            effort: Effort { solver, inexact_solves, ..effort },
            most_order,
            metric,
            sensitivities,
        }
    }

    /// The local problem of the hosted node with this index, for one right-hand side.
    pub fn local_problem<'a>(
        &'a self,
        instance: Instance<'a>,
        index: usize,
        regularization: Regularization,
        deadline: &'a Deadline<'a>,
    ) -> Box<dyn LocalProblem + 'a> {
        let Instance { a, penalty, .. } = instance;
        let tile = &a.tiles[index];
        let b = &instance.b[tile.rows.clone()];
        let share = 1.0 / a.tiling.nodes() as f64;
        let subproblem = Subproblem::new(
            &tile.block,
            &self.metric,
            &self.sensitivities,
            self.effort,
            self.most_order,
            deadline,
        );

        let columns = a.column_range(index);
        let groups = (!penalty.is_l1())
            .then_some(Groups { penalty: penalty.norm(), first_column: columns.start });
        let threshold_at = |scale| Threshold {
            band: penalty.weights().band(columns.clone(), scale),
            groups,
            rho_divisors: None,
        };
        match a.tiling.partition {
            Partition::Row => Box::new(RowForm {
                subproblem,
                minus_b: b.iter().map(|entry| -entry).collect(),
                threshold: threshold_at(share),
                ridge_on_x: LocalRidge::of(penalty, columns.clone(), share),
                regularization,
                rho_divisors: None,
            }),
            Partition::Column => Box::new(ColumnForm {
                subproblem,
                b,
                share,
                threshold: threshold_at(1.0),
                ridge_on_x: LocalRidge::of(penalty, columns.clone(), 1.0),
                regularization,
                x: vec![0.0; tile.columns.len()],
            }),
        }
    }
}

/// The order of the largest matrix for which every hosted node has memory.
fn most_order(Instance { a, .. }: Instance) -> usize {
    let bytes = SHARE_OF_MEMORY * a.storage.allowance.bytes_on_each_rank / a.tiles.len() as f64;
    let entries = bytes / (MATRICES_OF_A_NODE * size_of::<f64>() as f64);
    MAX_FACTOR_ORDER.min(entries.sqrt() as usize)
}

/// True if the block is small enough for the factorisations of Newton's method.
fn is_worth_factoring(block: &Block, by_rows: bool, effort: Effort) -> bool {
    if !by_rows {
        block.rows().min(block.columns()) <= MAX_FACTOR_ORDER
    } else if effort.stays_inexact {
        block.rows() <= MAX_ROWS_AGAINST_INEXACT
    } else {
        block.rows() <= MAX_ROWS_AGAINST_EXACT
    }
}
