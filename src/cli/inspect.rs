//! `dbp-mpi inspect`: what a file holds, how it would be split, and the memory that a rank needs.

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use super::console::{describe_cut, describe_graph, plural};
use super::from_one_to;
use super::graph_choice::{self, DEFAULT_SEED};
use super::inputs;
use super::layout_choice::cheapest;
use super::terminal::say;
use crate::api::memory::vector_bytes;
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::io::text::{listed, word};
use crate::io::{Division, FileSource, Inputs, Matrix, ProblemFile};
use crate::linalg::Split;
use crate::linalg::vector::median;
use crate::machine::byte_size;
use crate::network::{Route, World};
use crate::operator::{Block, Region};
use crate::problem::{Cut, Form, Partition, Source, Tiling};

/// Arrays up to this size are printed, so that their orientation can be seen.
const SHOWN_ROWS: usize = 6;
const SHOWN_COLUMNS: usize = 8;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    inputs: inputs::Flags,

    /// The network, as for a solve
    #[arg(long, value_name = "FILE|MODEL")]
    graph: Option<String>,

    /// The ranks that would host it, for which the chosen layout is shown too [default: one for each node]
    #[arg(long, value_name = "N", value_parser = from_one_to(MAX_NODES))]
    ranks: Option<usize>,

    /// Also load A, and time a product with it and one with its adjoint
    #[arg(long)]
    time: bool,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    super::require_one_process("inspect", world)?;
    let inputs = flags.inputs.to_inputs();
    let mut files = inputs.files();
    files.sort();
    files.dedup();
    let mut lines = Vec::new();
    for path in files {
        lines.extend(describe_file(&inputs, &path, world)?);
    }
    match ProblemFile::open_for(flags.ranks.unwrap_or(1), &inputs, None, world) {
        Ok(file) => {
            lines.extend(describe_problem(flags, &file)?);
            if flags.time {
                lines.push(time_products(&file)?);
            }
        }
        Err(error) => lines.push(format!("not yet a problem to solve: {error}")),
    }
    lines.into_iter().chain(crate::io::notes()).for_each(say);
    Ok(0)
}

/// A line for the file's format, and one for each array in it.
fn describe_file(inputs: &Inputs, path: &Path, world: &World) -> Result<Vec<String>> {
    let source = inputs.open_source(path, world)?;
    let prefix = format!("{}: ", path.display());
    let mut lines = vec![format!("{prefix}{}", source.format)];
    if source.is_single() {
        lines.push(describe_array(&source.only_or("array", "")?)?);
    }
    let columns = source.optional("A").ok().flatten().map(|a| a.whole().columns.len());
    let titles = columns.and_then(|count| source.titles(count));
    for name in source.names().into_iter().filter(|name| name != "graph") {
        if let Some(titles) = titles.as_ref().filter(|_| name == "titles") {
            lines.push(format!("  {}: {}", source.label(&name), listed(titles)));
            continue;
        }
        lines.push(match source.required(&name, "").and_then(|array| describe_array(&array)) {
            Ok(line) => line,
            Err(error) => format!("  {}", error.to_string().trim_start_matches(&prefix)),
        });
    }
    Ok(lines)
}

fn describe_array(array: &Matrix) -> Result<String> {
    let mut line = format!("  {}: {}", array.name, array.size());
    if array.is_complex() {
        line += ", complex";
    }
    if let Some(count) = array.contents.nonzeros() {
        line += &format!(", sparse with {count} entries");
    }
    let Region { rows, columns } = array.whole();
    let is_small =
        (1..=SHOWN_ROWS).contains(&rows.len()) && (1..=SHOWN_COLUMNS).contains(&columns.len());
    if array.shape.len() <= 2 && is_small {
        line += &format!(" = [{}]", format_entries(array)?);
    }
    Ok(line)
}

/// The entries of a small matrix, with a semicolon between its rows.
fn format_entries(array: &Matrix) -> Result<String> {
    let parts = array.read_rows(array.whole())?;
    let short = |text: String| text.trim_end_matches(".0").to_owned();
    let entry = |k: usize| {
        let mut text = short(format!("{:?}", parts[0][k] as f32));
        if let Some(imaginary) = parts.get(1) {
            text += &(short(format!("{:+?}", imaginary[k] as f32)) + "i");
        }
        text
    };
    let entries = Vec::from_iter((0..parts[0].len()).map(entry));
    let rows = entries.chunks(array.whole().columns.len()).map(|row| row.join(" "));
    Ok(Vec::from_iter(rows).join("; "))
}

/// Lines on the problem's size, its network, and the memory that each way to split it needs.
fn describe_problem(flags: &Flags, file: &ProblemFile) -> Result<Vec<String>> {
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
        format!("network: {}", describe_graph(&graph, hosting.parts)),
    ];
    let mut source = FileSource::new(file, Form::default(), file.partition(None), None);
    source.sample_entries();
    let mut choices = Vec::new();
    if let (Some(ranks), None) = (flags.ranks, &flags.graph) {
        let has_graph = file.a.parts().is_some() || file.graph()?.is_some();
        choices = describe_choices(&source, ranks, has_graph);
    }
    for partition in [Partition::Row, Partition::Column] {
        source.division.cut = Cut::Along(partition);
        lines.push(describe_split(&source, &graph, hosting));
    }
    lines.extend(choices);
    lines.push("the finish may add a quarter of a dense block, or 50·k² bytes on one rank for a few thousand nonzeros k".into());
    let (arrays, expression) = file.a.arrays();
    if let Some(expression) = expression {
        lines.insert(
            0,
            format!("operator: {}", expression.split_whitespace().collect::<Vec<_>>().join(" ")),
        );
    } else if arrays.iter().any(|(_, array)| !array.contents.is_seekable()) {
        lines.push("every rank must go through all of A in this format; `dbp-mpi convert` turns it into HDF5 once".into());
    }
    Ok(lines)
}

/// The median times of a product with all of A, and with its adjoint.
fn time_products(file: &ProblemFile) -> Result<String> {
    let problem = file.read(Partition::Row, 1, Form::default())?;
    let a = Block::new(&*problem.blocks[0]);
    let x = vec![1.0; a.columns()];
    let y = vec![1.0; a.rows()];
    let mut image = y.clone();
    let mut correlations = x.clone();
    let forward = median_milliseconds(|| a.times(&x, &mut image));
    let adjoint = median_milliseconds(|| a.transposed_times(&y, &mut correlations));
    Ok(format!("a product takes {forward:.3} ms, and one with the adjoint {adjoint:.3} ms"))
}

fn median_milliseconds(mut task: impl FnMut()) -> f64 {
    const REPEATS: usize = 15;
    let seconds = (0..REPEATS).map(|_| {
        let start = Instant::now();
        task();
        start.elapsed().as_secs_f64()
    });
    1e3 * median(seconds).unwrap_or_default()
}

/// Lines on the layouts that a solve on this many ranks would choose.
fn describe_choices(source: &FileSource, ranks: usize, has_graph: bool) -> Vec<String> {
    let describe = |method: &str, route: Route| {
        let division =
            Division { may_repeat: true, ..Division::balanced(cheapest(source, ranks, route)) };
        let blocks = match source.tiling_of(division, ranks) {
            Ok(tiling) => {
                let (rows, columns) = tiling.largest_block();
                let hosting = Split { size: ranks, parts: ranks };
                let bytes = source.block_bytes(&tiling, fullest_rank(source, &tiling, hosting));
                let grid = tiling.grid();
                format!(
                    "{grid} blocks of up to {rows}×{columns}, and {} on a rank",
                    byte_size(bytes)
                )
            }
            Err(error) => return format!("{method} cannot split A: {error}"),
        };
        format!("{method} would split A {}: {blocks}", describe_cut(division.cut))
    };
    let default = match has_graph {
        true => format!("the default method would split A by {}s", word(&source.partition())),
        false => describe("the default method", Route::Edges),
    };
    vec![default, describe("--algorithm auto", Route::Collectives)]
}

/// The nodes of the rank whose blocks take the most memory.
fn fullest_rank(source: &FileSource, tiling: &Tiling, hosting: Split) -> Range<usize> {
    let each_rank = (0..hosting.parts).rev().map(|rank| hosting.part(rank));
    let fullest = each_rank.max_by_key(|nodes| source.block_bytes(tiling, nodes.clone()) as u64);
    fullest.unwrap_or_default()
}

/// The largest block of the source's split, and the memory of the rank that holds most of A.
fn describe_split(source: &FileSource, graph: &Graph, hosting: Split) -> String {
    let cut = describe_cut(source.division.cut);
    let tiling = match source.tiling(graph.nodes()) {
        Ok(tiling) => tiling,
        Err(error) => return format!("{cut}: {error}"),
    };
    let (rows, columns) = tiling.largest_block();
    let hosted = fullest_rank(source, &tiling, hosting);
    let vectors = byte_size(vector_bytes(graph, hosted.clone(), source));
    let blocks = byte_size(source.block_bytes(&tiling, hosted));
    format!(
        "{cut}: blocks of up to {rows}×{columns}; a rank needs {blocks} for A and about {vectors} for vectors"
    )
}
