//! The method in a checkpoint.
//!
//! The vectors of the iteration, and of a polish, are numbered in the order in which those list
//! them. A vector over the columns in play is saved with zeros for the other columns.

use serde::{Deserialize, Serialize};

use super::conjugate::Conjugate;
use super::halpern::Halpern;
use super::iteration::{Iteration, Vectors};
use super::polish::{self, Polish};
use super::polishing::Polishing;
use super::proximal::Proximal;
use super::quasi_newton::QuasiNewton;
use super::{FirstOrder, Kind};
use crate::problem::{Instance, Scaled, Scaling};
use crate::solver::cost::Costs;
use crate::solver::state::Snapshot;

// These are the names in the snapshot. Rows and columns may each have a vector of one name.
const HEADER: &str = "first-order/header";
const SCHEDULE: &str = "first-order/schedule";
const COLUMN_LIMIT: &str = "first-order/column-limit";
const FACTORS: &str = "first-order/factors";
const CORRECTION: &str = "first-order/correction";
const IN_PLAY: &str = "first-order/in-play";
const LAST_Y: &str = "first-order/last-y";

#[derive(Serialize, Deserialize)]
struct Header {
    kind: Kind,
    has_orthogonal_rows: bool,
    polish: Option<polish::Scalars>,
    polish_due: f64,
}

impl<'a> FirstOrder<'a> {
    pub fn save(&mut self, snapshot: &mut Snapshot) {
        let header = Header {
            kind: self.kind,
            has_orthogonal_rows: self.problem.scaling.has_orthogonal_rows,
            polish: self.polishing.current.as_ref().map(|polish| polish.scalars.clone()),
            polish_due: self.polishing.due,
        };
        snapshot.put(HEADER, &header);
        snapshot.put(SCHEDULE, &self.schedule);
        snapshot.put(COLUMN_LIMIT, &self.has_column_limit);
        snapshot.rows.insert(LAST_Y.into(), self.last_y.clone());
        save_problem(&self.problem, snapshot);
        self.iteration.save(snapshot);

        let vectors = all_vectors(&mut *self.iteration, &mut self.polishing);
        for (index, vector) in vectors.rows.into_iter().enumerate() {
            snapshot.rows.insert(vector_name(index), vector.clone());
        }
        for (index, vector) in vectors.columns.into_iter().enumerate() {
            snapshot.columns.insert(vector_name(index), self.problem.scatter(vector));
        }
    }

    /// Returns `None` if the snapshot has no state that this version can read.
    pub fn restore(
        instance: Instance<'a>,
        tol: f64,
        costs: Costs,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let Header { kind, has_orthogonal_rows, polish, polish_due } = snapshot.take(HEADER)?;
        let schedule = snapshot.take(SCHEDULE)?;
        // Earlier releases had no limit, and saved nothing of one.
        let has_column_limit = snapshot.take(COLUMN_LIMIT).unwrap_or(false);
        let last_y = snapshot.rows.remove(LAST_Y)?;
        let mut iteration: Box<dyn Iteration> = match kind {
            Kind::PrimalDual => Box::new(Halpern::from_saved(snapshot)?),
            Kind::Lasso | Kind::LeastSquares => Box::new(QuasiNewton::from_saved(snapshot)?),
            Kind::Conjugate => Box::new(Conjugate::from_saved(snapshot)?),
            // Another layout of A may have no quick products.
            Kind::Proximal if !instance.a.has_quick_gram() => return None,
            Kind::Proximal => Box::new(Proximal::from_saved(snapshot)?),
        };
        let mut polishing = Polishing { current: polish.map(Polish::from_saved), due: polish_due };
        let problem = restore_problem(instance, has_orthogonal_rows, snapshot)?;

        let vectors = all_vectors(&mut *iteration, &mut polishing);
        for (index, vector) in vectors.rows.into_iter().enumerate() {
            *vector = snapshot.rows.remove(&vector_name(index))?;
        }
        for (index, vector) in vectors.columns.into_iter().enumerate() {
            *vector = problem.gather(&snapshot.columns.remove(&vector_name(index))?);
        }
        Some(Self {
            instance,
            tol,
            costs,
            problem,
            kind,
            iteration,
            schedule,
            polishing,
            last_y,
            has_column_limit,
        })
    }
}

/// Saves the scaling, the columns in play, and the corrections for a rounded copy of A.
fn save_problem(problem: &Scaled, snapshot: &mut Snapshot) {
    snapshot.rows.insert(FACTORS.into(), problem.scaling.row_factors(problem.instance.a).into());
    snapshot.columns.insert(FACTORS.into(), problem.scaling.columns.clone());
    snapshot.columns.insert(IN_PLAY.into(), problem.scatter(&vec![1.0; problem.columns.len()]));
    // The corrections are empty until the first check, but a saved vector must have every entry.
    let [mut row_correction, column_correction] = problem.corrections.clone();
    row_correction.resize(problem.b.len(), 0.0);
    snapshot.rows.insert(CORRECTION.into(), row_correction);
    snapshot.columns.insert(CORRECTION.into(), problem.scatter(&column_correction));
}

/// Collective.
fn restore_problem<'a>(
    instance: Instance<'a>,
    has_orthogonal_rows: bool,
    snapshot: &mut Snapshot,
) -> Option<Scaled<'a>> {
    let rows = snapshot.rows.remove(FACTORS)?;
    let rows = instance.a.rows.any(|i| rows[i] != 1.0).then_some(rows);
    let columns = snapshot.columns.remove(FACTORS)?;
    let in_play = snapshot.columns.remove(IN_PLAY)?;
    let row_correction = snapshot.rows.remove(CORRECTION)?;
    let column_correction = snapshot.columns.remove(CORRECTION)?;

    let mut problem = Scaled::new(instance, Scaling { rows, columns, has_orthogonal_rows });
    problem.choose((0..in_play.len()).filter(|&j| in_play[j] != 0.0).collect());
    if problem.is_rounded {
        problem.corrections = [row_correction, problem.gather(&column_correction)];
    }
    Some(problem)
}

/// The vectors of the iteration, and then those of the polish if one is under way.
fn all_vectors<'v>(iteration: &'v mut dyn Iteration, polishing: &'v mut Polishing) -> Vectors<'v> {
    let mut vectors = iteration.vectors();
    if let Some(polish) = &mut polishing.current {
        let Vectors { rows, columns } = polish.vectors();
        vectors.rows.extend(rows);
        vectors.columns.extend(columns);
    }
    vectors
}

fn vector_name(index: usize) -> String {
    format!("first-order/{index}")
}
