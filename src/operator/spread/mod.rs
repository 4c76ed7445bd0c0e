//! A linear map that is *spread* over all ranks: each rank holds a run of the entries of x and of y,
//! and does its share of every product.
//!
//! A spread map is a sequence of [`Step`]s. In a step, each rank applies an ordinary [`Map`] to a
//! buffer of its own. Before each step, and after the last, comes a *round*, in which the ranks send
//! each other the entries that the step needs. Transposes, halos and sampling are all just rounds.
//!
//! | module | its job |
//! |---|---|
//! | [`scheme`] | says which entries each step reads and writes, and combines such descriptions |
//! | [`routing`] | finds out which rank has each entry that another needs |
//! | [`round`] | moves those entries in a product |
//!
//! The schemes of the terms of an expression are in [`expression`](super::expression).

mod round;
mod routing;
mod scheme;

pub use scheme::{Label, Run, Scheme, Step};

use std::borrow::Borrow;

use send_wrapper::SendWrapper;

use super::transform::{Direction, Map};
use crate::linalg::Scratch;
use crate::network::Team;
use round::{Input, Round};

/// One rank's part of a spread map.
pub struct SpreadMap {
    /// The rank's map in each step.
    maps: Vec<Box<dyn Map>>,
    /// The rounds of a product with the map, and with its adjoint. The last round fills the result.
    forward: Vec<Round>,
    adjoint: Vec<Round>,
    /// The numbers of doubles that the rank holds of y and of x.
    shape: (usize, usize),
}

impl SpreadMap {
    /// Plans the rounds of a scheme. `x` and `y` have the labels of the rank's entries of those
    /// vectors, and an entry has `parts` doubles. Collective.
    pub fn new(team: &Team, scheme: Scheme, x: Run, y: &[Run], parts: usize) -> Self {
        let shape = (parts * y.iter().map(|run| run.length).sum::<usize>(), parts * x.length);
        let mut pieces = routing::find_pieces(team, &scheme.steps, x, y, parts);
        let maps = Vec::from_iter(scheme.steps.into_iter().map(|step| step.map));

        let inputs = maps.iter().map(|map| map.input_length(Direction::Forward));
        let forward = Round::plan_all(team, &mut pieces, inputs.chain([shape.0]));
        for piece in &mut pieces {
            piece.reverse(maps.len());
        }
        let outputs = maps.iter().rev().map(|map| map.output_length(Direction::Forward));
        let adjoint = Round::plan_all(team, &mut pieces, outputs.chain([shape.1]));
        Self { maps, forward, adjoint, shape }
    }

    /// The rank's part as a [`Map`], whose products are collective over the team. They must be taken
    /// on the thread that calls this. The map may be borrowed or owned.
    pub fn over<'a>(map: impl Borrow<Self> + Send + Sync + 'a, team: Team<'a>) -> impl Map + 'a {
        OverTeam { map, team: SendWrapper::new(team) }
    }

    fn apply(&self, team: &Team, direction: Direction, x: &[f64], out: &mut [f64]) {
        let rounds = match direction {
            Direction::Forward => &self.forward,
            Direction::Adjoint => &self.adjoint,
        };
        let (last_round, rounds) = rounds.split_last().expect("a round fills the result");
        // Buffer 0 is x, and buffer k is the output of step k, counting from 1.
        let mut outputs: Vec<Option<Scratch>> = Vec::new();
        for (index, round) in rounds.iter().enumerate() {
            let map = match direction {
                Direction::Forward => &self.maps[index],
                Direction::Adjoint => &self.maps[self.maps.len() - 1 - index],
            };
            let buffer = |number: usize| buffer(x, &outputs, number);
            let input = round.input(team, &buffer);
            let mut output = Scratch::new(map.output_length(direction));
            match &input {
                Input::Assembled(input) => map.apply(direction, input, &mut output),
                Input::Buffer(number) => map.apply(
                    direction,
                    &buffer(*number)[..map.input_length(direction)],
                    &mut output,
                ),
            }
            outputs.push(Some(output));
            for &number in &round.spent_outputs {
                outputs[number - 1] = None;
            }
        }
        last_round.assemble(team, &|number| buffer(x, &outputs, number), out);
    }
}

/// The buffer with this number.
fn buffer<'b>(x: &'b [f64], outputs: &'b [Option<Scratch>], number: usize) -> &'b [f64] {
    match number.checked_sub(1) {
        None => x,
        Some(step) => outputs[step].as_deref().expect("an output is kept until its last use"),
    }
}

struct OverTeam<'a, M> {
    map: M,
    /// A map may be shared between threads, but a communicator may not. The wrapper checks that only
    /// its own thread uses it.
    team: SendWrapper<Team<'a>>,
}

impl<M: Borrow<SpreadMap> + Send + Sync> Map for OverTeam<'_, M> {
    fn shape(&self) -> (usize, usize) {
        self.map.borrow().shape
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        self.map.borrow().apply(&self.team, direction, x, out);
    }
}
