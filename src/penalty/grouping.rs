//! How the columns are cut into groups, and loops that keep each group whole.

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::sweep::sweep_groups;
use crate::linalg::vectorised;

#[derive(Clone)]
pub enum Grouping {
    /// Each column is a group of its own.
    Singles,
    /// Each group has two columns, as a complex entry does.
    Pairs,
    /// The column at which each group starts, and then the column at which the last one ends.
    Runs(Arc<[usize]>),
}

impl Grouping {
    /// `starts` is as in [`Grouping::Runs`].
    pub fn new(starts: Vec<usize>) -> Self {
        let are_pairs = starts.windows(2).all(|group| group[1] - group[0] == 2);
        if are_pairs { Self::Pairs } else { Self::Runs(starts.into()) }
    }

    /// The grouping of these columns alone, which are in increasing order and make up whole groups.
    pub fn select(&self, columns: &[usize]) -> Self {
        let Self::Runs(starts) = self else { return self.clone() };
        let mut selected_starts = Vec::new();
        let mut next_group = 0;
        for (place, &column) in columns.iter().enumerate() {
            if starts[next_group] <= column {
                selected_starts.push(place);
            }
            while starts[next_group] <= column {
                next_group += 1;
            }
        }
        selected_starts.push(columns.len());
        Self::new(selected_starts)
    }

    /// The first column from this one on at which a group starts, or the last group ends.
    fn boundary(&self, column: usize) -> usize {
        match self {
            Self::Singles => column,
            Self::Pairs => column.next_multiple_of(2),
            Self::Runs(starts) => starts[starts.partition_point(|&start| start < column)],
        }
    }

    /// A [`sweep`](crate::linalg::sweep::sweep) over some columns, in blocks of whole groups.
    pub fn sweep<const W: usize, const N: usize>(
        &self,
        columns: Range<usize>,
        written: [&mut [f64]; W],
        task: impl Fn(Range<usize>, [&mut [f64]; W]) -> [f64; N] + Sync,
    ) -> [f64; N] {
        sweep_groups(columns, |column| self.boundary(column), written, task)
    }

    /// Replaces each value by the mean of its group. The values begin at the column `first`.
    pub fn pool(&self, first: usize, values: &mut [f64]) {
        let average = |group: &mut [f64]| {
            let total: f64 = group.iter().sum();
            group.fill(total / group.len() as f64);
        };
        match self {
            Self::Singles => {}
            Self::Pairs => values.chunks_exact_mut(2).for_each(average),
            Self::Runs(starts) => {
                for group in runs(starts, first, values.len()) {
                    average(&mut values[group]);
                }
            }
        }
    }

    /// Calls `task` with each group's weight, its entries of the vectors in `read`, and its entries
    /// of `out`. All these vectors and the weights begin at the column `first`. The task must be
    /// `#[inline(always)]`.
    #[inline(always)]
    pub(super) fn for_each<const N: usize>(
        &self,
        first: usize,
        weights: &[f64],
        read: [&[f64]; N],
        out: &mut [f64],
        task: impl Fn(f64, [&[f64]; N], &mut [f64]),
    ) {
        vectorised(
            #[inline(always)]
            || match self {
                Self::Singles => {
                    for (j, out) in out.chunks_exact_mut(1).enumerate() {
                        task(weights[j], read.map(|vector| &vector[j..=j]), out);
                    }
                }
                Self::Pairs => for_each_pair(weights, read, out, task),
                Self::Runs(starts) => {
                    for group in runs(starts, first, out.len()) {
                        let entries = read.map(|vector| &vector[group.clone()]);
                        task(weights[group.start], entries, &mut out[group]);
                    }
                }
            },
        );
    }
}

/// The groups within the `length` columns from `first` on, as ranges that count from `first`.
#[inline(always)]
fn runs(starts: &[usize], first: usize, length: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = &starts[starts.partition_point(|&start| start < first)..];
    let groups = starts.windows(2).map(move |group| group[0] - first..group[1] - first);
    groups.take_while(move |group| group.start < length)
}

/// [`Grouping::for_each`] for pairs, in a shape that the compiler vectorises across the pairs.
///
/// It does so only if it sees each number loaded and stored by itself. So the loop always loads two
/// vectors, u and v, and the task is shown as many of them as it asked for.
#[inline(always)]
fn for_each_pair<const N: usize>(
    weights: &[f64],
    read: [&[f64]; N],
    out: &mut [f64],
    task: impl Fn(f64, [&[f64]; N], &mut [f64]),
) {
    const { assert!(N <= 2) };
    let (u, _) = read.first().unwrap_or(&weights).as_chunks::<2>();
    let (v, _) = read.last().unwrap_or(&weights).as_chunks::<2>();
    let (weights, _) = weights.as_chunks::<2>();
    let (out, _) = out.as_chunks_mut::<2>();
    for (out, ((weights, u), v)) in out.iter_mut().zip(weights.iter().zip(u).zip(v)) {
        let u = [u[0], u[1]];
        let v = [v[0], v[1]];
        let mut result = [out[0], out[1]];
        let mut entries = [&u[..]; N];
        if let Some(last) = entries.last_mut() {
            *last = &v;
        }
        task(weights[0], entries, &mut result);
        out[0] = result[0];
        out[1] = result[1];
    }
}
