//! The Lasso for a run of λ: what is asked for, and what comes back.

use std::collections::BTreeSet;
use std::mem::take;

use nalgebra_sparse::CscMatrix;
use serde::Serialize;

use super::agreement::{first_to_differ, gather_parts};
use super::report::PathReport;
use super::scalar::{Scalar, from_parts, join};
use super::session::{Followed, Session};
use super::source::CallerSource;
use crate::error::{Result, refuse};
use crate::machine::reserve;
use crate::network::World;
use crate::operator::Region;
use crate::problem::{HostedProblem, Partition, Source};
use crate::solver::path::{KeptDuals, PathSettings, Validation};
use crate::solver::state::PathPoint;
use crate::solver::{Cost, Status, Summary};

/// The values of λ on a path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Lambdas {
    /// Values that fall geometrically, from the least λ that gives x = 0. In the analysis form they fall
    /// from an upper bound on the least λ that gives Dx = 0.
    Geometric {
        /// How many values there are.
        count: usize,
        /// The ratio of the smallest λ to the largest.
        min_ratio: f64,
    },
    /// The caller's own values, from the largest to the smallest.
    Given(Vec<f64>),
}

/// The rows that cross-validation holds out in turn.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Folds {
    /// This many folds. Row i of all of A is in fold i modulo the count.
    Count(usize),
    /// A label for each of this rank's rows.
    Labels(Vec<i64>),
}

/// The Lasso's answers, each with its proof. A rank gets its own entries, as in a
/// [`Solution`](super::Solution).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Path<T = f64> {
    /// The values of λ. There are fewer than were asked for only if the path was stopped.
    pub lambdas: Vec<f64>,
    /// The answers, with a column for each λ.
    pub x: CscMatrix<T>,
    /// The dual vector that proves each answer, for each λ in turn. It is empty if the path is from
    /// [`Solver::path_without_y`](super::Solver::path_without_y).
    pub y: Vec<T>,
    /// With [`analysis`](super::Problem::analysis), total variation or bounds, the rest of the proof for
    /// each λ in turn, as in a [`Solution`](super::Solution). It is empty otherwise.
    pub z: Vec<T>,
    /// The constant added to Ax, for each λ in turn. It is empty without an intercept.
    pub intercept: Vec<T>,
    /// The worst ending of any solve, those of the folds included.
    pub status: Status,
    /// A summary for each λ.
    pub results: Vec<Summary>,
    /// The held-out errors, which are present once all folds are done.
    pub validation: Option<Validation>,
    /// Time, arithmetic and traffic.
    pub cost: Cost,
    /// What may not have gone as the caller meant, as in a [`Solution`](super::Solution).
    pub warnings: Vec<String>,
    report: PathReport,
    /// What `y` is made from, unless it has been made.
    pub(super) deferred: Option<DeferredY>,
}

/// All that one rank needs, beside the problem, to make its y for each λ.
#[derive(Clone, Debug)]
pub(super) struct DeferredY {
    /// The rank's rows and columns of the real problem.
    region: Region,
    points: Vec<PathPoint>,
    kept: Vec<KeptDuals>,
}

impl DeferredY {
    /// The caller's y for each λ in turn. Collective.
    pub fn make<T: Scalar>(
        &self,
        session: &Session,
        source: &CallerSource<T>,
        hosted: &HostedProblem,
    ) -> Result<Vec<T>> {
        if session.world().any(hosted.region() != self.region) {
            refuse!(Shape: "the path was followed for a problem of another shape");
        }
        let length = reserve_y::<T>(session.world(), source, self.points.len())?;
        let mut y = Vec::with_capacity(length);
        session.with_duals(hosted, &self.points, &self.kept, |duals| {
            for index in 0..self.points.len() {
                y.extend(source.unpack_y(&duals.y(index)?));
            }
            Ok(y)
        })
    }
}

/// The length of the caller's y for this many values of λ. It is refused if it cannot fit in memory.
/// Collective.
pub(super) fn reserve_y<T>(
    world: &World,
    source: &CallerSource<T>,
    lambdas: usize,
) -> Result<usize> {
    let length = source.own.m * source.own.vectors * lambdas;
    reserve(world, size_of::<T>() as f64 * length as f64)
        .map_err(|error| error.about("y for all values of λ"))?;
    Ok(length)
}

impl<T> Path<T> {
    /// The fields that the command's `path --json` prints.
    pub fn report(&self) -> impl Serialize {
        &self.report
    }
}

impl Folds {
    /// The fold of each of the `m` rows, counting from 0.
    pub(crate) fn of_rows(&self, m: usize) -> Result<Vec<usize>> {
        let labels = match self {
            Self::Count(count) if (2..=m).contains(count) => {
                return Ok((0..m).map(|i| i % count).collect());
            }
            Self::Count(count) => {
                refuse!(Setting: "`folds` is {count} but must be from 2 to the number of rows, {m}")
            }
            Self::Labels(labels) => labels,
        };
        let distinct = Vec::from_iter(BTreeSet::from_iter(labels));
        if distinct.len() < 2 {
            refuse!(Setting: "all rows have one label, but `folds` needs at least two");
        }
        Ok(labels.iter().map(|label| distinct.partition_point(|&other| other < label)).collect())
    }
}

/// Turns what the ranks' callers ask for into the settings of one path. Collective.
pub(super) fn path_settings<T: Scalar>(
    world: &World,
    source: &CallerSource<T>,
    lambdas: &Lambdas,
    folds: Option<&Folds>,
) -> Result<PathSettings> {
    // By rows each rank has labels of its own. All else must be the same on every rank.
    let stated = match folds {
        Some(Folds::Labels(_)) if source.partition() == Partition::Row => {
            format!("{lambdas:?}, with labels")
        }
        _ => format!("{lambdas:?}, {folds:?}"),
    };
    if let Some(rank) = first_to_differ(world, stated) {
        refuse!(Setting: "ranks 0 and {rank} have different `lambdas` or `folds`");
    }
    let all_rows = source.embedding().m;
    let folds = match folds {
        None => Vec::new(),
        Some(Folds::Labels(own)) => {
            Folds::Labels(all_labels(world, source, own)?).of_rows(all_rows)?
        }
        Some(count) => count.of_rows(all_rows)?,
    };
    Ok(match *lambdas {
        Lambdas::Geometric { count, min_ratio } => {
            PathSettings { lambdas: count, min_ratio, given: Vec::new(), folds }
        }
        Lambdas::Given(ref given) => {
            let min_ratio = given.last().map_or(1.0, |last| last / given[0]);
            PathSettings { lambdas: given.len(), min_ratio, given: given.clone(), folds }
        }
    })
}

/// The fold label of each row of all of A, given those of this rank's rows. Collective.
fn all_labels<T: Scalar>(world: &World, source: &CallerSource<T>, own: &[i64]) -> Result<Vec<i64>> {
    let check_length = || match source.own.m {
        rows if rows == own.len() => Ok(()),
        rows => refuse!(Shape: "A has {rows} rows but folds has {} labels", own.len()),
    };
    world.agree(check_length())?;
    Ok(gather_parts(world, source.partition() == Partition::Row, own.to_vec()).concat())
}

impl<T: Scalar> Path<T> {
    /// Translates what a session found into the caller's numbers, all but y. Collective.
    pub(super) fn new(
        world: &World,
        source: &CallerSource<T>,
        hosted: &HostedProblem,
        Followed { mut path, report }: Followed,
    ) -> Self {
        let mut z = Vec::new();
        if hosted.analysis.is_some() {
            z.extend(path.kept.iter_mut().flat_map(|kept| source.unpack_z(&take(&mut kept.z))));
        }
        let points = &path.found.points;
        let embedding = &hosted.embedding;
        let constants =
            embedding.gather_constants(world, points.iter().map(|point| point.x.iter().copied()));
        let intercepts = constants.iter().flat_map(|own| join(&embedding.unpack_intercepts(own)));
        Self {
            lambdas: path.found.lambdas[..points.len()].into(),
            x: own_x(world, source, hosted, points),
            y: Vec::new(),
            z,
            intercept: intercepts.collect(),
            status: path.status,
            results: points.iter().map(|point| point.summary).collect(),
            validation: path.validation,
            cost: path.cost,
            warnings: report.warnings.clone(),
            report,
            deferred: Some(DeferredY {
                region: hosted.region(),
                points: path.found.points,
                kept: path.kept,
            }),
        }
    }
}

/// This rank's entries of x, with a column for each point. The vectors of a joint problem stand one
/// after another in each column. Collective.
fn own_x<T: Scalar>(
    world: &World,
    source: &CallerSource<T>,
    hosted: &HostedProblem,
    points: &[PathPoint],
) -> CscMatrix<T> {
    let own = &source.own;
    let held = hosted.region().columns;
    let mut starts = vec![0];
    let mut rows = Vec::new();
    let mut values = Vec::new();
    for point in points {
        // By rows, the caller on every rank gets all of x.
        let shares = gather_parts(world, source.partition() == Partition::Row, point.x.clone());
        let real = shares.iter().flatten();
        let mut entries = own.unpack_nonzeros(real.map(|&(index, x)| (index - held.start, x)));
        entries.sort_by_key(|entry| entry.vector);
        for entry in entries {
            rows.push(entry.vector * own.n + entry.column);
            values.push(from_parts(entry.parts));
        }
        starts.push(rows.len());
    }
    CscMatrix::try_from_csc_data(own.n * own.vectors, points.len(), starts, rows, values)
        .expect("each column's rows are in order")
}
