//! The setting `stop_at_change`: ending a solve without a proof, once x has nearly ceased to change.
//!
//! x is compared from one check of the first-order method to the next. Its *change* is the distance
//! between the two, over the norm of x and over the number of iterations between them.

use crate::linalg::vector::{squared_distance, squared_norm};
use crate::problem::Layout;
use crate::solver::state::Snapshot;

/// The name of the earlier x and of its iteration in a snapshot.
const SAVED: &str = "auto/earlier-x";

pub struct Settling {
    /// x has settled once its change is at most this.
    pub limit: f64,
    earlier: Option<Earlier>,
}

/// The rank's entries of x at the last check, and the number of iterations until then.
struct Earlier {
    x: Vec<f64>,
    iterations: usize,
}

impl Settling {
    pub fn new(limit: f64) -> Self {
        Self { limit, earlier: None }
    }

    /// Notes the x of a check, and returns true if its change is within the limit. Collective.
    pub fn observe(&mut self, layout: &Layout, x: Vec<f64>, iterations: usize) -> bool {
        let has_settled = self.earlier.as_ref().is_some_and(|earlier| {
            let [distance_square, x_square] = layout.sums(|part| {
                let x = &x[part.clone()];
                [squared_distance(x, &earlier.x[part]), squared_norm(x)]
            });
            let elapsed = (iterations - earlier.iterations) as f64;
            let change = (distance_square / x_square).sqrt() / elapsed;
            log::debug!("x changes by {change:.1e} in an iteration");
            change <= self.limit
        });
        self.earlier = Some(Earlier { x, iterations });
        has_settled
    }

    pub fn save(&self, snapshot: &mut Snapshot) {
        if let Some(Earlier { x, iterations }) = &self.earlier {
            snapshot.columns.insert(SAVED.into(), x.clone());
            snapshot.put(SAVED, iterations);
        }
    }

    /// Takes back what [`Settling::save`] put in the snapshot, if it is there.
    pub fn restore(&mut self, snapshot: &mut Snapshot) {
        let saved = snapshot.columns.remove(SAVED).zip(snapshot.take(SAVED));
        self.earlier = saved.map(|(x, iterations)| Earlier { x, iterations });
    }
}
