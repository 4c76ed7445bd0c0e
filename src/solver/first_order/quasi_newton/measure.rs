//! The sums over the columns at a new x, and the estimate that follows from them.
//!
//! The estimate takes Ω to be a norm, with or without a ridge. For another penalty it would be wrong,
//! which would make the checks come at worse times, but could not make their verdicts false.

use std::ops::Range;

use super::memory::{SLOTS, SecantProducts, SecantSums};
use super::{QuasiNewton, curvature_of};
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, largest, sum, to_power};
use crate::linalg::vector::worst;
use crate::penalty::Curvature;
use crate::problem::{Scaled, Sizes};
use crate::solver::first_order::iteration::Estimate;
use crate::solver::first_order::sums::named_sums;

named_sums! {
    pub struct ColumnSums {
        /// Ω(x)
        pub penalty: f64,
        pub x_dot_z: f64,
        /// The sum of the squares of the slopes, each over λ times its column's scale.
        relative_slope_square: f64,
        /// The number of groups in which x or the slope is not zero.
        moving_groups: f64,
        /// The amount by which the dual norm of z/λ exceeds 1, after [`to_power`].
        excess_power: f64,
        /// The largest entry of z/λ for a free column, over its scale, after [`to_power`].
        free_power: f64,
        /// The largest cosine of r with a column that could reduce it, after [`to_power`].
        cosine_power: f64,
        /// Ω*(z/λ)
        conjugate: f64,
        pub secants: [SecantSums; SLOTS],
    }
}

impl ColumnSums {
    /// By how much the Lasso's optimality conditions are missed: the root mean square of the
    /// relative slopes.
    pub fn optimality_error(&self) -> f64 {
        (self.relative_slope_square / self.moving_groups.max(1.0)).sqrt()
    }
}

impl QuasiNewton {
    /// Computes the slope, and all the sums over the columns in the same sweep. Collective.
    pub(super) fn update_slope(&mut self, problem: &Scaled) -> ColumnSums {
        let penalty = &*problem.penalty;
        let curvature = curvature_of(penalty);
        let scales = penalty.weights().scales().expect("scaled columns have weights");
        let sign = penalty.weights().sign;
        let lambda = self.lambda();
        let per_lambda = lambda.recip();
        let per_r_norm = self.scalars.r_square.sqrt().recip();
        let relative_square = |slope: f64, scale: f64| (per_lambda * slope / scale).powi(2);
        // Even if x ≥ 0, least squares can reduce r by lowering a positive entry. The slope shows it.
        let useful_correlation = |slope: f64, z: f64| {
            sign.largest_product(z).max(if lambda > 0.0 { 0.0 } else { slope.abs() })
        };

        let mut slope = std::mem::take(&mut self.slope);
        let sums = problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [&mut slope],
                #[inline(always)]
                |block, [slope]| {
                    let x = &self.x[block.clone()];
                    let z = &self.z[block.clone()];
                    let moving_groups = curvature.slope(block.start, lambda, x, z, slope);
                    let dual_norm = penalty.dual_norm(block.start, z);
                    let terms = ColumnSums {
                        penalty: penalty.value(block.start, x),
                        x_dot_z: dot(x, z),
                        relative_slope_square: sum(slope, &scales[block.clone()], relative_square),
                        moving_groups,
                        excess_power: to_power(per_lambda * dual_norm.penalised - 1.0),
                        free_power: to_power(per_lambda * dual_norm.free),
                        cosine_power: to_power(per_r_norm * largest(slope, z, useful_correlation)),
                        conjugate: penalty.ridge().map_or(0.0, |ridge| {
                            ridge.conjugate_at_multiple(block.start, per_lambda, z)
                        }),
                        secants: self.secant_sums(curvature, block, slope),
                    };
                    terms.pack()
                },
            )
        });
        self.slope = slope;
        ColumnSums::unpack(sums)
    }

    /// Dv on a block. Both v and the slope have only the entries of that block.
    #[inline(always)]
    fn damped(
        &self,
        curvature: &dyn Curvature,
        block: Range<usize>,
        slope: &[f64],
        v: &[f64],
    ) -> Scratch {
        let mut damped = Scratch::copy_of(v);
        curvature.damp(
            block.start,
            self.scalars.memory.damping,
            &self.x[block],
            slope,
            &mut damped,
        );
        damped
    }

    /// A block's terms in the sums of the secants in use, and of the one that has just been made.
    #[inline(always)]
    fn secant_sums(
        &self,
        curvature: &dyn Curvature,
        block: Range<usize>,
        slope: &[f64],
    ) -> [SecantSums; SLOTS] {
        let damped_slope = self.damped(curvature, block.clone(), slope, slope);
        let newest = self.last_slot.map(|slot| &self.secants[slot].y[block.clone()]);
        let damped_newest = newest.map(|y| self.damped(curvature, block.clone(), slope, y));
        let mut sums = [SecantSums::default(); SLOTS];
        for i in self.scalars.memory.order.iter().copied().chain(self.last_slot) {
            let s = &self.secants[i].s[block.clone()];
            let y = &self.secants[i].y[block.clone()];
            sums[i].s_slope = dot(s, slope);
            sums[i].y_slope = dot(y, &damped_slope);
            if let (Some(newest), Some(damped_newest)) = (newest, &damped_newest) {
                sums[i].s_newest = dot(s, newest);
                sums[i].y_newest = dot(y, damped_newest);
            }
        }
        sums
    }

    /// Sums all the inner products among the secants in use. Collective.
    pub(super) fn secant_products(&self, problem: &Scaled) -> SecantProducts {
        let curvature = curvature_of(&*problem.penalty);
        let order = &self.scalars.memory.order;
        SecantProducts::unpack(problem.over_columns(|columns| {
            problem.penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let slope = &self.slope[block.clone()];
                    let mut products = SecantProducts::default();
                    for &j in order {
                        let y = &self.secants[j].y[block.clone()];
                        let damped_y = self.damped(curvature, block.clone(), slope, y);
                        for &i in order {
                            products.sy[i][j] = dot(&self.secants[i].s[block.clone()], y);
                            products.yy[i][j] = dot(&self.secants[i].y[block.clone()], &damped_y);
                        }
                    }
                    products.pack()
                },
            )
        }))
    }

    /// The estimate for x, which has these sizes, and y = r/λ.
    pub(super) fn estimate(&self, problem: &Scaled, sums: &ColumnSums, sizes: Sizes) -> Estimate {
        let fit = problem.instance.fit;
        let divisor_of_r = self.lambda() * (1.0 + from_power(sums.excess_power));
        let dual_value = self.scalars.b_dot_r - self.lambda() * sums.conjugate;
        let lower_bound = fit.bound(dual_value, sizes.residual, divisor_of_r);
        let figures = Figures::new(sizes, lower_bound, problem.b_norm, fit, 0);
        let relies_on_y = lower_bound > 0.0 && figures.objective > 0.0;
        let free_gap = if relies_on_y { self.free_gap(problem, sums, sizes.residual) } else { 0.0 };
        Estimate {
            distance: worst(figures.distance(), free_gap),
            violation: figures.violation,
            cosine: from_power(sums.cosine_power),
            objective: fit.lambda().is_some().then_some(figures.objective),
        }
    }

    /// The least gap that the correlations of the free columns allow. As in the certificate, each
    /// counts at least as much as its cosine with y.
    fn free_gap(&self, problem: &Scaled, sums: &ColumnSums, r_norm: f64) -> f64 {
        let y_norm = r_norm / self.lambda();
        let to_gap = problem.instance.fit.bound_sensitivity(y_norm, r_norm);
        let to_cosine = problem.penalty.weights().free_unit().unwrap_or(0.0) / y_norm;
        to_gap.max(to_cosine) * from_power(sums.free_power)
    }
}
