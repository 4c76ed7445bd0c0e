//! The exact finish: solve on a small working set of columns, and prove the result on all of them.
//!
//! For growing t, it projects t·b onto the dual's feasible set {y : ‖Aᵀy‖∞ ≤ 1}. The projection is
//! y = t·b − A·ξ, with one multiplier in ξ for each column whose bound holds with equality. Beyond
//! a finite t, y solves the dual problem, and least squares on those columns solves Basis Pursuit.
//!
//! Each round, the root projects exactly within the working set, the nodes price every column
//! against the new y, and the worst violators join the set. While the set lacks part of the
//! support, y is mostly residual, so the newcomers complete the support. After that they are the
//! columns that y must be pinned against. Every round gets closer to the projection, so the method
//! ends for any A, however many nonzeros x has.

mod columns;
mod gram;
mod restricted;

use super::{Pair, Survey};
use crate::linalg::vector::{axpy, dot, squared_norm};
use crate::network::Network;
use crate::problem::Problem;
use columns::{Prices, WorkingSet};
use restricted::Restricted;

/// The root holds two square matrices of at most this size.
const MAX_COLUMNS: usize = 16_384;
/// t·‖Aᵀb‖∞ at the start, and where rounding error would swamp y.
const FIRST_REACH: f64 = 3.0;
const MAX_REACH: f64 = 1e14;
/// While there is a residual, t is such that a column unrelated to it has about this price.
const CHANCE_SHARE: f64 = 0.6;
/// A residual is a proof of infeasibility if its cosine with every column is below this.
const ORTHOGONAL: f64 = 1e-10;

/// The fewest columns that a round should add. Along edges each column costs traffic, so few are
/// risked. Otherwise they are as many as can be multiplied in the time of a pass over A.
fn first_ration(problem: &Problem, network: &Network) -> usize {
    let (m, n) = (problem.tiling.m, problem.tiling.n);
    let frugal = network.follows_edges() && problem.tiling.nodes > 2;
    4 + if frugal { m / 32 } else { n.isqrt().min(m / 8) }
}

pub enum Verdict {
    Optimal(Pair, Survey),
    /// x has the least residual, and y is a direction with Aᵀy = 0 and bᵀy > 0.
    Infeasible(Pair, Survey),
    /// More rounds may yet give a proof.
    Open,
    /// The set would outgrow its limit, or rounding error hides the answer.
    Stuck,
}

/// What the root tells the nodes after seeing the prices.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    /// Add these columns, if any, and move y.
    Grow,
    /// y is the projection; test this x.
    Test,
    GiveUp,
}

pub struct Finish<'a> {
    problem: &'a Problem,
    network: &'a Network<'a>,
    tol: f64,
    set: WorkingSet<'a>,
    y: Vec<f64>,
    /// The fewest columns that a round may add.
    least_ration: usize,
    ration: usize,
    largest_price: f64,
    /// Only on the rank that hosts the root.
    root: Option<Root>,
}

struct Root {
    restricted: Restricted,
    /// ‖b‖₂
    signal: f64,
    /// ‖Aᵀb‖∞, the unit of 1/t.
    correlation: f64,
    /// The t that y was last moved to, and the least one for the next move.
    t: f64,
    next_t: f64,
    /// The t at which an answer is next tested.
    goal: f64,
    /// Rounds in a row that have had nothing to do but undo rounding error.
    idle: usize,
}

impl<'a> Finish<'a> {
    /// Starts from the leading entries of an estimate of x. Collective, as are all its functions.
    pub fn new(
        problem: &'a Problem,
        network: &'a Network<'a>,
        tol: f64,
        estimate: Option<&[f64]>,
    ) -> Self {
        let least_ration = first_ration(problem, network);
        let set = WorkingSet::new(problem, network);
        let signal = set.sum_over_rows(|rows| squared_norm(&problem.b[rows])).sqrt();
        let leaders = estimate.map(|x| set.leaders(x, least_ration)).unwrap_or_default();
        let root = network.hosts_root().then(|| Root {
            restricted: Restricted::new(problem.tiling.m),
            signal,
            correlation: 0.0,
            t: 0.0,
            next_t: 0.0,
            goal: 0.0,
            idle: 0,
        });
        let y = vec![0.0; problem.b.len()];
        let mut finish = Self {
            problem,
            network,
            tol,
            set,
            y,
            least_ration,
            ration: least_ration,
            largest_price: 1.0,
            root,
        };
        finish.open(leaders);
        finish
    }

    /// The first working set: the leaders, and the columns most correlated with b.
    fn open(&mut self, mut columns: Vec<usize>) {
        let prices = self.set.price(&self.problem.b, 0.0, self.ration);
        let order = self.root.as_mut().zip(prices).map(|(root, prices)| {
            root.correlation = prices.largest();
            root.goal = (10.0 / self.tol).min(0.01 * MAX_REACH) / root.correlation;
            root.next_t = FIRST_REACH / root.correlation;
            columns.extend(prices.outsiders.iter().map(|&(column, _)| column));
            columns.sort_unstable();
            columns.dedup();
            root.admit(columns.into_iter().map(|column| (column, 0.0)))
        });
        let placements = self.network.broadcast(order);
        self.grow(&placements);
    }

    /// Prices all columns once, and acts on the prices.
    pub fn round(&mut self) -> Verdict {
        let prices = self.set.price(&self.y, 1.0, self.ration);
        let order = self.root.as_mut().zip(prices).map(|(root, prices)| {
            let (order, details) = root.decide(&prices, self.tol);
            [vec![order as u8 as f64, prices.largest()], details].concat()
        });
        let order = self.network.broadcast(order);
        let (correlation, details) = (order[1], &order[2..]);
        self.largest_price = correlation;
        match [Order::Grow, Order::Test, Order::GiveUp][order[0] as usize] {
            Order::Grow => {
                self.grow(details);
                Verdict::Open
            }
            Order::Test => self.test(details, correlation),
            Order::GiveUp => Verdict::Stuck,
        }
    }

    /// The least-squares x on the active columns, and the current y.
    pub fn estimate(&self) -> Pair {
        let x = self.network.broadcast(self.root.as_ref().map(|root| root.answer(self.tol)));
        Pair { x: self.set.scatter(&x), y: self.y.clone() }
    }

    /// A survey for the progress table, which trusts the last prices to bound ‖Aᵀy‖∞.
    pub fn glance(&self, pair: &Pair) -> Survey {
        self.network.unmetered(|| {
            Survey::after_pricing(self.problem, self.network, pair, self.largest_price)
        })
    }

    /// Brings columns into the set, projects within it, and moves y to match.
    fn grow(&mut self, placements: &[f64]) {
        self.set.admit(placements, self.root.as_mut().map(|root| &mut root.restricted));
        let order = self.network.broadcast(self.root.as_mut().map(|root| root.project(self.tol)));
        let (active, t_change, xi_change) = (order[0], order[1], &order[2..]);
        self.ration = self.least_ration.max(active as usize / 4);
        // The two terms nearly cancel, so they meet before they are added to y.
        let mut change = self.set.times(xi_change);
        axpy(-t_change, &self.problem.b, &mut change);
        axpy(-1.0, &change, &mut self.y);
    }

    fn test(&mut self, x: &[f64], correlation: f64) -> Verdict {
        let mut pair = Pair { x: self.set.scatter(x), y: self.y.clone() };
        let survey = Survey::after_pricing(self.problem, self.network, &pair, correlation);
        if survey.figures().distance() <= self.tol {
            return Verdict::Optimal(pair, survey);
        }
        let Some((residual, relative)) = self.unexplained_residual(x) else {
            self.grow(&[]);
            return Verdict::Open;
        };
        if relative.max(survey.figures().residual) > self.tol {
            pair.y = residual;
            let survey = Survey::take(self.problem, self.network, &pair);
            return Verdict::Infeasible(pair, survey);
        }
        // The conflict is within the tolerance. It inflates bᵀy, so it is taken out of y.
        let along = self.set.sum_over_rows(|rows| dot(&residual[rows.clone()], &self.y[rows]));
        axpy(
            -along / self.set.sum_over_rows(|rows| squared_norm(&residual[rows])),
            &residual,
            &mut pair.y,
        );
        let survey = Survey::take(self.problem, self.network, &pair);
        if survey.figures().distance() <= self.tol {
            Verdict::Optimal(pair, survey)
        } else {
            Verdict::Stuck
        }
    }

    /// The residual of x and its size beside b, if no column of A can reduce it.
    fn unexplained_residual(&self, x: &[f64]) -> Option<(Vec<f64>, f64)> {
        const REFINEMENTS: usize = 2;
        let size = |v: &[f64]| self.set.sum_over_rows(|rows| squared_norm(&v[rows])).sqrt();
        let mut residual = self.problem.b.clone();
        axpy(-1.0, &self.set.times(x), &mut residual);
        for _ in 0..REFINEMENTS {
            let prices = self.set.price(&residual, f64::INFINITY, 0);
            let fit = self
                .root
                .as_ref()
                .zip(prices)
                .map(|(root, prices)| root.restricted.fit(&prices.members));
            axpy(-1.0, &self.set.times(&self.network.broadcast(fit)), &mut residual);
        }
        let length = size(&residual);
        let relative = length / size(&self.problem.b);
        let noise = 8.0 * f64::EPSILON / relative;
        let proved =
            noise < 1e-6 && self.set.largest_projection(&residual) <= (ORTHOGONAL + noise) * length;
        proved.then_some((residual, relative))
    }
}

impl Root {
    /// Finds slots for new columns. Returns a slot and a column for each.
    fn admit(&mut self, newcomers: impl ExactSizeIterator<Item = (usize, f64)>) -> Vec<f64> {
        let slots = self.restricted.vacate(newcomers.len());
        let placements = slots.into_iter().zip(newcomers).flat_map(|(slot, (column, price))| {
            self.restricted.set_price(slot, price);
            [slot as f64, column as f64]
        });
        placements.collect()
    }

    fn decide(&mut self, prices: &Prices, tol: f64) -> (Order, Vec<f64>) {
        let slack = 0.1 * tol;
        prices
            .members
            .iter()
            .enumerate()
            .for_each(|(slot, &price)| self.restricted.set_price(slot, price));
        let violators =
            prices.outsiders.iter().copied().filter(|(_, price)| price.abs() > 1.0 + slack);
        let violators: Vec<_> = violators.collect();
        let exact = violators.is_empty() && self.restricted.violation() <= slack;
        self.idle = if violators.is_empty() && !exact { self.idle + 1 } else { 0 };
        let settled = exact || self.idle > 2;
        if settled {
            self.idle = 0;
        }
        let reach = self.t * self.correlation;
        log::debug!(
            "finish: reach {reach:.1e}, {} of {} columns active, {} violators, largest price {:.9}",
            self.restricted.active(),
            prices.members.len(),
            violators.len(),
            prices.largest()
        );
        let crowded = self.restricted.active() + violators.len() > MAX_COLUMNS / 2;
        if crowded || !prices.largest().is_finite() || reach > MAX_REACH {
            return (Order::GiveUp, Vec::new());
        }
        if (settled && self.t >= self.goal) || self.correlation == 0.0 {
            // If the test fails, the next one is made further out.
            self.goal = 30.0 * self.t;
            self.next_t = self.goal;
            return (Order::Test, self.answer(tol));
        }
        let growth = if settled { 30.0 } else { 1.5 };
        self.next_t = (growth * self.t).min(self.goal);
        (Order::Grow, self.admit(violators.into_iter()))
    }

    /// Projects within the working set. Returns the number of active columns and the changes in t
    /// and ξ.
    ///
    /// t follows the least-squares residual, so that only columns which stand out from it become
    /// active. Once that residual vanishes, t goes straight to the goal.
    fn project(&mut self, tol: f64) -> Vec<f64> {
        let (start, mut t) = (self.t, self.next_t);
        while t.is_finite() {
            self.restricted.project(t - self.t, 0.01 * tol);
            self.t = t;
            let residual = self.restricted.residual(self.signal);
            let wanted = match residual > 1e-6 * self.signal {
                true => CHANCE_SHARE / self.restricted.chance_price(residual),
                false => self.goal,
            };
            t = wanted.min(self.goal);
            if t <= self.t || (t < 1.3 * self.t && t < self.goal) || t.is_nan() {
                break;
            }
        }
        [vec![self.restricted.active() as f64, self.t - start], self.restricted.take_change()]
            .concat()
    }

    /// Least squares on the active columns, with entries that are mere rounding error set to zero.
    fn answer(&self, tol: f64) -> Vec<f64> {
        self.restricted.least_squares(self.t, 0.01 * tol * self.signal)
    }
}
