//! The sizes of the data, from which the automatic settings start, and the evening out of rows.

use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// Rows are rescaled only if their norms differ by more than this factor.
const TOLERATED_SPREAD: f64 = 16.0;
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
        let stride = (problems[0].tiling.n / SAMPLE) | 1;
        let sampled = (stride > 8 && !problems[0].is_sparse())
            .then(|| Self::measure(problems, network, stride, may_rescale));
        sampled
            .flatten()
            .or_else(|| Self::measure(problems, network, 1, may_rescale))
            .expect("all columns settle it")
    }

    /// Looks at every `stride`th column, and gives up if the rest could matter.
    fn measure(
        problems: &mut [Problem],
        network: &Network,
        stride: usize,
        may_rescale: bool,
    ) -> Option<Vec<Self>> {
        let (tiles, tiling) = (&problems[0].tiles, problems[0].tiling);
        let (by_rows, own) = (tiling.partition == Partition::Row, |index: usize| {
            tiles[index].block.squared_row_norms(stride)
        });
        let energies = if by_rows {
            (0..tiles.len()).flat_map(own).collect()
        } else {
            network.all_reduce(Combine::SUM, own)
        };
        // A row too small to square is left as it is, like a zero row.
        let factor = |energy: &f64| {
            if energy.is_normal() { (-0.5 * energy.log2()).round().exp2() } else { 1.0 }
        };
        let factors: Vec<_> = energies.iter().map(factor).collect();

        // The largest energy and inverse energy; then, as they are and rescaled, ‖A‖² and each ‖b‖².
        let summarise = |index: usize| {
            let mut terms = vec![0.0_f64; 4 + 2 * problems.len()];
            for i in tiles[index].rows.clone() {
                let unseen = if stride > 1 { f64::INFINITY } else { 0.0 };
                terms[0] = terms[0].max(energies[i]);
                terms[1] = terms[1].max(if energies[i].is_normal() {
                    energies[i].recip()
                } else {
                    unseen
                });
                let squares = [energies[i]]
                    .into_iter()
                    .chain(problems.iter().map(|problem| problem.b[i].powi(2)));
                for (sums, square) in terms[2..].chunks_mut(2).zip(squares) {
                    sums[0] += square;
                    sums[1] += square * factors[i].powi(2);
                }
            }
            terms
        };
        let terms = if by_rows {
            network.all_reduce(Combine::Sum { maxima: 2 }, summarise)
        } else {
            summarise(0)
        };
        let uneven = terms[1] == f64::INFINITY || (terms[0] * terms[1]).sqrt() > TOLERATED_SPREAD;
        if uneven && stride > 1 {
            return None;
        }
        let rescale = may_rescale && uneven;
        if rescale {
            Problem::rescale_rows(problems, &factors);
        }
        let size = |sums: &[f64]| {
            Some(sums[usize::from(rescale)].sqrt()).filter(|&size| size > 0.0).unwrap_or(1.0)
        };
        let column = size(&terms[2..4]) / (tiling.n as f64).sqrt();
        Some(terms[4..].chunks(2).map(|sums| Self { signal: size(sums), column }).collect())
    }
}
