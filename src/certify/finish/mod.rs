//! The exact finish: solve on a small working set of columns, and prove the result on all of them.
//!
//! For growing t, it projects t·b onto the dual's feasible set {y : ‖Aᵀy‖∞ ≤ 1}. The projection is
//! y = t·b − A·ξ, with one multiplier in ξ for each column whose bound holds with equality. Beyond
//! a finite t, y solves the dual problem, and least squares on those columns solves Basis Pursuit.
//! With noise, t stops where ‖y‖₂ = t·σ, and x is ξ/t.
//!
//! Each round, the nodes price every column against y, the worst violators join the working set,
//! and the root projects exactly within it. While the set lacks part of the support, y is mostly
//! residual, so the newcomers complete the support. After that they are the columns that y must be
//! pinned against. Every round gets closer to the projection, so the method ends for any A, however
//! many nonzeros x has.

mod columns;
mod gram;
mod restricted;
mod root;

use super::{Figures, Pair, Survey};
use crate::linalg::vector::{axpy, dot, scale, squared_norm};
use crate::network::Network;
use crate::problem::Problem;
use crate::tape::Tape;
use columns::WorkingSet;
use root::{Action, Order, Root};

/// A residual is a proof of infeasibility if its cosine with every column is below this.
const ORTHOGONAL: f64 = 1e-10;
/// Columns that press this hard fill up a round's ration, or they would often cost another round.
const NEAR: f64 = 0.9;

pub enum Verdict {
    Optimal(Pair, Survey),
    /// x has the least residual, and y is a direction with Aᵀy = 0 and bᵀy > σ‖y‖₂.
    Infeasible(Pair, Survey),
    /// More rounds may yet give a proof. The figures are the root's estimate, from inner products.
    Open(Figures),
    /// The set would outgrow its limit, or rounding error hides the answer.
    Stuck,
}

/// All its functions are collective.
pub struct Finish<'a> {
    problem: &'a Problem,
    network: &'a Network<'a>,
    tol: f64,
    set: WorkingSet<'a>,
    /// `None` before the first round, which prices b.
    y: Option<Vec<f64>>,
    /// The number of columns that the root would like the next round to add.
    ration: usize,
    /// The best pair that has failed a test.
    runner_up: Option<(Pair, Survey)>,
    /// Only on the rank that hosts the root.
    root: Option<Root<'a>>,
}

/// The fewest columns that a round should add. Along edges each column costs traffic, so few are
/// risked. Otherwise they are as many as can be multiplied in the time of a pass over A, which is
/// shorter for each when `sharers` make it together, until arithmetic and not memory is the limit.
fn least_ration(problem: &Problem, network: &Network, sharers: usize) -> usize {
    let (m, n) = (problem.tiling.m, problem.tiling.n);
    let frugal = network.follows_edges() && problem.tiling.nodes > 2;
    4 + if frugal { m / 32 } else { (n / sharers.min(6)).isqrt().min(m / 8) }
}

impl<'a> Finish<'a> {
    /// Rounds after which a caller that has another way to go on gives up.
    pub const MAX_ROUNDS: usize = 200;

    /// The first working set has the leading entries of `estimate`, if there is one.
    pub fn new(
        problem: &'a Problem,
        network: &'a Network<'a>,
        tol: f64,
        estimate: Option<&[f64]>,
    ) -> Self {
        let set = WorkingSet::new(problem, network);
        let leaders =
            estimate.map(|x| set.leaders(x, least_ration(problem, network, 1))).unwrap_or_default();
        let root =
            network.hosts_root().then(|| Root::new(&problem.form, problem.tiling.m, tol, leaders));
        Self { problem, network, tol, set, y: None, ration: 0, runner_up: None, root }
    }

    /// One round of each finish. They have the same A, and share one pass over it.
    pub fn round(finishes: &mut [&mut Self]) -> Vec<Verdict> {
        if let [only] = finishes {
            let (problem, probe) = (only.problem, only.probe().to_vec());
            return vec![only.act(1, |index| problem.correlations(index, &probe))];
        }
        let sharers = finishes.len();
        let probes: Vec<_> = finishes.iter().map(|finish| finish.probe()).collect();
        let tiles = finishes.first().map_or(&[][..], |finish| &finish.problem.tiles);
        let products = tiles.iter().map(|tile| {
            tile.block.transposed_times_each(probes.iter().map(|probe| &probe[tile.rows.clone()]))
        });
        let products: Vec<_> = products.collect();
        let prices = |k: usize, index: usize| products[index].column(k).to_vec();
        finishes
            .iter_mut()
            .enumerate()
            .map(|(k, finish)| finish.act(sharers, |index| prices(k, index)))
            .collect()
    }

    fn probe(&self) -> &[f64] {
        self.y.as_ref().unwrap_or(&self.problem.b)
    }

    /// Acts on each hosted node's block, transposed, times the probe.
    fn act(&mut self, sharers: usize, products: impl Fn(usize) -> Vec<f64>) -> Verdict {
        let ration = self.ration.max(least_ration(self.problem, self.network, sharers));
        let bar = if self.y.is_some() { NEAR } else { 0.0 };
        let prices = self.set.price(self.probe(), products, bar, ration);
        let mut order = Order::default();
        let message = self
            .root
            .as_mut()
            .zip(prices)
            .map(|(root, prices)| Tape::record(|tape| root.decide(&prices).persist(tape)));
        assert!(Tape::replay(self.network.broadcast(message), |tape| order.persist(tape)));
        match order.action {
            Action::Grow => self.grow(&order.details),
            Action::Test => match self.test(&order.details, order.pressure) {
                Some(verdict) => return verdict,
                None => self.grow(&[]),
            },
            Action::GiveUp => return Verdict::Stuck,
        }
        Verdict::Open(order.figures)
    }

    /// The best x in the working set, and the current y.
    pub fn estimate(&self) -> Pair {
        self.pair(&self.network.broadcast(self.root.as_ref().map(Root::answer)))
    }

    /// The best pair to show for a finish without a proof. It is never worse than x = 0.
    pub fn best(&mut self) -> (Pair, Survey) {
        let latest = self.estimate();
        let zero = Pair { x: vec![0.0; latest.x.len()], y: vec![0.0; latest.y.len()] };
        let surveyed =
            [latest, zero].map(|pair| (Survey::take(self.problem, self.network, &pair), pair));
        let candidates =
            surveyed.into_iter().map(|(survey, pair)| (pair, survey)).chain(self.runner_up.take());
        candidates
            .min_by(|a, b| a.1.figures().shortfall().total_cmp(&b.1.figures().shortfall()))
            .expect("there are two at least")
    }

    fn pair(&self, x: &[f64]) -> Pair {
        Pair {
            x: self.set.scatter(x),
            y: self.y.clone().unwrap_or_else(|| vec![0.0; self.problem.b.len()]),
        }
    }

    /// Brings columns into the set, projects within it, and moves y to match.
    fn grow(&mut self, placements: &[f64]) {
        let y = self.y.get_or_insert_with(|| self.problem.b.clone());
        self.set.admit(placements, y, self.root.as_mut().map(|root| &mut root.restricted));
        let order = self.network.broadcast(self.root.as_mut().map(Root::project));
        let (ration, growth, change) = (order[0], order[1], &order[2..]);
        self.ration = ration as usize;
        scale(growth, y);
        axpy(-1.0, &self.set.times(change), y);
    }

    /// Tests an x on the data. `pressure` is the largest that the last prices showed.
    fn test(&mut self, x: &[f64], pressure: f64) -> Option<Verdict> {
        let mut pair = self.pair(x);
        let survey = Survey::after_pricing(self.problem, self.network, &pair, pressure);
        if survey.figures().distance() <= self.tol {
            return Some(Verdict::Optimal(pair, survey));
        }
        if self
            .runner_up
            .as_ref()
            .is_none_or(|(_, other)| survey.figures().shortfall() < other.figures().shortfall())
        {
            self.runner_up = Some((pair.clone(), survey));
        }
        let (residual, decisive) = self.unexplained_residual(x)?;
        if decisive || survey.figures().violation > self.tol {
            pair.y = residual;
            let survey = Survey::take(self.problem, self.network, &pair);
            return Some(Verdict::Infeasible(pair, survey));
        }
        // The conflict is within the tolerance. It inflates bᵀy, so it is taken out of y.
        let along = self.set.sum_over_rows(|rows| dot(&residual[rows.clone()], &pair.y[rows]));
        axpy(
            -along / self.set.sum_over_rows(|rows| squared_norm(&residual[rows])),
            &residual,
            &mut pair.y,
        );
        let survey = Survey::take(self.problem, self.network, &pair);
        (survey.figures().distance() <= self.tol).then_some(Verdict::Optimal(pair, survey))
    }

    /// The residual of x, if it exceeds σ and no column can reduce it, and whether that rules out
    /// an answer within the tolerance.
    fn unexplained_residual(&self, x: &[f64]) -> Option<(Vec<f64>, bool)> {
        const REFINEMENTS: usize = 2;
        let size = |v: &[f64]| self.set.sum_over_rows(|rows| squared_norm(&v[rows])).sqrt();
        let mut residual = self.problem.b.clone();
        axpy(-1.0, &self.set.times(x), &mut residual);
        for _ in 0..REFINEMENTS {
            let prices = self.set.price(
                &residual,
                |index| self.problem.correlations(index, &residual),
                f64::INFINITY,
                0,
            );
            let fit = self
                .root
                .as_ref()
                .zip(prices)
                .map(|(root, prices)| root.restricted.fit(&prices.members));
            axpy(-1.0, &self.set.times(&self.network.broadcast(fit)), &mut residual);
        }
        let (length, signal, sigma) =
            (size(&residual), size(&self.problem.b), self.problem.form.sigma);
        let noise = 8.0 * f64::EPSILON * signal / length;
        let proved = length * (1.0 - noise) > sigma
            && noise < 1e-6
            && self.set.largest_projection(&residual) <= (ORTHOGONAL + noise) * length;
        // With noise, any conflict leaves the dual unbounded, but a faint one may be rounding.
        let decisive = length - sigma > self.tol * signal || (sigma > 0.0 && noise < ORTHOGONAL);
        proved.then_some((residual, decisive))
    }
}
