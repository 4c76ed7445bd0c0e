//! A problem as the caller states it, and its validation across the ranks.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::Matrix;
use crate::error::{Result, refuse};
use crate::linalg::Split;
use crate::network::{Vector, World};
use crate::operator::{Block, Region};
use crate::problem::{
    Embedding, Fit, Form, HostedProblem, Partition, RightHandSide, Storage, Tiling, validate,
};

/// Minimise Σ wⱼ|xⱼ| subject to ‖Ax − b‖₂ ≤ σ, and perhaps x ≥ 0. Unless they are set, w is 1 and σ
/// is 0.
///
/// Over several ranks, each states the part that goes with its own block of A: the entries of b for
/// its rows, and the weights for its columns. Blocks are in rank order, and may have any size.
pub struct Problem<'a> {
    a: Matrix<'a>,
    b: &'a [f64],
    right_hand_sides: usize,
    weights: Option<&'a [f64]>,
    reference: Option<&'a [f64]>,
    form: Form,
}

impl<'a> Problem<'a> {
    /// Basis Pursuit: minimise ‖x‖₁ subject to Ax = b.
    pub fn new(a: impl Into<Matrix<'a>>, b: &'a [f64]) -> Self {
        Self {
            a: a.into(),
            b,
            right_hand_sides: 1,
            weights: None,
            reference: None,
            form: Form::default(),
        }
    }

    /// Allows for noise: requires only ‖Ax − b‖₂ ≤ σ.
    pub fn sigma(self, sigma: f64) -> Self {
        self.fit(Fit::Noise(sigma))
    }

    /// Instead poses the Lasso: minimise ‖Ax − b‖₂²/2 + λ Σ wⱼ|xⱼ|.
    pub fn lambda(self, lambda: f64) -> Self {
        self.fit(Fit::Lambda(lambda))
    }

    /// Instead minimises ‖Ax − b‖₂ subject to Σ wⱼ|xⱼ| ≤ τ.
    pub fn tau(self, tau: f64) -> Self {
        self.fit(Fit::Budget(tau))
    }

    fn fit(self, fit: Fit) -> Self {
        Self { form: Form { fit, ..self.form }, ..self }
    }

    /// One for each column. A zero weight leaves its variable free.
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Whether to require x ≥ 0.
    pub fn nonnegative(self, nonnegative: bool) -> Self {
        Self { form: Form { nonnegative, ..self.form }, ..self }
    }

    /// Says that b holds this many right-hand sides, one after another. Each is solved apart, and
    /// they share the passes over A.
    pub fn right_hand_sides(self, count: usize) -> Self {
        Self { right_hand_sides: count, ..self }
    }

    /// A known answer, laid out as x will be. It is only measured against.
    pub fn reference(self, x: &'a [f64]) -> Self {
        Self { reference: Some(x), ..self }
    }

    fn check_lengths(&self) -> Result<(usize, usize)> {
        let ((rows, columns), count) = (self.a.whole()?.shape(), self.right_hand_sides);
        if count == 0 {
            refuse!(Shape: "there must be at least one right-hand side");
        }
        let arrays = [
            ("b", Some(self.b), rows.saturating_mul(count)),
            ("weights", self.weights, columns),
            ("the reference", self.reference, columns.saturating_mul(count)),
        ];
        for (name, array, needed) in arrays {
            if let Some(length) = array.map(<[f64]>::len).filter(|&length| length != needed) {
                refuse!(Shape: "A is {rows}×{columns} but {name} has {length} entries, not {needed}");
            }
        }
        Ok((rows, columns))
    }

    /// Changes with anything that all ranks must state alike.
    fn digest(&self, partition: Partition) -> u64 {
        let mut hasher = DefaultHasher::new();
        let form = (self.right_hand_sides, self.form);
        (format!("{form:?}"), self.weights.is_some(), self.reference.is_some()).hash(&mut hasher);
        let shared = partition.cut_first(Some(self.b), self.weights).1;
        shared.into_iter().flatten().for_each(|value| value.to_bits().hash(&mut hasher));
        hasher.finish()
    }

    /// Deals this rank's block evenly to the nodes that it hosts. Collective.
    fn tiling(&self, world: &World, partition: Partition, hosting: Split) -> Result<Tiling> {
        let shapes = world.share(&world.agree(self.check_lengths())?);
        let sizes: Vec<_> = shapes.iter().map(|&(m, n)| partition.cut_first(m, n)).collect();
        let (side, shared) = partition.cut_first(("rows", "b"), ("columns", "weights")).1;
        if let Some(rank) = sizes.iter().position(|size| size.1 != sizes[0].1) {
            refuse!(Shape:
                "the blocks must have equally many {side}, but rank 0 has {} and rank {rank} has {}",
                sizes[0].1,
                sizes[rank].1
            );
        }
        let digests = world.share(&self.digest(partition));
        if let Some(rank) = digests.iter().position(|&digest| digest != digests[0]) {
            refuse!(Value: "ranks 0 and {rank} state different problems; all must give the same form and {shared}");
        }
        let parts = sizes.iter().zip(hosting.sizes());
        let blocks = parts.flat_map(|(&(size, _), parts)| Split { size, parts }.sizes());
        let tiling = Tiling::new(partition, blocks, sizes[0].1);
        validate::shape("A", (tiling.m, tiling.n)).map(|()| tiling)
    }

    /// Validates everything, and deals it to the nodes of a graph. Collective.
    pub(super) fn host(
        &self,
        world: &World,
        partition: Partition,
        nodes: usize,
    ) -> Result<HostedProblem<'_>> {
        let hosting = world.hosting(nodes);
        let (tiling, nodes) = (self.tiling(world, partition, hosting)?, hosting.part(world.rank()));
        let Region { rows, columns } = tiling.region(nodes.clone());

        let weights = self.weights.map(|own| match partition {
            Partition::Row => own.to_vec(),
            Partition::Column => {
                world.share(&Vector(own.into())).into_iter().flat_map(|part| part.0).collect()
            }
        });
        weights.iter().try_for_each(|weights| validate::weights("weights", weights))?;
        let mut sides = Vec::new();
        for k in 0..self.right_hand_sides {
            let b = self.b[k * rows.len()..][..rows.len()].to_vec();
            let reference =
                self.reference.map(|x| x[k * columns.len()..][..columns.len()].to_vec());
            validate::scale("b", world.agree(validate::vector("b", rows.start, &b))?, world)?;
            world.agree(validate::vector(
                "reference",
                columns.start,
                reference.as_deref().unwrap_or(&[]),
            ))?;
            sides.push(RightHandSide { b, reference, start: None });
        }
        let whole = self.a.whole()?;
        validate::scale(
            "A",
            world.agree(validate::block(whole, (rows.start, columns.start)))?,
            world,
        )?;
        let blocks =
            world.agree(tiling.parts(nodes.clone()).map(|part| self.a.part(&part)).collect())?;
        let [is_sparse, is_matrix_free] =
            [Block::new(whole).is_sparse(), whole.columns().is_none()]
                .map(|own| world.share(&own).contains(&true));
        let storage = Storage { is_sparse, is_matrix_free, is_tight: false };
        let embedding = Embedding::new((tiling.m, tiling.n), self.form, self.right_hand_sides);
        let penalty = embedding.penalty(weights);
        Ok(HostedProblem {
            tiling,
            nodes,
            blocks,
            storage,
            sources: Vec::new(),
            sides,
            penalty,
            embedding,
        })
    }
}
