//! When the iteration pauses for a [`Polish`], and what comes of one.

use super::iteration::Estimate;
use super::polish::Polish;
use super::{FirstOrder, Kind};
use crate::linalg::vector::{divide, multiply};
use crate::solver::history::{Candidate, Verdict};
use crate::solver::state::Snapshot;

/// The first polish is tried at this multiple of the tolerance, and not before this many iterations: it
/// takes about ten itself.
const EXPECTED_GAIN: f64 = 40.0;
const LEAST_ITERATIONS: usize = 40;
/// Before another is tried, the gap must fall to this share; and below the second multiple of the
/// tolerance, the iteration is left to finish.
const RETRY: (f64, f64) = (0.75, 2.0);

pub struct Polishing {
    pub current: Option<Polish>,
    /// The multiple of the tolerance at which the next is tried.
    pub due: f64,
}

impl Default for Polishing {
    fn default() -> Self {
        Self { current: None, due: EXPECTED_GAIN }
    }
}

impl Polishing {
    /// Saves all but the vectors.
    pub fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("polish", &(self.current.as_ref().map(|polish| &polish.scalars), self.due));
    }

    pub fn restore(snapshot: &mut Snapshot) -> Self {
        let saved = snapshot.take::<(Option<_>, _)>("polish");
        saved
            .map(|(scalars, due)| Self { current: scalars.map(Polish::with), due })
            .unwrap_or_default()
    }
}

impl FirstOrder<'_> {
    pub(super) fn is_polishing(&self) -> bool {
        self.polishing.current.is_some()
    }

    /// Whether only the gap is missing, and little of it. A small problem is not worth the trouble.
    pub(super) fn calls_for_polish(&self, estimate: Estimate) -> bool {
        estimate.violation <= self.tol
            && (RETRY.1..=self.polishing.due).contains(&(estimate.distance / self.tol))
            && self.schedule.iterations >= LEAST_ITERATIONS
            && matches!(self.schedule.kind, Kind::PrimalDual | Kind::Lasso)
            && self.chooses_columns()
            && self.instance.penalty.curvature().is_some()
    }

    /// Starts one from the pair that has just been checked, and its Aᵀy, if the check bears out the
    /// estimate.
    pub(super) fn try_polish(&mut self, estimate: Estimate, checked: &Candidate, z: &[f64]) {
        let (problem, figures) = (&self.problem, checked.certificate.figures());
        if figures.violation <= self.tol && figures.gap <= 2.0 * estimate.distance {
            let (mut y, mut z) = (checked.pair.y.clone(), z.to_vec());
            divide(&problem.scaling.rows, &mut y);
            multiply(&problem.scaling.columns, &mut z);
            let (x, z) = (self.iteration.pair().0, problem.gather(&z));
            self.polishing.current = Some(Polish::new(problem, x, y, z, figures));
        }
        self.polishing.due = RETRY.0 * estimate.distance / self.tol;
    }

    /// A step of the polish. If that claims a proof, it is checked on the data.
    pub(super) fn polish(&mut self, offer: &mut dyn FnMut(Candidate)) -> Option<Verdict> {
        let gap = self.polishing.current.as_mut()?.step(&mut self.problem);
        let polish = self.polishing.current.take_if(|_| !gap.is_some_and(|gap| gap > self.tol))?;
        log::debug!(
            "first order: iteration {}, polishing divided the gap by {:.1}",
            self.schedule.iterations,
            polish.gain()
        );
        // The next is likely to gain as much.
        self.polishing.due = self.polishing.due.min(polish.gain());
        let pair = gap.map(|_| self.problem.unscale(self.iteration.pair().0, &polish.y))?;
        let (image, z) =
            (self.instance.a.times(&pair.x), self.instance.a.transposed_times(&pair.y));
        let candidate = self.candidate(pair, &image, &z);
        if candidate.is_within(self.tol) {
            return Some(Verdict::Optimal(candidate));
        }
        self.schedule.spent += self.costs.round(1);
        let figures = candidate.certificate.figures();
        offer(candidate);
        Some(Verdict::Open(Some(figures)))
    }
}
