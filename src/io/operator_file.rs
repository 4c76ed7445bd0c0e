//! A as an expression in the arrays of a file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::coefficients::Coefficients;
use super::matrix::Matrix;
use super::source::Source;
use crate::error::Result;
use crate::linalg::Numbers;
use crate::network::World;
use crate::operator::Operator;
use crate::operator::expression::{Array, Arrays, Term, parse};
use crate::problem::{Blocks, Embedding, HashedArrays, Partition, Sample, Storage, Tiling};

/// A product needs about this many buffers of the longest vector.
const BUFFERS: f64 = 5.0;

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
        self.arrays[name].read_operator()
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
        Ok(Self { file: source.path.clone(), text: text.into(), term, arrays })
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
        Storage { is_matrix_free: true, ..Storage::default() }
    }

    fn how_to_transpose(&self) -> &'static str {
        "its adjoint, with .H, would fit"
    }

    fn tiling(&self, embedding: &Embedding, partition: Partition, nodes: usize) -> Result<Tiling> {
        self.term.tiling(embedding, partition, nodes)
    }

    fn bytes(&self, tiling: &Tiling, nodes: Range<usize>, _: Option<&Sample>) -> f64 {
        let parts: Vec<_> = nodes.map(|node| self.term.part(tiling, node..node + 1)).collect();
        let arrays: f64 =
            parts.iter().flat_map(Term::names).map(|name| self.arrays[name].memory()).sum();
        let longest = parts.iter().map(Term::longest).max().unwrap_or(0);
        arrays + BUFFERS * longest as f64 * if self.is_complex() { 16.0 } else { 8.0 }
    }

    /// A product goes through the arrays and the buffers of its block.
    fn most_entries(&self, tiling: &Tiling, _: Option<&Sample>) -> f64 {
        let each = (0..tiling.nodes()).map(|node| self.bytes(tiling, node..node + 1, None));
        each.fold(0.0, f64::max) / size_of::<f64>() as f64
    }

    fn read(
        &self,
        _: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<Blocks<'static>> {
        let arrays = HashedArrays::new(&self.text, self);
        let blocks = hosted.map(|node| self.term.block(&arrays, embedding, tiling, node));
        let operators = blocks.collect::<Result<_>>()?;
        Ok(Blocks { operators, largest: 0.0, hashes: arrays.into_hashes() })
    }

    fn arrays(&self) -> (Vec<(&str, &Matrix)>, Option<&str>) {
        (self.arrays.iter().map(|(name, array)| (&name[..], array)).collect(), Some(&self.text))
    }
}
