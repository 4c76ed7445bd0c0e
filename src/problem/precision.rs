//! Products with chosen columns of A, and their sums over the network, in either precision.
//!
//! A and y are always stored as doubles. What differs is the type in which products are
//! accumulated: a double, or an [`Extended`] number with about twice the digits. The active-set
//! method needs the latter when its columns are ill-conditioned.

use std::ops::DerefMut;

use faer::MatMut;

use crate::linalg::real::{Extended, Real, Reals, extended_dot};
use crate::linalg::{column_panels, threads};
use crate::network::Network;
use crate::operator::Block;

/// Products in extended precision take the columns of each side in panels of this many.
const PANEL_WIDTH: usize = 64;

/// A type of number in which products with columns of A can be formed and summed.
///
/// Where a function takes `term`, that gives the vector of the hosted node with a given index.
pub trait Precision: Real {
    /// `out += left_block[:, left]ᵀ · right_block[:, right]`.
    fn add_products(
        left_block: &Block,
        left: &[usize],
        right_block: &Block,
        right: &[usize],
        out: MatMut<Self>,
    );

    /// Returns `block[:, chosen]ᵀ·y`.
    fn column_dots(block: &Block, chosen: &[usize], y: &[f64]) -> Vec<Self>;

    /// Returns `block[:, chosen]·coefficients`.
    fn times(block: &Block, chosen: &[usize], coefficients: &[Self]) -> Vec<Self>;

    /// Adds one vector from each node, and may overwrite those. Only the rank that hosts the root gets
    /// the sum. Collective.
    fn sum<V: DerefMut<Target = [Self]>>(
        network: &Network,
        term: impl FnMut(usize) -> V,
    ) -> Option<V>;

    /// Adds one vector from each node, and gives every rank the sum. Collective.
    fn all_sum(network: &Network, term: impl FnMut(usize) -> Vec<Self>) -> Vec<Self>;
}

impl Precision for f64 {
    fn add_products(
        left_block: &Block,
        left: &[usize],
        right_block: &Block,
        right: &[usize],
        out: MatMut<Self>,
    ) {
        left_block.add_products(left, right_block, right, out);
    }

    fn column_dots(block: &Block, chosen: &[usize], y: &[f64]) -> Vec<Self> {
        let mut out = vec![0.0; chosen.len()];
        block.column_dots(Some(chosen), y, &mut out);
        out
    }

    fn times(block: &Block, chosen: &[usize], coefficients: &[Self]) -> Vec<Self> {
        let mut out = vec![0.0; block.rows()];
        block.add_columns(Some(chosen), coefficients, &mut out);
        out
    }

    fn sum<V: DerefMut<Target = [Self]>>(
        network: &Network,
        term: impl FnMut(usize) -> V,
    ) -> Option<V> {
        network.sum(term)
    }

    fn all_sum(network: &Network, term: impl FnMut(usize) -> Vec<Self>) -> Vec<Self> {
        network.all_sum(term)
    }
}

impl Precision for Extended {
    fn add_products(
        left_block: &Block,
        left: &[usize],
        right_block: &Block,
        right: &[usize],
        mut out: MatMut<Self>,
    ) {
        let rows = left_block.rows();
        let mut right_entries = Vec::new();
        left_block.count(left.len(), right.len());
        for (panel, right) in right.chunks(PANEL_WIDTH).enumerate() {
            right_block.gather(right, &mut right_entries);
            // Each thread takes a panel of left columns. Their results are rows of `out`, which are
            // handed to it as columns of the transpose.
            let transposed =
                out.as_mut().subcols_mut(panel * PANEL_WIDTH, right.len()).transpose_mut();
            let tasks = column_panels(transposed, PANEL_WIDTH).zip(left.chunks(PANEL_WIDTH));
            threads::for_each(rows * left.len() * right.len(), tasks, |(mut transposed, left)| {
                left_block.with_dense_columns(left, |i, left_column| {
                    for k in 0..right.len() {
                        let right_column = &right_entries[k * rows..][..rows];
                        transposed[(k, i)] += extended_dot(left_column, right_column);
                    }
                });
            });
        }
    }

    fn column_dots(block: &Block, chosen: &[usize], y: &[f64]) -> Vec<Self> {
        let mut out = Vec::new();
        block.count_product(chosen.len(), 1);
        block.with_dense_columns(chosen, |_, column| out.push(extended_dot(column, y)));
        out
    }

    fn times(block: &Block, chosen: &[usize], coefficients: &[Self]) -> Vec<Self> {
        let mut out = vec![Self::NAUGHT; block.rows()];
        let mut widened = Vec::new();
        block.count_product(chosen.len(), 1);
        block.with_dense_columns(chosen, |k, column| {
            widened.clear();
            widened.extend(column.iter().copied().map(Self::from));
            Self::axpy(coefficients[k], &widened, &mut out);
        });
        out
    }

    fn sum<V: DerefMut<Target = [Self]>>(
        network: &Network,
        mut term: impl FnMut(usize) -> V,
    ) -> Option<V> {
        let mut last_term = None;
        let copy_of_term = |index| Reals(last_term.insert(term(index)).to_vec());
        let add = |sum: &mut Reals<Self>, other: Reals<Self>| Self::axpy(1.0.into(), &other, sum);
        let sum = network.reduce(copy_of_term, add)?;
        let mut result = last_term.expect("a rank hosts a node");
        result.copy_from_slice(&sum);
        Some(result)
    }

    fn all_sum(network: &Network, term: impl FnMut(usize) -> Vec<Self>) -> Vec<Self> {
        let Reals(sum) = network.broadcast(Self::sum(network, term).map(Reals));
        sum
    }
}
