//! The sizes of the data, from which the automatic settings start, and the evening out of rows.

use crate::linalg::vector::squared_norm;
use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// Rows are rescaled only if their norms differ by more than this factor.
const TOLERATED_SPREAD: f64 = 16.0;
/// A row and its entry of b are rounding error if both are this small beside the rest.
const DUST: f64 = 1e-11;
/// About this many columns of a wide dense matrix are looked at first.
const SAMPLE: usize = 512;

#[derive(Clone, Copy, Debug)]
pub struct Scales {
    /// ‖b‖₂
    pub signal: f64,
    /// The root mean square of the columns' norms.
    pub column: f64,
}

impl Scales {
    /// A guess at ‖x‖₂, which is right when the columns in use are orthogonal.
    pub fn solution(self) -> f64 {
        self.signal / self.column
    }

    /// Measures problems that share A, after bringing its rows to one scale if that is allowed and
    /// needed. The factors are powers of two, so the scaled data is exactly equivalent. Collective.
    pub fn prepare(problems: &mut [Problem], network: &Network, may_rescale: bool) -> Vec<Self> {
        let (tiling, stride) = (problems[0].tiling, (problems[0].tiling.n / SAMPLE) | 1);
        let sampled = (stride > 8 && !problems[0].is_sparse())
            .then(|| Rows::measure(problems, network, stride));
        let mut rows = sampled
            .filter(|rows| rows.are_even() && rows.filled == tiling.m as f64)
            .unwrap_or_else(|| Rows::measure(problems, network, 1));
        if may_rescale && !rows.are_even() {
            let factors: Vec<_> =
                (0..rows.energies.len()).map(|i| rows.factor(problems, i)).collect();
            Problem::rescale_rows(problems, &factors);
            let energies =
                rows.energies.iter().zip(factors).map(|(energy, factor)| energy * factor * factor);
            rows = Rows::summarise(problems, network, energies.collect());
        }
        let size = |square: f64| if square > 0.0 { square.sqrt() } else { 1.0 };
        let column = size(rows.total) / (tiling.n as f64).sqrt();
        rows.signals.iter().map(|&signal| Self { signal: size(signal), column }).collect()
    }
}

/// The squared norms of this rank's rows, and sums over those of all ranks.
struct Rows {
    energies: Vec<f64>,
    /// The largest over the least, their number, and their geometric mean. Zero rows are left out.
    spread: f64,
    filled: f64,
    typical: f64,
    total: f64,
    /// ‖b‖₂² for each right-hand side.
    signals: Vec<f64>,
}

impl Rows {
    /// Looks at every `stride`th column.
    fn measure(problems: &[Problem], network: &Network, stride: usize) -> Self {
        let tiles = &problems[0].tiles;
        let own = |index: usize| {
            let (form, first) = (&problems[0].form, problems[0].column_range(index).start);
            tiles[index].block.squared_row_norms(stride, |j| form.column_factor(first + j))
        };
        let energies = match problems[0].tiling.partition {
            Partition::Row => (0..tiles.len()).flat_map(own).collect(),
            Partition::Column => network.all_reduce(Combine::SUM, own),
        };
        Self::summarise(problems, network, energies)
    }

    fn summarise(problems: &[Problem], network: &Network, energies: Vec<f64>) -> Self {
        let terms = |index: usize| {
            let rows = problems[0].tiles[index].rows.clone();
            let filled =
                || energies[rows.clone()].iter().copied().filter(|energy| energy.is_normal());
            let maxima =
                [filled().fold(0.0, f64::max), filled().map(f64::recip).fold(0.0, f64::max)];
            let sums = [filled().count() as f64, filled().map(f64::log2).sum(), filled().sum()];
            maxima
                .into_iter()
                .chain(sums)
                .chain(problems.iter().map(|problem| squared_norm(&problem.b[rows.clone()])))
                .collect()
        };
        let terms: Vec<f64> = match problems[0].tiling.partition {
            Partition::Row => network.all_reduce(Combine::Sum { maxima: 2 }, terms),
            Partition::Column => terms(0),
        };
        let (spread, filled, typical) =
            (terms[0] * terms[1], terms[2], (terms[3] / terms[2]).exp2());
        Self { energies, spread, filled, typical, total: terms[4], signals: terms[5..].into() }
    }

    fn are_even(&self) -> bool {
        self.spread.sqrt() <= TOLERATED_SPREAD
    }

    /// The power of two that brings a row to unit norm. A row that holds only rounding error, such
    /// as the imaginary part at the Nyquist frequency, must not become a real constraint, so it is
    /// scaled as a typical row is.
    fn factor(&self, problems: &[Problem], i: usize) -> f64 {
        let is_dust = |square: f64, whole: f64| square <= DUST * DUST * whole;
        let silent = problems
            .iter()
            .zip(&self.signals)
            .all(|(problem, &signal)| is_dust(problem.b[i].powi(2), signal));
        let empty =
            !self.energies[i].is_normal() || (silent && is_dust(self.energies[i], self.typical));
        (-0.5 * if empty { self.typical } else { self.energies[i] }.log2()).round().exp2()
    }
}
