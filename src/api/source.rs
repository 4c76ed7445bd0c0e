//! The callers' blocks as a source for the builder.
//!
//! Each rank's caller states only its own block of A, with the vectors that go with it. This module
//! checks that those statements make one problem, and translates the answer back.

use std::collections::BTreeMap;
use std::sync::Arc;

use pulp::bytemuck::cast_slice;

use super::Problem;
use super::agreement::{first_to_differ, gather_parts};
use super::scalar::{Scalar, join, parts, split};
use crate::error::{Result, refuse};
use crate::linalg::Numbers;
use crate::network::{Vector, World};
use crate::problem::analysis::AnalysisForm;
use crate::problem::{
    BlockMemory, Blocks, Embedding, Form, Pair, Partition, RightHandSide, Share, Source, Storage,
    Tiling, validate,
};

/// One rank's [`Problem`], once it is known to fit those of the other ranks.
pub struct CallerSource<'a, T> {
    world: World<'a>,
    problem: &'a Problem<'a, T>,
    partition: Partition,
    /// The embedding of this rank's block alone. By columns, only the last rank's has the intercept.
    pub own: Embedding,
    /// The embedding of all of A.
    whole: Embedding,
    analysis: Option<Arc<AnalysisForm>>,
    /// Whether to hash the arrays of an expression, which only a checkpoint needs.
    hashes_arrays: bool,
}

impl<'a, T: Scalar> CallerSource<'a, T> {
    /// Refuses arrays that do not fit together, on one rank or between ranks. Collective.
    pub fn new(
        world: World<'a>,
        problem: &'a Problem<'a, T>,
        partition: Partition,
        hashes_arrays: bool,
    ) -> Result<Self> {
        let holds_last_column = partition == Partition::Row || world.rank() + 1 == world.size();
        let has_intercept = problem.form.intercept && holds_last_column;
        let own = world.agree(problem.own_embedding(has_intercept))?;
        let shape = whole_shape(&world, partition, &own)?;
        problem.check_same_on_all_ranks(&world, partition)?;
        validate::shape("A", shape, world.size())?;
        let mut whole = problem.embedding(shape, problem.form);
        if let Some(labels) = problem.column_groups() {
            whole = whole.with_groups(&all_labels(&world, partition, labels)?);
        }
        let analysis = world.agree(problem.analysis_form(whole.n))?.map(Arc::new);
        if let Some(rank) = first_to_differ(&world, analysis.as_ref().map(|form| form.hash())) {
            refuse!(Value: "ranks 0 and {rank} differ in `analysis`, `tv`, `lower`, `upper`, or the weights and groups that go with those; each rank must give all of them");
        }
        if analysis.as_ref().is_some_and(|form| form.matrix.is_complex()) && parts::<T>() == 1 {
            refuse!(Value: "`analysis` is complex, so b must have a complex type too");
        }
        Ok(Self { world, problem, partition, own, whole, analysis, hashes_arrays })
    }

    /// Appends the caller's x and intercepts to these vectors, given the rank's real entries of x.
    /// Collective.
    pub fn unpack_x(&self, real: &[f64], x: &mut Vec<T>, intercepts: &mut Vec<T>) {
        let (vectors, constants) = self.own.unpack_columns(real);
        x.extend(join::<T>(&vectors));
        let is_on_last_rank = self.whole.form.intercept && self.partition == Partition::Column;
        let constants = gather_parts(&self.world, is_on_last_rank, constants).pop();
        intercepts.extend(join::<T>(&constants.unwrap_or_default()));
    }

    /// The caller's y, given the rank's real entries of it.
    pub fn unpack_y(&self, real: &[f64]) -> Vec<T> {
        join(&self.own.unpack_rows(real))
    }

    /// The caller's z, given the rank's share of it. In the analysis form it is all of z, and with a ridge
    /// alone it has the entries that x has. Collective.
    pub fn unpack_z(&self, share: &[f64]) -> Vec<T> {
        let Some(form) = &self.analysis else {
            if self.whole.form.ridge_coefficient().is_none() {
                return Vec::new();
            }
            let (vectors, _) = self.own.unpack_columns(share);
            return join(&vectors);
        };
        let shares = self.world.share(&Vector(share.into()));
        let whole = Vec::from_iter(shares.into_iter().flat_map(|Vector(share)| share));
        join(&form.z_embedding(&self.whole).unpack_rows(&whole))
    }

    /// This rank's share of the start's z, for one right-hand side. It is empty if none was given.
    fn start_z(&self, index: usize) -> Result<Vec<f64>> {
        let (Some(form), Some(z)) = (&self.analysis, self.problem.analysis.start_z) else {
            return Ok(Vec::new());
        };
        let z: &[T] = cast_slice(z);
        let needed = form.matrix.rows() * self.problem.right_hand_sides;
        if z.len() != needed {
            refuse!(Shape: "the start's z has {} entries, not {needed}", z.len());
        }
        let vectors = self.vectors("the start's z", 0, z)?;
        let whole = form.z_embedding(&self.whole).pack_rows(&vectors[index..=index]);
        Ok(whole[form.real_share(&self.whole, &self.world)].to_vec())
    }

    /// How this rank's block is cut among the nodes that it hosts, counted from the block's corner.
    fn own_tiling(&self, hosted_nodes: usize) -> Result<Tiling> {
        self.problem.a.tiling(&self.own, self.partition, hosted_nodes)
    }

    /// The vectors of an array that holds one for each right-hand side, with their entries checked.
    /// In messages, their entries count from `first`.
    fn vectors(&self, name: &str, first: usize, values: &[T]) -> Result<Vec<Numbers>> {
        let vectors = split(values, self.problem.right_hand_sides);
        for part in vectors.iter().flatten() {
            validate::vector(name, first, part)?;
        }
        Ok(vectors)
    }

    fn add_references(&self, sides: &mut [RightHandSide], share: &Share) -> Result<()> {
        let Some(values) = self.problem.reference else { return Ok(()) };
        let vectors = self.vectors("reference", share.region().columns.start, values)?;
        for (side, vectors) in sides.iter_mut().zip(vectors.chunks(self.own.vectors)) {
            let packed = self.own.pack_columns(vectors, None);
            side.reference = Some(packed.map_err(|error| error.about("the reference"))?);
        }
        Ok(())
    }

    fn add_starts(&self, sides: &mut [RightHandSide], share: &Share) -> Result<()> {
        let Some(start) = &self.problem.start else { return Ok(()) };
        let region = share.region();
        let x = self.vectors("start", region.columns.start, start.x)?;
        let y = start.y.map(|y| self.vectors("the start's y", region.rows.start, y)).transpose()?;
        let intercepts = match start.intercept {
            Some(values) if self.own.form.intercept => {
                Some(self.vectors("the start's intercept", 0, values)?)
            }
            _ => None,
        };
        for (index, side) in sides.iter_mut().enumerate() {
            let own = index * self.own.vectors..(index + 1) * self.own.vectors;
            let intercepts = intercepts.as_ref().map(|all| &all[own.clone()]);
            let x = self.own.pack_columns(&x[own.clone()], intercepts);
            side.start = Some(Pair {
                x: x.map_err(|error| error.about("the start"))?,
                y: y.as_ref().map(|y| self.own.pack_rows(&y[own])).unwrap_or_default(),
                z: self.start_z(index)?,
            });
        }
        Ok(())
    }
}

impl<'a, T: Scalar> Source<'a> for CallerSource<'a, T> {
    fn embedding(&self) -> &Embedding {
        &self.whole
    }

    fn partition(&self) -> Partition {
        self.partition
    }

    fn problem_count(&self) -> usize {
        self.problem.right_hand_sides / self.whole.vectors
    }

    fn has_reference(&self) -> bool {
        self.problem.reference.is_some()
    }

    fn has_weights(&self) -> bool {
        self.problem.column_weights().is_some()
    }

    fn storage(&self) -> Storage {
        self.problem.a.storage()
    }

    /// Each rank cuts its own block among the nodes that it hosts.
    fn tiling(&self, nodes: usize) -> Result<Tiling> {
        let hosted = self.world.hosting(nodes).part(self.world.rank()).len();
        let own = self.world.agree(self.own_tiling(hosted))?;
        let own_sizes = own.parts(0..hosted).map(|block| match self.partition {
            Partition::Row => block.rows.len(),
            Partition::Column => block.columns.len(),
        });
        let sizes = self.world.share(&Vec::from_iter(own_sizes)).into_iter().flatten();
        Ok(Tiling::new(self.partition, sizes, own.shared_length()))
    }

    fn block_memory(&self, share: &Share) -> BlockMemory {
        self.problem.a.block_memory(share.nodes.len())
    }

    fn analysis(&self) -> Option<&Arc<AnalysisForm>> {
        self.analysis.as_ref()
    }

    fn weights(&self) -> Result<Option<Vec<f64>>> {
        let Some(own) = self.problem.column_weights() else { return Ok(None) };
        let is_spread = self.partition == Partition::Column;
        let parts = gather_parts(&self.world, is_spread, Vector(own.into()));
        Ok(Some(parts.into_iter().flat_map(|Vector(part)| part).collect()))
    }

    fn row_weights(&self, _: &Share) -> Result<Option<Vec<f64>>> {
        Ok(self.problem.row_weights.map(Vec::from))
    }

    fn sides(&self, share: &Share) -> Result<Vec<RightHandSide>> {
        let b = self.vectors("b", share.region().rows.start, self.problem.b)?;
        let side = |vectors| RightHandSide { b: self.own.pack_rows(vectors), ..Default::default() };
        let mut sides = Vec::from_iter(b.chunks(self.own.vectors).map(side));
        self.add_references(&mut sides, share)?;
        self.add_starts(&mut sides, share)?;
        Ok(sides)
    }

    fn blocks(&self, share: &Share) -> Result<Blocks<'a>> {
        let region = share.region();
        let largest = self.problem.a.check_entries("A", region.rows.start, region.columns.start)?;
        let tiling = self.own_tiling(share.nodes.len())?;
        let blocks = self.problem.a.blocks(&self.own, &tiling, self.hashes_arrays)?;
        Ok(Blocks { largest, ..blocks })
    }
}

/// The shape of all of A, given the embedding of this rank's block. Collective.
fn whole_shape(world: &World, partition: Partition, own: &Embedding) -> Result<(usize, usize)> {
    let rows = world.share(&own.m);
    let columns = world.share(&own.n);
    match partition {
        Partition::Row => Ok((rows.iter().sum(), common_length("columns", &columns)?)),
        Partition::Column => Ok((common_length("rows", &rows)?, columns.iter().sum())),
    }
}

/// The length of the side of A that every rank has whole, given the length on each rank.
fn common_length(side: &str, lengths: &[usize]) -> Result<usize> {
    let first = lengths[0];
    if let Some(rank) = lengths.iter().position(|&length| length != first) {
        refuse!(Shape:
            "the blocks must have equally many {side}, but rank 0 has {first} and rank {rank} has {}",
            lengths[rank]
        );
    }
    Ok(first)
}

/// For each column of all of A, the rank that holds it and the label of its group. Sorted by these,
/// each rank's groups follow those of the rank before. Collective.
fn all_labels(world: &World, partition: Partition, own: &[i64]) -> Result<Vec<(usize, i64)>> {
    let parts = gather_parts(world, partition == Partition::Column, own.to_vec());
    let mut owners = BTreeMap::new();
    let mut all = Vec::new();
    for (rank, labels) in parts.into_iter().enumerate() {
        for label in labels {
            let owner = *owners.entry(label).or_insert(rank);
            if owner != rank {
                refuse!(Value: "group {label} has columns on ranks {owner} and {rank}; keep each group on one rank, under a label of its own");
            }
            all.push((rank, label));
        }
    }
    Ok(all)
}

/// Numbers as words that can be hashed.
fn bits<T: Scalar>(values: Option<&[T]>) -> Option<&[u64]> {
    values.map(cast_slice)
}

impl<T: Scalar> Problem<'_, T> {
    fn embedding(&self, shape: (usize, usize), form: Form) -> Embedding {
        let form = Form { real: form.real || self.analysis.has_bounds(), ..form };
        Embedding::new(shape, form, self.right_hand_sides)
            .with_complex(self.a.parts == 2, parts::<T>() == 2)
    }

    /// The embedding of this rank's block alone, if its arrays fit together.
    fn own_embedding(&self, intercept: bool) -> Result<Embedding> {
        let (rows, columns) = self.a.shape()?;
        if self.right_hand_sides == 0 {
            refuse!(Shape: "there must be at least one right-hand side");
        } else if self.a.parts > parts::<T>() {
            refuse!(Value: "A is complex, so b must have a complex type too");
        }
        self.check_lengths(rows, columns)?;
        let mut own = self.embedding((rows, columns), Form { intercept, ..self.form });
        if let Some(labels) = self.column_groups() {
            own = own.with_groups(labels);
        }
        if let Some(weights) = self.column_weights()
            && weights.len() != own.groups()
        {
            refuse!(Shape:
                "weights has {} entries, but there are {} groups; give one for each, in order of label",
                weights.len(),
                own.groups()
            );
        }
        Ok(own)
    }

    /// Refuses an array whose length does not suit a block of this shape.
    fn check_lengths(&self, rows: usize, columns: usize) -> Result<()> {
        let check = |name: &str, length: Option<usize>, needed: usize| match length {
            Some(length) if length != needed => refuse!(Shape:
                "A is {rows}×{columns} but {name} has {length} entries, not {needed}"
            ),
            _ => Ok(()),
        };
        let b_length = rows.saturating_mul(self.right_hand_sides);
        let x_length = columns.saturating_mul(self.right_hand_sides);
        check("b", Some(self.b.len()), b_length)?;
        check("row_weights", self.row_weights.map(<[f64]>::len), rows)?;
        match self.column_groups() {
            Some(labels) => check("groups", Some(labels.len()), columns)?,
            None => check("weights", self.column_weights().map(<[f64]>::len), columns)?,
        }
        check("the reference", self.reference.map(<[T]>::len), x_length)?;
        if let Some(start) = &self.start {
            check("the start's x", Some(start.x.len()), x_length)?;
            check("the start's y", start.y.map(<[T]>::len), b_length)?;
            check("the start's intercept", start.intercept.map(<[T]>::len), self.right_hand_sides)?;
        }
        Ok(())
    }

    /// Refuses ranks that differ in the form, or in an array that each must have whole. Collective.
    fn check_same_on_all_ranks(&self, world: &World, partition: Partition) -> Result<()> {
        let start_x = self.start.as_ref().map(|start| start.x);
        let start_y = self.start.as_ref().and_then(|start| start.y);
        let start_intercept = self.start.as_ref().and_then(|start| start.intercept);
        let form = format!("{:?}", (self.right_hand_sides, self.form, self.a.parts, parts::<T>()));
        let is_given = [
            self.weights.is_some(),
            self.row_weights.is_some(),
            self.groups.is_some(),
            self.reference.is_some(),
            start_x.is_some(),
            start_y.is_some(),
        ];
        let common = (form, is_given, bits(start_intercept));
        let odd_rank = match partition {
            Partition::Row => {
                let numbers = [bits(self.weights), bits(start_x), bits(self.reference)];
                first_to_differ(world, (common, numbers, self.groups))
            }
            Partition::Column => first_to_differ(
                world,
                (common, bits(Some(self.b)), bits(start_y), bits(self.row_weights)),
            ),
        };
        if let Some(rank) = odd_rank {
            let arrays = if partition == Partition::Row {
                "weights and groups"
            } else {
                "b and row weights"
            };
            refuse!(Value: "ranks 0 and {rank} state different problems; all must give the same form, types of numbers, {arrays}");
        }
        Ok(())
    }
}
