//! A problem's files as a source for the builder: each rank reads the numbers that its nodes hold.

use std::ops::Range;
use std::sync::Arc;

use super::matrix::Matrix;
use super::operator_file::OperatorFile;
use super::problem_file::ProblemFile;
use super::solution_file::{SolutionFile, Wanted};
use crate::error::Result;
use crate::problem::analysis::AnalysisForm;
use crate::problem::{
    BlockMemory, Blocks, Cut, Embedding, Form, HostedProblem, Origin, Origins, Partition,
    RightHandSide, Sample, Share, Source, Storage, Tiling, build,
};
use crate::solver::Shape;

/// How A is to be cut into blocks.
#[derive(Clone, Copy)]
pub struct Division {
    pub cut: Cut,
    /// Whether the blocks of a sparse A should have equal work, and not equal numbers of rows or columns.
    pub is_balanced: bool,
    /// Whether a split by rows may give every node all the work of an expression that has no better split.
    pub may_repeat: bool,
}

impl Division {
    /// A division that shares the work as evenly as this cut can.
    pub fn balanced(cut: Cut) -> Self {
        Self { cut, is_balanced: true, may_repeat: false }
    }
}

/// The arrays of a [`ProblemFile`], with the user's choice of what to make of them.
pub struct FileSource<'a> {
    file: &'a ProblemFile<'a>,
    embedding: Embedding,
    pub division: Division,
    /// True if the run needs the hashes of an expression's arrays, as it does for checkpoints.
    pub hashes_arrays: bool,
    sample: Option<Sample>,
    start: Option<&'a SolutionFile<'a>>,
}

impl<'a> FileSource<'a> {
    /// A source that cuts A evenly along one side.
    pub fn new(
        file: &'a ProblemFile<'a>,
        form: Form,
        partition: Partition,
        start: Option<&'a SolutionFile<'a>>,
    ) -> Self {
        let division =
            Division { cut: Cut::Along(partition), is_balanced: false, may_repeat: false };
        Self {
            file,
            embedding: file.embedding(form),
            division,
            hashes_arrays: false,
            sample: None,
            start,
        }
    }

    /// Finds out where the entries of a sparse A lie. Until then they are taken to be evenly spread.
    /// Collective.
    pub fn sample_entries(&mut self) {
        self.sample = self.file.a.sample(self.file.world, &self.embedding);
    }

    /// The partition of the nodes' files, if each has its own.
    pub fn partition_of_parts(&self) -> Option<Partition> {
        self.file.a.parts().map(|parts| parts.partition)
    }

    /// True if A is an expression whose products all ranks can share. Free columns rule that out, since
    /// they are centred by their own entries.
    pub fn can_be_spread(&self) -> bool {
        // Weights that cannot be read are refused when the problem is built.
        let has_free_columns =
            || self.weights().ok().flatten().is_some_and(|weights| weights.contains(&0.0));
        self.file.a.as_expression().is_some()
            && self.embedding.allows_spreading()
            && !has_free_columns()
    }

    /// The blocks that a division would give to this many nodes.
    pub fn tiling_of(&self, division: Division, nodes: usize) -> Result<Tiling> {
        let strips = |side, parts, crossing_parts| match &self.sample {
            Some(sample) if division.is_balanced => {
                Ok(sample.balanced_tiling(&self.embedding, side, parts, crossing_parts))
            }
            _ => self.file.a.tiling(&self.embedding, side, parts),
        };
        // No rank may hold all of a stored matrix.
        let may_repeat = division.may_repeat
            && self.file.a.as_expression().is_some_and(OperatorFile::has_only_transforms);
        match division.cut {
            Cut::Along(Partition::Row) if may_repeat => strips(Partition::Row, nodes, 1)
                .or_else(|_| Ok(self.embedding.tiling(Partition::Row, nodes))),
            Cut::Along(partition) => strips(partition, nodes, 1),
            Cut::Spread => {
                let along = |side| self.embedding.tiling(side, nodes);
                Ok(Tiling::spread(&along(Partition::Row), &along(Partition::Column)))
            }
            Cut::Both(grid) => {
                let by_rows = strips(Partition::Row, grid.rows, grid.columns)?;
                let by_columns = strips(Partition::Column, grid.columns, grid.rows)?;
                Ok(Tiling::crossed(&by_rows, &by_columns))
            }
        }
    }

    /// The real problem as the cost model sees it, if every block of the tiling were as slow as the
    /// slowest.
    pub fn shape_on(&self, tiling: &Tiling) -> Shape {
        let embedding = &self.embedding;
        let Storage { is_sparse, is_matrix_free, .. } = self.storage();
        let most_entries = self.file.a.most_entries(tiling, self.sample.as_ref());
        let products_per_entry = embedding.a_parts * embedding.width();
        Shape {
            rows: tiling.m * embedding.height(),
            columns: tiling.n * embedding.width(),
            stored: most_entries * (products_per_entry * tiling.nodes()) as f64,
            is_sparse,
            is_matrix_free,
            is_spread: tiling.is_spread,
        }
    }

    /// About the memory that the blocks of these nodes take.
    pub fn block_bytes(&self, tiling: &Tiling, nodes: Range<usize>) -> f64 {
        self.file.a.bytes(tiling, nodes, self.sample.as_ref())
    }

    /// This rank's real entries of the known answer to one of the problems.
    fn reference(&self, array: &Matrix, share: &Share, problem: usize) -> Result<Vec<f64>> {
        let count = self.embedding.vectors;
        self.embedding.pack_some_columns(
            share.real_region().columns,
            |entries| array.read_columns(entries, problem * count..(problem + 1) * count),
            None,
            |error| error.about(&array.name).about(array.file.display()),
        )
    }
}

impl ProblemFile<'_> {
    /// The part of the problem that this rank holds, for work other than a solve. Collective.
    pub fn read(
        &self,
        partition: Partition,
        nodes: usize,
        form: Form,
    ) -> Result<HostedProblem<'static>> {
        build(self.world, &FileSource::new(self, form, partition, None), nodes)
    }
}

fn origin_of(array: &Matrix) -> Origin<'_> {
    Origin { name: &array.name, file: Some(&array.file) }
}

impl Source<'static> for FileSource<'_> {
    fn embedding(&self) -> &Embedding {
        &self.embedding
    }

    fn partition(&self) -> Partition {
        match self.division.cut {
            Cut::Along(partition) => partition,
            Cut::Both(_) | Cut::Spread => Partition::default(),
        }
    }

    fn problem_count(&self) -> usize {
        self.file.right_hand_sides / self.embedding.vectors
    }

    fn has_reference(&self) -> bool {
        self.file.reference.is_some()
    }

    fn has_weights(&self) -> bool {
        self.file.weights.is_some()
    }

    fn origins(&self) -> Origins<'_> {
        let (file, name) = self.file.a.origin();
        Origins {
            a: Origin { name, file: Some(file) },
            b: origin_of(&self.file.b),
            weights: self.file.weights.as_ref().map_or(Origins::default().weights, origin_of),
            row_weights: self
                .file
                .row_weights
                .as_ref()
                .map_or(Origins::default().row_weights, origin_of),
        }
    }

    fn storage(&self) -> Storage {
        self.file.a.storage()
    }

    fn tiling(&self, nodes: usize) -> Result<Tiling> {
        self.tiling_of(self.division, nodes)
    }

    fn block_memory(&self, share: &Share) -> BlockMemory {
        BlockMemory { bytes: self.block_bytes(&share.tiling, share.nodes.clone()), is_held: false }
    }

    fn analysis(&self) -> Option<&Arc<AnalysisForm>> {
        self.file.analysis.as_ref()
    }

    fn weights(&self) -> Result<Option<Vec<f64>>> {
        self.file.weights.as_ref().map(|array| array.read(array.whole())).transpose()
    }

    fn row_weights(&self, share: &Share) -> Result<Option<Vec<f64>>> {
        self.file.read_row_weights(share.region().rows)
    }

    fn sides(&self, share: &Share) -> Result<Vec<RightHandSide>> {
        let given = self.file.b.read_columns(share.region().rows, 0..self.file.right_hand_sides)?;
        let mut sides = Vec::new();
        for (problem, vectors) in given.chunks(self.embedding.vectors).enumerate() {
            let mut side =
                RightHandSide { b: self.embedding.pack_rows(vectors), ..RightHandSide::default() };
            if let Some(array) = &self.file.reference {
                side.reference = Some(self.reference(array, share, problem)?);
            }
            if let Some(start) = self.start {
                let region = share.real_region();
                let analysis = self.file.analysis.as_deref();
                let wanted = Wanted {
                    embedding: &self.embedding,
                    analysis,
                    index: problem,
                    problems: self.problem_count(),
                };
                side.start = Some(start.read_start(&wanted, region)?);
            }
            sides.push(side);
        }
        Ok(sides)
    }

    fn blocks(&self, share: &Share) -> Result<Blocks<'static>> {
        let ProblemFile { a, world, .. } = self.file;
        match a.as_expression().filter(|_| share.tiling.is_spread) {
            Some(expression) => {
                expression.read_spread(world, &self.embedding, &share.tiling, self.hashes_arrays)
            }
            None => a.read(world, &self.embedding, &share.tiling, share.nodes.clone()),
        }
    }
}
