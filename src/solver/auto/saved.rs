//! Saving the scheduler, both methods and the best pair in a snapshot, and restoring them.

use serde::{Deserialize, Serialize};

use super::{Auto, Scheduler};
use crate::linalg::real::Extended;
use crate::problem::{Instance, Pair};
use crate::solver::active_set::{ActiveSet, Rounds};
use crate::solver::first_order::FirstOrder;
use crate::solver::history::Candidate;
use crate::solver::settings::Settings;
use crate::solver::state::Snapshot;

/// The name of the [`Header`] in a snapshot.
const SAVED_HEADER: &str = "auto";
/// The name of the best x, of the best y, and of the method that made x.
const SAVED_BEST: &str = "auto/best";

/// The scheduler, which is borrowed for saving, and which methods the snapshot holds.
#[derive(Serialize, Deserialize)]
struct Header<S> {
    scheduler: S,
    has_active_set: bool,
    has_first_order: bool,
}

impl<'a> Auto<'a> {
    /// Collective.
    pub fn save(&mut self, snapshot: &mut Snapshot) {
        let mut own = Snapshot::default();
        self.save_split(&mut own);
        let a = self.instance.a;
        a.network.unmetered(|| {
            for (name, vector) in own.rows {
                snapshot.rows.insert(name, a.rows.gather(&vector).into());
            }
            for (name, vector) in own.columns {
                snapshot.columns.insert(name, a.columns.gather(&vector).into());
            }
        });
        snapshot.values.extend(own.values);
        snapshot.root = own.root;
    }

    /// Saves vectors as the split view holds them.
    fn save_split(&mut self, snapshot: &mut Snapshot) {
        let header = Header {
            scheduler: &self.scheduler,
            has_active_set: self.active_set.is_some(),
            has_first_order: self.first_order.is_some(),
        };
        snapshot.put(SAVED_HEADER, &header);
        if let Some(active_set) = &self.active_set {
            active_set.save(snapshot);
        }
        if let Some(first_order) = &mut self.first_order {
            first_order.save(snapshot);
        }
        if let Some(settling) = &self.settling {
            settling.save(snapshot);
        }
        if let Some(Candidate { pair, by, .. }) = &self.best {
            snapshot.put(SAVED_BEST, by);
            snapshot.rows.insert(SAVED_BEST.into(), pair.y.clone());
            snapshot.columns.insert(SAVED_BEST.into(), pair.x.clone());
        }
    }

    /// Takes back what [`Auto::save`] put in the snapshot. It returns `None` on every rank if any
    /// rank finds no solver there, or one that this version cannot read. Collective.
    pub fn restore(
        instance: Instance<'a>,
        settings: &Settings,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let restored = Self::restore_own_part(instance, settings, snapshot);
        let has_any_failed = instance.a.network.world.any(restored.is_none());
        if has_any_failed { None } else { restored }
    }

    fn restore_own_part(
        instance: Instance<'a>,
        settings: &Settings,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let header: Header<Scheduler> = snapshot.take(SAVED_HEADER)?;
        let costs = header.scheduler.costs;
        let mut solver = Self::new(instance, settings, header.scheduler);
        let instance = solver.instance;
        snapshot.rows.values_mut().for_each(|vector| instance.a.rows.keep_held(vector));
        snapshot.columns.values_mut().for_each(|vector| instance.a.columns.keep_held(vector));
        if header.has_first_order {
            solver.first_order = Some(FirstOrder::restore(instance, solver.tol, costs, snapshot)?);
        }
        if let Some(settling) = &mut solver.settling {
            settling.restore(snapshot);
        }
        solver.best = restore_best(instance, snapshot);
        // The active-set method comes last, since only the root can tell that its part is
        // unreadable. No collective call may follow a return that only one rank takes.
        if header.has_active_set {
            solver.active_set = Some(solver.restore_active_set(snapshot)?);
        }
        Some(solver)
    }

    fn restore_active_set(&self, snapshot: &mut Snapshot) -> Option<Box<dyn Rounds + 'a>> {
        let Self { instance, tol, .. } = *self;
        let costs = self.scheduler.costs;
        Some(if self.scheduler.uses_extended_precision {
            Box::new(ActiveSet::<Extended>::restore(instance, tol, costs, snapshot)?)
        } else {
            Box::new(ActiveSet::<f64>::restore(instance, tol, costs, snapshot)?)
        })
    }
}

/// Takes the best pair out of the snapshot, and measures it again. Collective.
fn restore_best(instance: Instance, snapshot: &mut Snapshot) -> Option<Candidate> {
    let x = snapshot.columns.remove(SAVED_BEST)?;
    let y = snapshot.rows.remove(SAVED_BEST)?;
    let by = snapshot.take(SAVED_BEST)?;
    Some(Candidate::measure(instance, Pair::new(x, y), by))
}
