//! The memory of a working set, which grows as the solve goes on.

use crate::problem::Instance;

/// With room for fewer members than this, the method does not start.
pub const FEWEST_MEMBERS: usize = 16;
/// Where the members are copied, a rank may hold this many copies of each, while it moves them to a larger
/// matrix.
pub const COPIES_OF_A_MEMBER: f64 = 3.0;
/// While a Cholesky factor moves to a larger matrix, the two take up to this multiple of the square of its
/// order.
const FACTOR_GROWTH: f64 = 3.25;
/// A solve for an x with k nonzeros usually takes about this many times k² bytes on the root.
const USUAL_BYTES_PER_SQUARE: f64 = 28.0;

/// The bytes that the root's matrices usually take for an x with this many nonzeros.
pub fn usual_root_bytes(nonzeros: usize) -> f64 {
    USUAL_BYTES_PER_SQUARE * (nonzeros as f64).powi(2)
}

/// The most bytes that the root's matrices take for this many members, if A has this many rows. They are a
/// triangle of inner products, and a factor of those members that are independent.
pub fn most_root_bytes<T>(members: usize, rows: usize) -> f64 {
    let triangle = (members as f64).powi(2) / 2.0;
    let factor = FACTOR_GROWTH * (members.min(rows) as f64).powi(2);
    size_of::<T>() as f64 * (triangle + factor)
}

/// The most members for which there is memory, with inner products of the type `T`. `copied_rows` counts
/// the entries of each member that a rank copies.
pub fn most_members<T>(instance: Instance, copied_rows: usize) -> usize {
    let allowance = instance.a.storage.allowance;
    let tiling = instance.a.tiling;
    // With a ridge, any number of columns can be independent.
    let rank = if instance.penalty.ridge().is_some() { tiling.n } else { tiling.m };
    let fits = |members: usize| {
        let copies = COPIES_OF_A_MEMBER * (size_of::<f64>() * copied_rows) as f64 * members as f64;
        copies <= allowance.bytes_on_each_rank
            && copies + most_root_bytes::<T>(members, rank) <= allowance.bytes_on_root
    };
    if fits(tiling.n) {
        return usize::MAX;
    }
    let mut fitting = 0;
    let mut too_many = tiling.n;
    while too_many - fitting > 1 {
        let middle = fitting.midpoint(too_many);
        if fits(middle) {
            fitting = middle;
        } else {
            too_many = middle;
        }
    }
    fitting
}
