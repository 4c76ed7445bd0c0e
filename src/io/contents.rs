//! What a file format must provide for a matrix to be read from it.

use std::ops::Range;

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

    /// The entries at these indices of the first stored axis, in the order stored, if the format allows
    /// more than two dimensions.
    fn layers(&self, _layers: Range<usize>) -> Option<Result<Vec<f64>>> {
        None
    }

    /// The number of stored entries, if the matrix is sparse.
    fn nonzeros(&self) -> Option<usize> {
        None
    }

    /// Divides the stored entries into `parts` even shares, and gives the positions of the
    /// [sampled](crate::problem::is_sampled) entries in share number `part`. It is `None` if the
    /// matrix is dense, or the format cannot give a part alone. It is also `None` for a faulty
    /// file, whose fault is reported when its blocks are read.
    fn sample(&self, _part: usize, _parts: usize) -> Option<Vec<Position>> {
        None
    }

    /// True if a region can be read without reading all that comes before it.
    fn is_seekable(&self) -> bool;

    /// The blocks, if each is in the file of its node.
    fn parts(&self) -> Option<&Tiling> {
        None
    }
}
