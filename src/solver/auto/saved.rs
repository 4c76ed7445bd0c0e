//! The choice and both methods in a checkpoint.

use super::{Account, Auto};
use crate::linalg::real::Extended;
use crate::problem::{Instance, Pair};
use crate::solver::active_set::{ActiveSet, Rounds};
use crate::solver::first_order::FirstOrder;
use crate::solver::history::Candidate;
use crate::solver::state::Snapshot;

impl<'a> Auto<'a> {
    pub fn save(&mut self, snapshot: &mut Snapshot) {
        snapshot
            .put("auto", &(&self.account, self.active_set.is_some(), self.first_order.is_some()));
        self.active_set.iter().for_each(|rounds| rounds.save(snapshot));
        self.first_order.iter_mut().for_each(|solver| solver.save(snapshot));
        if let Some(Candidate { pair, by, .. }) = &self.best {
            snapshot.put("auto/best", by);
            snapshot.rows.insert("auto/best".into(), pair.y.clone());
            snapshot.columns.insert("auto/best".into(), pair.x.clone());
        }
    }

    /// `None`, on every rank, if the snapshot has no solver or one that this version cannot read.
    pub fn restore(instance: Instance<'a>, tol: f64, snapshot: &mut Snapshot) -> Option<Self> {
        let mut read = || {
            let (account, has_active_set, has_first_order): (Account, bool, bool) =
                snapshot.take("auto")?;
            let first_order = match has_first_order {
                true => Some(FirstOrder::restore(instance, tol, account.costs, snapshot)?),
                false => None,
            };
            let best = snapshot
                .columns
                .remove("auto/best")
                .zip(snapshot.rows.remove("auto/best"))
                .zip(snapshot.take("auto/best"));
            let best = best.map(|((x, y), by)| Candidate::measure(instance, Pair { x, y }, by));
            // This comes last, since only the root can tell that its part is unreadable.
            let active_set: Option<Box<dyn Rounds>> = match (has_active_set, account.is_extended) {
                (false, _) => None,
                (true, true) => Some(Box::new(ActiveSet::<Extended>::restore(
                    instance,
                    tol,
                    account.costs,
                    snapshot,
                )?)),
                (true, false) => Some(Box::new(ActiveSet::<f64>::restore(
                    instance,
                    tol,
                    account.costs,
                    snapshot,
                )?)),
            };
            Some(Self {
                instance,
                tol,
                account,
                active_set,
                first_order,
                best,
                probed_distance: f64::INFINITY,
            })
        };
        let restored = read();
        let is_whole = !instance.a.network.world.share(&restored.is_some()).contains(&false);
        restored.filter(|_| is_whole)
    }
}
