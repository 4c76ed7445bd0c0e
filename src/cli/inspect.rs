//! `dbp-mpi inspect`: what a file holds, how it would be split, and the memory that a rank needs.

use super::console::{layout, plural, say};
use super::from_one_to;
use super::graph_choice::{self, DEFAULT_SEED};
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::io::text::{byte_size, word};
use crate::io::{Inputs, Matrix, ProblemFile};
use crate::linalg::Split;
use crate::network::World;
use crate::problem::{Form, Partition};
use crate::solver::GROUP;

/// Arrays up to this size are printed, so that their orientation can be seen.
const SMALL: [usize; 2] = [6, 8];
/// D-ADMM keeps about this many vectors for each node, and as many again for each rank.
const VECTORS: usize = 8;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,

    /// The network, as for a solve
    #[arg(long, value_name = "FILE|MODEL")]
    graph: Option<String>,

    /// The ranks that would host it [default: one for each node]
    #[arg(long, value_name = "N", value_parser = from_one_to(MAX_NODES))]
    ranks: Option<usize>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    super::require_one_process("inspect", world)?;
    let mut files = flags.inputs.files();
    files.sort();
    files.dedup();
    let mut lines = Vec::new();
    for path in files {
        let source = flags.inputs.open_source(path, world)?;
        lines.push(format!("{}: {}", path.display(), source.format));
        if source.is_single() {
            lines.extend(describe(&source.only_or("array", "")?)?);
        }
        for name in source.names().into_iter().filter(|name| name != "graph") {
            let prefix = format!("{}: ", path.display());
            let found = source.required(&name, "").and_then(|matrix| describe(&matrix));
            lines.extend(found.unwrap_or_else(|error| {
                vec![format!("  {}", error.to_string().trim_start_matches(&prefix))]
            }));
        }
    }
    match ProblemFile::open(&flags.inputs, world) {
        Ok(file) => lines.extend(plan(flags, &file)?),
        Err(error) => lines.push(format!("not yet a problem to solve: {error}")),
    }
    lines.into_iter().for_each(say);
    Ok(0)
}

fn describe(matrix: &Matrix) -> Result<Vec<String>> {
    let sparse = matrix
        .contents
        .nonzeros()
        .map_or(String::new(), |count| format!(", sparse with {count} entries"));
    let complex = if matrix.is_complex() { ", complex" } else { "" };
    let mut lines = vec![format!("  {}: {}{complex}{sparse}", matrix.name, matrix.size())];
    let [m, n] = [0, 1].map(|axis| matrix.shape.get(axis).copied().unwrap_or(1));
    if matrix.shape.len() <= 2 && (1..=SMALL[0]).contains(&m) && (1..=SMALL[1]).contains(&n) {
        let parts = matrix.read_rows(matrix.whole())?;
        let short = |text: String| text.trim_end_matches(".0").to_owned();
        let number = |k: usize| {
            let imaginary =
                parts.get(1).map(|values| short(format!("{:+?}", values[k] as f32)) + "i");
            short(format!("{:?}", parts[0][k] as f32)) + &imaginary.unwrap_or_default()
        };
        let rows: Vec<_> = (0..m)
            .map(|i| (i * n..(i + 1) * n).map(number).collect::<Vec<_>>().join(" "))
            .collect();
        lines[0] += &format!(" = [{}]", rows.join("; "));
    }
    Ok(lines)
}

fn plan(flags: &Flags, file: &ProblemFile) -> Result<Vec<String>> {
    let graph =
        graph_choice::find(flags.graph.as_deref(), DEFAULT_SEED, file, flags.ranks.unwrap_or(1))?;
    let hosting = Split { size: graph.nodes(), parts: flags.ranks.unwrap_or(graph.nodes()) };
    if hosting.parts > hosting.size {
        refuse!("--ranks is {} but the graph has only {} nodes", hosting.parts, hosting.size);
    }
    let mut lines = vec![
        format!(
            "problem: A is {}×{}, with {}",
            file.m,
            file.n,
            plural(file.right_hand_sides, "right-hand side")
        ),
        format!("network: {}", layout(&graph, hosting.parts)),
    ];
    lines.extend(
        [Partition::Row, Partition::Column]
            .map(|partition| split(file, &graph, hosting, partition)),
    );
    lines.push("the finish may add a quarter of a dense block, or 50·k² bytes on one rank for a few thousand nonzeros k".into());
    if !file.a.contents.is_seekable() {
        lines.push("every rank must go through all of A in this format; `dbp-mpi convert` turns it into HDF5 once".into());
    }
    Ok(lines)
}

/// The first rank hosts the most nodes, and they have the largest blocks.
fn split(file: &ProblemFile, graph: &Graph, hosting: Split, partition: Partition) -> String {
    let (tiling, hosted) =
        (file.embedding(Form::default()).tiling(partition, graph.nodes()), hosting.part(0));
    let block = tiling.region(0..1);
    let neighbors = (0..graph.nodes()).map(|node| graph.neighbors(node).len()).max().unwrap_or(0);
    let vectors = (VECTORS * (hosted.len() + 1) + 2 * neighbors)
        * block.rows.len().max(block.columns.len())
        * file.right_hand_sides.min(GROUP);
    let (blocks, vectors) =
        (byte_size(file.block_bytes(&tiling, hosted)), byte_size(8.0 * vectors as f64));
    format!(
        "by {}s: blocks of up to {}×{}; a rank needs {blocks} for A and about {vectors} for vectors",
        word(&partition),
        block.rows.len(),
        block.columns.len()
    )
}
