//! Splitting an expression among nodes, and making each node's part a block of the embedding.
//!
//! The tilings here count the user's rows and columns, in which a complex entry counts once.

use std::ops::Range;

use super::Embedding;
use crate::error::{Error, Result, refuse};
use crate::network::Network;
use crate::operator::expression::{Arrays, Term};
use crate::operator::spread::SpreadMap;
use crate::operator::transform::{Map, Transform};
use crate::operator::{Block, Factors, Operator, Region};
use crate::problem::{Cut, Partition, Tiling};

impl Embedding {
    /// True if an expression could be spread as far as the columns go: they must be the user's own, in
    /// their order, and none may have to be read on its own.
    pub fn allows_spreading(&self) -> bool {
        self.order.is_none() && !self.form.intercept && !self.form.standardize
    }

    /// The rank's part of a spread expression as a block with these factors, whose products go over
    /// this network.
    pub fn spread_block<'a>(
        &self,
        map: &'a SpreadMap,
        factors: Factors,
        network: &'a Network,
    ) -> Block<'a> {
        let map = Box::new(SpreadMap::over(map, network.everyone()));
        Block::spread(factors.of(self.operator_of(map, 0..0)), network.world.rank())
    }

    /// A map, which has the columns at these places, as an operator on the vectors of the real problem.
    fn operator_of<'a>(
        &self,
        map: Box<dyn Map + 'a>,
        places: Range<usize>,
    ) -> Box<dyn Operator + 'a> {
        let transform = Box::new(Transform { map, has_real_x: self.x_parts < self.b_parts });
        self.arrange(transform, [self.b_parts, self.x_parts], places)
    }
}

impl Term {
    /// The term whose rows `partition` splits: this one for a split by rows, and its adjoint for a
    /// split by columns.
    fn with_split_side_as_rows(&self, partition: Partition) -> Self {
        match partition {
            Partition::Row => self.clone(),
            Partition::Column => self.clone().adjoint(),
        }
    }

    /// The blocks of the nodes. It refuses a term that cannot be split this way, or a split that
    /// would cut a group in two.
    pub fn tiling(
        &self,
        embedding: &Embedding,
        partition: Partition,
        nodes: usize,
    ) -> Result<Tiling> {
        let Some(sizes) = self.with_split_side_as_rows(partition).rows_per_node(nodes) else {
            return Err(self.cannot_be_split(partition, nodes));
        };
        let Some(tiling) = embedding.tiling_of(partition, sizes) else {
            refuse!(
                "a group has columns in members of the operator that go to different nodes; split by rows, or run one process"
            );
        };
        Ok(tiling)
    }

    /// The error for a term that cannot be split this way. It suggests the other way if that would
    /// work.
    fn cannot_be_split(&self, partition: Partition, nodes: usize) -> Error {
        let (side, needed, other_partition) = match partition {
            Partition::Row => ("rows", "vstack, blockdiag or take at its left", "column"),
            Partition::Column => ("columns", "hstack or blockdiag at its right", "row"),
        };
        let other_way = self.with_split_side_as_rows(partition).adjoint();
        let instead = match other_way.rows_per_node(nodes) {
            Some(_) => format!("pass `partition` {other_partition}, or "),
            None => String::new(),
        };
        Error::Setting(format!(
            "the operator cannot be split by {side} over {nodes} nodes, as it has no {needed} end; {instead}use `algorithm` auto with no `partition`, which shares every product among the ranks"
        ))
    }

    /// True if the blocks of this tiling all apply some transform in full.
    pub fn repeats_work_on(&self, tiling: &Tiling) -> bool {
        !self.with_split_side_as_rows(tiling.partition).has_independent_rows()
    }

    /// The part of the term that these nodes hold, without any constant columns.
    pub fn part(&self, tiling: &Tiling, nodes: Range<usize>) -> Self {
        let Region { rows, columns } = tiling.region(nodes);
        match tiling.cut() {
            Cut::Along(Partition::Row) => self.select_rows(rows),
            Cut::Along(Partition::Column) => self.select_places(columns),
            Cut::Spread => self.clone(),
            Cut::Both(_) => self.select_rows(rows).select_places(columns),
        }
    }

    /// The term for the columns at these places. Places beyond the term's last column belong to
    /// constant columns, and are left out.
    fn select_places(&self, places: Range<usize>) -> Self {
        let columns = places.start.min(self.columns())..places.end.min(self.columns());
        self.clone().adjoint().select_rows(columns).adjoint()
    }

    /// One node's block of the embedding. It reads only the arrays that the node's part names.
    pub fn block(
        &self,
        arrays: &dyn Arrays,
        embedding: &Embedding,
        tiling: &Tiling,
        node: usize,
    ) -> Result<Box<dyn Operator>> {
        let map = self.part(tiling, node..node + 1).build(arrays, embedding.b_parts)?;
        Ok(embedding.operator_of(map, tiling.region(node..node + 1).columns))
    }
}
