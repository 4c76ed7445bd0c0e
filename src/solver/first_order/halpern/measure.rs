//! The sums that tell how good (x⁺, y⁺) is, and how far the iteration has moved.

use std::ops::Range;

use super::Halpern;
use super::restarts::Moves;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, largest, sum, sweep, to_power};
use crate::problem::{Scaled, Sizes};
use crate::solver::first_order::iteration::Estimate;
use crate::solver::first_order::sums::{DualSums, named_sums};

/// The move of y tells whether the problem is feasible only after this many steps of an epoch.
const SETTLED: usize = 64;

named_sums! {
    /// The fields that have no comment are those of [`Moves`].
    struct ColumnSums {
        /// Ω(x⁺)
        penalty: f64,
        dual: DualSums,
        /// The largest change of a correlation since the restart, over a guess at ‖y‖₂, after [`to_power`].
        z_travel_power: f64,
        x_square: f64,
        x_step_square: f64,
        x_travel_square: f64,
    }
}

named_sums! {
    /// The fields that have no comment are those of [`Moves`].
    struct RowSums {
        /// bᵀy⁺
        b_dot_y: f64,
        /// ‖y⁺‖₂²
        y_square: f64,
        /// ‖Ax⁺ − b‖₂² in the user's own scale of the rows.
        user_residual_square: f64,
        y_step_square: f64,
        y_travel_square: f64,
        image_step_square: f64,
        coupling: f64,
    }
}

#[inline(always)]
fn squared_distance(u: &[f64], v: &[f64]) -> f64 {
    sum(u, v, |u, v| (u - v) * (u - v))
}

/// u − v, on a block.
#[inline(always)]
fn difference(u: &[f64], v: &[f64]) -> Scratch {
    let mut out = Scratch::new(u.len());
    for ((out, u), v) in out.iter_mut().zip(u).zip(v) {
        *out = u - v;
    }
    out
}

impl Halpern {
    /// Collective.
    pub(super) fn measure(&self, problem: &Scaled) -> (Estimate, Moves) {
        // A sum of powers needs terms near 1, so correlations are divided by a guess at ‖y‖₂.
        let z_unit = self.control.primal_weight * problem.scaled_b_norm;
        let (columns, rows) = problem.over_columns_and_rows(
            |columns| self.column_terms(problem, z_unit, columns).pack(),
            |rows| self.row_terms(problem, rows).pack(),
        );
        let columns = ColumnSums::unpack(columns);
        let rows = RowSums::unpack(rows);

        let sizes = Sizes { penalty: columns.penalty, residual: rows.user_residual_square.sqrt() };
        let mut estimate =
            columns.dual.estimate(problem, sizes, rows.b_dot_y, rows.y_square.sqrt());
        if self.control.steps_in_epoch >= SETTLED {
            // If the problem is infeasible, y runs away in a direction that changes no correlation.
            let z_travel = from_power(columns.z_travel_power) * z_unit;
            estimate.cosine = z_travel / rows.y_travel_square.sqrt();
        }
        let moves = Moves {
            x_square: columns.x_square,
            x_step_square: columns.x_step_square,
            y_step_square: rows.y_step_square,
            image_step_square: rows.image_step_square,
            coupling: rows.coupling,
            x_travel_square: columns.x_travel_square,
            y_travel_square: rows.y_travel_square,
        };
        (estimate, moves)
    }

    fn column_terms(&self, problem: &Scaled, z_unit: f64, columns: Range<usize>) -> ColumnSums {
        let Self { x, y, .. } = self;
        let penalty = &*problem.penalty;
        let sign = penalty.weights().sign;
        ColumnSums::unpack(penalty.grouping().sweep(
            columns,
            [],
            #[inline(always)]
            |block, []| {
                let next = &x.next.value[block.clone()];
                let z = &y.next.image[block.clone()];
                let z_anchor = &y.anchor.image[block.clone()];
                let z_travel = largest(z, z_anchor, |z, anchor| sign.largest_product(z - anchor));
                let terms = ColumnSums {
                    penalty: penalty.value(block.start, next),
                    dual: DualSums::of(penalty, block.start, z),
                    z_travel_power: to_power(z_travel / z_unit),
                    x_square: dot(next, next),
                    x_step_square: squared_distance(next, &x.current.value[block.clone()]),
                    x_travel_square: squared_distance(next, &x.anchor.value[block]),
                };
                terms.pack()
            },
        ))
    }

    fn row_terms(&self, problem: &Scaled, rows: Range<usize>) -> RowSums {
        let Self { x, y, .. } = self;
        let b = &*problem.b;
        let to_user = problem.to_user();
        RowSums::unpack(sweep(
            rows,
            [],
            #[inline(always)]
            |block, []| {
                let next = &y.next.value[block.clone()];
                let image = &x.next.image[block.clone()];
                let b = &b[block.clone()];
                let y_step = difference(next, &y.current.value[block.clone()]);
                let image_step = difference(image, &x.current.image[block.clone()]);
                let residual = difference(image, b);
                let user_square = |r: f64, factor: f64| (r * factor).powi(2);
                let terms = RowSums {
                    b_dot_y: dot(b, next),
                    y_square: dot(next, next),
                    user_residual_square: sum(&residual, &to_user[block.clone()], user_square),
                    y_step_square: dot(&y_step, &y_step),
                    y_travel_square: squared_distance(next, &y.anchor.value[block]),
                    image_step_square: dot(&image_step, &image_step),
                    coupling: dot(&y_step, &image_step),
                };
                terms.pack()
            },
        ))
    }
}
