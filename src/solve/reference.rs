//! The paper's measure of error, against the known answer. Its traffic is not counted.

use crate::linalg::vector::{squared_distance, squared_norm};
use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// The relative error at the worst node (by rows) or of the assembled x (by columns), if the
/// answer is known. `estimate` gives a hosted node's entries of x. Collective.
pub fn error<'a>(
    problem: &Problem,
    network: &Network,
    estimate: impl Fn(usize) -> &'a [f64],
) -> Option<f64> {
    let reference = problem.reference.as_ref()?;
    let maxima = if problem.tiling.partition == Partition::Row { 2 } else { 0 };
    let squares = network.unmetered(|| {
        network.all_reduce(Combine::Sum { maxima }, |index| {
            let reference = &reference[problem.tiles[index].columns.clone()];
            vec![squared_distance(estimate(index), reference), squared_norm(reference)]
        })
    });
    // Against a zero reference, the error is absolute.
    Some((squares[0] / if squares[1] > 0.0 { squares[1] } else { 1.0 }).sqrt())
}
