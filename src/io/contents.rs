//! What a file format must provide for a matrix to be read from it.

use crate::error::Result;
use crate::operator::Region;
use crate::problem::{Partition, Piece, Position, Tiling};

/// The ranks that read a matrix at the same time.
#[derive(Clone, Copy)]
pub enum Readers {
    /// This rank need not keep in step with any other.
    Independent,
    /// This many ranks make the same call together, each for its own rows or columns.
    Together(usize, Partition),
}

/// A matrix as its format stores it.
pub trait Contents {
    /// Gives `sink` every piece of the region.
    fn supply(&self, region: &Region, readers: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()>;

    /// All entries in the order stored, if the format allows more than two dimensions.
    fn all(&self) -> Option<Result<Vec<f64>>> {
        None
    }

    /// The number of stored entries, if the matrix is sparse.
    fn nonzeros(&self) -> Option<usize> {
        None
    }

    /// The [sampled](crate::problem::is_sampled) entries within one of this many even `parts` of the
    /// stored entries. It is `None` if the matrix is dense, or the format cannot give a part alone.
    /// It is also `None` for a faulty file, whose fault is reported when its blocks are read.
    fn sample(&self, _part: usize, _parts: usize) -> Option<Vec<Position>> {
        None
    }

    /// Whether a region can be had without going through all that comes before it.
    fn is_seekable(&self) -> bool;

    /// The blocks, if each is in the file of its node.
    fn parts(&self) -> Option<&Tiling> {
        None
    }
}
