//! Writing a problem file, a little of A at a time.

use serde_json::{Value, json};

use super::Output;
use super::hdf::{create, write_attributes};
use crate::error::Result;
use crate::graph::Graph;

pub type Written = hdf5::Result<()>;

pub struct ProblemWriter<'a>(&'a hdf5::File);

/// `origin` says how the problem was made; its fields become root attributes.
pub fn write_problem(
    output: &Output,
    graph: Option<&Graph>,
    origin: &Value,
    fill: impl FnOnce(&ProblemWriter) -> Written,
) -> Result<()> {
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
    pub fn vector(&self, name: &str, values: &[f64]) -> Written {
        self.0.new_dataset_builder().with_data(values).create(name).map(drop)
    }

    /// Writes `/A`. `row` is asked for each row in turn.
    pub fn dense(&self, [m, n]: [usize; 2], mut row: impl FnMut(usize, &mut [f64])) -> Written {
        let (a, mut values) =
            (self.0.new_dataset::<f64>().shape([m, n]).create("A")?, vec![0.0; n]);
        (0..m).try_for_each(|i| {
            row(i, &mut values);
            a.write_slice(&values, (i, ..))
        })
    }

    /// Writes `/A` with compressed columns, which hold `stored` entries in all.
    pub fn sparse(
        &self,
        [m, n]: [usize; 2],
        stored: usize,
        mut column: impl FnMut(usize) -> Vec<(usize, f64)>,
    ) -> Written {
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
        group.new_dataset_builder().with_data(&starts).create("indptr").map(drop)
    }
}
