//! Writing a problem file, a little of A at a time.

use faer::MatMut;
use serde_json::{Value, json};

use super::hdf::write::{create, write_attributes, write_columns};
use super::matrix::Readers;
use super::{Output, ProblemFile};
use crate::error::Result;
use crate::graph::Graph;
use crate::operator::Block;
use crate::operator::Region;
use crate::problem::Partition;

pub struct ProblemWriter<'a>(&'a hdf5::Group);

/// `origin` says how the problem was made; its fields become root attributes.
pub fn write_problem(
    output: &Output,
    graph: Option<&Graph>,
    origin: &Value,
    fill: impl FnOnce(&ProblemWriter) -> Result<()>,
) -> Result<()> {
    output.require_hdf5_name()?;
    create(output, |file| {
        fill(&ProblemWriter(file))?;
        if let Some(graph) = graph {
            let group = file.create_group("graph")?;
            let ends: Vec<_> = graph.edges().flatten().map(|node| node as i64).collect();
            group
                .new_dataset::<i64>()
                .shape([graph.edge_count(), 2])
                .create("edges")?
                .write_raw(&ends)?;
            let colors: Vec<_> = (0..graph.nodes()).map(|node| graph.color(node) as i64).collect();
            group.new_dataset_builder().with_data(&colors).create("colors")?;
        }
        write_attributes(file, origin)
    })
}

impl ProblemWriter<'_> {
    pub fn vector(&self, name: &str, values: &[f64]) -> Result<()> {
        write_columns(self.0, name, &[values])
    }

    /// Writes `/A`. `row` is asked for each row in turn.
    pub fn dense(
        &self,
        [m, n]: [usize; 2],
        mut row: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let (a, mut values) =
            (self.0.new_dataset::<f64>().shape([m, n]).create("A")?, vec![0.0; n]);
        for i in 0..m {
            row(i, &mut values)?;
            a.write_slice(&values, (i, ..))?;
        }
        Ok(())
    }

    /// Writes every array of a problem that is in other files. A dense A passes through in bands.
    pub fn copy(&self, file: &ProblemFile) -> Result<()> {
        const BAND: usize = 1 << 27;
        let (m, n, count) = (file.m, file.n, file.right_hand_sides);
        write_columns(self.0, "b", &file.b.read_columns(0..m, count)?)?;
        file.reference
            .iter()
            .try_for_each(|x| write_columns(self.0, "x_ref", &x.read_columns(0..n, count)?))?;
        file.read_weights()?.iter().try_for_each(|weights| self.vector("weights", weights))?;
        if file.a.contents.nonzeros().is_some() {
            let (blocks, _) = file.read_blocks(&file.tiling(Partition::Column, 1), 0..1)?;
            let a = Block::new(&*blocks[0]);
            return self.sparse([m, n], a.stored(), |j| a.column(j).entries().collect());
        }
        let (height, mut band) = ((BAND / n).max(1), Vec::new());
        self.dense([m, n], |i, row| {
            let top = i - i % height;
            let rows = top..m.min(top + height);
            if i == top {
                band.clear();
                band.resize(rows.len() * n, 0.0);
                let (region, mut out) = (
                    Region { rows, columns: 0..n },
                    MatMut::from_column_major_slice_mut(&mut band, n, m.min(top + height) - top)
                        .transpose_mut(),
                );
                file.a.supply(&region, Readers::Independent, &mut |piece| {
                    piece.place(&region, out.as_mut())
                })?;
            }
            row.copy_from_slice(&band[(i - top) * n..][..n]);
            Ok(())
        })
    }

    /// Writes `/A` with compressed columns, which hold `stored` entries in all.
    pub fn sparse(
        &self,
        [m, n]: [usize; 2],
        stored: usize,
        mut column: impl FnMut(usize) -> Vec<(usize, f64)>,
    ) -> Result<()> {
        const BATCH: usize = 4096;
        let group = self.0.create_group("A")?;
        write_attributes(
            &group,
            &json!({ "encoding-type": "csc_matrix", "encoding-version": "0.1.0" }),
        )?;
        group.new_attr_builder().with_data(&[m as i64, n as i64]).create("shape")?;
        let data = group.new_dataset::<f64>().shape([stored]).create("data")?;
        let indices = group.new_dataset::<i32>().shape([stored]).create("indices")?;
        let mut starts = vec![0_i64];
        for first in (0..n).step_by(BATCH) {
            let (mut rows, mut values, start) = (Vec::new(), Vec::new(), starts[first] as usize);
            for entries in (first..n.min(first + BATCH)).map(&mut column) {
                rows.extend(entries.iter().map(|&(i, _)| i as i32));
                values.extend(entries.iter().map(|&(_, value)| value));
                starts.push((start + rows.len()) as i64);
            }
            if !rows.is_empty() {
                data.write_slice(&values, start..start + rows.len())?;
                indices.write_slice(&rows, start..start + rows.len())?;
            }
        }
        group.new_dataset_builder().with_data(&starts).create("indptr")?;
        Ok(())
    }
}
