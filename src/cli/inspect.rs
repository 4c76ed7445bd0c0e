//! `dbp-mpi inspect`: what a file holds, how it would be split, and the memory that a rank needs.

use std::path::Path;
use std::time::Instant;

use super::console::{describe_cut, describe_graph, plural};
use super::graph_choice::{self, DEFAULT_SEED};
use super::layout_choice::cheapest;
use super::terminal::say;
use super::{analysis, form, from_one_to, inputs, settings};
use crate::api::memory::Job;
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES, Model};
use crate::io::text::{listed, word};
use crate::io::{Division, FileSource, Inputs, Matrix, ProblemFile};
use crate::linalg::Split;
use crate::linalg::vector::median;
use crate::machine::byte_size;
use crate::network::{Route, World};
use crate::operator::{Block, Region};
use crate::problem::{Cut, Form, Partition, Share, Source, Tiling};
use crate::solver::{self, Algorithm, Settings};

/// Arrays up to this size are printed, so that their orientation can be seen.
const SHOWN_ROWS: usize = 6;
const SHOWN_COLUMNS: usize = 8;
/// By default, x is taken to have one nonzero for this many rows of A, or columns if those are fewer.
const ROWS_PER_NONZERO: usize = 10;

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

    /// The nonzeros that x is expected to have, for the estimate of memory [default: a tenth of the shorter side of A]
    #[arg(long, value_name = "K")]
    nonzeros: Option<usize>,

    /// Also load A, and time a product with it and one with its adjoint
    #[arg(long)]
    time: bool,

    #[command(flatten)]
    form: form::Flags,

    #[command(flatten)]
    analysis: analysis::Flags,

    #[command(flatten)]
    settings: settings::Flags,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    super::require_one_process("inspect", world)?;
    let inputs = Inputs { analysis: flags.analysis.to_inputs(), ..flags.inputs.to_inputs() };
    let settings = flags.settings.settings(inputs.analysis.has_matrix());
    settings.validate()?;
    let mut files = inputs.files();
    files.sort();
    files.dedup();
    let mut lines = Vec::new();
    for path in files {
        lines.extend(describe_file(&inputs, &path, world)?);
    }
    match ProblemFile::open_for(flags.ranks.unwrap_or(1), &inputs, None, world) {
        Ok(file) => {
            lines.extend(describe_problem(flags, &settings, &file)?);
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
fn describe_problem(flags: &Flags, settings: &Settings, file: &ProblemFile) -> Result<Vec<String>> {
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
    let mut source = FileSource::new(file, flags.form.form(), file.partition(None), None);
    source.sample_entries();
    let has_graph = flags.graph.is_some() || file.a.parts().is_some() || file.graph()?.is_some();
    let ring = Model::Ring { nodes: hosting.parts }.build(0)?;
    let nonzeros = flags.nonzeros.unwrap_or(file.m.min(file.n) / ROWS_PER_NONZERO);
    let layouts = Layouts { graph: &graph, has_graph, ring: &ring, nonzeros };
    let mut choices = Vec::new();
    if flags.ranks.is_some() && flags.graph.is_none() {
        choices = layouts.describe_choices(&mut source, settings);
    }
    for partition in [Partition::Row, Partition::Column] {
        source.division.cut = Cut::Along(partition);
        lines.push(layouts.describe_split(&source, settings));
    }
    lines.extend(choices);
    lines.push(format!(
        "the peaks leave out the program itself, and are for {} in x; --nonzeros says otherwise",
        plural(nonzeros, "nonzero")
    ));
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

/// What the ways to split A are compared on.
struct Layouts<'a> {
    graph: &'a Graph,
    /// Whether the graph is the user's own, and not just the default.
    has_graph: bool,
    /// It has a node for each rank, and stands in for the graph in a method that has none.
    ring: &'a Graph,
    /// The nonzeros that x is expected to have.
    nonzeros: usize,
}

impl Layouts<'_> {
    /// The solve with these settings, on one thread of each rank.
    fn job<'a>(&'a self, source: &FileSource, settings: &'a Settings) -> Job<'a> {
        let needs_no_graph = source.analysis().is_some() && !self.has_graph;
        let route =
            if needs_no_graph { Route::Collectives } else { solver::route(settings.algorithm) };
        Job {
            settings,
            graph: if route == Route::Edges { self.graph } else { self.ring },
            route,
            ranks: self.ring.nodes(),
            threads: 1,
            is_path: false,
            has_checkpoints: false,
        }
    }

    /// Lines on the layouts that a solve would choose, with a graph and without one.
    fn describe_choices(&self, source: &mut FileSource, settings: &Settings) -> Vec<String> {
        let default = Settings { algorithm: Algorithm::DAdmm, ..settings.clone() };
        let with_graph = match self.has_graph {
            true => format!("the default method would split A by {}s", word(&source.partition())),
            false => self.describe_choice("the default method", source, &default),
        };
        let algorithm = if settings.algorithm.is_decentralised() {
            Algorithm::Auto
        } else {
            settings.algorithm
        };
        let global = Settings { algorithm, ..settings.clone() };
        vec![with_graph, self.describe_choice(&format!("--algorithm {algorithm}"), source, &global)]
    }

    fn describe_choice(
        &self,
        method: &str,
        source: &mut FileSource,
        settings: &Settings,
    ) -> String {
        let job = self.job(source, settings);
        let cut = cheapest(source, job.ranks, job.route);
        let chosen = Division { may_repeat: true, ..Division::balanced(cut) };
        let given = std::mem::replace(&mut source.division, chosen);
        let line = match source.tiling(job.ranks) {
            Ok(tiling) => format!(
                "{method} would split A {}: {} {}",
                describe_cut(cut),
                tiling.grid(),
                self.describe_blocks(&job, source, &tiling)
            ),
            Err(error) => format!("{method} cannot split A: {error}"),
        };
        source.division = given;
        line
    }

    /// A line on the source's own split.
    fn describe_split(&self, source: &FileSource, settings: &Settings) -> String {
        let job = self.job(source, settings);
        let cut = describe_cut(source.division.cut);
        match source.tiling(job.graph.nodes()) {
            Ok(tiling) => format!("{cut}: {}", self.describe_blocks(&job, source, &tiling)),
            Err(error) => format!("{cut}: {error}"),
        }
    }

    /// The largest block, and the memory of the rank that needs the most.
    fn describe_blocks(&self, job: &Job, source: &FileSource, tiling: &Tiling) -> String {
        let (rows, columns) = tiling.largest_block();
        let hosting = Split { size: tiling.nodes(), parts: job.ranks };
        let mut share = Share::new(source, tiling.clone(), 0..0);
        let mut blocks = 0.0_f64;
        let mut least = 0.0_f64;
        let mut likely = 0.0_f64;
        for rank in 0..job.ranks {
            share.nodes = hosting.part(rank);
            let footprint = job.footprint(source, &share);
            blocks = blocks.max(footprint.block_bytes);
            least = least.max(footprint.least());
            likely = likely.max(footprint.likely(self.nonzeros));
        }
        format!(
            "blocks of up to {rows}×{columns}; a rank needs {} for A, at least {} in all, and about {} at its peak",
            byte_size(blocks),
            byte_size(least),
            byte_size(likely)
        )
    }
}
