//! A round: filling the input of a step from the outputs of earlier steps, on this rank and others.
//!
//! A round takes one all-to-all collective, or none if no rank needs anything from another. The
//! *buffers* are numbered as the steps that wrote them.

use std::ops::Range;

use super::routing::Piece;
use crate::linalg::Scratch;
use crate::linalg::vector::axpy;
use crate::network::Team;

/// Runs of fewer doubles than this are quicker to move one double at a time.
const SHORT_RUN: usize = 8;

/// Gives the buffer with a number.
pub type Buffers<'f, 'b> = &'f dyn Fn(usize) -> &'b [f64];

pub struct Round {
    /// The number of doubles in the input that it fills.
    length: usize,
    /// What goes into the messages, in their order.
    sources: Vec<Source>,
    send_counts: Vec<usize>,
    /// Where the contents of the received messages go, in their order.
    targets: Positions,
    receive_counts: Vec<usize>,
    /// The long runs that stay on this rank. Short ones travel as a message from the rank to itself, and so
    /// do all if that leaves [the messages ready](has_ready_messages).
    copies: Vec<LocalCopy>,
    /// True if any rank sends to another.
    is_remote: bool,
    /// True if every double of the input gets exactly one term, so that nothing needs to be added.
    is_one_to_one: bool,
    /// The outputs of steps that no later round reads.
    pub spent_outputs: Vec<usize>,
}

/// The input of a step.
pub enum Input {
    /// It is the start of the buffer with this number, as that stands.
    Buffer(usize),
    Assembled(Scratch),
}

struct Source {
    buffer: usize,
    positions: Positions,
}

struct LocalCopy {
    buffer: usize,
    from: Range<usize>,
    to: usize,
}

/// A list of positions in a buffer.
enum Positions {
    Runs(Vec<Range<usize>>),
    Scattered(Vec<usize>),
}

impl Positions {
    fn new(ranges: impl Iterator<Item = Range<usize>>) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for range in ranges {
            match runs.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => runs.push(range),
            }
        }
        let count: usize = runs.iter().map(Range::len).sum();
        if count < SHORT_RUN * runs.len() {
            Self::Scattered(runs.into_iter().flatten().collect())
        } else {
            Self::Runs(runs)
        }
    }

    /// The positions, if they are one run.
    fn only_run(&self) -> Option<Range<usize>> {
        match self {
            Self::Runs(runs) if runs.len() == 1 => Some(runs[0].clone()),
            _ => None,
        }
    }

    /// Copies from these positions to the start of `message`, which then becomes its unused rest.
    fn pack(&self, buffer: &[f64], message: &mut &mut [f64]) {
        let mut next = |count: usize| message.split_off_mut(..count).expect("the counts agree");
        match self {
            Self::Runs(runs) => {
                runs.iter().for_each(|run| next(run.len()).copy_from_slice(&buffer[run.clone()]));
            }
            Self::Scattered(positions) => {
                for (out, &position) in next(positions.len()).iter_mut().zip(positions) {
                    *out = buffer[position];
                }
            }
        }
    }

    /// Writes a message to these positions, or adds it to them.
    fn unpack(&self, mut message: &[f64], overwrites: bool, out: &mut [f64]) {
        match self {
            Self::Runs(runs) => {
                for run in runs {
                    let values = message.split_off(..run.len()).expect("the counts agree");
                    deposit(values, overwrites, &mut out[run.clone()]);
                }
            }
            Self::Scattered(positions) => {
                for (&position, &value) in positions.iter().zip(message) {
                    out[position] = if overwrites { value } else { out[position] + value };
                }
            }
        }
    }
}

fn deposit(values: &[f64], overwrites: bool, out: &mut [f64]) {
    if overwrites { out.copy_from_slice(values) } else { axpy(1.0, values, out) }
}

fn source_range(piece: &Piece) -> Range<usize> {
    piece.from.offset..piece.from.offset + piece.length
}

fn target_range(piece: &Piece) -> Range<usize> {
    piece.to.offset..piece.to.offset + piece.length
}

impl Round {
    /// Plans the rounds of a product, from all the pieces that start or end on this rank. `lengths`
    /// has the length of each step's input, and then that of the result. Collective.
    pub fn plan_all(
        team: &Team,
        pieces: &mut [Piece],
        lengths: impl Iterator<Item = usize>,
    ) -> Vec<Self> {
        // Both ends of a message find its pieces in this one order.
        pieces.sort_unstable_by_key(|Piece { from, to, .. }| {
            (to.step, to.rank, from.rank, from.step, to.offset, from.offset)
        });
        let before_step = |step: usize| pieces.partition_point(|piece| piece.to.step < step);
        let plan = |(step, length)| {
            Self::plan(team, &pieces[before_step(step)..before_step(step + 1)], length)
        };
        let mut rounds = Vec::from_iter((1..).zip(lengths).map(plan));

        for output in 1..rounds.len() {
            if let Some(last_reader) = rounds.iter_mut().rfind(|round| round.reads(output)) {
                last_reader.spent_outputs.push(output);
            }
        }
        rounds
    }

    /// Collective.
    fn plan(team: &Team, pieces: &[Piece], length: usize) -> Self {
        let rank = team.position();
        let sends_to_itself = has_ready_messages(pieces, rank);
        let is_copied = |piece: &&Piece| {
            piece.from.rank == piece.to.rank && piece.length >= SHORT_RUN && !sends_to_itself
        };
        let in_messages = || pieces.iter().filter(|piece| !is_copied(piece));
        let sent = Vec::from_iter(in_messages().filter(|piece| piece.from.rank == rank));
        let received = || in_messages().filter(|piece| piece.to.rank == rank);

        let mut send_counts = vec![0; team.size()];
        let mut receive_counts = vec![0; team.size()];
        sent.iter().for_each(|piece| send_counts[piece.to.rank] += piece.length);
        received().for_each(|piece| receive_counts[piece.from.rank] += piece.length);
        let source = |pieces: &[&Piece]| Source {
            buffer: pieces[0].from.step,
            positions: Positions::new(pieces.iter().map(|piece| source_range(piece))),
        };
        let mut remote_pieces =
            [pieces.iter().filter(|piece| piece.to.rank != rank).count() as f64];
        team.all_sum(&mut remote_pieces);

        let all_targets = pieces.iter().filter(|piece| piece.to.rank == rank).map(target_range);
        Self {
            length,
            sources: sent.chunk_by(|a, b| a.from.step == b.from.step).map(source).collect(),
            send_counts,
            targets: Positions::new(received().map(target_range)),
            receive_counts,
            copies: join_copies(pieces.iter().filter(is_copied)),
            is_remote: remote_pieces != [0.0],
            is_one_to_one: cover_once(all_targets.collect(), length),
            spent_outputs: Vec::new(),
        }
    }

    fn reads(&self, buffer: usize) -> bool {
        self.sources.iter().any(|source| source.buffer == buffer)
            || self.copies.iter().any(|copy| copy.buffer == buffer)
    }

    /// Returns the step's input. Collective.
    pub fn input(&self, team: &Team, buffers: Buffers) -> Input {
        if let [LocalCopy { buffer, from, .. }] = &self.copies[..]
            && self.is_one_to_one
            && *from == (0..self.length)
        {
            // Other ranks may still need something of this one.
            self.exchange(team, buffers, &mut []);
            return Input::Buffer(*buffer);
        }
        let mut input = Scratch::new(self.length);
        self.assemble(team, buffers, &mut input);
        Input::Assembled(input)
    }

    /// Writes the step's input to `out`. Collective.
    pub fn assemble(&self, team: &Team, buffers: Buffers, out: &mut [f64]) {
        if self.is_one_to_one && self.targets.only_run() == Some(0..self.length) {
            return self.exchange(team, buffers, out);
        }
        let mut received = Scratch::new(self.receive_counts.iter().sum());
        self.exchange(team, buffers, &mut received);
        if !self.is_one_to_one {
            out.fill(0.0);
        }
        for LocalCopy { buffer, from, to } in &self.copies {
            deposit(
                &buffers(*buffer)[from.clone()],
                self.is_one_to_one,
                &mut out[*to..][..from.len()],
            );
        }
        self.targets.unpack(&received, self.is_one_to_one, out);
    }

    /// Sends this rank's messages, and writes those that it gets to `received`. Collective.
    fn exchange(&self, team: &Team, buffers: Buffers, received: &mut [f64]) {
        if !self.is_remote {
            return self.pack(buffers, received);
        }
        let mut send = |sent: &[f64]| {
            team.all_to_all(sent, &self.send_counts, &self.receive_counts, received);
        };
        if let [Source { buffer, positions }] = &self.sources[..]
            && let Some(run) = positions.only_run()
        {
            return send(&buffers(*buffer)[run]);
        }
        let mut sent = Scratch::new(self.send_counts.iter().sum());
        self.pack(buffers, &mut sent);
        send(&sent);
    }

    fn pack(&self, buffers: Buffers, mut messages: &mut [f64]) {
        for Source { buffer, positions } in &self.sources {
            positions.pack(buffers(*buffer), &mut messages);
        }
    }
}

/// True if most of what a rank gets comes from others, and either all that it sends or all that it gets is one
/// run, counting its own part. That run can then serve as the messages, which saves copying it.
fn has_ready_messages(pieces: &[Piece], rank: usize) -> bool {
    let sent = || pieces.iter().filter(|piece| piece.from.rank == rank);
    let received = || pieces.iter().filter(|piece| piece.to.rank == rank);
    let own_length: usize =
        received().filter(|piece| piece.from.rank == rank).map(|piece| piece.length).sum();
    let length: usize = received().map(|piece| piece.length).sum();
    let is_one_run = |positions: Positions| positions.only_run().is_some();
    2 * own_length <= length
        && (is_one_run(Positions::new(sent().map(source_range)))
            || is_one_run(Positions::new(received().map(target_range))))
}

/// The copies for these pieces, with those that continue each other joined.
fn join_copies<'p>(pieces: impl Iterator<Item = &'p Piece>) -> Vec<LocalCopy> {
    let mut copies: Vec<LocalCopy> = Vec::new();
    for piece in pieces {
        let next =
            LocalCopy { buffer: piece.from.step, from: source_range(piece), to: piece.to.offset };
        let continues = |last: &LocalCopy| {
            last.buffer == next.buffer
                && last.from.end == next.from.start
                && last.to + last.from.len() == next.to
        };
        match copies.last_mut() {
            Some(last) if continues(last) => last.from.end = next.from.end,
            _ => copies.push(next),
        }
    }
    copies
}

/// True if every position below `length` is in exactly one of the ranges.
fn cover_once(mut ranges: Vec<Range<usize>>, length: usize) -> bool {
    ranges.sort_unstable_by_key(|range| range.start);
    let end = ranges.iter().try_fold(0, |end, range| (range.start == end).then_some(range.end));
    end == Some(length)
}
