//! A limit on the number of columns in play, which grows with the nonzeros of x.
//!
//! Each time that λ falls, many groups pass their bounds for a few steps, although few of them stay
//! in x. With a limit, the Lasso's iteration works only on the nonzero groups and on about as many
//! others, which are those with the largest correlations. Its steps are then much cheaper. In return
//! it needs a check whenever λ has fallen far, to choose those groups anew.

use super::{FirstOrder, Kind};
use crate::penalty::Screening;

/// The limit is this many columns for each one that is free, or is in a nonzero group.
const COLUMNS_PER_NONZERO: f64 = 2.0;
/// The limit is at least this many columns, and at least this share of all. With fewer, the checks
/// would cost more than the steps save.
const LEAST_COLUMNS: f64 = 128.0;
const LEAST_SHARE: f64 = 1.0 / 16.0;
/// The search for a margin ends once the count of its columns is within this share of the limit.
const SLACK: f64 = 0.15;
/// The search tries at most this many margins. Ties between columns may allow none that fits.
const MOST_TRIES: usize = 16;
/// A check is due once λ falls by more than this share in one step.
const FAR_FALL: f64 = 0.05;

impl FirstOrder<'_> {
    /// Limits the columns in play from now on, if that is likely to pay.
    ///
    /// It does not for an operator, whose products get no cheaper. Nor does it for an ℓ1 norm, since
    /// the active-set method takes those problems in which x has few nonzeros.
    pub fn limit_columns(&mut self) {
        self.has_column_limit = self.kind == Kind::Lasso
            && !self.is_small()
            && !self.instance.a.storage.is_matrix_free
            && !self.instance.penalty.is_l1()
            && self.problem.count as f64 > COLUMNS_PER_NONZERO * LEAST_COLUMNS;
        if self.has_column_limit {
            // λ may yet fall all the way, so only the limit decides how many columns stay.
            self.foresee_columns(&self.estimate(), 1.0);
        }
    }

    fn is_limited(&self) -> bool {
        self.has_column_limit && self.kind == Kind::Lasso
    }

    /// True if the last step, before which y had this factor, calls for a new choice of columns.
    pub(super) fn has_outgrown_columns(&self, earlier_y_factor: f64) -> bool {
        // The factor of y is 1/λ.
        let relative_fall = 1.0 - earlier_y_factor / self.iteration.iterate().y_factor;
        let has_left_out_columns = self.problem.count < self.instance.a.tiling.n;
        self.is_limited() && has_left_out_columns && relative_fall > FAR_FALL
    }

    /// Narrows a margin until its columns are about within the limit, if there is one. The result
    /// is negative if it leaves out columns that are beyond their bounds.
    pub(super) fn margin_within_limit(
        &self,
        screening: &dyn Screening,
        x: &[f64],
        z: &[f64],
        margin: f64,
    ) -> f64 {
        if !self.is_limited() {
            return margin;
        }
        let count_within = |z: &[f64], margin: f64| {
            let is_wanted = self.wanted_columns(screening, x, z, margin);
            let count = |columns| [count_marks(&is_wanted[columns])];
            let [count] = self.instance.a.columns.sums(count);
            count
        };
        // With z = 0, only the free columns and those of nonzero groups are within any margin.
        let nonzeros = count_within(&vec![0.0; z.len()], 0.0);
        let least = LEAST_COLUMNS.max(LEAST_SHARE * self.instance.a.tiling.n as f64);
        let limit = least.max(COLUMNS_PER_NONZERO * nonzeros);
        if count_within(z, margin) <= (1.0 + SLACK) * limit {
            return margin;
        }

        let mut too_wide = margin;
        let mut too_narrow = None;
        for _ in 0..MOST_TRIES {
            let trial = match too_narrow {
                Some(too_narrow) => f64::midpoint(too_narrow, too_wide),
                None if too_wide > 0.0 => 0.0,
                // A column is within a margin m if its correlation exceeds 1 − m times its bound.
                // This doubles that factor.
                None => 1.0 - 2.0 * (1.0 - too_wide),
            };
            let count = count_within(z, trial);
            if count > (1.0 + SLACK) * limit {
                too_wide = trial;
            } else if count < (1.0 - SLACK) * limit {
                too_narrow = Some(trial);
            } else {
                return trial;
            }
        }
        too_wide
    }
}

fn count_marks(marks: &[bool]) -> f64 {
    marks.iter().filter(|&&is_marked| is_marked).count() as f64
}
