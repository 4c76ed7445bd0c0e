//! Writing a generated problem, a slab of rows at a time.

use serde_json::Value;

use super::Output;
use super::container::{create, write_attributes};
use crate::error::Result;
use crate::graph::Graph;
use crate::problem::Instance;

/// `origin` says how the problem was made; its fields become root attributes.
pub fn write_problem(
    output: &Output,
    instance: &Instance,
    graph: &Graph,
    origin: &Value,
) -> Result<()> {
    create(output, |file| {
        let (m, n) = (instance.m, instance.n());
        let a = file.new_dataset::<f64>().shape([m, n]).create("A")?;
        let (mut row, mut b) = (vec![0.0; n], vec![0.0; m]);
        for (i, b) in b.iter_mut().enumerate() {
            *b = instance.row(i, &mut row);
            a.write_slice(&row, (i, ..))?;
        }
        file.new_dataset_builder().with_data(&b).create("b")?;
        file.new_dataset_builder().with_data(&instance.x).create("x_ref")?;

        let group = file.create_group("graph")?;
        let ends: Vec<_> = graph.edges().flatten().map(|node| node as i64).collect();
        group
            .new_dataset::<i64>()
            .shape([graph.edge_count(), 2])
            .create("edges")?
            .write_raw(&ends)?;
        let colors: Vec<_> = (0..graph.nodes()).map(|node| graph.color(node) as i64).collect();
        group.new_dataset_builder().with_data(&colors).create("colors")?;
        write_attributes(file, origin)
    })
}
