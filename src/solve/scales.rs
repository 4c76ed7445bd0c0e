//! The sizes of the data, from which the automatic settings start, and the evening out of rows.

use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// Rows are rescaled only if their norms differ by more than this factor.
const TOLERATED_SPREAD: f64 = 16.0;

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

    /// Measures the problem, after bringing its rows to one scale if that is allowed and needed.
    /// The factors are powers of two, so the scaled data is exactly equivalent. Collective.
    pub fn prepare(problem: &mut Problem, network: &Network, may_rescale: bool) -> Self {
        // On a wide dense matrix, a sample of columns can show that the rows need no work.
        let stride = (problem.tiling.n / SAMPLE) | 1;
        let sampled = (stride > 8 && !problem.is_sparse())
            .then(|| Self::measure(problem, network, stride, may_rescale));
        sampled
            .flatten()
            .or_else(|| Self::measure(problem, network, 1, may_rescale))
            .expect("all columns settle it")
    }

    /// Looks at every `stride`th column, and gives up if the rest could matter.
    fn measure(
        problem: &mut Problem,
        network: &Network,
        stride: usize,
        may_rescale: bool,
    ) -> Option<Self> {
        let own = |index: usize| problem.tiles[index].block.squared_row_norms(stride);
        let by_rows = problem.tiling.partition == Partition::Row;
        let energies: Vec<_> = match by_rows {
            true => (0..problem.tiles.len()).flat_map(own).collect(),
            false => network.all_reduce(Combine::SUM, own),
        };
        // A row too small to square is left as it is, like a zero row.
        let factor = |energy: &f64| {
            if energy.is_normal() { (-0.5 * energy.log2()).round().exp2() } else { 1.0 }
        };
        let factors: Vec<_> = energies.iter().map(factor).collect();
        let summarise = |index: usize| {
            let mut terms = vec![0.0_f64; 6];
            for i in problem.tiles[index].rows.clone() {
                let (energy, b, square) = (energies[i], problem.b[i], factors[i] * factors[i]);
                terms[0] = terms[0].max(energy);
                terms[1] = terms[1].max(if energy.is_normal() {
                    energy.recip()
                } else if stride > 1 {
                    f64::INFINITY
                } else {
                    0.0
                });
                let sums = [b * b, energy, b * b * square, energy * square];
                terms[2..].iter_mut().zip(sums).for_each(|(term, more)| *term += more);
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
            problem.rescale_rows(&factors);
        }
        let (signal, energy) = if rescale { (terms[4], terms[5]) } else { (terms[2], terms[3]) };
        let size = |square: f64| if square > 0.0 { square.sqrt() } else { 1.0 };
        Some(Self { signal: size(signal), column: size(energy / problem.tiling.n as f64) })
    }
}
