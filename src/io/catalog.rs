//! What every format with named arrays offers.

use super::matrix::Matrix;
use crate::error::Result;

/// A file whose arrays have names.
pub trait Catalog {
    fn names(&self) -> Vec<String>;

    /// The array with this name, or `None` if there is no such name.
    fn find(&self, name: &str) -> Result<Option<Matrix>>;

    /// The array that stands for the file if none is named, as a workbook's first sheet does.
    fn foremost(&self) -> Option<String> {
        None
    }

    /// The titles of the columns of A, if the file holds exactly `count` titles.
    fn titles(&self, _count: usize) -> Option<Vec<String>> {
        None
    }

    /// A number that describes the file as a whole.
    fn attribute(&self, _name: &str) -> Option<f64> {
        None
    }

    /// A string that describes the file as a whole.
    fn text(&self, _name: &str) -> Option<String> {
        None
    }
}
