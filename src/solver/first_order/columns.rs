//! Which columns to keep in play: those whose correlations may yet reach their bounds.

use super::checks::WORK_PER_CHECK;
use super::{FirstOrder, Kind};
use crate::linalg::threads;
use crate::linalg::vector::{squared_distance, squared_norm};
use crate::problem::{Instance, Pair};
use crate::solver::history::Candidate;

/// A column stays in play if its correlation is within this many times y's last relative move of
/// its bound, and in any case within this share of it.
const MARGIN: f64 = 1.5;
const LEAST_MARGIN: f64 = 0.05;
/// Columns are taken out of play only if at most this share would stay. The second is for primal-dual
/// steps with an operator: its products get no cheaper, and a column that is missed costs a restart.
const WORTH_SHRINKING: (f64, f64) = (0.8, 0.25);
/// A pass that costs less than this is too short for a choice of columns to matter.
const SMALL: f64 = 1e5;
/// When λ is about to move by some share, a column is likely to be needed within this many times that
/// share of its bound. If one such is missing, those within the second number come in.
const FORESIGHT: [f64; 2] = [2.0, 6.0];

impl FirstOrder<'_> {
    pub(super) fn chooses_columns(&self) -> bool {
        self.costs.pass >= SMALL
    }

    /// The share by which correlations may yet move. `factor` is 1/λ, for the Lasso.
    pub(super) fn margin(
        &mut self,
        Candidate { pair: Pair { y, .. }, certificate, .. }: &Candidate,
        factor: f64,
    ) -> f64 {
        let sums = |rows: std::ops::Range<usize>| {
            (squared_distance(&y[rows.clone()], &self.last_y[rows.clone()]), squared_norm(&y[rows]))
        };
        let (moved, size) = self
            .instance
            .a
            .over_rows(sums, |sums, terms| *sums = (sums.0 + terms.0, sums.1 + terms.1));
        self.last_y.clone_from(y);
        // While the fit is far from met, λ has far to go, and y with it.
        let mismatch = match self.schedule.kind {
            Kind::Lasso => {
                self.instance.fit.mismatch(factor.recip(), certificate.figures().sizes())
            }
            _ => 0.0,
        };
        (MARGIN * (moved / size).sqrt().max(mismatch)).clamp(LEAST_MARGIN, 1.0)
    }

    /// Brings in the columns that will be needed once λ has fallen by this share.
    pub(super) fn foresee_columns(&mut self, x: &[f64], y: &[f64], step: f64) {
        if self.chooses_columns() {
            let z = self.instance.a.transposed_times(y);
            let [alarm, margin] = FORESIGHT.map(|times| (times * step).clamp(0.0, 1.0));
            self.choose_columns(x, &z, margin, alarm);
        }
    }

    /// Puts in play the columns within `margin` of their bounds, if that would save much or if one
    /// within `alarm` has been missed. Tells whether one had been.
    pub(super) fn choose_columns(&mut self, x: &[f64], z: &[f64], margin: f64, alarm: f64) -> bool {
        let Instance { a, penalty, .. } = self.instance;
        let Some(screening) = penalty.screening() else { return false };
        let first = a.region.columns.start;
        let within = |share: f64, held: &[f64]| {
            let mut excess = z.to_vec();
            screening.screen(first, share, &mut excess);
            excess.iter_mut().zip(held).for_each(|(excess, x)| *excess = excess.abs() + x.abs());
            penalty.pool(first, &mut excess);
            Vec::from_iter(excess.iter().map(|&excess| excess != 0.0))
        };
        let (near, mut missed) = (within(margin, x), within(alarm, x));
        self.problem.columns.iter().for_each(|&j| missed[j] = false);
        let is_wanted = |&j: &usize| near[j] || penalty.weights().is_free(first + j);
        let counts = |at: std::ops::Range<usize>| {
            (at.clone().filter(is_wanted).count(), missed[at].contains(&true))
        };
        let (wanted, has_missed) =
            a.over_columns(counts, |own, other| *own = (own.0 + other.0, own.1 | other.1));
        let is_dear = a.storage.is_matrix_free && self.schedule.kind == Kind::PrimalDual;
        let share = if is_dear { WORTH_SHRINKING.1 } else { WORTH_SHRINKING.0 };
        if has_missed || wanted as f64 <= share * self.problem.count as f64 {
            self.put_in_play((0..z.len()).filter(is_wanted).collect());
        }
        has_missed
    }

    fn put_in_play(&mut self, columns: Vec<usize>) {
        let mut earlier = self.problem.columns.iter().enumerate().peekable();
        let places = columns.iter().map(|j| {
            while earlier.next_if(|(_, k)| *k < j).is_some() {}
            earlier.next_if(|(_, k)| *k == j).map_or(usize::MAX, |(place, _)| place)
        });
        let (places, vectors): (Vec<_>, _) = (places.collect(), self.iteration.vectors().1);
        threads::for_each(places.len() * vectors.len(), vectors.into_iter(), |vector| {
            *vector =
                places.iter().map(|&place| vector.get(place).copied().unwrap_or(0.0)).collect();
        });
        self.problem.choose(columns);
        self.iteration.refresh(&mut self.problem);
        self.schedule.spent += WORK_PER_CHECK * self.iteration_cost();
    }
}
