//! A problem with a file for each node, such as `part{node}.h5`.
//!
//! A rank opens only its own nodes' files. The ranks then compare shapes, and hashes of the arrays
//! that every node has whole. A and the nodes' parts of b stay where they are.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::arrays::{Extras, Files, Length, Role, System};
use super::formats::libsvm::columns_of_parts;
use super::inputs::{Inputs, count_parts, part_path};
use super::matrix::{Matrix, size_in_words};
use super::names::Names;
use super::output::is_hdf5;
use super::remarks::{note, pool};
use super::stacked::Stacked;
use super::text::{listed, word};
use super::tiles::in_memory;
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::network::World;
use crate::problem::hash;
use crate::problem::{Partition, Tiling, validate};

/// What all ranks know of one node's array.
#[derive(Clone, Serialize, Deserialize)]
struct Outline {
    file: String,
    name: String,
    shape: [usize; 2],
    is_complex: bool,
    nonzeros: Option<usize>,
    /// A hash of its entries. A is not hashed.
    hash: Option<u64>,
}

impl Outline {
    fn of(array: &Matrix, is_hashed: bool) -> Result<Self> {
        if array.shape.len() > 2 {
            refuse!(Shape: "{}: {} is {}, but must have at most two dimensions", array.file.display(), array.name, array.size());
        }
        let whole = array.whole();
        validate::size(&array.name, (whole.rows.len(), whole.columns.len()))
            .map_err(|error| error.about(array.file.display()))?;
        let entries = is_hashed.then(|| array.read_rows(whole.clone())).transpose()?;
        Ok(Self {
            file: array.file.display().to_string(),
            name: array.name.clone(),
            shape: [whole.rows.len(), whole.columns.len()],
            is_complex: array.is_complex(),
            nonzeros: array.contents.nonzeros(),
            // Adding 0 makes −0 and 0 alike.
            hash: entries.map(|parts| hash(parts.iter().flatten().map(|x| (x + 0.0).to_bits()))),
        })
    }

    fn place(&self, node: usize) -> String {
        format!("node {node}: {}: {}", self.file, self.name)
    }
}

/// The indices of the first item that is not of the commonest kind, and of the first that is. It is
/// `None` if all are of one kind.
fn odd_one<T, K: Eq + Hash>(items: &[T], kind: impl Fn(&T) -> K) -> Option<(usize, usize)> {
    let mut counts = HashMap::new();
    items.iter().for_each(|item| *counts.entry(kind(item)).or_insert(0) += 1);
    let usual = (0..items.len()).rev().max_by_key(|&k| counts[&kind(&items[k])])?;
    Some((items.iter().position(|item| kind(item) != kind(&items[usual]))?, usual))
}

/// True if all nodes read this array from one file. Hashes are compared as well as names, since one
/// name may stand for different files on different hosts.
fn is_common(outlines: &[Outline]) -> bool {
    outlines.len() > 1 && odd_one(outlines, |array| (array.file.clone(), array.hash)).is_none()
}

/// Turns a vector into a column, unless it stands for one row of several right-hand sides.
fn upright(array: Matrix, length: usize) -> Matrix {
    if array.shape == [1, length] { array.transposed() } else { array }
}

/// The files of this rank's nodes. All functions are collective.
struct Hosted<'a> {
    world: &'a World<'a>,
    pattern: PathBuf,
    nodes: Range<usize>,
    files: Vec<Files<'static>>,
}

impl<'a> Hosted<'a> {
    fn open(inputs: &Inputs, world: &'a World) -> Result<Self> {
        let pattern = inputs.matrix_file().to_owned();
        let count = count_nodes(inputs, world)?;
        let nodes = world.hosting(count).part(world.rank());
        let open = |node| {
            let files = Files::open(inputs.of_node(node), World::alone())?;
            let file = files.main.path.display();
            for (name, expected) in [("node", node), ("nodes", count)] {
                if let Some(found) =
                    files.main.attribute(name).filter(|&found| found != expected as f64)
                {
                    refuse!(
                        "{file}: its attribute `{name}` is {found}, not {expected}; it is misnamed, or from another split"
                    );
                }
            }
            if let Some((_, origin)) = files.expression() {
                refuse!("{origin} cannot go with a file for each node; store each block of A");
            }
            Ok(files)
        };
        Ok(Self { world, pattern, files: for_nodes(world, nodes.clone(), open)?, nodes })
    }

    /// Runs `task` for each of this rank's nodes, and then shares the notes and warnings of all
    /// ranks.
    fn each<T>(&self, task: impl Fn(usize, &Files) -> Result<T>) -> Result<Vec<T>> {
        let results = for_nodes(self.world, self.nodes.clone(), |node| {
            task(node, &self.files[node - self.nodes.start])
        });
        pool(self.world);
        results
    }

    /// The outlines of every node's array, given the arrays of this rank's nodes.
    fn outlines(&self, own: &[Matrix], is_hashed: bool) -> Result<Vec<Outline>> {
        let own = self.each(|node, _| Outline::of(&own[node - self.nodes.start], is_hashed))?;
        Ok(self.world.share(&own).concat())
    }

    /// The partition that the user or the files state. Failing that, it is by columns if all nodes
    /// have the same b and it fits a block, and otherwise by rows.
    fn partition(
        &self,
        asked: Option<Partition>,
        a: &[Outline],
        b: &[Outline],
    ) -> Result<Partition> {
        let said = self.each(|_, files| {
            Ok(files
                .main
                .text("partition")
                .map(|text| (text, files.main.path.display().to_string())))
        })?;
        let said = self.world.share(&said).concat();
        let recorded = [Partition::Row, Partition::Column]
            .into_iter()
            .find(|side| said[0].as_ref().is_some_and(|(text, _)| *text == word(side)));
        let has_one_b = b.len() > 1
            && odd_one(b, |b| b.hash).is_none()
            && a.iter().any(|a| a.shape[0] == b[0].shape[0]);
        let partition = asked.or(recorded).unwrap_or(if has_one_b {
            Partition::Column
        } else {
            Partition::Row
        });
        for (node, (text, file)) in
            said.iter().enumerate().filter_map(|(node, said)| Some((node, said.as_ref()?)))
        {
            if *text != word(&partition) {
                refuse!(
                    "node {node}: {file} is a part of a split by {text}s, not by {}s",
                    word(&partition)
                );
            }
        }
        match odd_one(b, |b| b.hash) {
            // Blocks of rows would hardly have equal parts of b. So if most nodes have the same b,
            // this is probably a split by columns with a wrong b in some file.
            Some((odd, usual))
                if asked.or(recorded).is_none()
                    && 2 * b.iter().filter(|other| other.hash == b[usual].hash).count()
                        > b.len() =>
            {
                refuse!(
                    "{} differs from the one that most nodes have; mend it if they hold columns, or pass --partition row",
                    b[odd].place(odd)
                )
            }
            _ => Ok(partition),
        }
    }

    /// Makes the blocks in LIBSVM agree on the numbers of their columns. `own` has the blocks of this
    /// rank's nodes. If `is_transposed`, the columns in the files are the rows of the blocks.
    fn number_columns(&self, own: &mut [Matrix], partition: Partition, is_transposed: bool) {
        let own_used = Vec::from_iter(own.iter().map(|block| block.contents.used_columns()));
        let used = self.world.share(&own_used).concat();
        let share_columns = (partition == Partition::Row) != is_transposed;
        let agreed =
            columns_of_parts(&Vec::from_iter(used.iter().flatten().cloned()), share_columns);
        let earlier = used[..self.nodes.start].iter().flatten().count();
        let blocks = own.iter_mut().filter(|block| block.contents.used_columns().is_some());
        for (block, numbers) in blocks.zip(&agreed[earlier..]) {
            block.shape[usize::from(!is_transposed)] = numbers.end() + 1 - numbers.start();
            block.contents.set_columns(numbers.clone());
        }
        let mut spans =
            Vec::from_iter(agreed.iter().map(|span| format!("{} to {}", span.start(), span.end())));
        spans.dedup();
        if !spans.is_empty() {
            let pattern = self.pattern.display();
            note(format!(
                "{pattern}: as parts of one matrix, they have columns {}",
                listed(&spans)
            ));
        }
    }

    /// Joins the nodes' arrays into one, in which each is a block of rows or of columns. `own` has
    /// the arrays of this rank's nodes.
    fn stack(
        &self,
        own: Vec<Matrix>,
        outlines: &[Outline],
        partition: Partition,
    ) -> Result<Matrix> {
        let sides = |outline: &Outline| partition.cut_first(outline.shape[0], outline.shape[1]);
        if let Some((odd, usual)) = odd_one(outlines, |outline| sides(outline).1) {
            refuse!(Shape:
                "{} is {}, but that of node {usual} is {}; blocks of {}s must have equally many {}s",
                outlines[odd].place(odd),
                size_in_words(&outlines[odd].shape),
                size_in_words(&outlines[usual].shape),
                word(&partition),
                partition.cut_first("row", "column").1
            );
        }
        let tiling = Tiling::new(
            partition,
            outlines.iter().map(|outline| sides(outline).0),
            sides(&outlines[0]).1,
        );
        let stored =
            |outline: &Outline| outline.nonzeros.unwrap_or(outline.shape[0] * outline.shape[1]);
        let is_sparse = outlines.iter().any(|outline| outline.nonzeros.is_some());
        let nonzeros =
            is_sparse.then(|| outlines.iter().map(stored).fold(0, usize::saturating_add));
        let limit = own[0].limit;
        let stacked =
            Stacked { tiling, nodes: self.nodes.clone(), blocks: own.into(), nonzeros, part: 0 };
        let mut array =
            Matrix::of_parts(outlines.iter().any(|outline| outline.is_complex), |part| {
                Ok(Matrix::new(
                    vec![stacked.tiling.m, stacked.tiling.n],
                    Stacked { part, ..stacked.clone() },
                ))
            })?;
        (array.file, array.name) = (self.pattern.clone(), outlines[0].name.clone());
        array.limit = limit;
        Ok(array)
    }
}

fn for_nodes<T>(
    world: &World,
    nodes: Range<usize>,
    task: impl Fn(usize) -> Result<T>,
) -> Result<Vec<T>> {
    world.agree(
        nodes.map(|node| task(node).map_err(|error| error.about(format!("node {node}")))).collect(),
    )
}

/// The number of nodes that the first part records. Failing that, nodes are counted up to the
/// highest whose file some rank can see.
fn count_nodes(inputs: &Inputs, world: &World) -> Result<usize> {
    let pattern = inputs.matrix_file();
    let first = part_path(pattern, 0).filter(|first| world.is_first() && is_hdf5(first));
    let recorded = first
        .and_then(|first| inputs.open_source(&first, &World::alone()).ok()?.attribute("nodes"));
    let recorded = recorded.filter(|count| (1.0..=MAX_NODES as f64).contains(count));
    let found = world.share(&(recorded, count_parts(pattern)));
    let count = found[0]
        .0
        .map_or(found.iter().map(|(_, seen)| *seen).fold(1, usize::max), |count| count as usize);
    match part_path(pattern, count) {
        Some(next) if count < world.size() && found.iter().any(|(_, seen)| *seen > 0) => refuse!(
            "node {count}: {} is missing, or too many ranks were started: {} for {count} parts",
            next.display(),
            world.size()
        ),
        _ => Ok(count.max(world.size())),
    }
}

pub struct Parts<'a> {
    hosted: Hosted<'a>,
    tiling: Tiling,
}

impl<'a> Parts<'a> {
    /// Opens the files of this rank's nodes, and finds A and b. `asked` is the partition, if the
    /// user gave one. Collective.
    pub fn open(
        inputs: &Inputs,
        asked: Option<Partition>,
        world: &'a World,
    ) -> Result<(System<Matrix>, Self)> {
        let hosted = Hosted::open(inputs, world)?;
        let mut a = Vec::new();
        let mut b = Vec::new();
        let mut titles = Vec::new();
        let mut is_one_table = true;
        for system in hosted.each(|_, files| files.stored_system())? {
            b.push(upright(system.b, system.a.whole().rows.len()));
            a.push(system.a);
            titles.push(system.titles);
            is_one_table &= system.is_one_table;
        }
        let b_outlines = hosted.outlines(&b, true)?;
        let partition = hosted.partition(asked, &hosted.outlines(&a, false)?, &b_outlines)?;
        hosted.number_columns(&mut a, partition, inputs.transpose);
        let a_outlines = hosted.outlines(&a, false)?;
        let a = hosted.stack(a, &a_outlines, partition)?;
        let parts = Self { tiling: a.contents.parts().expect("it is stacked").clone(), hosted };
        note(format!(
            "{}: {} files, each with a block of {}s",
            a.file.display(),
            a_outlines.len(),
            word(&partition)
        ));
        parts.compare_shared_names(&b)?;
        let b = parts.join(Role::Rhs, b, &b_outlines, &|rows| rows.len())?;
        let titles = parts.join_titles(world.share(&titles).concat(), &a_outlines)?;
        let is_one_table = !world.any(!is_one_table);
        Ok((System { a, b, titles, is_one_table }, parts))
    }

    /// The titles of the columns of A, if every node's block has titles.
    fn join_titles(
        &self,
        titles: Vec<Option<Vec<String>>>,
        a: &[Outline],
    ) -> Result<Option<Vec<String>>> {
        let titled_nodes = Vec::from_iter((0..titles.len()).filter(|&node| titles[node].is_some()));
        let is_split_by_rows = self.tiling.partition == Partition::Row;
        if is_split_by_rows
            && let Some((odd, usual)) = odd_one(&titled_nodes, |&node| &titles[node])
        {
            refuse!(
                "{} has other titles than that of node {}, or has them in another order",
                a[titled_nodes[odd]].place(titled_nodes[odd]),
                titled_nodes[usual]
            );
        }
        let titles = titles.into_iter().collect::<Option<Vec<_>>>();
        Ok(titles.map(
            |mut titles| if is_split_by_rows { titles.swap_remove(0) } else { titles.concat() },
        ))
    }

    /// Compares what all nodes must name alike, beside the titles of A. By columns, that is the rows of
    /// A. By rows, it is the right-hand sides, if there are several. `b` has those of this rank's nodes.
    fn compare_shared_names(&self, b: &[Matrix]) -> Result<()> {
        let Hosted { world, nodes, .. } = &self.hosted;
        let is_split_by_rows = self.tiling.partition == Partition::Row;
        let own = self.hosted.each(|node, files| match is_split_by_rows {
            true => Ok(Names::of_right_hand_sides(
                &b[node - nodes.start],
                self.span(Partition::Row, node).len(),
            )),
            false => files.names_along(Partition::Row),
        })?;
        let own_first = own.iter().flatten().next();
        let sender = world.share(&own_first.is_some()).iter().position(|&has_names| has_names);
        let sent = own_first.filter(|_| sender == Some(world.rank())).cloned();
        let Some(first) = world.share(&sent).into_iter().flatten().next() else { return Ok(()) };
        let noun = if is_split_by_rows { "right-hand side" } else { "row" };
        let compare = |node: usize, _: &Files| {
            own[node - nodes.start].iter().try_for_each(|names| first.compare(names, noun))
        };
        self.hosted.each(compare).map(drop)
    }

    /// The number of rows or of columns of A.
    fn length_along(&self, side: Partition) -> usize {
        let (length, _) = side.cut_first(self.tiling.m, self.tiling.n);
        length
    }

    /// The rows or the columns of A that a node's array is for.
    fn span(&self, side: Partition, node: usize) -> Range<usize> {
        let region = self.tiling.region(node..node + 1);
        side.cut_first(region.rows, region.columns).0
    }

    /// Makes the whole problem's array for this role from those of the nodes, after checking that
    /// they fit the blocks of A.
    fn join(
        &self,
        role: Role,
        mut own: Vec<Matrix>,
        outlines: &[Outline],
        length: Length,
    ) -> Result<Matrix> {
        if is_common(outlines) {
            self.check_names(&own[0], role.side(), length(0..self.length_along(role.side())))?;
            return Ok(own.swap_remove(0));
        }
        for (node, outline) in outlines.iter().enumerate() {
            let found = outline.shape[0];
            let needed = length(self.span(role.side(), node));
            if found != needed {
                refuse!(Shape: "{} has {found} rows, but the node's block of A needs {needed}", outline.place(node));
            }
        }
        if role.side() != self.tiling.partition {
            if let Some((odd, usual)) = odd_one(outlines, |outline| outline.hash) {
                let side = word(&self.tiling.partition);
                refuse!(
                    "{} differs from that of node {usual}; by {side}s, every node has all of it",
                    outlines[odd].place(odd)
                );
            }
            return Ok(own.swap_remove(0));
        }
        let stacked = self.hosted.stack(own, outlines, Partition::Row)?;
        if role == Role::Rhs { Ok(stacked) } else { self.gathered(&stacked) }
    }

    /// Gives every rank the whole of a small array that is spread over the nodes.
    fn gathered(&self, stacked: &Matrix) -> Result<Matrix> {
        let Hosted { world, nodes, .. } = &self.hosted;
        let own = stacked.contents.parts().expect("it is stacked").region(nodes.clone());
        let all = world.share(&world.agree(stacked.read_rows(own))?);
        let parts = (0..all[0].len())
            .map(|part| all.iter().flat_map(|parts| &parts[part]).copied().collect());
        Ok(in_memory(stacked.shape.clone(), parts.collect())?.named_as(stacked))
    }
}

impl Extras for Parts<'_> {
    fn array(&self, role: Role, _: usize, length: Length) -> Result<Option<Matrix>> {
        let own = self.hosted.each(|node, files| {
            let needed = length(self.span(role.side(), node));
            Ok(files.array(role, needed, &|span| span.len())?.map(|array| upright(array, needed)))
        })?;
        let present =
            self.hosted.world.share(&Vec::from_iter(own.iter().map(Option::is_some))).concat();
        if let Some((odd, usual)) = odd_one(&present, |&is| is) {
            let (has, lacks) = if present[odd] { ("has", "lacks") } else { ("lacks", "has") };
            refuse!(
                "node {odd}: its file {has} `{}`, which that of node {usual} {lacks}",
                role.name()
            );
        }
        let Some(own) = own.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let outlines = self.hosted.outlines(&own, true)?;
        self.join(role, own, &outlines, length).map(Some)
    }

    fn check_names(&self, array: &Matrix, side: Partition, size: usize) -> Result<()> {
        if size != self.length_along(side) {
            return Ok(());
        }
        let names = self.hosted.world.agree(Names::of_entries(array, size))?;
        let compare = |node, files: &Files| {
            names
                .iter()
                .try_for_each(|names| files.compare_names(side, names, self.span(side, node)))
        };
        self.hosted.each(compare).map(drop)
    }

    /// The graph in the file of node 0.
    fn graph(&self) -> Result<Option<Graph>> {
        let Hosted { world, files, .. } = &self.hosted;
        let own = world.agree(if world.is_first() { files[0].graph() } else { Ok(None) })?;
        let lists = own.map(|graph| {
            let colors = (0..graph.nodes()).map(|node| graph.color(node) as i64);
            (Vec::from_iter(graph.edges()), Vec::from_iter(colors))
        });
        let lists = world.share(&lists).swap_remove(0);
        lists
            .map(|(edges, colors)| Graph::new(colors.len(), &edges)?.with_colors(&colors))
            .transpose()
    }
}
