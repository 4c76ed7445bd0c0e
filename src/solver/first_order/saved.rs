//! The method in a checkpoint.

use super::conjugate::Conjugate;
use super::halpern::Halpern;
use super::iteration::Iteration;
use super::polish::Polish;
use super::polishing::Polishing;
use super::quasi_newton::QuasiNewton;
use super::{FirstOrder, Kind, Schedule};
use crate::problem::{Instance, Scaled, Scaling};
use crate::solver::cost::Costs;
use crate::solver::state::Snapshot;

impl<'a> FirstOrder<'a> {
    pub fn save(&mut self, snapshot: &mut Snapshot) {
        let Self { problem, iteration, polishing, .. } = self;
        snapshot.put("first-order", &self.schedule);
        snapshot.put("orthogonal-rows", &problem.scaling.has_orthogonal_rows);
        iteration.save(snapshot);
        polishing.save(snapshot);
        let (rows, columns) = vectors(&mut **iteration, polishing);
        let in_play = problem.scatter(&vec![1.0; problem.columns.len()]);
        let mut defect = problem.defects[0].clone();
        defect.resize(problem.b.len(), 0.0);
        let rows = [&problem.scaling.rows, &self.last_y, &defect]
            .into_iter()
            .chain(rows.into_iter().map(|vector| &*vector))
            .cloned();
        let columns =
            [problem.scaling.columns.clone(), in_play, problem.scatter(&problem.defects[1])]
                .into_iter()
                .chain(columns.into_iter().map(|vector| problem.scatter(vector)));
        snapshot.rows.extend((0..).map(vector_name).zip(rows));
        snapshot.columns.extend((0..).map(vector_name).zip(columns));
    }

    pub fn restore(
        instance: Instance<'a>,
        tol: f64,
        costs: Costs,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let schedule: Schedule = snapshot.take("first-order")?;
        let mut iteration: Box<dyn Iteration> = match schedule.kind {
            Kind::PrimalDual => Box::new(Halpern::with(snapshot.take("halpern")?)),
            Kind::Conjugate => Box::new(Conjugate::with(snapshot.take("conjugate")?)),
            Kind::Lasso | Kind::LeastSquares => {
                Box::new(QuasiNewton::with(snapshot.take("quasi-newton")?))
            }
        };
        let has_orthogonal_rows = snapshot.take("orthogonal-rows")?;
        let mut polishing = Polishing::restore(snapshot);
        let mut rows = (0..).map_while(|k| snapshot.rows.remove(&vector_name(k)));
        let mut columns = (0..).map_while(|k| snapshot.columns.remove(&vector_name(k)));
        let (scaling, last_y, in_play) = (
            Scaling { rows: rows.next()?, columns: columns.next()?, has_orthogonal_rows },
            rows.next()?,
            columns.next()?,
        );
        let mut problem = Scaled::new(instance, scaling);
        problem.choose((0..in_play.len()).filter(|&j| in_play[j] != 0.0).collect());
        let defects = [rows.next()?, problem.gather(&columns.next()?)];
        if problem.is_rounded {
            problem.defects = defects;
        }
        let (own_rows, own_columns) = vectors(&mut *iteration, &mut polishing);
        for vector in own_rows {
            *vector = rows.next()?;
        }
        for vector in own_columns {
            *vector = problem.gather(&columns.next()?);
        }
        Some(Self { instance, tol, costs, problem, iteration, schedule, polishing, last_y })
    }
}

/// Those over the rows, and those over the columns in play.
fn vectors<'v>(
    iteration: &'v mut dyn Iteration,
    polishing: &'v mut Polishing,
) -> (Vec<&'v mut Vec<f64>>, Vec<&'v mut Vec<f64>>) {
    let (mut rows, mut columns) = iteration.vectors();
    if let Some((more_rows, more_columns)) = polishing.current.as_mut().map(Polish::vectors) {
        rows.extend(more_rows);
        columns.extend(more_columns);
    }
    (rows, columns)
}

fn vector_name(index: usize) -> String {
    format!("first-order/{index}")
}
