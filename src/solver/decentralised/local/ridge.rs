//! A node's share of the ridge of an elastic net.
//!
//! In both partitions, the node's x minimises a norm, a linear term and (α/2)·xᵀG⁻¹x, for a diagonal G.
//! A ridge ½Σ μⱼxⱼ² adds μⱼ/α to each entry of G⁻¹. So the node solves the same problem with another G.

use std::ops::Range;

use super::subproblem::Subproblem;
use crate::penalty::Penalty;

pub struct LocalRidge {
    /// The node's share of the μⱼ, for each of its columns.
    coefficients: Vec<f64>,
    /// The α of the last solve.
    alpha: f64,
    /// The diagonal of G with the ridge, as it was for the last solve.
    divisors: Vec<f64>,
}

impl LocalRidge {
    /// This share of the penalty's ridge on these columns, if it has one.
    pub fn of(penalty: &dyn Penalty, columns: Range<usize>, share: f64) -> Option<Self> {
        let ridge = penalty.ridge()?;
        let coefficients = columns.map(|j| share * ridge.coefficient(j)).collect();
        Some(Self { coefficients, alpha: 0.0, divisors: Vec::new() })
    }

    /// The diagonal of G with the ridge, given that without it, where `None` stands for the identity. A
    /// new α changes the result, so the subproblem then loses its factors.
    pub fn divisors(
        &mut self,
        without: Option<&[f64]>,
        alpha: f64,
        subproblem: &mut Subproblem,
    ) -> &[f64] {
        if std::mem::replace(&mut self.alpha, alpha) != alpha {
            subproblem.drop_factors();
        }
        let with_ridge = |(j, coefficient): (usize, &f64)| {
            let inverse = without.map_or(1.0, |divisors| divisors[j].recip());
            (inverse + coefficient / alpha).recip()
        };
        self.divisors.clear();
        self.divisors.extend(self.coefficients.iter().enumerate().map(with_ridge));
        &self.divisors
    }
}
