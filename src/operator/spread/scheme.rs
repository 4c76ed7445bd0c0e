//! What one rank does in a spread map, before it knows which ranks it will talk to.
//!
//! Every entry of x, of y and of each vector in between has a *label*, which is the same on all ranks.
//! A step lists the labels of the entries in its input and in its output. An entry of an input is the
//! sum of all entries with its label in the outputs of earlier steps, on any rank, and is zero if there
//! is none. So the adjoint of a scheme is the same scheme read backwards.

use std::ops::Range;

use crate::operator::transform::{Direction, Map, Pick, Stack, Stacking, oriented};

pub type Label = usize;

/// Consecutive entries of a buffer that have consecutive labels.
#[derive(Clone, Copy, PartialEq)]
pub struct Run {
    /// The position of the first entry in the buffer.
    pub offset: usize,
    pub label: Label,
    pub length: usize,
}

impl Run {
    /// A buffer that holds these entries of the vector whose labels start at `first`.
    pub fn of(first: Label, entries: &Range<usize>) -> Self {
        Self { offset: 0, label: first + entries.start, length: entries.len() }
    }

    /// Adds this run to a list, as a part of the last run if it continues that.
    pub fn append_to(self, runs: &mut Vec<Self>) {
        match runs.last_mut() {
            Some(last)
                if last.offset + last.length == self.offset
                    && last.label + last.length == self.label =>
            {
                last.length += self.length;
            }
            _ => runs.push(self),
        }
    }
}

/// A map that a rank applies on its own. An entry of its input that is in no run is zero, and such an
/// entry of its output is dropped.
pub struct Step {
    pub inputs: Vec<Run>,
    pub map: Box<dyn Map>,
    pub outputs: Vec<Run>,
}

impl Step {
    /// The step of a rank that has no share of the work.
    pub fn idle() -> Self {
        Self { inputs: Vec::new(), map: Box::new(Pick::multiple(1.0, 0, 1)), outputs: Vec::new() }
    }

    /// One step that does the work of several. Where those all have the same input, or the same output,
    /// it is held only once.
    fn of_all(mut steps: Vec<Self>, parts: usize) -> Self {
        steps.retain(|step| !step.inputs.is_empty() && !step.outputs.is_empty());
        if steps.len() <= 1 {
            return steps.pop().unwrap_or_else(Self::idle);
        }
        let first = &steps[0];
        let (rows, columns) = first.map.shape();
        let has_first_input = |step: &Self| {
            step.inputs == first.inputs && step.map.input_length(Direction::Forward) == columns
        };
        let has_first_output = |step: &Self| {
            step.outputs == first.outputs && step.map.output_length(Direction::Forward) == rows
        };
        let stacking = if steps.iter().all(has_first_input) {
            Stacking::Vertical
        } else if steps.iter().all(has_first_output) {
            Stacking::Horizontal
        } else {
            Stacking::Diagonal
        };

        let mut inputs = Vec::new();
        let mut outputs = Vec::new();
        let mut members: Vec<Box<dyn Map>> = Vec::new();
        let mut top = 0;
        let mut left = 0;
        for step in steps {
            let shifted = |run: Run, by: usize| Run { offset: run.offset + by / parts, ..run };
            if members.is_empty() || stacking != Stacking::Vertical {
                inputs.extend(step.inputs.into_iter().map(|run| shifted(run, left)));
            }
            if members.is_empty() || stacking != Stacking::Horizontal {
                outputs.extend(step.outputs.into_iter().map(|run| shifted(run, top)));
            }
            top += step.map.output_length(Direction::Forward);
            left += step.map.input_length(Direction::Forward);
            members.push(step.map);
        }
        Self { inputs, map: Box::new(Stack { stacking, members }), outputs }
    }
}

/// A rank's steps, in the order of a forward product. All ranks have equally many.
pub struct Scheme {
    pub steps: Vec<Step>,
    /// True if each rank may read all of the input.
    pub reads_all: bool,
    /// True if each rank may add to all of the output.
    pub writes_all: bool,
}

impl Scheme {
    /// A scheme in which each rank reads and writes little more than its share.
    pub fn new(steps: Vec<Step>) -> Self {
        Self { steps, reads_all: false, writes_all: false }
    }

    pub fn adjoint(self) -> Self {
        let reverse = |Step { inputs, map, outputs }| Step {
            inputs: outputs,
            map: oriented(map, Direction::Adjoint),
            outputs: inputs,
        };
        let steps = self.steps.into_iter().rev().map(reverse).collect();
        Self { steps, reads_all: self.writes_all, writes_all: self.reads_all }
    }

    /// This scheme, and then another that reads its output.
    pub fn then(mut self, next: Self) -> Self {
        self.steps.extend(next.steps);
        Self { writes_all: next.writes_all, ..self }
    }

    /// Schemes that do not depend on each other, run side by side so that they share their rounds.
    pub fn side_by_side(members: Vec<Self>, parts: usize) -> Self {
        let reads_all = members.iter().any(|member| member.reads_all);
        let writes_all = members.iter().any(|member| member.writes_all);
        let mut at_once: Vec<Vec<Step>> = Vec::new();
        for member in members {
            at_once.resize_with(at_once.len().max(member.steps.len()), Vec::new);
            for (together, step) in at_once.iter_mut().zip(member.steps) {
                together.push(step);
            }
        }
        let steps = at_once.into_iter().map(|steps| Step::of_all(steps, parts)).collect();
        Self { steps, reads_all, writes_all }
    }
}
