//! The checkpoint file: a JSON header that ties it to its run, and then the solver's
//! [state](crate::solver::state) in labelled parts.

mod dealing;
mod difference;
mod identity;
mod parts;
mod records;
mod schedule;
mod version1;

pub use identity::SavedCut;
pub use records::SIGNATURE;
pub use schedule::{DEFAULT_INTERVAL, Schedule};

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::Instant;

use serde_json::{Value, json};

use crate::error::{Result, refuse};
use crate::network::Network;
use crate::problem::{HostedProblem, Instance, Preparation, Prepared};
use crate::solver::path::PathSettings;
use crate::solver::state::{Checkpoints, State};
use crate::solver::{self, Settings};
use records::{Reader, damaged, misfit};

/// The version in which a solve is saved.
const SOLVE_VERSION: u64 = 2;
/// The version that adds parts for the nonzeros of a path, and for the z of the analysis form.
const LATEST_VERSION: u64 = 3;

/// Saves and loads the state of one run.
pub struct CheckpointFile<'a> {
    schedule: &'a Schedule<'a>,
    problem: &'a HostedProblem<'a>,
    network: &'a Network<'a>,
    /// The settings and the shape of the run, which a resumed one must repeat.
    identity: Value,
    /// The settings that the identity does not give one by one.
    details: Value,
    /// A hash of A, b and the weights.
    fingerprint: String,
    /// What a solve does about the sizes of the rows.
    preparation: Preparation,
    /// When the run began or was last saved.
    saved_at: Cell<Instant>,
    last_save: RefCell<Option<Result<()>>>,
    warn: &'a dyn Fn(String),
}

impl<'a> CheckpointFile<'a> {
    /// Hashes all of A now, so that a run that must stop need not wait for that. Collective.
    pub fn new(
        schedule: &'a Schedule,
        problem: &'a HostedProblem,
        network: &'a Network<'a>,
        settings: &Settings,
        path_settings: Option<&PathSettings>,
        warn: &'a dyn Fn(String),
    ) -> Self {
        Self {
            schedule,
            problem,
            network,
            identity: identity::describe(problem, network, settings, path_settings),
            details: difference::details(problem, path_settings),
            fingerprint: identity::fingerprint(problem, &network.world),
            preparation: solver::preparation(problem, settings),
            saved_at: Cell::new(Instant::now()),
            last_save: RefCell::default(),
            warn,
        }
    }

    /// How the latest save went, if there has been one. It is the same on every rank.
    pub fn last_save(&self) -> Option<Result<()>> {
        self.last_save.borrow().clone()
    }

    /// The parts pass through the first rank one at a time, so no rank holds them all. Collective.
    fn write(&self, state: &State) -> Result<()> {
        let has_path = state.runs.values().any(|run| run.shared.path.is_some());
        let header = json!({
            "format_version": if has_path || self.problem.analysis.is_some() { LATEST_VERSION } else { SOLVE_VERSION },
            "identity": self.identity,
            "details": self.details,
            "data": self.fingerprint,
        });
        self.network.world.collect(parts::of(state, self.problem, self.network), |parts| {
            let header = std::iter::once(header.to_string().into_bytes());
            let rest = parts.chain([parts::end()]).flat_map(|part| [part.label, part.contents.0]);
            records::write(self.schedule.path, header.chain(rest))
        })
    }

    /// Only the first rank opens the file. Collective, but an error may be this rank's alone.
    fn read(&self, path: &Path, instance: Instance) -> Result<State> {
        let world = &self.network.world;
        let mut reader = None;
        let mut header = Vec::new();
        world.on_first(|| {
            header = reader.insert(Reader::open(path)?).record()?;
            Ok(())
        })?;
        let header: Value = serde_json::from_slice(&world.share(&header)[0]).map_err(damaged)?;
        let version = format_version(&header)?;
        let own = json!({ "identity": self.identity, "details": self.details });
        difference::compare(&header, &own)?;
        let state = match version {
            1 => self.read_version1(&header["identity"], reader, instance)?,
            _ if header["data"] != self.fingerprint => return Err(identity::other_data()),
            _ => parts::read(reader, self.problem, self.network)?,
        };
        let z_length = self.problem.z_share(world).len();
        let fits = state.runs.iter().all(|(&index, run)| {
            let z_fits = run.snapshot.analysis_rows.values().all(|z| z.len() == z_length);
            index < self.problem.sides.len() && run.fits(instance.a) && z_fits
        });
        if fits { Ok(state) } else { Err(misfit()) }
    }

    /// The release that wrote version 1 never centred a problem. If this run has, the file is read for
    /// the problem as that release prepared it. Collective, but an error may be this rank's alone.
    fn read_version1(
        &self,
        identity: &Value,
        reader: Option<Reader>,
        instance: Instance,
    ) -> Result<State> {
        if instance.centring.is_none() {
            return version1::migrate(identity, reader, instance);
        }
        let prepared = Prepared::new(self.problem, self.network, self.preparation, None);
        let uncentred = prepared.instances().next().expect("there is a right-hand side");
        let mut state = version1::migrate(identity, reader, uncentred)?;
        version1::keep_only_best_pair(&mut state);
        Ok(state)
    }
}

/// The version that a header states, unless this program cannot read it.
fn format_version(header: &Value) -> Result<u64> {
    let stated = &header["format_version"];
    match stated.as_u64() {
        Some(version @ 1..=LATEST_VERSION) => Ok(version),
        _ => refuse!(
            "its format version is {stated}, and this program reads up to {LATEST_VERSION}; upgrade dbp-mpi"
        ),
    }
}

impl Checkpoints for CheckpointFile<'_> {
    fn is_due(&self) -> bool {
        self.schedule.request.is_some_and(|request| request.load(Ordering::Relaxed))
            || self.saved_at.get().elapsed().as_secs_f64() >= self.schedule.interval
    }

    /// A failure to write is a warning and does not end the solve, which may yet find its answer.
    fn save(&self, state: &State) -> Result<()> {
        if let Some(request) = self.schedule.request {
            request.store(false, Ordering::Relaxed);
        }
        let written = self.write(state);
        self.saved_at.set(Instant::now());
        let previous = self.last_save.replace(Some(written.clone()));
        let has_warned = matches!(previous, Some(Err(_)));
        if !has_warned && let Err(error) = written {
            (self.warn)(format!("no checkpoint was saved: {error}"));
        }
        Ok(())
    }

    fn load(&self, instance: Instance) -> Result<Option<State>> {
        let world = &self.network.world;
        let Some(path) = self.schedule.file_to_resume(world) else { return Ok(None) };
        let state = world.agree(self.read(path, instance));
        state.map(Some).map_err(|error| error.about(path.display()))
    }
}
