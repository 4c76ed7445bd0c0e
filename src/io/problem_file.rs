//! Finding a problem's arrays in the user's files, and reading each rank's part of them.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::formats::csv::Decimal;
use super::matrix::{LARGEST, Matrix, Readers};
use super::source::Source;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::linalg::vector::norm_max;
use crate::network::World;
use crate::problem::{Partition, Problem, Tiling, assemble};

/// A vector must fit in a message, whose length in bytes MPI counts in 32 bits.
pub const LONGEST_SIDE: usize = 1 << 27;

/// Where the problem is.
#[derive(clap::Args, Hash)]
#[group(skip)]
pub struct Inputs {
    /// The problem: A and b in HDF5, .mat or .npz, or A alone in .npy, Matrix Market or CSV
    #[arg(long, value_name = "FILE", required_unless_present = "matrix", help_heading = "Problem")]
    pub input: Option<PathBuf>,

    /// A, if it is in another file or has another name. :NAME alone means in --input
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    pub matrix: Option<String>,

    /// b, likewise
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    rhs: Option<String>,

    /// Swap the stored rows and columns, as for plain HDF5 written by Julia or MATLAB's h5write
    #[arg(long, help_heading = "Problem")]
    transpose: bool,

    /// The decimal mark of a text file in which it is ambiguous
    #[arg(long, help_heading = "Problem")]
    decimal: Option<Decimal>,
}

impl Inputs {
    /// The file and array name in a `FILE[:NAME]`. A bare word that is no file names an array of --input.
    fn place<'a>(&'a self, text: &'a str) -> (&'a Path, Option<&'a str>) {
        match (text.rsplit_once(':'), self.input.as_deref()) {
            _ if Path::new(text).exists() => (Path::new(text), None),
            (Some(("", name)), Some(input)) => (input, Some(name)),
            (Some((file, name)), _) => (Path::new(file), Some(name)),
            (None, Some(input)) if !text.contains('.') => (input, Some(text)),
            (None, _) => (Path::new(text), None),
        }
    }

    /// The file that names the problem, and holds whatever no flag places elsewhere.
    pub fn main_file(&self) -> &Path {
        self.input
            .as_deref()
            .unwrap_or_else(|| self.place(self.matrix.as_deref().unwrap_or_default()).0)
    }

    pub fn files(&self) -> Vec<&Path> {
        let named = [&self.matrix, &self.rhs].into_iter().flatten().map(|text| self.place(text).0);
        named.chain([self.main_file()]).collect()
    }

    /// Collective.
    pub fn open_source(&self, path: &Path, world: &World) -> Result<Source> {
        Source::open(path, self.decimal, world)
    }

    /// The array that a flag names, if it was given. Collective.
    fn named(
        &self,
        text: Option<&str>,
        role: &str,
        flag: &str,
        world: &World,
    ) -> Result<Option<Matrix>> {
        let Some((path, name)) = text.map(|text| self.place(text)) else { return Ok(None) };
        let source = self.open_source(path, world)?;
        world
            .agree(
                name.map_or_else(|| source.only_or(role, flag), |name| source.required(name, flag)),
            )
            .map(Some)
    }
}

/// A problem's arrays, whose shapes fit together. All its functions are collective.
pub struct ProblemFile<'a> {
    world: &'a World,
    pub m: usize,
    pub n: usize,
    pub a: Matrix,
    b: Matrix,
    reference: Option<Matrix>,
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
        let a = if inputs.transpose { a.transposed() } else { a };
        let reference = world.agree(main.optional("x_ref"))?;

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
        let problem = Self { world, m, n, a, b, reference, main };
        problem.check_length(&problem.b, m, "row", inputs.transpose)?;
        problem
            .reference
            .iter()
            .try_for_each(|x| problem.check_length(x, n, "column", inputs.transpose))?;
        Ok(problem)
    }

    fn check_length(
        &self,
        vector: &Matrix,
        expected: usize,
        side: &str,
        transposed: bool,
    ) -> Result<()> {
        let (Self { a, m, n, .. }, file) = (self, vector.file.display());
        let Some(length) = vector.vector_length() else {
            refuse!("{file}: {} is {} but must be a vector", vector.name, vector.size());
        };
        let mend = match (length + expected == m + n, transposed, a.oriented) {
            _ if length == expected => return Ok(()),
            (true, true, _) => "leave out --transpose".into(),
            (true, false, false) => "if MATLAB or Julia wrote it, pass --transpose".into(),
            (true, false, true) => "if A was saved transposed, pass --transpose".into(),
            (false, ..) => format!("it needs one for each {side}"),
        };
        refuse!("{file}: {} is {m}×{n} but {} has {length} entries; {mend}", a.name, vector.name)
    }

    pub fn has_reference(&self) -> bool {
        self.reference.is_some()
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

    /// The part of the problem that the nodes `hosted` hold.
    pub fn read(&self, tiling: Tiling, hosted: Range<usize>) -> Result<Problem> {
        let (world, region) = (self.world, tiling.region(hosted.clone()));
        world
            .reserve(self.block_bytes(tiling, hosted.clone()))
            .map_err(|error| error.about(self.a.file.display()))?;
        if world.size() > 1 && world.is_speaker() && !self.a.contents.is_seekable() {
            log::warn!(
                "every rank must go through all of {}; `dbp-mpi convert` turns it into HDF5 once",
                self.a.file.display()
            );
        }
        let (sparse, mut largest) = (self.a.contents.nonzeros().is_some(), 0.0);
        let tiles = assemble(tiling, hosted.clone(), sparse, |sink| {
            self.a
                .supply(&region, Readers::Together(world.size(), tiling.partition), sink)
                .map(|found| largest = found)
        });
        let (tiles, b) = (world.agree(tiles)?, world.agree(self.b.read_vector(region.rows))?);
        self.check_scale(&self.a, largest)?;
        self.check_scale(&self.b, norm_max(&b))?;
        let reference = world
            .agree(self.reference.as_ref().map(|x| x.read_vector(region.columns)).transpose())?;
        Ok(Problem { reference, ..Problem::new(tiling, hosted, tiles, b) })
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
