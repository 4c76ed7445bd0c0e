//! Reading a problem file. Each rank reads only the blocks of its own nodes.

use std::ops::Range;
use std::path::{Path, PathBuf};

use faer::MatRef;

use super::array::{Array, LARGEST};
use super::container::Container;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::linalg::vector::norm_max;
use crate::network::World;
use crate::problem::{Partition, Problem, Tiling};

/// An open problem file whose shapes fit together. All its functions are collective.
pub struct ProblemFile<'a> {
    path: PathBuf,
    world: &'a World,
    pub m: usize,
    pub n: usize,
    a: Array,
    b: Array,
    reference: Option<Array>,
    container: Container,
}

impl<'a> ProblemFile<'a> {
    pub fn open(path: &Path, world: &'a World) -> Result<Self> {
        let file = Container::open(path, world)
            .and_then(|container| world.agree(Self::inspect(path, world, container)));
        file.map_err(|error| error.about(path.display()))
    }

    fn inspect(path: &Path, world: &'a World, container: Container) -> Result<Self> {
        let (a, b, reference) =
            (container.required("A")?, container.required("b")?, container.optional("x_ref")?);
        let [m @ (1..), n @ (1..)] = a.shape[..] else {
            refuse!("/A is {} but must be a matrix with at least one row and one column", a.size());
        };
        let length = b.vector_length()?;
        if length != m {
            let mend = if length == n {
                "A looks transposed, so save it as (m, n)"
            } else {
                "b needs one for each row"
            };
            refuse!("/A is {m}×{n} but /b has {length} entries; {mend}");
        }
        if let Some(length) =
            reference.as_ref().map(Array::vector_length).transpose()?.filter(|&length| length != n)
        {
            refuse!("/A is {m}×{n} but /x_ref has {length} entries; it needs one for each column");
        }
        Ok(Self { path: path.into(), world, m, n, a, b, reference, container })
    }

    pub fn has_reference(&self) -> bool {
        self.reference.is_some()
    }

    fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.world.agree(result).map_err(|error| error.about(self.path.display()))
    }

    /// The graph stored in the file, if there is one.
    pub fn graph(&self) -> Result<Option<Graph>> {
        self.agree(self.read_graph())
    }

    fn read_graph(&self) -> Result<Option<Graph>> {
        let colors = self
            .container
            .optional("graph/colors")?
            .map(|colors| colors.read_integers())
            .transpose()?;
        let edges = match (self.container.optional("graph/edges")?, &colors) {
            (Some(edges), _) => edges,
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                refuse!("/graph/colors is given without /graph/edges; add the edges")
            }
        };
        if !matches!(edges.shape[..], [_, 2] | [0]) {
            refuse!(
                "/graph/edges is {} but must have two columns, and a row for each edge",
                edges.size()
            );
        }
        let Ok(ends) = edges
            .read_integers()?
            .into_iter()
            .map(usize::try_from)
            .collect::<std::result::Result<Vec<_>, _>>()
        else {
            refuse!("/graph/edges holds a negative number; nodes are numbered from 0");
        };
        let nodes = ends.iter().max().map_or(1, |highest| highest + 1);
        let graph =
            Graph::new(nodes, ends.as_chunks().0).map_err(|error| error.about("/graph/edges"))?;
        match colors {
            Some(colors) => {
                graph.with_colors(&colors).map(Some).map_err(|error| error.about("/graph/colors"))
            }
            None => Ok(Some(graph)),
        }
    }

    /// The part of the problem that the nodes `hosted` hold.
    pub fn read(
        &self,
        partition: Partition,
        nodes: usize,
        hosted: Range<usize>,
    ) -> Result<Problem> {
        let mut problem = Problem::zeros(Tiling { m: self.m, n: self.n, partition, nodes }, hosted);
        let largest = self.agree(self.read_blocks(&mut problem))?;
        problem.b = self.agree(self.b.read_vector(problem.region.rows.clone()))?;
        let reference =
            self.reference.as_ref().map(|x| x.read_vector(problem.region.columns.clone()));
        problem.reference = self.agree(reference.transpose())?;
        self.agree(self.check_scale(&self.a, largest))?;
        self.agree(self.check_scale(&self.b, norm_max(&problem.b)))?;
        Ok(problem)
    }

    /// Reads a slab of rows at a time, so that the buffer stays a small share of the blocks.
    /// Returns the largest magnitude read.
    fn read_blocks(&self, problem: &mut Problem) -> Result<f64> {
        const LARGEST_SLAB: usize = 1 << 20;
        let (region, ranks) = (problem.region.clone(), self.world.size());
        let by_columns = problem.tiling.partition == Partition::Column;
        let collective = by_columns && ranks > 1 && !self.a.is_filtered();
        // By columns the height must be the same on all ranks. One of them may buffer a slab for
        // all the others, so a slab of the whole of A is kept near the size of a block.
        let height = match by_columns {
            true => (self.m / ranks.max(8)).min(LARGEST_SLAB / self.n.div_ceil(ranks)),
            false => (region.rows.len() / 8).min(LARGEST_SLAB / self.n),
        };
        // A compressed chunk is unpacked again for each slab that crosses it.
        let whole_chunks =
            if self.a.is_filtered() { self.a.chunk_rows().min(region.rows.len() / 4) } else { 1 };
        let height = height.max(1).next_multiple_of(whole_chunks.max(1));

        let (mut slab, mut result) = (Vec::new(), Ok(0.0_f64));
        for first in region.rows.clone().step_by(height) {
            let rows = first..region.rows.end.min(first + height);
            // After an error, a collective read must go on, or the other ranks would wait for ever.
            let read = self.a.read(&[rows.clone(), region.columns.clone()], collective, &mut slab);
            result = result.and_then(|largest| read.map(|()| largest.max(norm_max(&slab))));
            if result.is_ok() {
                problem.fill_rows(
                    first - region.rows.start,
                    MatRef::from_row_major_slice(&slab, rows.len(), region.columns.len()),
                );
            } else if !collective {
                break;
            }
        }
        result
    }

    fn check_scale(&self, array: &Array, own_largest: f64) -> Result<()> {
        let largest = norm_max(&self.world.share(&own_largest));
        if largest > 0.0 && largest < LARGEST.recip() {
            refuse!(
                "the largest entry of {} is {largest:e}; rescale it to above {:.0e}",
                array.name,
                LARGEST.recip()
            );
        }
        Ok(())
    }
}
