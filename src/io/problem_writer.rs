//! Writing a problem file, a little of A at a time.

use serde_json::{Value, json};

use super::coefficients::Coefficients;
use super::hdf::write::{
    draft, new_dataset, write_array, write_attributes, write_columns, write_line, write_sparse,
    write_texts,
};
use super::output::commit;
use super::text::word;
use super::{Matrix, Output, ProblemFile};
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::linalg::Numbers;
use crate::machine::Draft;
use crate::machine::require;
use crate::operator::{Block, Region};
use crate::problem::{Embedding, Form, Partition, Tiling};

pub struct ProblemWriter<'a>(&'a hdf5::Group);

/// Writes a problem file, whose arrays `fill` provides. `origin` says how the problem was made, and
/// its fields become root attributes.
pub fn write_problem(
    output: &Output,
    graph: Option<&Graph>,
    origin: &Value,
    fill: impl FnOnce(&ProblemWriter) -> Result<()>,
) -> Result<()> {
    commit(vec![draft_problem(output, graph, origin, fill)?])
}

fn draft_problem(
    output: &Output,
    graph: Option<&Graph>,
    origin: &Value,
    fill: impl FnOnce(&ProblemWriter) -> Result<()>,
) -> Result<Draft> {
    draft(output, |file| {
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
        write_columns(self.0, name, &[vec![values.into()]])
    }

    /// Writes a real `/A`. `row` is asked for each row in turn.
    pub fn dense(
        &self,
        [m, n]: [usize; 2],
        mut row: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let a = new_dataset(self.0, "A", &[m, n], 1)?;
        let mut values = [vec![0.0; n]];
        (0..m).try_for_each(|i| {
            row(i, &mut values[0]).and_then(|()| write_line(&a, (i, ..), &values))
        })
    }

    /// Writes a real `/A` with compressed columns, which hold `stored` entries in all.
    pub fn sparse(
        &self,
        shape: [usize; 2],
        stored: usize,
        mut column: impl FnMut(usize) -> Vec<(usize, f64)>,
    ) -> Result<()> {
        write_sparse(self.0, "A", shape, (stored, 1), |j| in_parts(column(j), 1))
    }

    /// Writes every array of a problem that is in other files.
    pub fn copy(&self, file: &ProblemFile) -> Result<()> {
        self.copy_vectors(file, Region { rows: 0..file.m, columns: 0..file.n })?;
        let (arrays, expression) = file.a.arrays();
        // An expression may name an array that the problem has in another role.
        for (name, array) in arrays.into_iter().filter(|(name, _)| !self.0.link_exists(name)) {
            match array.shape[..] {
                [m, n] => {
                    self.copy_block(name, array, &Tiling::even((m, n), Partition::Column, 1), 0)?
                }
                _ => write_array(self.0, name, &array.shape, &[array.read_flat()?])?,
            }
        }
        write_attributes(self.0, &json!({ "operator": expression }))
    }

    /// Writes what goes with a region of A, which must have whole groups in order of label.
    fn copy_vectors(&self, file: &ProblemFile, Region { rows, columns }: Region) -> Result<()> {
        let sides = 0..file.right_hand_sides;
        write_columns(self.0, "b", &file.b.read_columns(rows.clone(), sides.clone())?)?;
        if let Some(x) = &file.reference {
            write_columns(self.0, "x_ref", &x.read_columns(columns.clone(), sides)?)?;
        }
        if let Some(weights) = file.read_weights()? {
            let embedding = file.embedding(Form::default());
            let group = |place: usize| {
                let starts = embedding.group_starts();
                starts.map_or(place, |starts| starts.partition_point(|&start| start < place))
            };
            self.vector("weights", &weights[group(columns.start)..group(columns.end)])?;
        }
        if let Some(weights) = file.read_row_weights(rows.clone())? {
            self.vector("row_weights", &weights)?;
        }
        for (name, labels, own) in
            [("groups", &file.labels, columns.clone()), ("folds", &file.folds()?, rows)]
        {
            if let Some(labels) = labels {
                self.0.new_dataset_builder().with_data(&labels[own]).create(name)?;
            }
        }
        file.titles
            .iter()
            .try_for_each(|titles| write_texts(self.0, "titles", &titles[columns.clone()]))
    }

    /// Writes one node's block of a matrix. A dense block is copied a band of rows at a time.
    fn copy_block(&self, name: &str, array: &Matrix, tiling: &Tiling, node: usize) -> Result<()> {
        const BAND: usize = 1 << 26;
        let (Region { rows, columns }, parts) =
            (tiling.region(node..node + 1), 1 + usize::from(array.is_complex()));
        let (m, n) = (rows.len(), columns.len());
        let reserve = |bytes| require(bytes).map_err(|error| error.about(array.file.display()));
        if array.contents.nonzeros().is_some() {
            reserve(array.bytes(tiling, node..node + 1, None))?;
            let plain = Embedding::new((tiling.m, tiling.n), Form::default(), 1)
                .with_complex(array.is_complex(), false);
            let (blocks, _) = array.read_blocks(1, &plain, tiling, node..node + 1)?;
            let a = Block::new(&*blocks[0]);
            return write_sparse(self.0, name, [m, n], (a.stored() / parts, parts), |j| {
                in_parts(a.column(j).entries().collect(), parts)
            });
        }
        let a = new_dataset(self.0, name, &[m, n], parts)?;
        let height = (BAND / n).max(1);
        reserve((8 * parts * n * (height.min(m) + 1)) as f64)?;
        for top in rows.clone().step_by(height) {
            let lines = top..rows.end.min(top + height);
            let band = array.read_rows(Region { rows: lines.clone(), columns: columns.clone() })?;
            for (k, i) in lines.enumerate() {
                let line = Vec::from_iter(band.iter().map(|values| values[k * n..][..n].to_vec()));
                write_line(&a, (i - rows.start, ..), &line)?;
            }
        }
        Ok(())
    }
}

/// The blocks of a problem that is to have a file for each node.
pub fn split_problem(file: &ProblemFile, partition: Partition, nodes: usize) -> Result<Tiling> {
    let side = word(&partition);
    if file.a.arrays().1.is_some() {
        refuse!(
            "an operator cannot be split into files; its ranks already read only their own arrays"
        );
    } else if partition == Partition::Column && file.labels.iter().any(|all| !all.is_sorted()) {
        refuse!(
            "each file would hold a run of columns, but the groups' labels do not rise with them; sort the columns, or split by rows"
        );
    }
    let tiling = file.embedding(Form::default()).tiling(partition, nodes);
    let is_empty = |part: Region| part.rows.is_empty() || part.columns.is_empty();
    if let Some(node) = tiling.parts(0..nodes).position(is_empty) {
        refuse!("node {node} of {nodes} would get no {side}s; choose fewer nodes");
    }
    Ok(tiling)
}

/// Writes each block of [`split_problem`] to its own output, with attributes that record its node,
/// the number of nodes and the partition. No file appears until all have been written.
pub fn write_parts(
    outputs: &[Output],
    file: &ProblemFile,
    tiling: &Tiling,
    graph: Option<&Graph>,
) -> Result<()> {
    let drafts = outputs.iter().enumerate().map(|(node, output)| {
        let place = json!({ "node": node, "nodes": tiling.nodes(), "partition": tiling.partition });
        draft_problem(output, graph.filter(|_| node == 0), &place, |writer| {
            writer.copy_vectors(file, tiling.region(node..node + 1))?;
            writer.copy_block("A", file.a.arrays().0[0].1, tiling, node)
        })
    });
    commit(drafts.collect::<Result<_>>()?)
}

/// Turns a stored column, which has a real row for each part of an entry, into its rows and their
/// values.
fn in_parts(entries: Vec<(usize, f64)>, parts: usize) -> (Vec<usize>, Numbers) {
    let part = |part: usize| entries.iter().skip(part).step_by(parts);
    (
        part(0).map(|(i, _)| i / parts).collect(),
        (0..parts).map(|k| part(k).map(|&(_, value)| value).collect()).collect(),
    )
}
