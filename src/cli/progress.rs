//! The console's table: the best answer and the best bound so far, as a solve goes on.

use crate::certificate::{Figures, relative_gap};
use crate::solver::{Progress, Summary};

/// The most steps between two rows.
const LONGEST_PAUSE: usize = 500;
/// A row is due once the table has been silent for this many seconds, and for [`SILENT_SHARE`] of the
/// time so far.
const SILENT_SECONDS: f64 = 5.0;
const SILENT_SHARE: f64 = 0.1;

/// How far a solve has come. The round is 0 until the finish begins.
#[derive(Clone, Copy, Default)]
struct Position {
    step: usize,
    round: usize,
}

/// What is known of the solve for one right-hand side.
#[derive(Clone, Default)]
struct Best {
    /// The figures of the most accurate x so far, with the highest lower bound of any y.
    figures: Option<Figures>,
    /// The error of that x against the known answer.
    error: Option<f64>,
    /// The figures as the latest row gave them.
    shown: String,
}

impl Best {
    fn update(&mut self, figures: Option<Figures>, error: Option<f64>) {
        let Some(mut new) = figures else {
            self.error = error;
            return;
        };
        if let Some(best) = &mut self.figures {
            // Every y gives a valid bound, so both the old x and the new are judged by the higher.
            best.lower_bound = best.lower_bound.max(new.lower_bound);
            new.lower_bound = best.lower_bound;
            let gap = relative_gap(new.objective, new.lower_bound);
            if gap < new.gap {
                new.gap = gap;
            }
        }
        if self
            .figures
            .is_none_or(|best| new.distance() <= best.distance() || best.distance().is_nan())
        {
            self.figures = Some(new);
            self.error = error;
        }
    }
}

pub struct Table {
    /// It has an entry for each right-hand side.
    best: Vec<Best>,
    /// Whether there is a column for the error against a known answer.
    has_error: bool,
    /// The latest progress, if it has no row yet.
    unshown: Option<Progress>,
    /// The first step, and the first round, that get another row.
    next: Position,
    /// The number of times that progress has been reported.
    reports: usize,
    /// That number when the latest row was made.
    reports_at_last_row: usize,
    seconds_at_last_row: f64,
}

impl Table {
    pub fn new(right_hand_sides: usize, has_error: bool) -> Self {
        Self {
            best: vec![Best::default(); right_hand_sides],
            has_error,
            unshown: None,
            next: Position::default(),
            reports: 0,
            reports_at_last_row: 0,
            seconds_at_last_row: 0.0,
        }
    }

    fn has_several_sides(&self) -> bool {
        self.best.len() > 1
    }

    pub fn heading(&self) -> String {
        self.line("b", "step", &self.titles(), "seconds")
    }

    /// Takes in the progress at this time, and returns a row if one is due. Figures that have not
    /// changed are never repeated, but after a long silence a row says that they have not.
    pub fn add(&mut self, progress: &Progress, seconds: f64) -> Option<String> {
        self.best[progress.rhs].update(progress.figures, progress.error);
        self.unshown = Some(*progress);
        self.reports += 1;
        let silence = seconds - self.seconds_at_last_row;
        if silence >= SILENT_SECONDS.max(SILENT_SHARE * seconds) {
            let unchanged = self.cells(["no change", "", "", "", ""]);
            return self
                .pending_row(seconds)
                .or_else(|| Some(self.row(progress, &unchanged, seconds)));
        }
        if self.has_come_far_enough(progress) { self.pending_row(seconds) } else { None }
    }

    /// A row is due once the steps or the rounds have grown by a third, so that a long run still fits a
    /// screen or two. Several right-hand sides take turns, so then their reports must have doubled.
    fn has_come_far_enough(&self, progress: &Progress) -> bool {
        if self.has_several_sides() {
            self.reports >= 2 * self.reports_at_last_row
        } else if progress.round == 0 {
            progress.step >= self.next.step
        } else {
            progress.round >= self.next.round
        }
    }

    /// The row of the latest progress, unless its figures have been shown.
    pub fn pending_row(&mut self, seconds: f64) -> Option<String> {
        let progress = self.unshown.take()?;
        let best = &self.best[progress.rhs];
        let figures = self.figures(best.figures, best.error);
        if figures == best.shown {
            return None;
        }
        let row = self.row(&progress, &figures, seconds);
        self.best[progress.rhs].shown = figures;
        Some(row)
    }

    /// Makes a row, and notes when the next is due.
    fn row(&mut self, progress: &Progress, figures: &str, seconds: f64) -> String {
        let &Progress { rhs, step, round, .. } = progress;
        self.next =
            Position { step: step + (step / 3).min(LONGEST_PAUSE), round: round + round / 3 };
        self.reports_at_last_row = self.reports;
        self.seconds_at_last_row = seconds;
        let position = if round == 0 { step.to_string() } else { format!("round {round}") };
        self.line(&rhs.to_string(), &position, figures, &format!("{seconds:.1}"))
    }

    /// The heading of the rows that give the answers for several right-hand sides.
    pub fn answers_heading(&self) -> String {
        self.line("b", "status", &self.titles(), "")
    }

    pub fn answer_row(&self, rhs: usize, summary: &Summary) -> String {
        let figures = self.figures(Some(summary.figures), summary.error);
        self.line(&rhs.to_string(), &summary.status.to_string(), &figures, "")
    }

    fn titles(&self) -> String {
        self.cells(["objective", "lower bound", "violation", "accuracy", "error"])
    }

    fn figures(&self, figures: Option<Figures>, error: Option<f64>) -> String {
        let [objective, bound] = [figures.map(|f| f.objective), figures.map(|f| f.lower_bound)]
            .map(|value| value.map_or(String::new(), |value| format!("{value:.6e}")));
        let [violation, accuracy, error] =
            [figures.map(|f| f.violation), figures.map(|f| f.distance()), error]
                .map(|value| value.map_or(String::new(), |value| format!("{value:.1e}")));
        self.cells([&objective, &bound, &violation, &accuracy, &error])
    }

    fn cells(&self, [objective, bound, violation, accuracy, error]: [&str; 5]) -> String {
        let error = if self.has_error { format!("{error:>9}") } else { String::new() };
        format!("{objective:>13}{bound:>13}{violation:>11}{accuracy:>9}{error}")
    }

    /// The column for the right-hand side is left out if there is only one.
    fn line(&self, rhs: &str, position: &str, figures: &str, seconds: &str) -> String {
        let rhs = if self.has_several_sides() { format!("{rhs:>4} ") } else { String::new() };
        format!("{rhs}{position:>11}{figures}{seconds:>8}")
    }
}

#[test]
fn an_unchanged_row_is_left_out_until_the_silence_is_long() {
    let mut table = Table::new(1, true);
    let mut add = |step, error, seconds| {
        let progress = Progress { step, error: Some(error), ..Progress::default() };
        let row = table.add(&progress, seconds).unwrap_or_default();
        Vec::from_iter(row.split_whitespace()).join(" ")
    };
    assert_eq!(add(30, 0.5, 0.1), "30 5.0e-1 0.1");
    assert_eq!(add(40, 0.5, 0.2), "");
    assert_eq!(add(41, 0.25, 0.3), "41 2.5e-1 0.3");
    assert_eq!(add(42, 0.2, 0.4), "");
    assert_eq!(add(43, 0.2, 6.0), "43 2.0e-1 6.0");
    assert_eq!(add(44, 0.2, 12.0), "44 no change 12.0");
}
