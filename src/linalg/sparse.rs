//! A sparse matrix, compressed by columns. Rows increase within each column.

use faer::MatMut;

#[derive(Clone)]
pub struct Sparse {
    rows: usize,
    /// Column j is at `starts[j]..starts[j + 1]`.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

/// Builds a [`Sparse`] from entries in any order, in no more memory than the result. It must be
/// shown every entry twice: to count, and then to place.
pub struct SparseBuilder {
    matrix: Sparse,
    /// Empty while counting.
    next: Vec<usize>,
}

impl SparseBuilder {
    pub fn new(rows: usize, columns: usize) -> Self {
        let matrix =
            Sparse { rows, starts: vec![0; columns + 1], indices: Vec::new(), values: Vec::new() };
        Self { matrix, next: Vec::new() }
    }

    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        match self.next.get_mut(j) {
            None => self.matrix.starts[j + 1] += 1,
            Some(next) => {
                (self.matrix.indices[*next], self.matrix.values[*next]) = (i as u32, value);
                *next += 1;
            }
        }
    }

    /// Ends the counting.
    pub fn allocate(&mut self) {
        let Sparse { starts, indices, values, .. } = &mut self.matrix;
        (1..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
        (*indices, *values) =
            (vec![0; starts[starts.len() - 1]], vec![0.0; starts[starts.len() - 1]]);
        self.next = starts.clone();
    }

    /// Sorts each column, and adds up repeated entries as SciPy and MATLAB do.
    pub fn finish(self) -> Sparse {
        let (mut matrix, mut column, mut kept) = (self.matrix, Vec::new(), 0);
        for j in 0..matrix.columns() {
            column.clear();
            column.extend(matrix.column(j));
            column.sort_by_key(|&(i, _)| i);
            matrix.starts[j] = kept;
            for run in column.chunk_by(|a, b| a.0 == b.0) {
                (matrix.indices[kept], matrix.values[kept]) =
                    (run[0].0 as u32, run.iter().map(|entry| entry.1).sum());
                kept += 1;
            }
        }
        *matrix.starts.last_mut().expect("there is one more start than columns") = kept;
        matrix.indices.truncate(kept);
        matrix.values.truncate(kept);
        matrix
    }
}

impl Sparse {
    pub fn from_columns(
        rows: usize,
        columns: impl Iterator<Item = impl Iterator<Item = (usize, f64)>>,
    ) -> Self {
        let mut matrix = Self { rows, starts: vec![0], indices: Vec::new(), values: Vec::new() };
        for column in columns {
            for (i, value) in column {
                matrix.indices.push(i as u32);
                matrix.values.push(value);
            }
            matrix.starts.push(matrix.values.len());
        }
        matrix
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn stored(&self) -> usize {
        self.values.len()
    }

    /// Pairs of a row and a value.
    pub fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[j]..self.starts[j + 1];
        self.indices[span.clone()]
            .iter()
            .zip(&self.values[span])
            .map(|(&i, &value)| (i as usize, value))
    }

    /// The products of y with the chosen columns, from the `first` of them on.
    pub(super) fn column_dots(
        &self,
        chosen: Option<&[usize]>,
        first: usize,
        y: &[f64],
        out: &mut [f64],
    ) {
        for (k, out) in (first..).zip(out) {
            *out = self
                .column(chosen.map_or(k, |chosen| chosen[k]))
                .fold(0.0, |sum, (i, a)| sum + a * y[i]);
        }
    }

    pub(super) fn add_columns(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.column(chosen.map_or(k, |chosen| chosen[k]))
                .for_each(|(i, a)| out[i] += weight * a);
        }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`, in time proportional to the entries that meet.
    pub(super) fn add_products(
        &self,
        left: &[usize],
        other: &Self,
        right: &[usize],
        mut out: MatMut<f64>,
    ) {
        let mut by_rows = SparseBuilder::new(right.len(), self.rows);
        for counting in [true, false] {
            for (k, &j) in right.iter().enumerate() {
                other.column(j).for_each(|(i, value)| by_rows.add(k, i, value));
            }
            if counting {
                by_rows.allocate();
            }
        }
        for (position, &j) in left.iter().enumerate() {
            for (i, a) in self.column(j) {
                by_rows.matrix.column(i).for_each(|(k, b)| out[(position, k)] += a * b);
            }
        }
    }

    pub(super) fn scale_rows(&mut self, factors: &[f64]) {
        self.values.iter_mut().zip(&self.indices).for_each(|(a, &i)| *a *= factors[i as usize]);
    }
}
