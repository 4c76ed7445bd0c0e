//! A as the user's files give it, which is a stored matrix or an expression. This file has the
//! trait for both, and implements it for a stored matrix.

use std::ops::Range;
use std::path::Path;

use super::contents::Readers;
use super::matrix::Matrix;
use super::operator_file::OperatorFile;
use super::text::word;
use crate::error::{Result, refuse};
use crate::linalg::Split;
use crate::linalg::vector::norm_max;
use crate::network::World;
use crate::operator::{Operator, Region};
use crate::problem::{
    Blocks, Cut, Embedding, Entries, Partition, Piece, Sample, Storage, Tiling, assemble,
};

/// The bytes that a real entry of a sparse block takes, with its row index.
const SPARSE_ENTRY_BYTES: f64 = 12.0;

/// A as the user's files give it. Every tiling here counts the user's rows and columns.
pub trait Coefficients {
    /// The file and the name that messages give.
    fn origin(&self) -> (&Path, &str);

    fn shape(&self) -> Vec<usize>;

    fn is_complex(&self) -> bool;

    fn storage(&self) -> Storage;

    /// Advice on how to transpose A, for a user whose b fits its columns and not its rows.
    fn how_to_transpose(&self) -> &'static str;

    /// The blocks of A, if each is in the file of its node.
    fn parts(&self) -> Option<&Tiling> {
        None
    }

    /// A as an expression, if it is one.
    fn as_expression(&self) -> Option<&OperatorFile> {
        None
    }

    /// Cuts A into a block for each node, or refuses a split that this kind of A does not allow.
    fn tiling(&self, embedding: &Embedding, partition: Partition, nodes: usize) -> Result<Tiling>;

    /// A sample of the entries of a sparse A, if its format can give one. Collective.
    fn sample(&self, _: &World, _: &Embedding) -> Option<Sample> {
        None
    }

    /// About the memory that the blocks of these nodes take.
    fn bytes(&self, tiling: &Tiling, nodes: Range<usize>, sample: Option<&Sample>) -> f64;

    /// About the most entries that a product with one of the blocks reads.
    fn most_entries(&self, tiling: &Tiling, sample: Option<&Sample>) -> f64;

    /// The blocks of the nodes `hosted`. Collective, but an error may be this rank's alone.
    fn read(
        &self,
        world: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<Blocks<'static>>;

    /// The arrays from which A is made, with their names, and the text of the expression if A is
    /// one.
    fn arrays(&self) -> (Vec<(&str, &Matrix)>, Option<&str>);
}

impl Matrix {
    /// The stored blocks of the nodes `hosted`, and the largest magnitude in them.
    pub(super) fn read_blocks(
        &self,
        ranks: usize,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<(Vec<Box<dyn Operator>>, f64)> {
        let Region { rows, columns: places } = tiling.region(hosted.clone());
        let (columns, places_of) = embedding.columns_at(places.clone());
        let region = Region { rows, columns };
        let entries = Entries { is_sparse: self.storage().is_sparse, parts: embedding.a_parts };
        let mut largest = 0.0;
        // Open MPI gives wrong numbers if the regions of a collective read overlap.
        let may_overlap = places_of.is_some();
        // On a two-dimensional grid the ranks need unequal numbers of reads, so each makes its own.
        let readers = match tiling.cut() {
            Cut::Along(partition) if !may_overlap => Readers::Together(ranks, partition),
            _ => Readers::Together(1, tiling.partition),
        };
        let blocks = assemble(tiling, hosted, entries, |sink| {
            largest = self.supply(&region, readers, &mut |part, piece| match &places_of {
                None => sink(part, piece),
                Some(places_of) => piece
                    .reorder(|j| places_of[j - region.columns.start], &mut |piece| {
                        sink(part, piece)
                    }),
            })?;
            let constants = (embedding.n..)
                .zip(embedding.constant_columns())
                .filter(|(place, _)| places.contains(place));
            for (place, &value) in constants {
                region.rows.clone().for_each(|i| sink(0, Piece::Entry(i, place, value)));
            }
            Ok(())
        });
        blocks.map(|blocks| (blocks, largest))
    }

    /// Reads these rows or columns of the matrix. If it is complex, the result has two real rows for each
    /// of its rows.
    pub(super) fn read_operator(
        &self,
        side: Partition,
        lines: Range<usize>,
    ) -> Result<Box<dyn Operator>> {
        let plain = Embedding::new((self.shape[0], self.shape[1]), Default::default(), 1)
            .with_complex(self.is_complex(), false);
        let tiling =
            plain.tiling_near(side, &[0, lines.start, lines.end, plain.length_along(side)]);
        let (mut blocks, _) = self.read_blocks(1, &plain, &tiling, 1..2)?;
        Ok(blocks.remove(0))
    }

    /// The memory that the whole matrix takes. For a sparse one, the starts of its columns are left
    /// out.
    pub(super) fn memory(&self) -> f64 {
        let dense = 8.0 * self.shape.iter().map(|&size| size as f64).product::<f64>();
        self.contents.nonzeros().map_or(dense, |stored| SPARSE_ENTRY_BYTES * stored as f64)
            * if self.is_complex() { 2.0 } else { 1.0 }
    }
}

/// The fraction of A that a block of this shape covers.
fn share_of(tiling: &Tiling, (rows, columns): (usize, usize)) -> f64 {
    rows as f64 * columns as f64 / (tiling.m as f64 * tiling.n as f64)
}

impl Coefficients for Matrix {
    fn origin(&self) -> (&Path, &str) {
        (&self.file, &self.name)
    }

    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn is_complex(&self) -> bool {
        Matrix::is_complex(self)
    }

    fn storage(&self) -> Storage {
        Storage { is_sparse: self.contents.nonzeros().is_some(), ..Storage::default() }
    }

    fn how_to_transpose(&self) -> &'static str {
        match self.oriented {
            true => "if A was saved transposed, pass --transpose",
            false => "if MATLAB or Julia wrote it, pass --transpose",
        }
    }

    fn parts(&self) -> Option<&Tiling> {
        self.contents.parts()
    }

    /// A node's file is never cut. With fewer blocks than files, each block joins the files that
    /// one rank hosts.
    fn tiling(&self, embedding: &Embedding, partition: Partition, nodes: usize) -> Result<Tiling> {
        let Some(parts) = self.parts().filter(|_| nodes > 1) else {
            return Ok(embedding.tiling(partition, nodes));
        };
        let file = self.file.display();
        let side = word(&parts.partition);
        if partition != parts.partition {
            refuse!(
                "{file}: these files hold blocks of {side}s, and cannot be split the other way"
            );
        }
        let hosting = Split { size: parts.nodes(), parts: nodes };
        let regions = (0..nodes).map(|block| parts.region(hosting.part(block)));
        let sizes = regions.map(|region| partition.cut_first(region.rows, region.columns).0.len());
        match embedding.tiling_of(partition, sizes.collect()) {
            Some(tiling) => Ok(tiling),
            None => refuse!(
                "{file}: by columns, each group must lie in one file, and labels must rise from file to file"
            ),
        }
    }

    /// Each rank reads the indices of its share of the stored entries.
    fn sample(&self, world: &World, embedding: &Embedding) -> Option<Sample> {
        let stored = self.contents.nonzeros()?;
        let own = self.sampled_positions(world.rank(), world.size());
        let by_rank: Vec<_> = world.share(&own).into_iter().collect::<Option<_>>()?;
        Some(Sample::new(by_rank.concat(), stored, embedding))
    }

    /// Without a sample, the estimate assumes that the entries of a sparse A are evenly spread.
    fn bytes(&self, tiling: &Tiling, nodes: Range<usize>, sample: Option<&Sample>) -> f64 {
        let region = tiling.region(nodes.clone());
        let entry_bytes = match sample {
            Some(sample) => {
                let parts = if self.is_complex() { 2.0 } else { 1.0 };
                SPARSE_ENTRY_BYTES * parts * sample.entries_in(&region)
            }
            None => share_of(tiling, (region.rows.len(), region.columns.len())) * self.memory(),
        };
        if !self.storage().is_sparse {
            return entry_bytes;
        }
        let pointers: usize = tiling.parts(nodes).map(|block| block.columns.len()).sum();
        entry_bytes + 8.0 * pointers as f64
    }

    fn most_entries(&self, tiling: &Tiling, sample: Option<&Sample>) -> f64 {
        if let Some(sample) = sample {
            return norm_max(&sample.entries_of_each(tiling));
        }
        let stored = self.contents.nonzeros().unwrap_or(self.volume());
        share_of(tiling, tiling.largest_block()) * stored as f64
    }

    fn read(
        &self,
        world: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<Blocks<'static>> {
        if world.size() > 1 && !self.contents.is_seekable() {
            log::warn!(
                "every rank must go through all of {}; `dbp-mpi convert` turns it into HDF5 once",
                self.file.display()
            );
        }
        let (blocks, largest) = self.read_blocks(world.size(), embedding, tiling, hosted)?;
        let operators = blocks.into_iter().map(|block| embedding.widening().of(block)).collect();
        Ok(Blocks { operators, largest, ..Blocks::default() })
    }

    fn arrays(&self) -> (Vec<(&str, &Matrix)>, Option<&str>) {
        (vec![("A", self)], None)
    }
}
