//! Matching the entries that steps write with those that steps read.
//!
//! No rank knows where the others keep their entries. So each label has a *broker*, a rank that
//! follows from the label alone. Every rank tells the brokers which labels it writes and reads, and
//! they tell both ends of each match. The work and the memory are shared evenly.

use serde::{Deserialize, Serialize};

use super::{Label, Run, Step};
use crate::network::Team;

/// This many consecutive labels have the same broker.
const LABELS_PER_BLOCK: usize = 1 << 10;

/// A position in the input or the output of a step on some rank. The steps count from 1. x is the
/// output of step 0, and y is the input of the step after the last.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Place {
    pub rank: usize,
    pub step: usize,
    /// The number of doubles before it in its buffer.
    pub offset: usize,
}

/// A run of doubles that goes from the output of one step to the input of a later one.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Piece {
    pub from: Place,
    pub to: Place,
    pub length: usize,
}

impl Piece {
    /// Turns it into the same piece of the adjoint, for a map with this many steps.
    pub fn reverse(&mut self, steps: usize) {
        let mirrored = |place: Place| Place { step: steps + 1 - place.step, ..place };
        (self.from, self.to) = (mirrored(self.to), mirrored(self.from));
    }
}

/// Says that a rank writes or reads some consecutive labels of one block.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Claim {
    label: Label,
    length: usize,
    place: Place,
    is_written: bool,
}

impl Claim {
    fn end(&self) -> Label {
        self.label + self.length
    }

    /// Where the entry with this label lies.
    fn place_of(&self, label: Label, parts: usize) -> Place {
        Place { offset: self.place.offset + parts * (label - self.label), ..self.place }
    }
}

/// Returns every piece that starts or ends on this rank. An entry has `parts` doubles. Collective.
pub fn find_pieces(team: &Team, steps: &[Step], x: Run, y: &[Run], parts: usize) -> Vec<Piece> {
    let mut for_brokers = vec![Vec::new(); team.size()];
    let mut claim = |run: &Run, step: usize, is_written: bool| {
        let place = Place { rank: team.position(), step, offset: parts * run.offset };
        let whole = Claim { label: run.label, length: run.length, place, is_written };
        let mut label = whole.label;
        while label < whole.end() {
            let block = label / LABELS_PER_BLOCK;
            let end = whole.end().min((block + 1) * LABELS_PER_BLOCK);
            let place = whole.place_of(label, parts);
            for_brokers[block % team.size()].push(Claim {
                label,
                length: end - label,
                place,
                is_written,
            });
            label = end;
        }
    };
    claim(&x, 0, true);
    for (number, step) in (1..).zip(steps) {
        step.inputs.iter().for_each(|run| claim(run, number, false));
        step.outputs.iter().for_each(|run| claim(run, number, true));
    }
    y.iter().for_each(|run| claim(run, steps.len() + 1, false));

    let claims = team.exchange(for_brokers).concat();
    team.exchange(match_claims(claims, team.size(), parts)).concat()
}

/// Finds where claims to write overlap claims to read. Returns the pieces for each rank.
fn match_claims(mut claims: Vec<Claim>, ranks: usize, parts: usize) -> Vec<Vec<Piece>> {
    claims.sort_by_key(|claim| claim.label);
    let mut by_rank = vec![Vec::new(); ranks];
    // The earlier claims to read, and those to write, that may still overlap the present one.
    let mut open: [Vec<Claim>; 2] = Default::default();
    for claim in claims {
        let opposite = &mut open[usize::from(!claim.is_written)];
        opposite.retain(|other| other.end() > claim.label);
        for &other in opposite.iter() {
            let (written, read) = if claim.is_written { (claim, other) } else { (other, claim) };
            let piece = Piece {
                from: written.place_of(claim.label, parts),
                to: read.place_of(claim.label, parts),
                length: parts * (claim.end().min(other.end()) - claim.label),
            };
            by_rank[piece.from.rank].push(piece);
            if piece.to.rank != piece.from.rank {
                by_rank[piece.to.rank].push(piece);
            }
        }
        open[usize::from(claim.is_written)].push(claim);
    }
    by_rank
}
