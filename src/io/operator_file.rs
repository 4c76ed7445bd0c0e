//! A as an expression in the arrays of a file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::coefficients::Coefficients;
use super::matrix::Matrix;
use super::remarks::{note, warn};
use super::source::Source;
use crate::error::{Result, refuse};
use crate::graph::Model;
use crate::linalg::{Numbers, Split};
use crate::network::{Network, Route, World};
use crate::operator::expression::{Array, Arrays, DivisibleArrays, Spreading, Term, parse};
use crate::operator::spread::SpreadMap;
use crate::operator::{Operator, Region};
use crate::problem::{
    Blocks, Embedding, GramMap, HashedArrays, Partition, Sample, Storage, Tiling, column_hashes,
};

/// A product takes about as long as reading the longest vector this many times.
const PASSES: f64 = 5.0;

pub struct OperatorFile {
    file: PathBuf,
    text: String,
    term: Term,
    arrays: BTreeMap<String, Matrix>,
}

impl Arrays for OperatorFile {
    fn values(&self, name: &str) -> Result<Numbers> {
        self.arrays[name].read_flat()
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        let array = &self.arrays[name];
        array.read_operator(Partition::Column, 0..array.shape[1])
    }

    fn some_values(&self, name: &str, entries: Range<usize>) -> Result<Numbers> {
        self.arrays[name].read_run(entries)
    }
}

impl DivisibleArrays for OperatorFile {
    fn some_rows(&self, name: &str, rows: Range<usize>) -> Result<Box<dyn Operator>> {
        self.arrays[name].read_operator(Partition::Row, rows)
    }
}

impl OperatorFile {
    /// Parses the expression, and finds its arrays in `source` without reading them. `origin` tells
    /// messages where the text came from.
    pub fn open(text: &str, origin: &str, source: &Source) -> Result<Self> {
        let mut arrays = BTreeMap::new();
        let mut describe = |name: &str| {
            if !arrays.contains_key(name) {
                arrays.insert(name.to_owned(), source.required(name, "")?);
            }
            Ok(Array { shape: arrays[name].shape.clone(), is_complex: arrays[name].is_complex() })
        };
        let term = parse(text, &mut describe).map_err(|error| error.about(origin))?;
        if let Some(name) = term.index_names().into_iter().find(|&name| arrays[name].is_boolean) {
            refuse!(
                "{origin}: take needs indices, but {name} is a boolean mask; save its indices instead, as numpy.flatnonzero gives them"
            );
        }
        term.warnings().iter().for_each(warn);
        Ok(Self { file: source.path.clone(), text: text.into(), term, arrays })
    }

    pub fn term(&self) -> &Term {
        &self.term
    }

    /// True if no array of the expression is a stored matrix.
    pub fn has_only_transforms(&self) -> bool {
        self.term.matrix_names().is_empty()
    }

    /// The bytes of the arrays that a part of the expression names.
    fn array_bytes(&self, part: &Term) -> f64 {
        part.names().into_iter().map(|name| self.arrays[name].memory()).sum()
    }

    /// The number of doubles in an entry of a vector.
    fn parts(&self) -> usize {
        if self.term.is_complex { 2 } else { 1 }
    }

    /// Reads this rank's part of the spread expression, and plans its products. With `hashes_arrays`, it
    /// also finds the hashes that a checkpoint needs. Collective.
    pub fn read_spread(
        &self,
        world: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hashes_arrays: bool,
    ) -> Result<Blocks<'static>> {
        let graph = Model::Ring { nodes: world.size() }.build(0)?;
        let network = Network::new(world, &graph, Route::Collectives);
        let team = network.everyone();
        let Region { rows, columns } = tiling.region(network.hosted());
        let parts = embedding.b_parts;
        let Spreading { scheme, x, y, repeated } =
            world.agree(self.term.spread(self, &team, rows, columns.clone(), parts))?;
        for term in repeated {
            note(format!("{term} cannot be split, so it is repeated on every rank"));
        }
        let spread = Some(SpreadMap::new(&team, scheme, x, &[y], parts));
        let gram = GramMap::spread(&self.term, self, embedding, &network, columns)?;
        let hashes = if hashes_arrays { self.hash_together(world)? } else { Vec::new() };
        Ok(Blocks { spread, gram, hashes, ..Blocks::default() })
    }

    /// This rank's share of the hashes that [`HashedArrays`] would find for the whole expression. The ranks
    /// take the lists of values in turn, and share the columns of each stored matrix. Collective.
    fn hash_together(&self, world: &World) -> Result<Vec<u64>> {
        let hashed = HashedArrays::new(&self.text, self);
        let mut own_names =
            self.term.value_names().into_iter().skip(world.rank()).step_by(world.size());
        world.agree(own_names.try_for_each(|name| hashed.values(name).map(drop)))?;
        for name in self.term.matrix_names() {
            let array = &self.arrays[name];
            let columns = Split { size: array.shape[1], parts: world.size() }.part(world.rank());
            let own = world.agree(array.read_operator(Partition::Column, columns))?;
            hashed.record_matrix(name, world.share(&column_hashes(&*own)).concat());
        }
        Ok(hashed.into_hashes())
    }
}

impl Coefficients for OperatorFile {
    fn origin(&self) -> (&Path, &str) {
        (&self.file, "the operator")
    }

    fn shape(&self) -> Vec<usize> {
        vec![self.term.shape.0, self.term.shape.1]
    }

    fn is_complex(&self) -> bool {
        self.term.is_complex
    }

    fn storage(&self) -> Storage {
        Storage::of_expression(&self.term)
    }

    fn how_to_transpose(&self) -> &'static str {
        "its adjoint, with .H, would fit"
    }

    fn as_expression(&self) -> Option<&OperatorFile> {
        Some(self)
    }

    fn tiling(&self, embedding: &Embedding, partition: Partition, nodes: usize) -> Result<Tiling> {
        self.term.tiling(embedding, partition, nodes)
    }

    fn bytes(&self, tiling: &Tiling, nodes: Range<usize>, _: Option<&Sample>) -> f64 {
        if tiling.is_spread {
            let ranks = tiling.nodes();
            let arrays = self.array_bytes(&self.term) / ranks as f64;
            return arrays
                + self.term.memory(self.parts(), ranks).total()
                + self.term.gram_bytes(ranks);
        }
        let mut kept = if tiling.nodes() == 1 { self.term.gram_bytes(1) } else { 0.0 };
        let mut buffers = 0.0_f64;
        for node in nodes {
            let part = self.term.part(tiling, node..node + 1);
            let memory = part.memory(self.parts(), 1);
            kept += self.array_bytes(&part) + memory.plans;
            buffers = buffers.max(memory.buffers);
        }
        kept + buffers
    }

    /// A product goes through the arrays and the vectors of its block.
    fn most_entries(&self, tiling: &Tiling, _: Option<&Sample>) -> f64 {
        let entries = |node: usize| {
            let part = self.term.part(tiling, node..node + 1);
            let in_arrays = self.array_bytes(&part) / size_of::<f64>() as f64;
            in_arrays + PASSES * part.longest() as f64 * self.parts() as f64
        };
        let most = (0..tiling.nodes()).map(entries).fold(0.0, f64::max);
        if tiling.is_spread { most / tiling.nodes() as f64 } else { most }
    }

    fn read(
        &self,
        world: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<Blocks<'static>> {
        if world.size() > 1 && self.term.repeats_work_on(tiling) {
            note(
                "in this split, the terms that the blocks have in common are repeated on every rank",
            );
        }
        let arrays = HashedArrays::new(&self.text, self);
        let blocks = hosted.map(|node| self.term.block(&arrays, embedding, tiling, node));
        let operators = blocks.collect::<Result<_>>()?;
        let gram = GramMap::whole(&self.term, self, embedding, tiling)?;
        Ok(Blocks { operators, gram, hashes: arrays.into_hashes(), ..Blocks::default() })
    }

    fn arrays(&self) -> (Vec<(&str, &Matrix)>, Option<&str>) {
        (self.arrays.iter().map(|(name, array)| (&name[..], array)).collect(), Some(&self.text))
    }
}
