//! The console's table: the best answer and the best bound so far, as a solve goes on.

use crate::certificate::{Figures, relative_gap};
use crate::solver::Progress;

/// The most steps between two rows.
const LONGEST_PAUSE: usize = 500;

/// How far a solve has come. The round is 0 until the finish begins.
#[derive(Clone, Copy, Default)]
struct Position {
    step: usize,
    round: usize,
}

#[derive(Default)]
pub struct Table {
    /// The figures of the most accurate x so far, with the highest lower bound of any y.
    best: Option<Figures>,
    /// The error of that x against the known answer.
    error: Option<f64>,
    /// The position of the latest progress, if it has no row yet.
    unshown: Option<Position>,
    /// The first step, and the first round, that get another row.
    next: Position,
}

impl Table {
    /// Takes in some progress, and returns a row if one is due. A row is due once the steps or the
    /// rounds have grown by a third, so that a long run still fits a screen or two.
    pub fn add(&mut self, progress: &Progress) -> Option<String> {
        let &Progress { step, round, figures, error, .. } = progress;
        self.keep_if_best(figures, error);
        self.unshown = Some(Position { step, round });
        let is_due = if round == 0 { step >= self.next.step } else { round >= self.next.round };
        if !is_due {
            return None;
        }
        self.next =
            Position { step: step + (step / 3).min(LONGEST_PAUSE), round: round + round / 3 };
        self.pending_row()
    }

    fn keep_if_best(&mut self, figures: Option<Figures>, error: Option<f64>) {
        let Some(mut new) = figures else {
            self.error = error;
            return;
        };
        if let Some(best) = &mut self.best {
            // Every y gives a valid bound, so both the old x and the new are judged by the higher.
            best.lower_bound = best.lower_bound.max(new.lower_bound);
            new.lower_bound = best.lower_bound;
            let gap = relative_gap(new.objective, new.lower_bound);
            if gap < new.gap {
                new.gap = gap;
            }
        }
        if self
            .best
            .is_none_or(|best| new.distance() <= best.distance() || best.distance().is_nan())
        {
            self.best = Some(new);
            self.error = error;
        }
    }

    /// The row of the latest progress, unless it has been returned before.
    pub fn pending_row(&mut self) -> Option<String> {
        let Position { step, round } = self.unshown.take()?;
        let label = if round == 0 { step.to_string() } else { format!("round {round}") };
        Some(row(&label, self.best, self.error))
    }
}

pub fn heading(label: &str, has_error: bool) -> String {
    let error = if has_error { "error" } else { "" };
    cells([label, "objective", "lower bound", "violation", "accuracy", error])
}

pub fn row(label: &str, figures: Option<Figures>, error: Option<f64>) -> String {
    let [objective, bound] = [figures.map(|f| f.objective), figures.map(|f| f.lower_bound)]
        .map(|value| value.map_or(String::new(), |value| format!("{value:.6e}")));
    let [violation, accuracy, error] =
        [figures.map(|f| f.violation), figures.map(|f| f.distance()), error]
            .map(|value| value.map_or(String::new(), |value| format!("{value:.1e}")));
    cells([label, &objective, &bound, &violation, &accuracy, &error])
}

fn cells([label, objective, bound, violation, accuracy, error]: [&str; 6]) -> String {
    format!("{label:>11}{objective:>13}{bound:>13}{violation:>11}{accuracy:>9}{error:>9}")
}
