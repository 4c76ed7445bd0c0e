//! Refusing numbers and shapes that a problem may not have, whether they come from a file or from a caller.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::error::{Result, refuse};
use crate::linalg::vector::{largest_at, norm_max};
use crate::network::World;
use crate::operator::{Block, LONGEST_SIDE, Operator};

/// No entry may exceed this, and the largest entry of an array may not be below its reciprocal.
/// Squares and products of numbers beyond those limits could leave the range of `f64`.
pub const LARGEST: f64 = 1e60;
/// The most rows or columns in all of A. Messages count a vector's entries in 32 bits.
const LONGEST_VECTOR: usize = i32::MAX as usize;

/// Refuses an entry that is NaN or exceeds `limit`, and otherwise returns its magnitude.
/// `place` has its indices in the array called `name`.
pub fn entry(name: &str, place: &[usize], value: f64, limit: f64) -> Result<f64> {
    let may_be_infinite = limit.is_infinite();
    if value.is_nan() || (value.is_infinite() && !may_be_infinite) {
        refuse!(Value: "{name}{place:?} is {value:e} (counting from 0); every entry must be finite");
    }
    if value.abs() > limit {
        refuse!(Value: "{name}{place:?} is {value:e} (counting from 0); rescale the data to below {limit:e}");
    }
    Ok(value.abs())
}

/// Checks a part of a vector that begins at its entry `first`. Returns the largest magnitude.
pub fn vector(name: &str, first: usize, values: &[f64]) -> Result<f64> {
    entries(name, first, values, 1)
}

/// Does what [`vector`] does, where each entry consists of `parts` consecutive numbers.
pub fn entries(name: &str, first: usize, values: &[f64], parts: usize) -> Result<f64> {
    let Some(i) = largest_at(values) else { return Ok(0.0) };
    entry(name, &[first + i / parts], values[i], LARGEST)
}

/// Refuses a rank's block, which may be empty, if it has too many rows or columns.
pub fn size(name: &str, (m, n): (usize, usize)) -> Result<()> {
    if m.max(n) > LONGEST_SIDE {
        refuse!(Shape:
            "{name} is {m}×{n}, but the limit is {LONGEST_SIDE} rows and as many columns for each rank"
        );
    }
    Ok(())
}

/// Refuses a whole matrix that is empty, or too large however it is split over this many ranks.
pub fn shape(name: &str, (m, n): (usize, usize), ranks: usize) -> Result<()> {
    if m.min(n) == 0 {
        refuse!(Shape: "{name} is an empty array, {m}×{n}, but must be a matrix with at least one row and one column");
    }
    if m.max(n).div_ceil(ranks) > LONGEST_SIDE {
        return size(name, (m, n));
    }
    if m.max(n) > LONGEST_VECTOR {
        refuse!(Shape:
            "{name} is {m}×{n}, but the limit is {LONGEST_VECTOR} rows and as many columns on any number of ranks"
        );
    }
    Ok(())
}

/// Refuses an array that is tiny on every rank, and not zero. Collective.
pub fn scale(name: &str, own_largest: f64, world: &World) -> Result<()> {
    let largest = norm_max(&world.share(&own_largest));
    let least = LARGEST.recip();
    if largest > 0.0 && largest < least {
        refuse!(Value: "the largest entry of {name} is {largest:e}; rescale it to above {least:.0e}");
    }
    Ok(())
}

/// Refuses an array whose entries are out of range once they are multiplied by the square roots of the
/// row weights. `own_largest` bounds this rank's products. Collective.
pub fn weighted_scale(name: &str, own_largest: f64, world: &World) -> Result<()> {
    let largest = norm_max(&world.share(&own_largest));
    if largest > 0.0 && !(LARGEST.recip()..=LARGEST).contains(&largest) {
        refuse!(Value: "`row_weights` would make the entries of {name} about {largest:.0e}; rescale them to be nearer to 1");
    }
    Ok(())
}

/// Refuses row weights that are negative, too large, not finite, or zero on every rank. This rank's
/// begin at the row `first`. Collective.
pub fn row_weights(name: &str, first: usize, weights: &[f64], world: &World) -> Result<()> {
    let check_own = || {
        let largest = vector(name, first, weights)?;
        if let Some(i) = weights.iter().position(|&weight| weight < 0.0) {
            refuse!(Value:
                "{name}[{}] is {} (counting from 0); a row's weight must be positive, or 0 to leave the row out",
                first + i,
                weights[i]
            );
        }
        Ok(largest)
    };
    let largest = world.agree(check_own())?;
    if !world.any(largest > 0.0) {
        refuse!(Value: "every entry of {name} is zero, which leaves no row");
    }
    scale(name, largest, world)
}

/// Refuses a weight that is NaN, negative, or too large without being infinite.
pub fn weights(name: &str, weights: &[f64]) -> Result<()> {
    for (j, &weight) in weights.iter().enumerate().filter(|(_, weight)| !weight.is_infinite()) {
        entry(name, &[j], weight, LARGEST)?;
    }
    if let Some(j) = weights.iter().position(|&weight| weight < 0.0) {
        refuse!(Value:
            "{name}[{j}] is {} (counting from 0); a weight must be positive, 0 for a free variable, or inf to leave the column out",
            weights[j]
        );
    }
    Ok(())
}

/// Checks that a matrix-free block gives finite products, and returns a rough size for its largest
/// entry. Its first row is row `top` of A.
pub fn block(operator: &dyn Operator, top: usize) -> Result<f64> {
    let block = Block::new(operator);
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let x = Vec::from_iter((0..block.columns()).map(|_| rng.sample::<f64, _>(StandardNormal)));
    let mut image = vec![0.0; block.rows()];
    block.times(&x, &mut image);
    if let Some(failure) = block.failure() {
        return Err(failure.clone());
    }
    vector("A·x, for a random x,", top, &image)
}
