//! The preconditioner for a D whose DᴴD is banded, as in the fused Lasso and in trend filtering.
//!
//! The band is found from products alone. Every rank holds all of it, and repeats each solve.

use super::preconditioner::{Preconditioner, gram_times, is_gram_times};
use crate::problem::Distributed;
use crate::problem::analysis::Analysis;

/// The most diagonals that are sought on each side of the main one.
const MOST_DIAGONALS: usize = 12;

pub struct Banded<'a> {
    a: &'a Distributed<'a>,
    analysis: &'a Analysis<'a>,
    /// Element `[k][i]` is the entry in row i and column i − k.
    diagonals: Vec<Vec<f64>>,
}

impl<'a> Banded<'a> {
    /// Returns `None` if DᴴD has entries beyond the band. Collective.
    pub fn find(a: &'a Distributed, analysis: &'a Analysis) -> Option<Self> {
        // Columns that are this far apart have no row in common, so one product gives them all.
        let period = 2 * MOST_DIAGONALS + 1;
        let size = analysis.x_length();
        let mut diagonals = vec![vec![0.0; size]; MOST_DIAGONALS + 1];
        for first in 0..period.min(size) {
            let comb = analysis.x.held.clone().map(|j| f64::from(j % period == first));
            let columns = analysis.whole_x(a, &gram_times(analysis, &Vec::from_iter(comb)));
            for j in (first..size).step_by(period) {
                for (i, diagonal) in (j..size).zip(&mut diagonals) {
                    diagonal[i] = columns[i];
                }
            }
        }
        let is_zero = |diagonal: &Vec<f64>| diagonal.iter().all(|&entry| entry == 0.0);
        while diagonals.len() > 1 && diagonals.pop_if(|last| is_zero(last)).is_some() {}

        let banded = Self { a, analysis, diagonals };
        let probe = analysis.random_x(3);
        let guess = banded.times(&analysis.whole_x(a, &probe))[analysis.x.held.clone()].to_vec();
        is_gram_times(analysis, &probe, guess).then_some(banded)
    }

    fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; v.len()];
        for (k, diagonal) in self.diagonals.iter().enumerate() {
            for i in k..v.len() {
                product[i] += diagonal[i] * v[i - k];
                if k > 0 {
                    product[i - k] += diagonal[i] * v[i];
                }
            }
        }
        product
    }

    /// The lower Cholesky factor of shift·I + DᴴD, stored as the band is.
    fn factor(&self, shift: f64) -> Vec<Vec<f64>> {
        let mut factor = self.diagonals.clone();
        let width = factor.len() - 1;
        for i in 0..factor[0].len() {
            let reach = width.min(i);
            for k in (0..=reach).rev() {
                let overlap: f64 =
                    (k + 1..=reach).map(|l| factor[l][i] * factor[l - k][i - k]).sum();
                let rest = factor[k][i] - overlap;
                // Rounding must not take a pivot below the shift, which is its least true value.
                factor[k][i] =
                    if k == 0 { (shift + rest.max(0.0)).sqrt() } else { rest / factor[0][i - k] };
            }
        }
        factor
    }
}

impl Preconditioner for Banded<'_> {
    fn solve(&self, shift: f64, v: &mut [f64]) {
        let factor = self.factor(shift);
        let width = factor.len() - 1;
        let mut whole = self.analysis.whole_x(self.a, v);
        for i in 0..whole.len() {
            let known: f64 = (1..=width.min(i)).map(|k| factor[k][i] * whole[i - k]).sum();
            whole[i] = (whole[i] - known) / factor[0][i];
        }
        for i in (0..whole.len()).rev() {
            whole[i] /= factor[0][i];
            for k in 1..=width.min(i) {
                whole[i - k] -= factor[k][i] * whole[i];
            }
        }
        v.copy_from_slice(&whole[self.analysis.x.held.clone()]);
    }
}
