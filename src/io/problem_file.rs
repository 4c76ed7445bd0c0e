//! A problem's arrays in the user's files, and each rank's part of them.

use std::ops::Range;

use super::inputs::Inputs;
use super::matrix::{LARGEST, Matrix, Readers};
use super::source::Source;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::linalg::vector::norm_max;
use crate::network::World;
use crate::problem::{Form, Partition, Problem, Region, Tile, Tiling, assemble};

/// A vector must fit in a message, whose length in bytes MPI counts in 32 bits.
pub const LONGEST_SIDE: usize = 1 << 27;

/// A problem's arrays, whose shapes fit together. All its functions are collective.
pub struct ProblemFile<'a> {
    world: &'a World,
    pub m: usize,
    pub n: usize,
    pub a: Matrix,
    pub b: Matrix,
    pub reference: Option<Matrix>,
    pub weights: Option<Matrix>,
    pub right_hand_sides: usize,
    main: Source,
}

impl<'a> ProblemFile<'a> {
    pub fn open(inputs: &Inputs, world: &'a World) -> Result<Self> {
        let main = inputs.open_source(inputs.main_file(), world)?;
        let in_main = |role, flag| {
            world.agree(if role == "A" && main.is_single() {
                main.only_or(role, flag)
            } else {
                main.required(role, flag)
            })
        };
        let a = inputs
            .named(inputs.matrix.as_deref(), "A", "--matrix", world)?
            .map_or_else(|| in_main("A", "--matrix"), Ok)?;
        let b = inputs
            .named(inputs.rhs.as_deref(), "b", "--rhs", world)?
            .map_or_else(|| in_main("b", "--rhs"), Ok)?;
        let weights = inputs.named(inputs.weights.as_deref(), "weights", "--weights", world)?;
        let weights = weights
            .map_or_else(|| world.agree(main.optional("weights")), |weights| Ok(Some(weights)))?;
        let a = if inputs.transpose { a.transposed() } else { a };
        // Where the format does not say, the program that reversed A has reversed the rest.
        let like_a = |array: Matrix| {
            if inputs.transpose && !array.oriented { array.transposed() } else { array }
        };
        let (b, reference) = (like_a(b), world.agree(main.optional("x_ref"))?.map(like_a));

        let (file, size) = (a.file.display(), a.size());
        let [m @ (1..), n @ (1..)] = a.shape[..] else {
            let empty = if a.shape.contains(&0) { "an empty array, " } else { "" };
            refuse!(
                "{file}: {} is {empty}{size}, but must be a matrix with at least one row and one column",
                a.name
            );
        };
        if m.max(n) > LONGEST_SIDE {
            refuse!(
                "{file}: {} is {size}, but the limit is {LONGEST_SIDE} rows and as many columns",
                a.name
            );
        }
        let right_hand_sides = if let [rows, count @ (1..)] = b.shape[..]
            && rows == m
        {
            count
        } else {
            1
        };
        let problem = Self { world, m, n, a, b, reference, weights, right_hand_sides, main };
        problem.check_shape(&problem.b, [m, right_hand_sides], "row", inputs.transpose)?;
        problem.reference.iter().try_for_each(|x| {
            problem.check_shape(x, [n, right_hand_sides], "column", inputs.transpose)
        })?;
        problem.weights.iter().try_for_each(|weights| {
            problem.check_shape(weights, [n, 1], "column", inputs.transpose)
        })?;
        Ok(problem)
    }

    fn check_shape(
        &self,
        array: &Matrix,
        shape: [usize; 2],
        side: &str,
        transposed: bool,
    ) -> Result<()> {
        let Self { a, m, n, .. } = self;
        let fits_other_side =
            array.vector_length().or(array.shape.first().copied()) == Some(m + n - shape[0]);
        let mend = match (fits_other_side && m != n, transposed, a.oriented) {
            _ if array.has_shape(shape) => return Ok(()),
            (true, true, _) => "leave out --transpose".into(),
            (true, false, false) => "if MATLAB or Julia wrote it, pass --transpose".into(),
            (true, false, true) => "if A was saved transposed, pass --transpose".into(),
            (false, ..) if array.vector_length().is_some() && shape[1] == 1 => {
                format!("it needs one for each {side}")
            }
            (false, ..) => format!(
                "it needs a row for each {side} of A, and a column for each right-hand side"
            ),
        };
        let size = array
            .vector_length()
            .map_or(format!("is {}", array.size()), |length| format!("has {length} entries"));
        refuse!("{}: {} is {m}×{n} but {} {size}; {mend}", array.file.display(), a.name, array.name)
    }

    /// The graph stored with the problem, if there is one.
    pub fn graph(&self) -> Result<Option<Graph>> {
        self.world.agree(self.read_graph())
    }

    fn read_graph(&self) -> Result<Option<Graph>> {
        let file = self.main.path.display();
        let colors =
            self.main.optional("graph/colors")?.map(|colors| colors.read_integers()).transpose()?;
        let edges = match (self.main.optional("graph/edges")?, &colors) {
            (Some(edges), _) => edges,
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                refuse!("{file}: /graph/colors is given without /graph/edges; add the edges")
            }
        };
        // Two rows of edges can only be a column-major program's two columns.
        let edges =
            if matches!(edges.shape[..], [2, 0 | 1 | 3..]) { edges.transposed() } else { edges };
        if !matches!(edges.shape[..], [_, 2] | [0]) {
            refuse!(
                "{file}: /graph/edges is {} but must have two columns, and a row for each edge",
                edges.size()
            );
        }
        let Some(ends) = edges
            .read_integers()?
            .into_iter()
            .map(|end| usize::try_from(end).ok())
            .collect::<Option<Vec<_>>>()
        else {
            refuse!("{file}: /graph/edges holds a negative number; nodes are numbered from 0");
        };
        let (nodes, (from, to)) =
            (ends.iter().max().map_or(1, |highest| highest + 1), ends.split_at(ends.len() / 2));
        let pairs: Vec<_> = from.iter().zip(to).map(|(&u, &v)| [u, v]).collect();
        let graph = Graph::new(nodes, &pairs)
            .map_err(|error| error.about(format!("{file}: /graph/edges, numbered from 0")))?;
        match colors {
            Some(colors) => graph
                .with_colors(&colors)
                .map(Some)
                .map_err(|error| error.about(format!("{file}: /graph/colors"))),
            None => Ok(Some(graph)),
        }
    }

    /// The bytes that the blocks of these nodes take. For sparse A, it assumes an even spread.
    pub fn block_bytes(&self, tiling: Tiling, nodes: Range<usize>) -> f64 {
        let region = tiling.region(nodes.clone());
        let entries = region.rows.len() as f64 * region.columns.len() as f64;
        let pointers = if tiling.partition == Partition::Row {
            nodes.len() * self.n
        } else {
            region.columns.len()
        };
        let sparse = |stored: usize| {
            12.0 * stored as f64 * entries / (self.m as f64 * self.n as f64) + 8.0 * pointers as f64
        };
        self.a.contents.nonzeros().map_or(8.0 * entries, sparse)
    }

    pub fn tiling(&self, partition: Partition, nodes: usize) -> Tiling {
        Tiling { m: self.m, n: self.n, partition, nodes }
    }

    /// The blocks of the nodes `hosted`, and the largest magnitude in them.
    pub(super) fn read_tiles(
        &self,
        tiling: Tiling,
        hosted: Range<usize>,
    ) -> Result<(Vec<Tile>, f64)> {
        let (world, region, mut largest) = (self.world, tiling.region(hosted.clone()), 0.0);
        world
            .reserve(self.block_bytes(tiling, hosted.clone()))
            .map_err(|error| error.about(self.a.file.display()))?;
        if world.size() > 1 && !self.a.contents.is_seekable() {
            log::warn!(
                "every rank must go through all of {}; `dbp-mpi convert` turns it into HDF5 once",
                self.a.file.display()
            );
        }
        let tiles = assemble(tiling, hosted, self.a.contents.nonzeros().is_some(), |sink| {
            self.a
                .supply(&region, Readers::Together(world.size(), tiling.partition), sink)
                .map(|found| largest = found)
        });
        Ok((world.agree(tiles)?, largest))
    }

    /// For each right-hand side, the part of its problem that the nodes `hosted` hold.
    pub fn read(
        &self,
        tiling: Tiling,
        hosted: Range<usize>,
        nonnegative: bool,
        sigma: f64,
    ) -> Result<Vec<Problem>> {
        let (world, count, Region { rows, columns }) =
            (self.world, self.right_hand_sides, tiling.region(hosted.clone()));
        world
            .reserve(32.0 * count as f64 * (self.m + self.n) as f64)
            .map_err(|error| error.about(self.b.file.display()))?;
        let form = Form::new(world.agree(self.read_weights())?, nonnegative, sigma);
        let sides = world.agree(self.b.read_columns(rows, count))?;
        sides.iter().try_for_each(|b| self.check_scale(&self.b, norm_max(b)))?;
        let mut references = world
            .agree(self.reference.as_ref().map(|x| x.read_columns(columns, count)).transpose())?
            .into_iter()
            .flatten();
        let (tiles, largest) = self.read_tiles(tiling, hosted.clone())?;
        self.check_scale(&self.a, largest)?;
        let template = Problem { form, ..Problem::new(tiling, hosted, tiles, Vec::new()) };
        Ok(sides
            .into_iter()
            .map(|b| Problem { b, reference: references.next(), ..template.clone() })
            .collect())
    }

    pub(super) fn read_weights(&self) -> Result<Option<Vec<f64>>> {
        let Some(array) = &self.weights else { return Ok(None) };
        let weights = array.read_columns(0..self.n, 1)?.remove(0);
        if let Some(j) = weights.iter().position(|&weight| weight < 0.0) {
            refuse!(
                "{}: {}[{j}] is {} (counting from 0); a weight must be positive, or 0 for a free variable",
                array.file.display(),
                array.name,
                weights[j]
            );
        }
        Ok(Some(weights))
    }

    fn check_scale(&self, array: &Matrix, own_largest: f64) -> Result<()> {
        let (largest, least) = (norm_max(&self.world.share(&own_largest)), LARGEST.recip());
        if largest > 0.0 && largest < least {
            refuse!(
                "{}: the largest entry of {} is {largest:e}; rescale it to above {least:.0e}",
                array.file.display(),
                array.name
            );
        }
        Ok(())
    }
}
