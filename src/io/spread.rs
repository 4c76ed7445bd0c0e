//! Arrays that are spread over the ranks, as the first rank sees them while it writes a file.
//!
//! An array has one *answer* for each right-hand side or each point of a path. An answer has one
//! vector or, for a joint problem, several. The first rank fetches one bounded [`Window`] at a time, in
//! the user's order, so no rank ever holds all of an array.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::network::World;
use crate::problem::{Embedding, HostedProblem};

/// The first rank takes about this many numbers at a time.
pub const PIECE_LENGTH: usize = 1 << 16;

/// A number, and its position in a window or in a vector of the real problem.
pub type Stored = (usize, f64);

/// The sizes of a whole array.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The length of each of the user's vectors.
    pub entries: usize,
    /// The number of vectors in one answer.
    pub vectors: usize,
    pub answers: usize,
    /// The number of parts in an entry: 2 if it is complex, and otherwise 1.
    pub parts: usize,
}

impl Extent {
    pub fn whole(self) -> Window {
        Window { entries: 0..self.entries, vectors: 0..self.vectors, answers: 0..self.answers }
    }
}

/// A part of an array. Its numbers are in order of entry, then of vector, then of answer, and the two
/// parts of a complex number stand side by side.
#[derive(Clone, Serialize, Deserialize)]
pub struct Window {
    pub entries: Range<usize>,
    pub vectors: Range<usize>,
    pub answers: Range<usize>,
}

impl Window {
    /// The count of real or complex numbers that the window has for each entry.
    fn breadth(&self) -> usize {
        self.vectors.len() * self.answers.len()
    }

    /// Cuts the entries into runs, each of which has about [`PIECE_LENGTH`] numbers.
    pub fn pieces(self) -> impl Iterator<Item = Self> {
        let length = (PIECE_LENGTH / self.breadth().max(1)).max(1);
        let end = self.entries.end;
        let piece = move |first: usize, whole: &Self| Self {
            entries: first..end.min(first + length),
            ..whole.clone()
        };
        self.entries.clone().step_by(length).map(move |first| piece(first, &self))
    }

    /// How many real or complex numbers come before this one in the window.
    fn position(&self, entry: usize, vector: usize, answer: usize) -> usize {
        let row = (entry - self.entries.start) * self.vectors.len() + vector - self.vectors.start;
        row * self.answers.len() + answer - self.answers.start
    }
}

/// What one rank contributes to an array. No two ranks contribute the same entry.
pub struct Contribution<'a> {
    extent: Extent,
    /// A range that has all the entries which this rank contributes.
    span: Range<usize>,
    values: Values<'a>,
}

enum Values<'a> {
    Dense(Runs<'a>),
    /// For each answer, some nonzeros of the real x.
    Sparse {
        embedding: &'a Embedding,
        answers: Vec<&'a [Stored]>,
    },
}

/// Vectors of the real problem, in which a run of numbers stands for each of the user's entries.
struct Runs<'a> {
    answers: Vec<Cow<'a, [f64]>>,
    /// The user's entries in increasing order, each with the index of its run. It is `None` if the runs
    /// stand for the entries of the span in turn.
    scattered: Option<Vec<(usize, usize)>>,
}

impl<'a> Contribution<'a> {
    /// The rank's part of y, given its rows of each answer.
    pub fn of_y(problem: &HostedProblem, answers: impl Iterator<Item = &'a [f64]>) -> Self {
        let embedding = &problem.embedding;
        let rows = problem.first_copies().rows;
        let span = rows.start / embedding.height()..rows.end / embedding.height();
        let runs = Runs { answers: answers.map(Cow::from).collect(), scattered: None };
        let extent = Extent {
            entries: embedding.m,
            vectors: embedding.vectors,
            answers: runs.answers.len(),
            parts: embedding.b_parts,
        };
        Self { extent, span, values: Values::Dense(runs) }
    }

    /// The rank's part of z, given its share of each answer. It is empty unless the problem is in the
    /// analysis form.
    pub fn of_z(
        problem: &HostedProblem,
        world: &World,
        answers: impl Iterator<Item = &'a [f64]>,
    ) -> Self {
        let runs = Runs { answers: answers.map(Cow::from).collect(), scattered: None };
        let mut extent = Extent { entries: 0, vectors: 1, answers: runs.answers.len(), parts: 1 };
        let mut span = 0..0;
        if let Some(form) = &problem.analysis {
            extent.entries = form.matrix.rows();
            extent.parts = form.z_embedding(&problem.embedding).b_parts;
            span = form.share(world);
        }
        Self { extent, span, values: Values::Dense(runs) }
    }

    /// The rank's part of x, given its columns of each answer.
    pub fn of_x(problem: &HostedProblem, answers: impl Iterator<Item = &'a [f64]>) -> Self {
        let embedding = &problem.embedding;
        let places = embedding.users_places(problem.first_copies().columns);
        let span = embedding.span_of(places.clone());
        let mut runs = Runs { answers: answers.map(Cow::from).collect(), scattered: None };
        let columns = places.clone().map(|place| embedding.column_at(place));
        if columns.clone().ne(places) {
            let mut scattered = Vec::from_iter(columns.zip(0..));
            scattered.sort_unstable();
            runs.scattered = Some(scattered);
        }
        Self { extent: x_extent(embedding, runs.answers.len()), span, values: Values::Dense(runs) }
    }

    /// The rank's part of a sparse x, given the nonzeros of each answer that it alone has.
    pub fn of_sparse_x(embedding: &'a Embedding, answers: Vec<&'a [Stored]>) -> Self {
        let indices = answers.iter().copied().flatten().map(|&(index, _)| index);
        let own = indices.filter(|index| embedding.own_columns().contains(index));
        Self {
            extent: x_extent(embedding, answers.len()),
            span: span_of(own.map(|index| embedding.column_at(index / embedding.width()))),
            values: Values::Sparse { embedding, answers },
        }
    }

    /// The intercepts, as an array with one entry. `constants` has the nonzeros of each answer in all
    /// the constant columns. The first rank contributes them.
    pub fn of_intercepts(embedding: &Embedding, world: &World, constants: &[Vec<Stored>]) -> Self {
        let answers = constants.iter().map(|own| embedding.packed_intercept(own).into()).collect();
        Self {
            extent: Extent { entries: 1, ..x_extent(embedding, constants.len()) },
            span: 0..usize::from(world.is_first() && embedding.form.intercept),
            values: Values::Dense(Runs { answers, scattered: None }),
        }
    }

    /// The rank's numbers within a window, other than +0, with their positions there.
    fn stored_in(&self, window: &Window) -> Vec<Stored> {
        let Extent { vectors, parts, .. } = self.extent;
        let mut stored = Vec::new();
        let mut offer = |entry: usize, answer: usize, within_run: usize, value: f64| {
            let vector = within_run % vectors;
            if value.to_bits() != 0 && window.vectors.contains(&vector) {
                let position = window.position(entry, vector, answer);
                stored.push((position * parts + within_run / vectors, value));
            }
        };
        let run_length = vectors * parts;
        for answer in window.answers.clone() {
            match &self.values {
                Values::Dense(runs) => {
                    for (entry, run) in runs.within(&self.span, &window.entries) {
                        let values = &runs.answers[answer][run * run_length..][..run_length];
                        for (within_run, &value) in values.iter().enumerate() {
                            offer(entry, answer, within_run, value);
                        }
                    }
                }
                Values::Sparse { embedding, answers } => {
                    for &(index, value) in answers[answer] {
                        if !embedding.own_columns().contains(&index) {
                            continue;
                        }
                        let entry = embedding.column_at(index / run_length);
                        if window.entries.contains(&entry) {
                            offer(entry, answer, index % run_length, value);
                        }
                    }
                }
            }
        }
        stored
    }
}

impl Runs<'_> {
    /// Each of the `wanted` entries that the rank has, with the index of its run.
    fn within(&self, span: &Range<usize>, wanted: &Range<usize>) -> Vec<(usize, usize)> {
        let Some(scattered) = &self.scattered else {
            return overlap(span, wanted).map(|entry| (entry, entry - span.start)).collect();
        };
        let count_before = |entry: usize| scattered.partition_point(|&(other, _)| other < entry);
        scattered[count_before(wanted.start)..count_before(wanted.end)].to_vec()
    }
}

fn x_extent(embedding: &Embedding, answers: usize) -> Extent {
    Extent { entries: embedding.n, vectors: embedding.vectors, answers, parts: embedding.x_parts }
}

/// The shortest range that has all these entries.
fn span_of(entries: impl Iterator<Item = usize> + Clone) -> Range<usize> {
    match (entries.clone().min(), entries.max()) {
        (Some(first), Some(last)) => first..last + 1,
        _ => 0..0,
    }
}

fn overlap(left: &Range<usize>, right: &Range<usize>) -> Range<usize> {
    left.start.max(right.start)..left.end.min(right.end)
}

/// A whole array, from which the first rank can fetch any window.
pub struct Spread<'a> {
    pub extent: Extent,
    fetch: Fetch<'a>,
}

type Fetch<'a> = Box<dyn Fn(&Window) -> Vec<Stored> + 'a>;

impl Spread<'_> {
    /// The numbers in a window, other than +0, with their positions there and in no particular order.
    pub fn stored_in(&self, window: &Window) -> Vec<Stored> {
        (self.fetch)(window)
    }

    /// All the numbers in a window.
    pub fn values_in(&self, window: &Window) -> Vec<f64> {
        let mut values = vec![0.0; window.entries.len() * window.breadth() * self.extent.parts];
        for (position, value) in self.stored_in(window) {
            values[position] = value;
        }
        values
    }
}

/// Runs `write` on the first rank, with the arrays to which all ranks contribute. Every rank learns if
/// it failed. Collective.
pub fn write_on_first<const N: usize>(
    world: &World,
    own: [Contribution; N],
    write: impl FnOnce([Spread; N]) -> Result<()>,
) -> Result<()> {
    let spans_by_rank = world.share(&Vec::from_iter(own.iter().map(|array| array.span.clone())));
    let answer = |(array, window): (usize, Window)| own[array].stored_in(&window);
    world.consult(answer, |ask| {
        let fetch = |array: usize, window: &Window| {
            let mut stored = Vec::new();
            for (rank, spans) in spans_by_rank.iter().enumerate() {
                if !overlap(&spans[array], &window.entries).is_empty() {
                    stored.extend(ask(rank, (array, window.clone())));
                }
            }
            stored
        };
        write(std::array::from_fn(|array| Spread {
            extent: own[array].extent,
            fetch: Box::new(move |window| fetch(array, window)),
        }))
    })
}
