//! The rounds of the active-set method, as every rank takes part in them.

use super::pricing::{Quota, largest_projection, leading_columns, price};
use super::root::{Action, Move, Root};
use crate::certificate::{Certificate, Figures};
use crate::linalg::vector::{axpy, scale, worst};
use crate::network::{Route, Vector};
use crate::penalty::DualNorm;
use crate::problem::{Instance, Pair, Placement, Selection};
use crate::solver::history::Candidate;

/// Rounds after which a caller that has another way to go on gives up.
pub const MAX_ROUNDS: usize = 200;
/// A residual is a proof of infeasibility if its cosine with every column is below this.
const ORTHOGONAL: f64 = 1e-10;
/// The rounding error of a residual, as a share of ‖b‖₂; and the most of the residual that it may
/// be in such a proof.
const RESIDUAL_ROUNDING: f64 = 8.0 * f64::EPSILON;
const MOST_ROUNDING: f64 = 1e-6;
/// Columns this near their bounds fill up a round's batch, or they would often cost another round.
const NEAR: f64 = 0.9;
/// A run this long may lose its way, so its estimate is measured whenever its length has doubled.
const LONG_RUN: usize = 16;

pub enum Verdict {
    Optimal(Candidate),
    /// x has the least residual, and y is a direction with Aᵀy = 0 and bᵀy > σ‖y‖₂.
    Infeasible(Candidate),
    /// More rounds may yet give a proof. The figures are the root's estimate, from inner products.
    Open(Figures),
    /// The set would outgrow its limit, or rounding error hides the answer.
    Stuck,
}

/// All its functions are collective.
pub struct ActiveSet<'a> {
    instance: Instance<'a>,
    tol: f64,
    set: Selection<'a>,
    /// `None` before the first round, which correlates the columns with b.
    y: Option<Vec<f64>>,
    /// The number of columns that the root would like the next round to add.
    batch: usize,
    rounds: usize,
    /// The best pair that has been measured and is no proof.
    runner_up: Option<Candidate>,
    /// Only on the rank that hosts the root.
    root: Option<Root<'a>>,
}

/// The fewest columns that a round should add. Along edges each column costs traffic, so few are
/// risked. Otherwise they are as many as can be multiplied in the time of a pass over A, which is
/// shorter for each when `sharers` make it together, until arithmetic and not memory is the limit.
fn least_batch(instance: Instance, sharers: usize) -> usize {
    /// Beyond this many vectors, a pass is bound by arithmetic.
    const MOST_SHARERS: usize = 6;
    /// Rows for each column of a batch: along edges, and at the least.
    const ROWS_EACH: (usize, usize) = (32, 8);
    const LEAST: usize = 4;
    let (tiling, route) = (instance.a.tiling, instance.a.network.route);
    LEAST
        + match route == Route::Edges && tiling.nodes() > 2 {
            true => tiling.m / ROWS_EACH.0,
            false => (tiling.n / sharers.min(MOST_SHARERS)).isqrt().min(tiling.m / ROWS_EACH.1),
        }
}

/// Runs rounds from a cold start until one has a verdict. Collective.
pub fn solve(instance: Instance, tol: f64) -> Verdict {
    let mut solver = ActiveSet::new(instance, tol, None);
    let mut verdicts = (0..MAX_ROUNDS).flat_map(|_| ActiveSet::round(&mut [&mut solver]));
    verdicts.find(|verdict| !matches!(verdict, Verdict::Open(_))).unwrap_or(Verdict::Stuck)
}

impl<'a> ActiveSet<'a> {
    /// The first working set has the leading entries of `estimate`, if there is one.
    pub fn new(instance: Instance<'a>, tol: f64, estimate: Option<&[f64]>) -> Self {
        let leading = estimate.map(|x| leading_columns(instance, x, least_batch(instance, 1)));
        let root = (instance.a.network.hosts_root())
            .then(|| Root::new(instance, tol, leading.unwrap_or_default()));
        Self {
            instance,
            tol,
            set: Selection::new(instance.a),
            y: None,
            batch: 0,
            rounds: 0,
            runner_up: None,
            root,
        }
    }

    /// One round of each solver. They have the same A, and share one pass over it.
    pub fn round(solvers: &mut [&mut Self]) -> Vec<Verdict> {
        if let [only] = solvers {
            let (a, y) = (only.instance.a, only.dual().to_vec());
            return vec![only.act(1, &|index| a.correlations(index, &y))];
        }
        let sharers = solvers.len();
        let tiles = solvers.first().map_or(&[][..], |solver| &solver.instance.a.tiles);
        let products = tiles.iter().map(|tile| {
            tile.block.transposed_times_each(
                solvers.iter().map(|solver| &solver.dual()[tile.rows.clone()]),
            )
        });
        let products: Vec<_> = products.collect();
        let act = |(k, solver): (usize, &mut &mut Self)| {
            solver.act(sharers, &|index| products[index].column(k).to_vec())
        };
        solvers.iter_mut().enumerate().map(act).collect()
    }

    fn dual(&self) -> &[f64] {
        self.y.as_deref().unwrap_or(self.instance.b)
    }

    /// Acts on each hosted node's term of Aᵀy.
    fn act(&mut self, sharers: usize, term: &dyn Fn(usize) -> Vec<f64>) -> Verdict {
        let batch = self.batch.max(least_batch(self.instance, sharers));
        let quota = Quota { floor: if self.y.is_some() { NEAR } else { 0.0 }, batch };
        let found = price(self.instance, self.set.members(), self.dual(), term, quota);
        let decision = self.root.as_mut().zip(found).map(|(root, found)| root.decide(&found));
        let (action, figures) = self.instance.a.network.broadcast(decision);
        match action {
            Action::Grow(placements) => self.grow(&placements),
            Action::Test { x, largest_ratio } => match self.test(&x.0, largest_ratio) {
                Some(verdict) => return verdict,
                None => self.grow(&[]),
            },
            Action::GiveUp => return Verdict::Stuck,
        }
        self.rounds += 1;
        if self.rounds >= LONG_RUN && self.rounds.is_power_of_two() {
            self.offer(&Candidate::measure(self.instance, self.estimate()));
        }
        Verdict::Open(figures)
    }

    fn offer(&mut self, candidate: &Candidate) {
        if self.runner_up.as_ref().is_none_or(|other| candidate.shortfall() < other.shortfall()) {
            self.runner_up = Some(candidate.clone());
        }
    }

    /// The best x in the working set, and the current y.
    pub fn estimate(&self) -> Pair {
        let answer = self.root.as_ref().map(|root| Vector(root.answer()));
        self.pair(&self.instance.a.network.broadcast(answer).0)
    }

    /// The best pair to show for a solve without a proof. It is never worse than x = 0.
    pub fn best(&mut self) -> Candidate {
        let latest = self.estimate();
        let zero = Pair { x: vec![0.0; latest.x.len()], y: vec![0.0; latest.y.len()] };
        let measured = [latest, zero].map(|pair| Candidate::measure(self.instance, pair));
        (measured.into_iter().chain(self.runner_up.take()))
            .min_by(|a, b| a.shortfall().total_cmp(&b.shortfall()))
            .expect("there are two at least")
    }

    fn pair(&self, x: &[f64]) -> Pair {
        let y = self.y.clone().unwrap_or_else(|| vec![0.0; self.instance.b.len()]);
        Pair { x: self.set.scatter(x), y }
    }

    /// Brings columns into the set, projects within it, and moves y to match.
    fn grow(&mut self, placements: &[Placement]) {
        let y = self.y.get_or_insert_with(|| self.instance.b.to_vec());
        self.set.admit(placements, y, |products| {
            self.root.as_mut().expect("products go to the root").restricted.set_products(products);
        });
        let Move { batch, growth, change } =
            self.instance.a.network.broadcast(self.root.as_mut().map(Root::project));
        self.batch = batch;
        scale(growth, y);
        axpy(-1.0, &self.set.times(&change.0), y);
    }

    /// Tests an x on the data. No column's ratio to its bound exceeds `largest_ratio`, or 1.
    fn test(&mut self, x: &[f64], largest_ratio: f64) -> Option<Verdict> {
        let (instance, pair) = (self.instance, self.pair(x));
        let free =
            if instance.l1().has_free_columns() { worst(largest_ratio - 1.0, 0.0) } else { 0.0 };
        let dual_norm = DualNorm { penalised: largest_ratio, free };
        let tested = Candidate {
            certificate: Certificate::with_dual_norm(instance, &pair, dual_norm),
            pair,
        };
        if tested.is_within(self.tol) {
            return Some(Verdict::Optimal(tested));
        }
        self.offer(&tested);
        let (residual, decisive) = self.unexplained_residual(x)?;
        let Candidate { mut pair, certificate } = tested;
        if decisive || certificate.figures().violation > self.tol {
            pair.y = residual;
            return Some(Verdict::Infeasible(Candidate::measure(instance, pair)));
        }
        // The conflict is within the tolerance. It inflates bᵀy, so it is taken out of y.
        let along =
            instance.a.row_dot(&residual, &pair.y) / instance.a.row_dot(&residual, &residual);
        axpy(-along, &residual, &mut pair.y);
        Some(Candidate::measure(instance, pair))
            .filter(|best| best.is_within(self.tol))
            .map(Verdict::Optimal)
    }

    /// The residual of x, if it exceeds σ and no column can reduce it, and whether that rules out
    /// an answer within the tolerance.
    fn unexplained_residual(&self, x: &[f64]) -> Option<(Vec<f64>, bool)> {
        const REFINEMENTS: usize = 2;
        let Instance { a, b, fit, .. } = self.instance;
        let mut residual = b.to_vec();
        axpy(-1.0, &self.set.times(x), &mut residual);
        for _ in 0..REFINEMENTS {
            let (term, none) = (
                |index| a.correlations(index, &residual),
                Quota { floor: f64::INFINITY, batch: 0 },
            );
            let found = price(self.instance, self.set.members(), &residual, &term, none);
            let weights = self
                .root
                .as_ref()
                .zip(found)
                .map(|(root, found)| Vector(root.restricted.fit(&found.members)));
            axpy(-1.0, &self.set.times(&a.network.broadcast(weights).0), &mut residual);
        }
        let ([length, b_norm], sigma) =
            ([&residual[..], b].map(|v| a.row_dot(v, v).sqrt()), fit.sigma());
        let rounding = RESIDUAL_ROUNDING * b_norm / length;
        let proved = length * (1.0 - rounding) > sigma
            && rounding < MOST_ROUNDING
            && largest_projection(self.instance, &residual) <= (ORTHOGONAL + rounding) * length;
        // With noise, any conflict leaves the dual unbounded, but a faint one may be rounding.
        let decisive = length - sigma > self.tol * b_norm || (sigma > 0.0 && rounding < ORTHOGONAL);
        proved.then_some((residual, decisive))
    }
}
