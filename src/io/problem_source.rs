//! A problem's files as a source for the builder: each rank reads the numbers that its nodes hold.

use super::matrix::Matrix;
use super::problem_file::ProblemFile;
use super::solution_file::SolutionFile;
use crate::error::Result;
use crate::problem::{
    BlockMemory, Blocks, Embedding, Form, HostedProblem, Origin, Origins, Partition, RightHandSide,
    Share, Source, Storage, Tiling, build,
};

/// The arrays of a [`ProblemFile`], with the user's choice of what to make of them.
pub struct FileSource<'a> {
    file: &'a ProblemFile<'a>,
    embedding: Embedding,
    partition: Partition,
    start: Option<&'a SolutionFile<'a>>,
}

impl<'a> FileSource<'a> {
    pub fn new(
        file: &'a ProblemFile<'a>,
        form: Form,
        partition: Partition,
        start: Option<&'a SolutionFile<'a>>,
    ) -> Self {
        Self { file, embedding: file.embedding(form), partition, start }
    }

    /// This rank's real entries of the known answer to one of the problems.
    fn reference(&self, array: &Matrix, share: &Share, problem: usize) -> Result<Vec<f64>> {
        let count = self.embedding.vectors;
        let vectors = array.read_columns(0..self.file.n, problem * count..(problem + 1) * count)?;
        let whole = self.embedding.pack_columns(&vectors, None);
        let whole = whole.map_err(|error| error.about(&array.name).about(array.file.display()))?;
        Ok(whole[share.real_region().columns].to_vec())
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
        self.partition
    }

    fn problem_count(&self) -> usize {
        self.file.right_hand_sides / self.embedding.vectors
    }

    fn has_reference(&self) -> bool {
        self.file.reference.is_some()
    }

    fn origins(&self) -> Origins<'_> {
        let (file, name) = self.file.a.origin();
        Origins {
            a: Origin { name, file: Some(file) },
            b: origin_of(&self.file.b),
            weights: self.file.weights.as_ref().map_or(Origins::default().weights, origin_of),
        }
    }

    fn storage(&self) -> Storage {
        self.file.a.storage()
    }

    fn tiling(&self, nodes: usize) -> Result<Tiling> {
        self.file.a.tiling(&self.embedding, self.partition, nodes)
    }

    fn block_memory(&self, share: &Share) -> BlockMemory {
        BlockMemory { bytes: self.file.a.bytes(&share.tiling, share.nodes.clone()), is_held: false }
    }

    fn weights(&self) -> Result<Option<Vec<f64>>> {
        self.file.weights.as_ref().map(|array| array.read(array.whole())).transpose()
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
                side.start = Some(start.read_start(
                    &self.embedding,
                    region,
                    problem,
                    self.problem_count(),
                )?);
            }
            sides.push(side);
        }
        Ok(sides)
    }

    fn blocks(&self, share: &Share) -> Result<Blocks<'static>> {
        self.file.a.read(self.file.world, &self.embedding, &share.tiling, share.nodes.clone())
    }
}
