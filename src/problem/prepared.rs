//! A problem on its network, measured and rescaled as a method asks.

use super::scales::{self, Scales};
use super::{Distributed, Fit, HostedProblem};
use crate::linalg::vector::{relative_error, squared_distance, squared_norm};
use crate::network::Network;
use crate::penalty::{L1, Penalty};

#[derive(Clone, Copy, PartialEq)]
pub enum Preparation {
    /// The data as it is.
    None,
    /// With its [`Scales`].
    Measure,
    /// That, after bringing the rows to one scale if they are far from it.
    Equilibrate,
}

pub struct Prepared<'a> {
    pub problem: &'a HostedProblem<'a>,
    pub a: Distributed<'a>,
    penalty: Box<dyn Penalty>,
    /// The right-hand sides, if the rows have been rescaled.
    rescaled: Vec<Vec<f64>>,
    scales: Vec<Scales>,
}

/// The problem for one right-hand side.
#[derive(Clone, Copy)]
pub struct Instance<'a> {
    pub a: &'a Distributed<'a>,
    pub b: &'a [f64],
    pub penalty: &'a dyn Penalty,
    pub fit: Fit,
    pub reference: Option<&'a [f64]>,
    /// Present unless the preparation was none.
    pub scales: Option<Scales>,
    /// Which right-hand side this is.
    pub index: usize,
}

impl<'a> Prepared<'a> {
    /// Collective.
    pub fn new(
        problem: &'a HostedProblem,
        network: &'a Network<'a>,
        preparation: Preparation,
    ) -> Self {
        let mut a = Distributed::new(problem, network);
        let penalty = problem.penalty.for_columns(&|| a.squared_column_norms());
        let given: Vec<_> = problem.sides.iter().map(|side| &side.b[..]).collect();
        let (mut rescaled, mut scales) = (Vec::new(), Vec::new());
        if preparation != Preparation::None {
            let mut rows = scales::RowNorms::measure(&a, &*penalty, &given);
            if preparation == Preparation::Equilibrate && !rows.are_even() {
                a.set_row_factors(Some(rows.factors(&given)));
                rescaled = given.iter().map(|b| b.to_vec()).collect();
                rescaled.iter_mut().for_each(|b| a.apply_row_factors(b));
                rows = rows.rescaled(&a, &Vec::from_iter(rescaled.iter().map(Vec::as_slice)));
            }
            scales = rows.scales(a.tiling.n);
        }
        Self { problem, a, penalty, rescaled, scales }
    }

    /// Goes back to the rows as the user weighted them.
    pub fn restore_rows(&mut self) {
        self.a.set_row_factors(None);
        (self.rescaled, self.scales) = (Vec::new(), Vec::new());
    }

    pub fn instances(&self) -> impl ExactSizeIterator<Item = Instance<'_>> {
        self.problem.sides.iter().enumerate().map(|(index, side)| Instance {
            a: &self.a,
            b: self.rescaled.get(index).unwrap_or(&side.b),
            penalty: &*self.penalty,
            fit: self.problem.fit,
            reference: side.reference.as_deref(),
            scales: self.scales.get(index).copied(),
            index,
        })
    }
}

impl<'a> Instance<'a> {
    /// The penalty, for a method that has refused all but a weighted ℓ1 norm.
    pub fn l1(&self) -> &'a L1 {
        self.penalty.l1().expect("the method has checked the penalty")
    }

    /// ‖x − x_ref‖₂/‖x_ref‖₂, if the answer is known. Collective, and not counted as traffic.
    pub fn error(&self, x: &[f64]) -> Option<f64> {
        let reference = self.reference?;
        let squares = |columns: std::ops::Range<usize>| {
            let reference = &reference[columns.clone()];
            (squared_distance(&x[columns], reference), squared_norm(reference))
        };
        let (distance, size) = self.a.network.unmetered(|| {
            self.a.over_columns(squares, |sums, terms| *sums = (sums.0 + terms.0, sums.1 + terms.1))
        });
        Some(relative_error(distance, size))
    }
}
