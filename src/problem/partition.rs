//! How A is cut into blocks: a grid of them, of which a split by rows or by columns is a special case.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize, Serializer};

use crate::linalg::Split;
use crate::operator::Region;

/// The way that A is cut into blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Partition {
    /// Each node holds some rows of A and b
    #[default]
    Row,
    /// Each node holds some columns of A, and all of b
    Column,
}

impl Partition {
    /// Orders a value for the rows and a value for the columns so that the side that is cut comes
    /// first. So it swaps them in a split by columns, and applying it twice changes nothing.
    pub(crate) fn cut_first<T>(self, rows: T, columns: T) -> (T, T) {
        match self {
            Self::Row => (rows, columns),
            Self::Column => (columns, rows),
        }
    }
}

/// The numbers of blocks down and across A. Nodes are numbered along the first row of blocks, then
/// along the second, and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    pub rows: usize,
    pub columns: usize,
}

impl Grid {
    /// The grid of a split by rows or by columns.
    pub fn of(partition: Partition, nodes: usize) -> Self {
        let (rows, columns) = partition.cut_first(nodes, 1);
        Self { rows, columns }
    }

    pub fn nodes(self) -> usize {
        self.rows * self.columns
    }

    /// True if both the rows and the columns of A are cut.
    pub fn is_two_dimensional(self) -> bool {
        self.rows > 1 && self.columns > 1
    }

    /// The row of blocks that a node is in.
    pub fn row_of(self, node: usize) -> usize {
        node / self.columns
    }

    /// The column of blocks that a node is in.
    pub fn column_of(self, node: usize) -> usize {
        node % self.columns
    }
}

/// A grid is shown as `--grid` takes it.
impl fmt::Display for Grid {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}x{}", self.rows, self.columns)
    }
}

/// A grid is reported as `[R, C]`.
impl Serialize for Grid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        [self.rows, self.columns].serialize(serializer)
    }
}

/// Which sides of A are cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// One side is cut, into as many blocks as there are nodes.
    Along(Partition),
    /// Both sides are cut, so the grid is two-dimensional.
    Both(Grid),
    /// A is not cut into blocks. Each node holds some rows of y and some columns of x, and the nodes take
    /// every product together. Only an expression can be [spread](crate::operator::spread).
    Spread,
}

impl Cut {
    /// The cut that makes this grid. A single block counts as a split by rows.
    pub fn of(grid: Grid) -> Self {
        match grid {
            Grid { columns: 1, .. } => Self::Along(Partition::Row),
            Grid { rows: 1, .. } => Self::Along(Partition::Column),
            _ => Self::Both(grid),
        }
    }
}

/// A cut is reported as `row`, `column` or `grid`. A spread A counts as split by rows.
impl Serialize for Cut {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Along(partition) => partition.serialize(serializer),
            Self::Spread => Partition::Row.serialize(serializer),
            Self::Both(_) => serializer.serialize_str("grid"),
        }
    }
}

/// An m×n matrix cut into a grid of blocks, one for each node.
#[derive(Clone, Debug)]
pub struct Tiling {
    pub m: usize,
    pub n: usize,
    /// The side that is cut. It has no meaning on a two-dimensional grid, which only the methods without
    /// a graph can use.
    pub partition: Partition,
    /// True if the cuts were moved to balance the entries of a sparse A.
    pub is_balanced: bool,
    /// True for [`Cut::Spread`]. Node p then has the pth run of rows and the pth run of columns.
    pub is_spread: bool,
    /// Where each row of blocks starts, and where the last ends.
    row_starts: Vec<usize>,
    /// Where each column of blocks starts, and where the last ends.
    column_starts: Vec<usize>,
}

impl Tiling {
    /// The tiling whose blocks have these `sizes` along the side that is cut, and the length
    /// `whole` along the other.
    pub fn new(partition: Partition, sizes: impl Iterator<Item = usize>, whole: usize) -> Self {
        let mut starts = vec![0];
        let mut end = 0;
        for size in sizes {
            end += size;
            starts.push(end);
        }
        let (m, n) = partition.cut_first(end, whole);
        let (row_starts, column_starts) = partition.cut_first(starts, vec![0, whole]);
        Self { m, n, partition, is_balanced: false, is_spread: false, row_starts, column_starts }
    }

    pub fn even((m, n): (usize, usize), partition: Partition, nodes: usize) -> Self {
        let (size, whole) = partition.cut_first(m, n);
        Self::new(partition, Split { size, parts: nodes }.sizes(), whole)
    }

    /// The grid whose rows are cut as in one tiling, and whose columns are cut as in another.
    pub fn crossed(by_rows: &Self, by_columns: &Self) -> Self {
        let cuts_only_columns = by_rows.nodes() == 1 && by_columns.nodes() > 1;
        Self {
            partition: if cuts_only_columns { Partition::Column } else { Partition::Row },
            is_balanced: by_rows.is_balanced || by_columns.is_balanced,
            column_starts: by_columns.column_starts.clone(),
            ..by_rows.clone()
        }
    }

    /// The tiling of a spread A, whose nodes have their rows as in one tiling and their columns as in another.
    pub fn spread(by_rows: &Self, by_columns: &Self) -> Self {
        Self { is_spread: true, column_starts: by_columns.column_starts.clone(), ..by_rows.clone() }
    }

    /// The tiling that has `height` rows for each row of this one, and `width` columns for each column.
    pub fn widened(&self, height: usize, width: usize) -> Self {
        Self {
            m: self.m * height,
            n: self.n * width,
            partition: self.partition,
            is_balanced: self.is_balanced,
            is_spread: self.is_spread,
            row_starts: self.row_starts.iter().map(|start| start * height).collect(),
            column_starts: self.column_starts.iter().map(|start| start * width).collect(),
        }
    }

    pub fn grid(&self) -> Grid {
        let columns = if self.is_spread { 1 } else { self.column_starts.len() - 1 };
        Grid { rows: self.row_starts.len() - 1, columns }
    }

    pub fn cut(&self) -> Cut {
        let grid = self.grid();
        if self.is_spread {
            Cut::Spread
        } else if grid.is_two_dimensional() {
            Cut::Both(grid)
        } else {
            Cut::Along(self.partition)
        }
    }

    /// The most rows and the most columns in a block. Some block has both.
    pub fn largest_block(&self) -> (usize, usize) {
        let longest = |starts: &[usize]| starts.windows(2).map(|ends| ends[1] - ends[0]).max();
        (longest(&self.row_starts).unwrap_or(0), longest(&self.column_starts).unwrap_or(0))
    }

    pub fn nodes(&self) -> usize {
        self.grid().nodes()
    }

    /// The node that holds this entry.
    pub fn owner(&self, i: usize, j: usize) -> usize {
        let block = |starts: &[usize], entry| starts.partition_point(|&start| start <= entry) - 1;
        block(&self.row_starts, i) * self.grid().columns + block(&self.column_starts, j)
    }

    /// What these nodes hold together. They must be in one row of the grid, or fill whole rows.
    pub fn region(&self, nodes: Range<usize>) -> Region {
        let grid = self.grid();
        let (first, last) = (nodes.start, nodes.end - 1);
        let column_of = |node: usize| if self.is_spread { node } else { grid.column_of(node) };
        Region {
            rows: self.row_starts[grid.row_of(first)]..self.row_starts[grid.row_of(last) + 1],
            columns: self.column_starts[column_of(first)]..self.column_starts[column_of(last) + 1],
        }
    }

    /// The rows and the columns of these nodes that no earlier node has. The nodes in a row of the grid
    /// have the same rows of A, and those in a column have the same columns, so each range is either
    /// that of [`Tiling::region`] or empty. It says which copy of an entry of y or x counts.
    pub fn first_copies(&self, nodes: Range<usize>) -> Region {
        let grid = self.grid();
        let mut region = self.region(nodes.clone());
        if grid.column_of(nodes.start) > 0 {
            region.rows.end = region.rows.start;
        }
        if grid.row_of(nodes.start) > 0 && !self.is_spread {
            region.columns.end = region.columns.start;
        }
        region
    }

    /// The blocks of these nodes, each counted from the corner of what they hold together.
    pub fn parts(&self, nodes: Range<usize>) -> impl Iterator<Item = Region> {
        let whole = self.region(nodes.clone());
        let within = |part: Range<usize>, first: usize| part.start - first..part.end - first;
        nodes.map(move |node| {
            let Region { rows, columns } = self.region(node..node + 1);
            Region {
                rows: within(rows, whole.rows.start),
                columns: within(columns, whole.columns.start),
            }
        })
    }

    /// The length of the vector that every node has whole: x by rows, and y by columns.
    pub fn shared_length(&self) -> usize {
        self.partition.cut_first(self.m, self.n).1
    }
}
