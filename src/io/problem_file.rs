//! A problem's arrays in the user's files, and each rank's part of them.

use std::ops::Range;

use super::inputs::Inputs;
use super::machine::reserve;
use super::matrix::{Matrix, Readers};
use super::source::Source;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::linalg::vector::norm_max;
use crate::network::World;
use crate::operator::{Operator, Region};
use crate::problem::{
    Embedding, Form, HostedProblem, Partition, Piece, RightHandSide, Storage, Tiling, assemble,
    validate,
};

/// The bytes that a solve takes for each entry of x and b, at the least.
const VECTOR_BYTES: f64 = 32.0;
/// The memory for blocks, a rounded copy and the rest, over that for the blocks.
const WITH_COPY: f64 = 1.5;

/// A problem's arrays, whose shapes fit together. All its functions are collective.
pub struct ProblemFile<'a> {
    world: &'a World<'a>,
    pub m: usize,
    pub n: usize,
    pub a: Matrix,
    pub b: Matrix,
    pub reference: Option<Matrix>,
    pub weights: Option<Matrix>,
    pub right_hand_sides: usize,
    /// The group of each column, if they are given.
    pub labels: Option<Vec<i64>>,
    main: Source,
}

impl<'a> ProblemFile<'a> {
    pub fn open(inputs: &Inputs, world: &'a World) -> Result<Self> {
        let main = inputs.open_source(inputs.main_file(), world)?;
        let in_main = |role, flag| {
            world.agree(if role == "A" && main.is_single() {
                main.only_or(role, flag)
            } else {
                main.required(role, flag)
            })
        };
        let a = inputs
            .named(inputs.matrix.as_deref(), "A", "--matrix", world)?
            .map_or_else(|| in_main("A", "--matrix"), Ok)?;
        let b = inputs
            .named(inputs.rhs.as_deref(), "b", "--rhs", world)?
            .map_or_else(|| in_main("b", "--rhs"), Ok)?;
        let optional = |text: &Option<String>, role: &str| {
            let named = inputs.named(text.as_deref(), role, &format!("--{role}"), world)?;
            named.map_or_else(|| world.agree(main.optional(role)), |array| Ok(Some(array)))
        };
        let (weights, groups) =
            (optional(&inputs.weights, "weights")?, optional(&inputs.groups, "groups")?);
        let a = if inputs.transpose { a.transposed() } else { a };
        // Where the format does not say, the program that reversed A has reversed the rest.
        let like_a = |array: Matrix| {
            if inputs.transpose && !array.oriented { array.transposed() } else { array }
        };
        let (b, reference) = (like_a(b), world.agree(main.optional("x_ref"))?.map(like_a));

        let (file, size) = (a.file.display(), a.size());
        let [m, n] = a.shape[..] else {
            let empty = if a.shape.contains(&0) { "an empty array, " } else { "" };
            refuse!(Shape:
                "{file}: {} is {empty}{size}, but must be a matrix with at least one row and one column",
                a.name
            );
        };
        validate::shape(&a.name, (m, n)).map_err(|error| error.about(file))?;
        let right_hand_sides = if let [rows, count @ (1..)] = b.shape[..]
            && rows == m
        {
            count
        } else {
            1
        };
        let mut problem =
            Self { world, m, n, a, b, reference, weights, right_hand_sides, labels: None, main };
        problem.check_shape(&problem.b, [m, right_hand_sides], "row", inputs.transpose)?;
        problem.reference.iter().try_for_each(|x| {
            problem.check_shape(x, [n, right_hand_sides], "column", inputs.transpose)
        })?;
        if let Some(groups) = groups {
            problem.check_shape(&groups, [n, 1], "column", inputs.transpose)?;
            problem.labels = Some(world.agree(groups.read_integers())?);
        }
        match (
            &problem.weights,
            problem.labels.as_ref().map(|_| problem.embedding(Form::default()).groups()),
        ) {
            (Some(weights), None) => {
                problem.check_shape(weights, [n, 1], "column", inputs.transpose)?
            }
            (Some(weights), Some(count)) if !weights.has_shape([count, 1]) => refuse!(Shape:
                "{}: {} is {}, but there are {count} groups; give one weight for each, in order of label",
                weights.file.display(),
                weights.name,
                weights.size()
            ),
            _ => {}
        }
        Ok(problem)
    }

    pub fn embedding(&self, form: Form) -> Embedding {
        let embedding = Embedding::new((self.m, self.n), form, self.right_hand_sides);
        let embedding = embedding.with_complex(self.a.is_complex(), self.b.is_complex());
        self.labels.iter().fold(embedding, |embedding, labels| embedding.with_groups(labels))
    }

    /// The fold of each row, if they are given.
    pub fn folds(&self) -> Result<Option<Vec<i64>>> {
        let read = |folds: Matrix| {
            self.check_shape(&folds, [self.m, 1], "row", false).and_then(|()| folds.read_integers())
        };
        self.world.agree(self.main.optional("folds").and_then(|folds| folds.map(read).transpose()))
    }

    fn check_shape(
        &self,
        array: &Matrix,
        shape: [usize; 2],
        side: &str,
        transposed: bool,
    ) -> Result<()> {
        let Self { a, m, n, .. } = self;
        let fits_other_side =
            array.vector_length().or(array.shape.first().copied()) == Some(m + n - shape[0]);
        let mend = match (fits_other_side && m != n, transposed, a.oriented) {
            _ if array.has_shape(shape) => return Ok(()),
            (true, true, _) => "leave out --transpose".into(),
            (true, false, false) => "if MATLAB or Julia wrote it, pass --transpose".into(),
            (true, false, true) => "if A was saved transposed, pass --transpose".into(),
            (false, ..) if array.vector_length().is_some() && shape[1] == 1 => {
                format!("it needs one for each {side}")
            }
            (false, ..) => format!(
                "it needs a row for each {side} of A, and a column for each right-hand side"
            ),
        };
        let size = array
            .vector_length()
            .map_or(format!("is {}", array.size()), |length| format!("has {length} entries"));
        refuse!(Shape: "{}: {} is {m}×{n} but {} {size}; {mend}", array.file.display(), a.name, array.name)
    }

    /// The graph stored with the problem, if there is one.
    pub fn graph(&self) -> Result<Option<Graph>> {
        self.world.agree(self.read_graph())
    }

    fn read_graph(&self) -> Result<Option<Graph>> {
        let file = self.main.path.display();
        let colors =
            self.main.optional("graph/colors")?.map(|colors| colors.read_integers()).transpose()?;
        let edges = match (self.main.optional("graph/edges")?, &colors) {
            (Some(edges), _) => edges,
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                refuse!("{file}: /graph/colors is given without /graph/edges; add the edges")
            }
        };
        // Two rows of edges can only be a column-major program's two columns.
        let edges =
            if matches!(edges.shape[..], [2, 0 | 1 | 3..]) { edges.transposed() } else { edges };
        if !matches!(edges.shape[..], [_, 2] | [0]) {
            refuse!(
                "{file}: /graph/edges is {} but must have two columns, and a row for each edge",
                edges.size()
            );
        }
        let Some(ends) = edges
            .read_integers()?
            .into_iter()
            .map(|end| usize::try_from(end).ok())
            .collect::<Option<Vec<_>>>()
        else {
            refuse!("{file}: /graph/edges holds a negative number; nodes are numbered from 0");
        };
        let (nodes, (from, to)) =
            (ends.iter().max().map_or(1, |highest| highest + 1), ends.split_at(ends.len() / 2));
        let pairs: Vec<_> = from.iter().zip(to).map(|(&u, &v)| [u, v]).collect();
        let graph = Graph::new(nodes, &pairs)
            .map_err(|error| error.about(format!("{file}: /graph/edges, numbered from 0")))?;
        match colors {
            Some(colors) => graph
                .with_colors(&colors)
                .map(Some)
                .map_err(|error| error.about(format!("{file}: /graph/colors"))),
            None => Ok(Some(graph)),
        }
    }

    /// The bytes that the blocks of these nodes take. For sparse A, it assumes an even spread.
    pub fn block_bytes(&self, tiling: &Tiling, nodes: Range<usize>) -> f64 {
        let region = tiling.region(nodes.clone());
        let parts = if self.a.is_complex() { 2.0 } else { 1.0 };
        let entries = parts * region.rows.len() as f64 * region.columns.len() as f64;
        let pointers = if tiling.partition == Partition::Row {
            nodes.len() * self.n
        } else {
            region.columns.len()
        };
        let sparse = |stored: usize| {
            12.0 * stored as f64 * entries / (self.m as f64 * self.n as f64) + 8.0 * pointers as f64
        };
        self.a.contents.nonzeros().map_or(8.0 * entries, sparse)
    }

    /// The stored blocks of the nodes `hosted`, and the largest magnitude in them.
    pub(super) fn read_blocks(
        &self,
        embedding: &Embedding,
        tiling: &Tiling,
        hosted: Range<usize>,
    ) -> Result<(Vec<Box<dyn Operator>>, f64)> {
        let (world, Region { rows, columns: places }, mut largest) =
            (self.world, tiling.region(hosted.clone()), 0.0);
        reserve(world, self.block_bytes(tiling, hosted.clone()))
            .map_err(|error| error.about(self.a.file.display()))?;
        if world.size() > 1 && !self.a.contents.is_seekable() {
            log::warn!(
                "every rank must go through all of {}; `dbp-mpi convert` turns it into HDF5 once",
                self.a.file.display()
            );
        }
        let (columns, places_of) = embedding.columns_at(places.clone());
        let (region, is_sparse) = (Region { rows, columns }, self.a.contents.nonzeros().is_some());
        let blocks = assemble(tiling, hosted, (is_sparse, embedding.a_parts), |sink| {
            // Open MPI gives wrong numbers if the regions of a collective read overlap.
            let readers = Readers::Together(
                if places_of.is_some() { 1 } else { world.size() },
                tiling.partition,
            );
            largest = self.a.supply(&region, readers, &mut |part, piece| match &places_of {
                None => sink(part, piece),
                Some(places_of) => piece
                    .reorder(|j| places_of[j - region.columns.start], &mut |piece| {
                        sink(part, piece)
                    }),
            })?;
            let constants = (self.n..)
                .zip(embedding.constant_columns())
                .filter(|(place, _)| places.contains(place));
            constants.for_each(|(place, &value)| {
                region.rows.clone().for_each(|i| sink(0, Piece::Entry(i, place, value)))
            });
            Ok(())
        });
        Ok((world.agree(blocks)?, largest))
    }

    /// The part of the problem that this rank's nodes hold.
    pub fn read(
        &self,
        partition: Partition,
        nodes: usize,
        form: Form,
    ) -> Result<HostedProblem<'static>> {
        let (world, embedding) = (self.world, self.embedding(form));
        let (own, (height, width)) =
            (embedding.tiling(partition, nodes), (embedding.height(), embedding.width()));
        let (tiling, nodes) = (own.widened(height, width), world.hosting(nodes).part(world.rank()));
        validate::size("the real form of this problem", (tiling.m, tiling.n))
            .map_err(|error| error.about(self.b.file.display()))?;
        let problems = self.right_hand_sides / embedding.vectors;
        reserve(world, VECTOR_BYTES * problems as f64 * (tiling.m + tiling.n) as f64)
            .map_err(|error| error.about(self.b.file.display()))?;
        let penalty = embedding.penalty(world.agree(self.read_weights())?);
        let given = world
            .agree(self.b.read_columns(own.region(nodes.clone()).rows, 0..self.right_hand_sides))?;
        let mut sides = Vec::new();
        for (index, vectors) in given.chunks(embedding.vectors).enumerate() {
            let (b, columns) =
                (embedding.pack_rows(vectors), index * vectors.len()..(index + 1) * vectors.len());
            self.check_scale(&self.b, norm_max(&b))?;
            let reference = self.reference.as_ref().map(|x| {
                let whole = embedding.pack_columns(&x.read_columns(0..self.n, columns)?, None);
                Ok(whole.map_err(|error| error.about(&x.name).about(x.file.display()))?
                    [tiling.region(nodes.clone()).columns]
                    .to_vec())
            });
            sides.push(RightHandSide {
                b,
                reference: world.agree(reference.transpose())?,
                start: None,
            });
        }
        let (blocks, largest) = self.read_blocks(&embedding, &own, nodes.clone())?;
        self.check_scale(&self.a, largest)?;
        let blocks = blocks.into_iter().map(|block| embedding.widening().of(block)).collect();
        let is_tight = reserve(world, WITH_COPY * self.block_bytes(&own, nodes.clone())).is_err();
        let storage = Storage {
            is_sparse: self.a.contents.nonzeros().is_some(),
            is_matrix_free: false,
            is_tight,
        };
        Ok(HostedProblem { tiling, nodes, blocks, storage, sides, penalty, embedding })
    }

    pub(super) fn read_weights(&self) -> Result<Option<Vec<f64>>> {
        let Some(array) = &self.weights else { return Ok(None) };
        let weights = array.read(array.whole())?;
        validate::weights(&array.name, &weights)
            .map_err(|error| error.about(array.file.display()))?;
        Ok(Some(weights))
    }

    fn check_scale(&self, array: &Matrix, own_largest: f64) -> Result<()> {
        validate::scale(&array.name, own_largest, self.world)
            .map_err(|error| error.about(array.file.display()))
    }
}
