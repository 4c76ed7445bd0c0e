//! The rounds of the active-set method, as every rank takes part in them.
//!
//! A round has two halves. [`Rounds::start_round`] prices the columns and lets the root decide,
//! which may lead to a test ([`verification`]). [`Rounds::continue_round`] admits the new columns,
//! lets the root project, and updates y. The second half can be long, so it is done in slices of
//! bounded work, between which the run can stop or be saved. Work is counted in the unit of
//! [`Costs`].

mod verification;

use serde::{Deserialize, Serialize};

use super::is_extended;
use super::memory::most_members;
use super::pricing::{Correlations, NEARLY_VIOLATING, Pass, Quota, least_batch, price};
use super::restricted::{Accuracy, Update};
use super::root::{Action, Decision, Limits, Root, RoundEnd};
use super::screen::{Screen, Wanted};
use crate::certificate::Figures;
use crate::network::Vector;
use crate::problem::{ADMISSION_CHUNK, Fit, Instance, Pair, Placement, Precision, Selection};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::state::Snapshot;

/// A run of more rounds than this may lose its way, so its estimate is measured on the data
/// whenever the number of rounds has doubled.
const LONG_RUN: usize = 8;

/// The names under which a snapshot holds the shared state with the members, and y.
const SAVED_STATE: &str = "active-set";
const SAVED_Y: &str = "active-set/y";

/// The method in either precision. All its functions are collective.
///
/// Where a function takes `offer`, it passes to it each pair that it measures on the way, so that
/// the caller can keep the best.
pub trait Rounds {
    /// The y that the next pass must multiply Aᵀ by, or `None` while a round is under way.
    fn dual_to_price(&self) -> Option<&[f64]>;

    /// Does the first half of a round. If the verdict is open, the round is then under way.
    fn start_round(&mut self, pass: Pass, offer: &mut dyn FnMut(Candidate)) -> Verdict;

    /// Does about `allowance` of the round's remaining work. If that ends the round, it returns the
    /// round's figures.
    fn continue_round(
        &mut self,
        allowance: f64,
        offer: &mut dyn FnMut(Candidate),
    ) -> Option<Figures>;

    /// Goes on to the next λ of a path, and counts work from zero again. That is possible only
    /// between two rounds. At any other time it does nothing, and returns false.
    fn retarget(&mut self, lambda: f64) -> bool;

    /// The best x in the working set, and the present y.
    fn estimate(&self) -> Pair;

    /// With λ, the x of any earlier round that has had the least objective.
    fn least_x(&self) -> Option<Vec<f64>>;

    /// All the work so far.
    fn spent(&self) -> f64;

    fn save(&self, snapshot: &mut Snapshot);
}

/// One rank's part in the method, with inner products in the precision `T`.
pub struct ActiveSet<'a, T: Precision> {
    instance: Instance<'a>,
    tol: f64,
    costs: Costs,
    working_set: Selection<'a>,
    /// The rank's rows of y. It is `None` at the start of the first round, which uses b in its
    /// place.
    y: Option<Vec<f64>>,
    /// The screen of each hosted node that has one.
    screens: Vec<Option<Screen>>,
    shared: Shared,
    /// Only the rank that hosts the root has this state.
    root: Option<Root<T>>,
}

/// What every rank knows of the run. Snapshots hold these fields in this order.
#[derive(Default, Serialize, Deserialize)]
struct Shared {
    /// The number of rounds that have ended.
    rounds: usize,
    /// The number of columns that the root would like the next round to admit.
    next_batch: usize,
    under_way: Option<RoundUnderWay>,
    /// The work that the nodes have done in parallel.
    node_work: f64,
    /// The work that the root has done alone.
    root_work: f64,
}

/// A round whose first half is done.
#[derive(Serialize, Deserialize)]
struct RoundUnderWay {
    /// The columns that have yet to join the working set, in order of slot.
    waiting: Vec<Placement>,
    /// The figures to report at the end of the round.
    figures: Figures,
}

fn screens(Instance { a, .. }: Instance) -> Vec<Option<Screen>> {
    (0..a.tiles.len()).map(|index| Screen::for_node(a, index)).collect()
}

impl<'a, T: Precision> ActiveSet<'a, T> {
    /// The first working set will have the `initial` columns, which only the root needs to know.
    pub fn new(instance: Instance<'a>, tol: f64, costs: Costs, initial: Vec<usize>) -> Self {
        let root = instance.a.network.hosts_root().then(|| Root::new(instance, tol, initial));
        let working_set = Selection::new(instance.a);
        Self {
            instance,
            tol,
            costs,
            working_set,
            y: None,
            screens: screens(instance),
            shared: Shared::default(),
            root,
        }
    }

    /// Takes back what [`Rounds::save`] put in the snapshot, if it is there. Collective.
    pub fn restore(
        instance: Instance<'a>,
        tol: f64,
        costs: Costs,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let (shared, members): (Shared, Vec<usize>) = snapshot.take(SAVED_STATE)?;
        let working_set = Selection::restore(instance.a, &members);
        let y = snapshot.rows.remove(SAVED_Y);
        let mut root: Option<Root<T>> = None;
        if instance.a.network.hosts_root() {
            let admitted =
                members.iter().enumerate().map(|(slot, &column)| Placement { slot, column });
            let waiting = shared.under_way.iter().flat_map(|round| &round.waiting).copied();
            root.insert(snapshot.take_root()?)
                .set_ridges(instance.penalty, admitted.chain(waiting));
        }
        Some(Self {
            instance,
            tol,
            costs,
            working_set,
            y,
            screens: screens(instance),
            shared,
            root,
        })
    }

    fn y_or_b(&self) -> &[f64] {
        self.y.as_deref().unwrap_or(self.instance.b)
    }

    /// Prices the columns, and returns the correlations on the rank that hosts the root.
    fn correlations(&self, pass: Pass) -> Option<Correlations<T>> {
        let y = self.y_or_b();
        let quota = Quota {
            // The scale of b is arbitrary, so its ratios say nothing of nearness to a bound.
            floor: if self.y.is_some() { NEARLY_VIOLATING } else { 0.0 },
            // The first t is set by the largest correlation with b. Free columns must not crowd that
            // out of the list, since centring leaves them with next to none.
            puts_free_first: self.y.is_some(),
            batch: self.shared.next_batch.max(least_batch(self.instance, pass.sharers)),
        };
        let found = price(self.instance, self.working_set.members(), y, pass, quota);
        // The pass is made in doubles, so extended precision needs the members' correlations again.
        let precise = if is_extended::<T>() { self.working_set.correlate(y) } else { None };
        let Correlations { members, outsiders, y_norm } = found?;
        let members = precise.unwrap_or_else(|| members.into_iter().map(T::from).collect());
        Some(Correlations { members, outsiders, y_norm })
    }

    /// Each hosted node's term of Aᵀy, if a screen may save work on it. With a ridge the terms are made
    /// in advance too, since a test needs them again.
    fn terms_in_advance(&mut self, pass: Pass) -> Option<Vec<Vec<f64>>> {
        let Instance { a, penalty, .. } = self.instance;
        // The first round lists columns of any ratio, and a pass that solvers share has been made already.
        let y_to_screen = self.y.as_ref().filter(|_| pass.sharers == 1);
        let is_screened = y_to_screen.is_some() && a.tiling.grid().rows == 1;
        if !is_screened && penalty.ridge().is_none() {
            return None;
        }
        let members = self.working_set.members();
        let term = |(index, screen): (usize, &mut Option<Screen>)| {
            let (Some(screen), Some(y)) = (screen, y_to_screen) else { return (pass.term)(index) };
            let first = a.column_range(index).start;
            let wanted =
                Wanted { first, members, weights: penalty.weights(), floor: NEARLY_VIOLATING };
            screen.correlations(&a.tiles[index].block, &a.rows.gather(y), &wanted)
        };
        Some(self.screens.iter_mut().enumerate().map(term).collect())
    }

    /// Does the first half of a round.
    fn price_and_decide(&mut self, pass: Pass, offer: &mut dyn FnMut(Candidate)) -> Verdict {
        let penalty = self.instance.penalty;
        let terms = self.terms_in_advance(pass);
        let term = |index: usize| match &terms {
            Some(terms) => terms[index].clone(),
            None => (pass.term)(index),
        };
        let pass = Pass { term: &term, ..pass };
        let found = self.correlations(pass);
        self.shared.node_work += self.costs.round(pass.sharers);
        let members = self.working_set.members();
        let cost_of_filler = T::COST * self.costs.inner_products(members.len().max(1) as f64);
        let most_fillers = (self.costs.round(pass.sharers) / cost_of_filler) as usize;
        let most_members = most_members::<T>(self.instance, self.working_set.copied_rows());
        let limits = Limits { most_fillers, most_members };
        let decision = self
            .root
            .as_mut()
            .zip(found)
            .map(|(root, found)| root.decide(penalty, members, &found, limits));
        let Decision { action, figures } = self.instance.a.network.broadcast(decision);

        let waiting = match action {
            Action::Grow(placements) => placements,
            Action::Test { x: Vector(x), dual_norm } => match self.test(&x, dual_norm, pass, offer)
            {
                Some(verdict) => return verdict,
                None => Vec::new(),
            },
            Action::GiveUp(cause) => return Verdict::Stuck(cause),
        };
        self.shared.under_way = Some(RoundUnderWay { waiting, figures });
        Verdict::Open(Some(figures))
    }

    /// Does a slice of the second half of a round. If that ends the round, it returns its figures.
    fn admit_and_project(&mut self, allowance: f64) -> Option<Figures> {
        let admission_work = self.admit_waiting_columns(allowance);
        self.shared.node_work += admission_work;
        let round = self.shared.under_way.as_ref().expect("a round is under way");
        if !round.waiting.is_empty() {
            return None;
        }
        let figures = round.figures;

        let RoundEnd { update, next_batch } = self.project(allowance - admission_work)?;
        self.update_y(&update);
        self.shared.rounds += 1;
        self.shared.next_batch = next_batch;
        self.shared.under_way = None;
        Some(figures)
    }

    /// Admits as many waiting columns as `allowance` pays for, rounded up to whole chunks, and
    /// gives the root their inner products. Returns the work that this took.
    fn admit_waiting_columns(&mut self, allowance: f64) -> f64 {
        let waiting = &mut self.shared.under_way.as_mut().expect("a round is under way").waiting;
        let y = self.y.get_or_insert_with(|| self.instance.b.to_vec());

        let slots_needed = waiting.last().map_or(0, |last| last.slot + 1);
        let final_size = slots_needed.max(self.working_set.members().len());
        let work_per_column = T::COST * self.costs.inner_products(final_size as f64);
        let affordable = ((allowance / work_per_column) as usize).clamp(1, waiting.len() + 1);
        let count = affordable.next_multiple_of(ADMISSION_CHUNK).min(waiting.len());

        self.working_set.admit(&waiting[..count], y, |products| {
            let root = self.root.as_mut().expect("inner products go to the root");
            root.restricted.set_products(products);
        });
        waiting.drain(..count);
        work_per_column * count as f64
    }

    /// Lets the root project for about `allowance` of work. If it finishes, every rank gets the
    /// result.
    fn project(&mut self, allowance: f64) -> Option<RoundEnd<T>> {
        let report = self.root.as_mut().map(|root| {
            let end = root.project(allowance);
            (end, root.restricted.work)
        });
        let (end, root_work) = self.instance.a.network.broadcast(report);
        self.shared.root_work = root_work;
        end
    }

    /// y ← growth·y − A_W·change.
    fn update_y(&mut self, update: &Update<T>) {
        let image = self.working_set.times(&update.change);
        let y = self.y.as_mut().expect("y is set when the first columns are admitted");
        for (y, image) in y.iter_mut().zip(image) {
            *y = (T::from(update.growth) * T::from(*y) - image).to_f64();
        }
    }

    /// Adds the root's latest arithmetic to the count that its node reports.
    fn count_root_arithmetic(&self) {
        if let Some(root) = &self.root
            && let Some(index) = self.instance.a.network.hosted_root()
        {
            let multiply_adds = root.restricted.take_multiply_adds();
            self.instance.a.tiles[index].block.count_arithmetic(multiply_adds);
        }
    }

    /// Pairs the present y with the x that has these entries in the slots.
    fn pair_with(&self, x_by_slot: &[f64]) -> Pair {
        let y = self.y.clone().unwrap_or_else(|| vec![0.0; self.instance.b.len()]);
        Pair::new(self.working_set.scatter(x_by_slot), y)
    }
}

impl<T: Precision> Rounds for ActiveSet<'_, T> {
    fn dual_to_price(&self) -> Option<&[f64]> {
        self.shared.under_way.is_none().then(|| self.y_or_b())
    }

    fn start_round(&mut self, pass: Pass, offer: &mut dyn FnMut(Candidate)) -> Verdict {
        let verdict = self.price_and_decide(pass, offer);
        self.count_root_arithmetic();
        verdict
    }

    fn continue_round(
        &mut self,
        allowance: f64,
        offer: &mut dyn FnMut(Candidate),
    ) -> Option<Figures> {
        let figures = self.admit_and_project(allowance);
        self.count_root_arithmetic();
        let rounds = self.shared.rounds;
        if figures.is_some() && rounds > LONG_RUN && rounds.is_power_of_two() {
            offer(self.measure(self.estimate()));
        }
        figures
    }

    fn retarget(&mut self, lambda: f64) -> bool {
        let is_between_rounds = self.y.is_some() && self.shared.under_way.is_none();
        if !is_between_rounds {
            return false;
        }
        self.instance.fit = Fit::Lambda(lambda);
        let penalty = self.instance.penalty;
        let members = self.working_set.members();
        let placements = self.root.as_mut().map(|root| root.retarget(penalty, members, lambda));
        let waiting = self.instance.a.network.broadcast(placements);
        self.shared = Shared {
            next_batch: self.shared.next_batch,
            under_way: Some(RoundUnderWay { waiting, figures: Figures::default() }),
            ..Shared::default()
        };
        true
    }

    fn estimate(&self) -> Pair {
        let answer = self.root.as_ref().map(|root| Vector(root.answer(Accuracy::Refined)));
        let Vector(x) = self.instance.a.network.broadcast(answer);
        self.pair_with(&x)
    }

    fn least_x(&self) -> Option<Vec<f64>> {
        self.instance.fit.lambda()?;
        let a = self.instance.a;
        let on_root = self.root.as_ref().map(|root| Some(root.least.as_ref()?.nonzeros.clone()));
        let mut x = vec![0.0; a.region.columns.len()];
        for (column, value) in a.network.broadcast(on_root)? {
            if a.region.columns.contains(&column) {
                x[column - a.region.columns.start] = value;
            }
        }
        Some(x)
    }

    fn spent(&self) -> f64 {
        self.shared.node_work + self.shared.root_work
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put(SAVED_STATE, &(&self.shared, self.working_set.members()));
        if let Some(y) = &self.y {
            snapshot.rows.insert(SAVED_Y.into(), y.clone());
        }
        if let Some(root) = &self.root {
            snapshot.put_root(root);
        }
    }
}
