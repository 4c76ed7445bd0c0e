//! A as an expression in the arrays of a file.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::checkpoint::hash;
use super::coefficients::{Blocks, Coefficients};
use super::matrix::Matrix;
use super::source::Source;
use crate::error::Result;
use crate::linalg::Numbers;
use crate::network::World;
use crate::operator::expression::{Array, Arrays, Term, parse};
use crate::operator::{Block, Operator};
use crate::problem::{Embedding, Partition, Storage, Tiling, validate};

/// A product needs about this many buffers of the longest vector.
const BUFFERS: f64 = 5.0;

pub struct OperatorFile {
    file: PathBuf,
    text: String,
    term: Term,
    arrays: BTreeMap<String, Matrix>,
}

/// Notes a hash of each array that is read.
struct Opened<'a> {
    arrays: &'a BTreeMap<String, Matrix>,
    hashes: RefCell<Vec<u64>>,
}

impl Opened<'_> {
    fn note(&self, name: &str, entries: impl Iterator<Item = u64>) {
        self.hashes.borrow_mut().push(hash(name.bytes().map(u64::from).chain(entries)));
    }
}

impl Arrays for Opened<'_> {
    fn values(&self, name: &str) -> Result<Numbers> {
        let values = self.arrays[name].read_flat()?;
        self.note(name, values.iter().flatten().map(|value| value.to_bits()));
        Ok(values)
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        let matrix = self.arrays[name].read_operator()?;
        let block = Block::new(&*matrix);
        let column = |j: usize| {
            hash(block.column(j).entries().flat_map(|(i, value)| [i as u64, value.to_bits()]))
        };
        self.note(name, (0..block.columns()).map(column));
        drop(block);
        Ok(matrix)
    }
}

impl OperatorFile {
    /// `origin` is where the text came from. No array is read yet.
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

    fn bytes(&self, tiling: &Tiling, nodes: Range<usize>) -> f64 {
        let parts: Vec<_> = nodes.map(|node| self.term.part(tiling, node..node + 1)).collect();
        let arrays: f64 =
            parts.iter().flat_map(Term::names).map(|name| self.arrays[name].memory()).sum();
        let longest = parts.iter().map(Term::longest).max().unwrap_or(0);
        arrays + BUFFERS * longest as f64 * if self.is_complex() { 16.0 } else { 8.0 }
    }

    fn read(
        &self,
        _: &World,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<Blocks> {
        let text = self.text.bytes().filter(|byte| !byte.is_ascii_whitespace()).map(u64::from);
        let (arrays, mut largest) =
            (Opened { arrays: &self.arrays, hashes: vec![hash(text)].into() }, 0.0_f64);
        let block = |node| {
            let block = self.term.block(&arrays, embedding, tiling, node)?;
            largest = largest.max(validate::block(&*block, 0)?);
            Ok(block)
        };
        let operators = hosted.map(block).collect::<Result<_>>()?;
        Ok(Blocks { operators, largest, sources: arrays.hashes.into_inner() })
    }

    fn arrays(&self) -> (Vec<(&str, &Matrix)>, Option<&str>) {
        (self.arrays.iter().map(|(name, array)| (&name[..], array)).collect(), Some(&self.text))
    }
}
