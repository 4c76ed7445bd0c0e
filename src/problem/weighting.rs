//! Row weights and excluded columns, both of which become factors of A when the problem is built.
//!
//! A row of weight s is multiplied by √s, its *root weight*, in A, in b and in the intercept's column.
//! A column of infinite weight is *excluded*. It is multiplied by zero and given an ordinary weight,
//! which keeps its entry of x at zero. So the solvers need know of neither.

use std::iter::repeat_n;
use std::ops::Range;

use super::Embedding;
use crate::linalg::vector::{median, multiply};
use crate::operator::{Factors, Region};

/// The factors of one rank's part of A.
#[derive(Default)]
pub struct Weighting {
    /// The root weight of each of the rank's real rows, if the rows have weights.
    pub root_weights: Option<Vec<f64>>,
    /// For each real column of all of A, whether it is excluded. It is empty if none is.
    is_excluded: Vec<bool>,
}

impl Weighting {
    /// `row_weights` has an entry for each of the rank's rows, as the user counts them. `weights` has
    /// one for each of the user's groups, and its infinite entries are replaced by a typical one.
    pub fn new(
        embedding: &Embedding,
        row_weights: Option<&[f64]>,
        weights: Option<&mut [f64]>,
    ) -> Self {
        let real_roots = |weight: &f64| repeat_n(weight.sqrt(), embedding.height());
        let root_weights = row_weights.map(|weights| weights.iter().flat_map(real_roots).collect());
        let mut is_excluded = Vec::new();
        if let Some(weights) = weights.filter(|weights| weights.contains(&f64::INFINITY)) {
            let of_columns = embedding.penalty(Some(weights.to_vec()));
            let of_columns = of_columns.weights().values().expect("weights were given");
            is_excluded.extend(of_columns.iter().map(|weight| weight.is_infinite()));
            let ordinary = weights.iter().copied().filter(|weight| weight.is_normal());
            let typical = median(ordinary).unwrap_or(1.0);
            weights.iter_mut().filter(|weight| weight.is_infinite()).for_each(|w| *w = typical);
        }
        Self { root_weights, is_excluded }
    }

    /// The factors of a block, which has these of the rank's real rows and these real columns of A.
    pub fn factors(&self, Region { rows, columns }: Region) -> Factors {
        let mask = columns.map(|j| f64::from(!self.excludes(j)));
        Factors {
            rows: self.root_weights.as_ref().map(|roots| roots[rows].to_vec()),
            columns: self.has_excluded_columns().then(|| mask.collect()),
        }
    }

    /// Multiplies the rank's entries of b by their root weights.
    pub fn weigh_rows(&self, b: &mut [f64]) {
        if let Some(roots) = &self.root_weights {
            multiply(roots, b);
        }
    }

    pub fn has_excluded_columns(&self) -> bool {
        !self.is_excluded.is_empty()
    }

    /// True if this real column of A is excluded.
    pub fn excludes(&self, column: usize) -> bool {
        self.is_excluded.get(column).is_some_and(|&is_excluded| is_excluded)
    }

    /// Sets x to zero in the excluded columns, and returns true if that changed it. x has the entries
    /// for these real columns.
    pub fn clear_excluded(&self, columns: Range<usize>, x: &mut [f64]) -> bool {
        let mut has_changed = false;
        for (_, entry) in columns.zip(x).filter(|&(j, _)| self.excludes(j)) {
            has_changed |= std::mem::take(entry) != 0.0;
        }
        has_changed
    }
}
