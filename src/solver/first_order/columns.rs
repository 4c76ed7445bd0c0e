//! Which columns to keep in play: those whose correlations may yet reach their bounds.
//!
//! A column is *within a margin* if its correlation falls short of its bound by at most that share
//! of the bound. A column has been *missed* if it is needed but is not in play.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{FirstOrder, Kind};
use crate::linalg::threads;
use crate::linalg::vector::{axpy, squared_distance, squared_norm};
use crate::penalty::Screening;
use crate::problem::Pair;
use crate::solver::history::Candidate;

/// A problem is small if a pass over A costs less than this.
const SMALL_PASS: f64 = 1e5;
/// At a check, the margin is this many times the share by which y may yet move.
const MARGIN_PER_MOVE: f64 = 1.5;
/// When λ is about to fall by some share, the [`Margins`] are these multiples of that share.
const MARGINS_PER_FALL: Margins = Margins { needed: 2.0, wanted: 6.0 };
/// Columns are taken out of play only if at most this share of them would stay.
const WORTH_SHRINKING: f64 = 0.8;
/// The share is lower for primal-dual steps with an operator, whose products get no cheaper, and
/// where a missed column costs a restart.
const WORTH_SHRINKING_OPERATOR: f64 = 0.25;
/// Changing the columns in play takes about as much work as this many iterations.
const ITERATIONS_PER_CHANGE: f64 = 4.0;

#[derive(Clone, Copy)]
struct Margins {
    /// The columns within this margin must be in play.
    needed: f64,
    /// If the columns in play are changed, those within this wider margin are chosen.
    wanted: f64,
}

/// What a review finds, over all ranks.
#[derive(Serialize, Deserialize)]
struct Tally {
    wanted: usize,
    has_missed: bool,
}

impl<'a> FirstOrder<'a> {
    /// True if the problem is too small for a choice of columns, or a polish, to be worth its cost.
    pub(super) fn is_small(&self) -> bool {
        self.costs.pass < SMALL_PASS
    }

    /// The penalty's test of which columns matter, if any are to be left out.
    fn screening(&self) -> Option<&'a dyn Screening> {
        let may_leave_out = matches!(self.kind, Kind::PrimalDual | Kind::Lasso) && !self.is_small();
        if may_leave_out { self.instance.penalty.screening() } else { None }
    }

    /// Reviews the columns in play at a check, given z = Aᵀy. Returns true if one had been missed.
    pub(super) fn review_columns(&mut self, checked: &Candidate, z: &[f64]) -> bool {
        let Some(screening) = self.screening() else { return false };
        let wanted = (MARGIN_PER_MOVE * self.likely_move(&checked.pair.y)).clamp(0.0, 1.0);
        self.last_y.clone_from(&checked.pair.y);
        self.choose_columns(screening, &checked.pair.x, z, Margins { needed: 0.0, wanted })
    }

    /// Brings in the columns that will be needed once λ has fallen by this share.
    pub(super) fn foresee_columns(&mut self, pair: &Pair, relative_fall: f64) {
        let Some(screening) = self.screening() else { return };
        let margins = Margins {
            needed: (MARGINS_PER_FALL.needed * relative_fall).clamp(0.0, 1.0),
            wanted: (MARGINS_PER_FALL.wanted * relative_fall).clamp(0.0, 1.0),
        };
        let z = self.instance.a.transposed_times(&pair.y);
        self.choose_columns(screening, &pair.x, &z, margins);
    }

    /// The share by which y may yet move, judged by how far it has moved since the last review.
    fn likely_move(&self, y: &[f64]) -> f64 {
        let squares = |rows: Range<usize>| {
            let y = &y[rows.clone()];
            [squared_distance(y, &self.last_y[rows]), squared_norm(y)]
        };
        let [move_square, y_square] =
            self.instance.a.rows.reduce(squares, |sums, terms| axpy(1.0, &terms, sums));
        (move_square / y_square).sqrt()
    }

    /// Puts the wanted columns in play, if that would save much or if a needed one has been missed.
    /// Returns true if one had been.
    fn choose_columns(
        &mut self,
        screening: &dyn Screening,
        x: &[f64],
        z: &[f64],
        margins: Margins,
    ) -> bool {
        let a = self.instance.a;
        let margin = self.margin_within_limit(screening, x, z, margins.wanted);
        let wanted = self.wanted_columns(screening, x, z, margin);
        let is_wanted = |&j: &usize| wanted[j];
        let mut is_missed = self.mark_columns(screening, x, z, margins.needed);
        for &j in &self.problem.columns {
            is_missed[j] = false;
        }

        let tally = a.columns.reduce(
            |columns| Tally {
                wanted: columns.clone().filter(is_wanted).count(),
                has_missed: is_missed[columns].contains(&true),
            },
            |tally, other| {
                tally.wanted += other.wanted;
                tally.has_missed |= other.has_missed;
            },
        );
        if tally.has_missed || self.is_worth_shrinking_to(tally.wanted) {
            self.put_in_play((0..z.len()).filter(is_wanted).collect());
        }
        tally.has_missed
    }

    /// [`Self::mark_columns`], with the free columns marked too.
    pub(super) fn wanted_columns(
        &self,
        screening: &dyn Screening,
        x: &[f64],
        z: &[f64],
        margin: f64,
    ) -> Vec<bool> {
        let weights = self.instance.penalty.weights();
        let mut marks = self.mark_columns(screening, x, z, margin);
        for (column, mark) in (self.instance.a.region.columns.start..).zip(&mut marks) {
            *mark |= weights.is_free(column);
        }
        marks
    }

    /// For each of the rank's columns, whether its group is within the margin or is nonzero in x.
    fn mark_columns(
        &self,
        screening: &dyn Screening,
        x: &[f64],
        z: &[f64],
        margin: f64,
    ) -> Vec<bool> {
        let first = self.instance.a.region.columns.start;
        let mut marks = z.to_vec();
        screening.screen(first, margin, &mut marks);
        for (mark, x) in marks.iter_mut().zip(x) {
            *mark = mark.abs() + x.abs();
        }
        self.instance.penalty.pool(first, &mut marks);
        marks.iter().map(|&mark| mark != 0.0).collect()
    }

    fn is_worth_shrinking_to(&self, count: usize) -> bool {
        let share = if self.instance.a.storage.is_matrix_free && self.kind == Kind::PrimalDual {
            WORTH_SHRINKING_OPERATOR
        } else {
            WORTH_SHRINKING
        };
        count as f64 <= share * self.problem.count as f64
    }

    /// Rearranges the iteration's vectors for these columns. A new column starts with zeros.
    fn put_in_play(&mut self, columns: Vec<usize>) {
        let places = places_among(&columns, &self.problem.columns);
        let vectors = self.iteration.vectors().columns;
        threads::for_each(places.len() * vectors.len(), vectors.into_iter(), |vector| {
            let entry = |&place: &usize| vector.get(place).copied().unwrap_or(0.0);
            *vector = places.iter().map(entry).collect();
        });
        self.problem.choose(columns);
        self.iteration.refresh(&mut self.problem);
        self.schedule.spent += ITERATIONS_PER_CHANGE * self.iteration_cost();
    }
}

/// The place of each new column among the old ones, or a place beyond their end if it has none. Both
/// lists are in increasing order.
fn places_among(new: &[usize], old: &[usize]) -> Vec<usize> {
    let mut place = 0;
    let find = |column: &usize| {
        while old.get(place).is_some_and(|other| other < column) {
            place += 1;
        }
        if old.get(place) == Some(column) { place } else { old.len() }
    };
    new.iter().map(find).collect()
}
