//! The caller's A, in whatever form the caller has it, and the blocks that it makes.

use nalgebra::DMatrix;
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use pulp::bytemuck::cast_slice;

use super::Expression;
use super::scalar::{Scalar, parts};
use crate::error::{Error, Result, refuse};
use crate::linalg::CACHE_LINE;
use crate::operator::expression::{Arrays, owned_copy};
use crate::operator::{Block, Dense, Operator, Region, RowMajor, Sparse, SparseBuilder};
use crate::problem::{
    BlockMemory, Blocks, Embedding, GramMap, HashedArrays, Partition, Storage, Tiling, validate,
};

/// A, or one rank's block of it. It is never changed.
///
/// A dense matrix is used where it lies, unless it is complex and stored by rows. The values of a
/// real matrix in compressed columns are not copied either. Other sparse matrices are copied into
/// columns. A mistake here is reported by the solve, so that every rank learns of it.
pub struct Matrix<'a> {
    contents: Result<Contents<'a>>,
    /// How many real numbers make an entry.
    pub(super) parts: usize,
}

enum Contents<'a> {
    /// A dense or sparse matrix, with a real row for each part of a row.
    Stored(Box<dyn Operator + 'a>),
    /// The caller's own operator.
    Foreign(&'a dyn Operator),
    Expression(&'a Expression<'a>),
}

/// Refuses an array whose number of values is not the product of its dimensions.
pub fn check_length(name: &str, shape: &[usize], length: usize) -> Result<()> {
    if shape.iter().try_fold(1_usize, |volume, &size| volume.checked_mul(size)) != Some(length) {
        refuse!(Shape: "{name} has the shape {shape:?} but {length} values");
    }
    Ok(())
}

/// Refuses compressed columns whose starts do not run through exactly the stored entries.
fn check_starts(starts: &[usize], indices: usize, values: usize) -> Result<()> {
    if indices != values {
        refuse!(Shape: "A has {values} values but {indices} row indices");
    } else if starts.first() != Some(&0) || starts.last() != Some(&values) || !starts.is_sorted() {
        refuse!(Shape: "the starts of A's columns must rise from 0 to its number of values, {values}");
    }
    Ok(())
}

/// Copies a matrix that is stored by rows into columns. The copy has a real row for each part of a
/// row.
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
    /// A dense matrix whose columns stand one after another, as in nalgebra, Fortran, MATLAB and Julia.
    pub fn column_major<T: Scalar>(values: &'a [T], rows: usize, columns: usize) -> Self {
        Self::stored::<T>((rows, columns), || {
            check_length("A", &[rows, columns], values.len())?;
            Ok(Box::new(Dense::borrowed(cast_slice(values), parts::<T>() * rows, columns)))
        })
    }

    /// A dense matrix whose rows stand one after another, as in C, NumPy and ndarray.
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

    /// A sparse matrix, given the row, the column and the value of each entry in any order.
    /// Repeated entries add up. `entries` is called several times.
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

    /// A sparse matrix in compressed columns, as SciPy's CSC stores it. Column j has the entries at
    /// `starts[j]..starts[j + 1]` of `values`, in the rows that `indices` gives there.
    ///
    /// A real matrix whose rows rise within each column is used where it lies. Any other is copied,
    /// and its repeated entries add up.
    pub fn compressed_columns<T: Scalar>(
        rows: usize,
        starts: &'a [usize],
        indices: &'a [u32],
        values: &'a [T],
    ) -> Self {
        let columns = starts.len().saturating_sub(1);
        if let Err(error) = check_starts(starts, indices.len(), values.len()) {
            return Self { contents: Err(error), parts: parts::<T>() };
        }
        let span = |j: usize| starts[j]..starts[j + 1];
        let is_in_order = |j: usize| {
            let own = &indices[span(j)];
            own.is_sorted_by(|a, b| a < b) && own.last().is_none_or(|&i| (i as usize) < rows)
        };
        if parts::<T>() == 1 && (0..columns).all(is_in_order) {
            return Self::stored::<T>((rows, columns), || {
                Ok(Box::new(Sparse::view(rows, starts, indices, cast_slice(values))))
            });
        }
        let column = |j: usize| span(j).map(move |k| (indices[k] as usize, j, values[k]));
        Self::sparse(rows, columns, || (0..columns).flat_map(column))
    }

    /// A real matrix that is known only by its products.
    pub fn operator(operator: &'a dyn Operator) -> Self {
        Self { contents: Ok(Contents::Foreign(operator)), parts: 1 }
    }

    /// A complex matrix that is known only by its products. The operator's vectors hold real and
    /// imaginary parts in turn, so its shape is twice that of A, and its adjoint is the conjugate
    /// transpose.
    pub fn complex_operator(operator: &'a dyn Operator) -> Self {
        let contents = match operator.shape() {
            (m, n) if m % 2 == 0 && n % 2 == 0 => Ok(Contents::Foreign(operator)),
            (m, n) => Err(Error::Shape(format!(
                "a complex operator counts real and imaginary parts, so it cannot be {m}×{n}"
            ))),
        };
        Self { contents, parts: 2 }
    }

    fn stored<T: Scalar>(
        (rows, columns): (usize, usize),
        build: impl FnOnce() -> Result<Box<dyn Operator + 'a>>,
    ) -> Self {
        let contents = validate::size("A", (rows, columns)).and_then(|()| build());
        Self { contents: contents.map(Contents::Stored), parts: parts::<T>() }
    }

    fn contents(&self) -> Result<&Contents<'a>> {
        self.contents.as_ref().map_err(Error::clone)
    }

    pub(super) fn shape(&self) -> Result<(usize, usize)> {
        Ok(match self.contents()? {
            Contents::Stored(a) => (a.shape().0 / self.parts, a.shape().1),
            Contents::Foreign(a) => (a.shape().0 / self.parts, a.shape().1 / self.parts),
            Contents::Expression(a) => a.shape(),
        })
    }

    pub(super) fn as_expression(&self) -> Option<&Expression<'a>> {
        if let Ok(Contents::Expression(expression)) = self.contents {
            Some(expression)
        } else {
            None
        }
    }

    pub(super) fn storage(&self) -> Storage {
        match &self.contents {
            Ok(Contents::Stored(a)) => {
                Storage { is_sparse: Block::new(&**a).is_sparse(), ..Storage::default() }
            }
            Ok(Contents::Expression(a)) => Storage::of_expression(&a.term),
            _ => Storage { is_matrix_free: true, ..Storage::default() },
        }
    }

    /// About the memory that the blocks take, if there are this many. Those of a stored matrix borrow its
    /// entries, and each block of an expression has plans of its own.
    pub(super) fn block_memory(&self, blocks: usize) -> BlockMemory {
        match &self.contents {
            Ok(Contents::Stored(a)) => {
                let bytes = size_of::<f64>() * Block::new(&**a).stored();
                BlockMemory { bytes: bytes as f64, is_held: true }
            }
            Ok(Contents::Expression(a)) => {
                let memory = a.term.memory(self.parts, 1);
                let gram = if blocks == 1 { a.term.gram_bytes(1) } else { 0.0 };
                let bytes = memory.buffers + blocks as f64 * memory.plans + gram;
                BlockMemory { bytes, is_held: false }
            }
            _ => BlockMemory::default(),
        }
    }

    /// Checks the stored entries, and returns the largest magnitude among them. In a message, the
    /// first row is numbered `top` and the first column `left`.
    pub(super) fn check_entries(&self, name: &str, top: usize, left: usize) -> Result<f64> {
        let Contents::Stored(a) = self.contents()? else { return Ok(0.0) };
        let Some((i, j, value)) = a.columns().and_then(|columns| columns.extreme()) else {
            return Ok(0.0);
        };
        validate::entry(name, &[top + i / self.parts, left + j], value, validate::LARGEST)
    }

    /// A copy of a stored matrix that borrows nothing.
    pub(super) fn copy(&self, name: &str) -> Result<Box<dyn Operator>> {
        let Contents::Stored(a) = self.contents()? else {
            refuse!(Value: "{name} is known only by its products, but must be a stored matrix or an expression")
        };
        Ok(owned_copy(&**a))
    }

    /// How the matrix is cut among the nodes of one rank. `own` is the embedding of this matrix alone.
    pub(super) fn tiling(
        &self,
        own: &Embedding,
        partition: Partition,
        nodes: usize,
    ) -> Result<Tiling> {
        match self.contents()? {
            Contents::Expression(a) => a.term.tiling(own, partition, nodes),
            Contents::Foreign(_) if nodes > 1 => refuse!(Setting:
                "an operator cannot be cut into blocks; give the `graph` one node for each rank"
            ),
            _ => Ok(own.tiling(partition, nodes)),
        }
    }

    /// Cuts the matrix into the blocks of that tiling. With `hashes_arrays`, the blocks of an
    /// expression come with the hashes that a checkpoint needs.
    pub(super) fn blocks(
        &self,
        own: &Embedding,
        tiling: &Tiling,
        hashes_arrays: bool,
    ) -> Result<Blocks<'_>> {
        let nodes = 0..tiling.nodes();
        let regions = nodes.clone().map(|node| tiling.region(node..node + 1));
        let mut hashes = Vec::new();
        let mut gram = None;
        let operators = match self.contents()? {
            Contents::Stored(a) => {
                regions.map(|region| self.stored_block(&**a, own, region)).collect()
            }
            Contents::Foreign(a) => regions
                .map(|region| own.arrange(Box::new(*a), [self.parts; 2], region.columns))
                .collect(),
            Contents::Expression(a) => {
                let hashed = HashedArrays::new(&a.text, *a);
                let arrays: &dyn Arrays = if hashes_arrays { &hashed } else { *a };
                let blocks = nodes.map(|node| a.term.block(arrays, own, tiling, node));
                let blocks = blocks.collect::<Result<Vec<_>>>()?;
                hashes = hashed.into_hashes();
                gram = GramMap::whole(&a.term, *a, own, tiling)?;
                blocks
            }
        };
        Ok(Blocks { operators, gram, hashes, ..Blocks::default() })
    }

    /// The block of the stored matrix `a` in a region. The region's columns are *places*: positions
    /// in the order that the embedding gives to the columns, with any constant ones at the end.
    fn stored_block<'b>(
        &self,
        a: &'b dyn Operator,
        own: &Embedding,
        Region { rows, columns: places }: Region,
    ) -> Box<dyn Operator + 'b> {
        let (columns, new_order) = own.columns_at(places.clone());
        let constants = own.constants_at(places.clone());
        let first_column = columns.start;
        let real_rows = self.parts * rows.start..self.parts * rows.end;
        let part = a.columns().and_then(|a| a.part(&Region { rows: real_rows, columns }));
        let part = part.expect("a stored matrix can be cut anywhere");
        let is_sparse = Block::new(&*part).is_sparse();

        // A real A needs a row of zeros after each of its own if b is complex and x is real.
        let row_stride = own.a_parts / self.parts;
        let is_rearranged = new_order.is_some() || !constants.is_empty();
        let needs_copy = row_stride > 1 || (is_sparse && is_rearranged);
        if !needs_copy {
            return own.arrange(part, [self.parts, 1], places);
        }
        // Sparse columns are fast only where they lie in order, and so are rows of zeros.
        let block = Block::new(&*part);
        let stored = (places.start..places.end.min(own.n)).map(|place| {
            let column = block.column(own.column_at(place) - first_column);
            Vec::from_iter(column.entries().map(|(i, value)| (row_stride * i, value)))
        });
        let constant = |&value| Vec::from_iter((0..rows.len()).map(|i| (own.a_parts * i, value)));
        let columns = stored.chain(constants.iter().map(constant)).map(Vec::into_iter);
        own.widening().of(Box::new(Sparse::from_columns(own.a_parts * rows.len(), columns)))
    }
}

impl<'a, T: Scalar> From<&'a DMatrix<T>> for Matrix<'a> {
    fn from(a: &'a DMatrix<T>) -> Self {
        Self::column_major(a.data.as_slice(), a.nrows(), a.ncols())
    }
}

impl<'a, T: Scalar> From<&'a CscMatrix<T>> for Matrix<'a> {
    fn from(a: &'a CscMatrix<T>) -> Self {
        let (starts, rows, values) = a.csc_data();
        let (m, n) = (a.nrows(), a.ncols());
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
        Self { contents: Ok(Contents::Expression(a)), parts: 1 + usize::from(a.is_complex()) }
    }
}
