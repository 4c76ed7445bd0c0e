//! The caller's A, in whatever form the caller has it, and the blocks that it makes.

use nalgebra::DMatrix;
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use pulp::bytemuck::cast_slice;

use super::Expression;
use super::scalar::{Scalar, parts};
use crate::error::{Error, Result, refuse};
use crate::linalg::CACHE_LINE;
use crate::operator::{Block, Dense, Operator, Panel, Region, RowMajor, Sparse, SparseBuilder};
use crate::problem::{Embedding, Partition, Storage, Tiling, validate};

/// A, or one rank's block of it. It is never changed.
///
/// A dense matrix is used where it lies, unless it is complex and stored by rows. So are the values
/// of a real CSC one. Other sparse matrices are copied into columns. A mistake here is reported by
/// the solve, so that every rank learns of it.
pub struct Matrix<'a> {
    source: Result<Source<'a>>,
    /// The real numbers in an entry.
    pub(super) parts: usize,
}

enum Source<'a> {
    /// With a real row for each part of a row.
    Stored(Box<dyn Operator + 'a>),
    Foreign(&'a dyn Operator),
    Expression(&'a Expression<'a>),
}

pub fn check_length(name: &str, shape: &[usize], length: usize) -> Result<()> {
    if shape.iter().try_fold(1_usize, |volume, &size| volume.checked_mul(size)) != Some(length) {
        refuse!(Shape: "{name} has the shape {shape:?} but {length} values");
    }
    Ok(())
}

/// From rows that stand one after another. The copy has a real row for each part of a row.
pub fn column_major_copy(values: &[f64], parts: usize, (m, n): (usize, usize)) -> Dense<'static> {
    let mut copy = Dense::zeros(parts * m, n);
    for (band, out) in copy.values_mut().chunks_mut(CACHE_LINE * (parts * m).max(1)).enumerate() {
        for (i, row) in values.chunks(parts * n).enumerate() {
            let entries = row[band * CACHE_LINE * parts..].chunks(parts);
            for (column, entry) in out.chunks_mut(parts * m).zip(entries) {
                column[parts * i..][..parts].copy_from_slice(entry);
            }
        }
    }
    copy
}

impl<'a> Matrix<'a> {
    /// Columns one after another, as nalgebra, Fortran, MATLAB and Julia store them.
    pub fn column_major<T: Scalar>(values: &'a [T], rows: usize, columns: usize) -> Self {
        Self::stored::<T>((rows, columns), || {
            check_length("A", &[rows, columns], values.len())?;
            Ok(Box::new(Dense::borrowed(cast_slice(values), parts::<T>() * rows, columns)))
        })
    }

    /// Rows one after another, as C, NumPy and ndarray store them.
    pub fn row_major<T: Scalar>(values: &'a [T], rows: usize, columns: usize) -> Self {
        Self::stored::<T>((rows, columns), || {
            check_length("A", &[rows, columns], values.len())?;
            Ok(match parts::<T>() {
                1 => Box::new(RowMajor {
                    transpose: Dense::borrowed(cast_slice(values), columns, rows),
                }),
                parts => Box::new(column_major_copy(cast_slice(values), parts, (rows, columns))),
            })
        })
    }

    /// From a row, a column and a value for each entry, in any order. Repeated entries add up.
    /// `entries` is called several times.
    pub fn sparse<T: Scalar, I>(rows: usize, columns: usize, entries: impl Fn() -> I) -> Self
    where
        I: Iterator<Item = (usize, usize, T)>,
    {
        Self::stored::<T>((rows, columns), || {
            if let Some((i, j, _)) = entries().find(|&(i, j, _)| i >= rows || j >= columns) {
                refuse!(Shape: "A is {rows}×{columns} but has an entry at [{i}, {j}] (counting from 0)");
            }
            let parts = parts::<T>();
            let real_entries = |(i, j, value): (usize, usize, T)| {
                (0..parts).map(move |part| (parts * i + part, j, cast_slice(&[value])[part]))
            };
            let builder =
                SparseBuilder::filled(parts * rows, columns, || entries().flat_map(real_entries));
            Ok(Box::new(builder.finish()))
        })
    }

    /// A real matrix that is known only by its products.
    pub fn operator(operator: &'a dyn Operator) -> Self {
        Self { source: Ok(Source::Foreign(operator)), parts: 1 }
    }

    /// A complex one. The operator's vectors hold real and imaginary parts in turn, so its shape is
    /// twice that of A, and its adjoint is the conjugate transpose.
    pub fn complex_operator(operator: &'a dyn Operator) -> Self {
        let source = match operator.shape() {
            (m, n) if m % 2 == 0 && n % 2 == 0 => Ok(Source::Foreign(operator)),
            (m, n) => Err(Error::Shape(format!(
                "a complex operator counts real and imaginary parts, so it cannot be {m}×{n}"
            ))),
        };
        Self { source, parts: 2 }
    }

    fn stored<T: Scalar>(
        (rows, columns): (usize, usize),
        build: impl FnOnce() -> Result<Box<dyn Operator + 'a>>,
    ) -> Self {
        let source = validate::size("A", (rows, columns)).and_then(|()| build());
        Self { source: source.map(Source::Stored), parts: parts::<T>() }
    }

    fn source(&self) -> Result<&Source<'a>> {
        self.source.as_ref().map_err(Error::clone)
    }

    pub(super) fn shape(&self) -> Result<(usize, usize)> {
        Ok(match self.source()? {
            Source::Stored(a) => (a.shape().0 / self.parts, a.shape().1),
            Source::Foreign(a) => (a.shape().0 / self.parts, a.shape().1 / self.parts),
            Source::Expression(a) => a.shape(),
        })
    }

    pub(super) fn storage(&self) -> Storage {
        match &self.source {
            Ok(Source::Stored(a)) => {
                Storage { is_sparse: Block::new(&**a).is_sparse(), ..Storage::default() }
            }
            _ => Storage { is_matrix_free: true, ..Storage::default() },
        }
    }

    /// Checks the entries of a stored matrix whose corner is here, and returns the largest magnitude.
    pub(super) fn largest(&self, name: &str, (top, left): (usize, usize)) -> Result<f64> {
        let extreme = match self.source()? {
            Source::Stored(a) => a.columns().and_then(|columns| columns.extreme()),
            _ => None,
        };
        extreme.map_or(Ok(0.0), |(i, j, value)| {
            validate::entry(name, &[top + i / self.parts, left + j], value, validate::LARGEST)
        })
    }

    pub(super) fn copy(&self, name: &str) -> Result<Box<dyn Operator>> {
        let Source::Stored(a) = self.source()? else {
            refuse!(Value: "{name} is an operator, but an expression takes only stored matrices")
        };
        Ok(match Block::new(&**a).copy(&Vec::from_iter(0..a.shape().1)) {
            Panel::Dense(dense) => Box::new(dense),
            Panel::Sparse(sparse) => Box::new(sparse),
        })
    }

    /// How it is dealt to the nodes that share it. `own` is its embedding alone.
    pub(super) fn tiling(
        &self,
        own: &Embedding,
        partition: Partition,
        nodes: usize,
    ) -> Result<Tiling> {
        match self.source()? {
            Source::Expression(a) => a.term.tiling(own, partition, nodes),
            Source::Foreign(_) if nodes > 1 => refuse!(Setting:
                "an operator cannot be cut into blocks; give the `graph` one node for each rank"
            ),
            _ => Ok(own.tiling(partition, nodes)),
        }
    }

    /// The block of one of those nodes.
    pub(super) fn block(
        &self,
        own: &Embedding,
        tiling: &Tiling,
        node: usize,
    ) -> Result<Box<dyn Operator + '_>> {
        let Region { rows, columns: places } = tiling.region(node..node + 1);
        let a = match self.source()? {
            Source::Expression(a) => return a.term.block(*a, own, tiling, node),
            Source::Foreign(a) => return Ok(own.arrange(Box::new(*a), [self.parts; 2], places)),
            Source::Stored(a) => a,
        };
        let ((columns, reordered), constants) =
            (own.columns_at(places.clone()), own.constants_at(places.clone()));
        let (first, real_rows) = (columns.start, self.parts * rows.start..self.parts * rows.end);
        let part = a.columns().and_then(|a| a.part(&Region { rows: real_rows, columns }));
        let part = part.expect("a stored matrix can be cut anywhere");
        let spread = own.a_parts / self.parts;
        let is_sparse = Block::new(&*part).is_sparse();
        if spread == 1 && (!is_sparse || (reordered.is_none() && constants.is_empty())) {
            return Ok(own.arrange(part, [self.parts, 1], places));
        }
        // Sparse columns are fast only where they lie in order, and so are rows of zeros.
        let block = Block::new(&*part);
        let stored = (places.start..places.end.min(own.n)).map(|place| {
            let column = block.column(own.column_at(place) - first);
            Vec::from_iter(column.entries().map(|(i, value)| (spread * i, value)))
        });
        let constant = |&value| Vec::from_iter((0..rows.len()).map(|i| (own.a_parts * i, value)));
        let columns = stored.chain(constants.iter().map(constant)).map(Vec::into_iter);
        Ok(own.widening().of(Box::new(Sparse::from_columns(own.a_parts * rows.len(), columns))))
    }
}

impl<'a, T: Scalar> From<&'a DMatrix<T>> for Matrix<'a> {
    fn from(a: &'a DMatrix<T>) -> Self {
        Self::column_major(a.data.as_slice(), a.nrows(), a.ncols())
    }
}

impl<'a, T: Scalar> From<&'a CscMatrix<T>> for Matrix<'a> {
    fn from(a: &'a CscMatrix<T>) -> Self {
        let ((starts, rows, values), (m, n)) = (a.csc_data(), (a.nrows(), a.ncols()));
        if parts::<T>() > 1 {
            return Self::sparse(m, n, || a.triplet_iter().map(|(i, j, &value)| (i, j, value)));
        }
        Self::stored::<T>((m, n), || {
            Ok(Box::new(Sparse::borrowed(m, starts, rows, cast_slice(values))))
        })
    }
}

impl<'a, T: Scalar> From<&'a CsrMatrix<T>> for Matrix<'a> {
    fn from(a: &'a CsrMatrix<T>) -> Self {
        Self::sparse(a.nrows(), a.ncols(), || a.triplet_iter().map(|(i, j, &value)| (i, j, value)))
    }
}

/// Repeated entries add up.
impl<'a, T: Scalar> From<&'a CooMatrix<T>> for Matrix<'a> {
    fn from(a: &'a CooMatrix<T>) -> Self {
        Self::sparse(a.nrows(), a.ncols(), || a.triplet_iter().map(|(i, j, &value)| (i, j, value)))
    }
}

impl<'a> From<&'a Expression<'a>> for Matrix<'a> {
    fn from(a: &'a Expression<'a>) -> Self {
        Self { source: Ok(Source::Expression(a)), parts: 1 + usize::from(a.is_complex()) }
    }
}
