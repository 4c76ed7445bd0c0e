//! The vector z that completes the proof of a problem with a ridge.
//!
//! Any z with ‖z_g‖₂ ≤ w_g gives a lower bound, which loses ‖Aᵀy − z‖₂²/(2μ) for the ridge's coefficient μ.
//! The best z is the nearest to Aᵀy. The certificate counts on that one without forming it, so z is made
//! only for the user.

use crate::linalg::vector::axpy;
use crate::problem::Instance;

/// The projection is repeated, since the first leaves rounding error of the size of Aᵀy, which may be far
/// larger than the weights.
const PROJECTIONS: usize = 2;

/// The best z for this y, laid out as x is. Collective.
pub fn ridge_z(Instance { a, penalty, .. }: Instance, y: &[f64]) -> Vec<f64> {
    let sign = penalty.weights().sign;
    let mut z = a.transposed_times(y);
    // If x ≥ 0, a negative correlation costs nothing, and needs no z.
    z.iter_mut().for_each(|entry| *entry = sign.project(*entry));
    for _ in 0..PROJECTIONS {
        let mut excess = z.clone();
        penalty.norm().subtract_dual_projection(a.region.columns.start, 1.0, &mut excess);
        axpy(-1.0, &excess, &mut z);
    }
    z
}
