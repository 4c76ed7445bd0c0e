//! What a file format must provide for a matrix to be read from it.

use std::ops::{Range, RangeInclusive};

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

    /// All entries exactly, in the order stored, if they are 64-bit integers. Doubles would round the
    /// large ones.
    fn long_integers(&self) -> Result<Option<Vec<i128>>> {
        Ok(None)
    }

    /// The lowest and the highest number that an entry gives to its column, if the file states neither
    /// its width nor what its columns count from.
    fn used_columns(&self) -> Option<RangeInclusive<usize>> {
        None
    }

    /// Makes the columns with these numbers the matrix. They must include the
    /// [used ones](Contents::used_columns).
    fn set_columns(&mut self, _numbers: RangeInclusive<usize>) {}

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
