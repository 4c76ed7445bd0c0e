//! The checkpoint file: a JSON header that ties it to its run, and then the solver's
//! [state](crate::solver::state) in CBOR, first what all nodes share and then each node's.

mod identity;
mod records;
mod version1;

pub use records::{SIGNATURE, is_checkpoint};

use std::cell::{Cell, OnceCell};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::error::{Error, Result, refuse};
use crate::network::{Network, World};
use crate::problem::{HostedProblem, Instance};
use crate::solver::Settings;
use crate::solver::state::{Checkpoints, NodeState, State};
use records::{Reader, damaged};

const FORMAT_VERSION: u64 = 2;

/// When checkpoints are written, and whether one is read.
pub struct Schedule<'a> {
    pub path: &'a Path,
    /// Seconds.
    pub interval: f64,
    pub resume: bool,
    /// Raised on any rank, it asks for a checkpoint at the next check.
    pub request: Arc<AtomicBool>,
}

pub struct CheckpointFile<'a> {
    schedule: Schedule<'a>,
    problem: &'a HostedProblem<'a>,
    world: World<'a>,
    identity: Value,
    fingerprint: OnceCell<String>,
    last: Cell<Instant>,
}

impl<'a> CheckpointFile<'a> {
    pub fn new(
        schedule: Schedule<'a>,
        problem: &'a HostedProblem,
        network: &Network<'a>,
        settings: &Settings,
    ) -> Self {
        let identity = identity::describe(problem, network.graph, settings);
        let (world, last) = (network.world, Cell::new(Instant::now()));
        Self { schedule, problem, world, identity, fingerprint: OnceCell::new(), last }
    }

    /// The file to continue from, if there is one and that was asked for. Collective.
    pub fn to_resume(&self) -> Option<&Path> {
        let Schedule { path, resume, .. } = self.schedule;
        (resume && self.world.share(&path.exists())[0]).then_some(path)
    }

    /// Collective.
    fn fingerprint(&self) -> &str {
        self.fingerprint.get_or_init(|| identity::fingerprint(self.problem, &self.world))
    }

    fn read(&self, path: &Path, instance: Instance, fingerprint: &str) -> Result<State> {
        let mut reader = Reader::open(path)?;
        let header: Value = serde_json::from_slice(&reader.record()?).map_err(damaged)?;
        let version = header["format_version"]
            .as_u64()
            .filter(|version| (1..=FORMAT_VERSION).contains(version));
        let Some(version) = version else {
            refuse!(
                "its format version is {}, and this program reads up to {FORMAT_VERSION}; upgrade dbp-mpi",
                header["format_version"]
            );
        };
        identity::compare(&header["identity"], &self.identity)?;
        let shared = reader.record()?;
        reader.skip(self.problem.nodes.start)?;
        let nodes = self.problem.nodes.clone().map(|_| reader.record());
        let state = match version {
            1 => version1::migrate(&header["identity"], &shared, nodes, instance)?,
            _ if header["data"] != fingerprint => return Err(identity::other_data()),
            _ => State {
                shared: decode(&shared)?,
                nodes: nodes.map(|node| decode(&node?)).collect::<Result<_>>()?,
            },
        };
        if state.fits(instance.a) { Ok(state) } else { Err(misfit()) }
    }
}

fn misfit() -> Error {
    Error::Input("its contents do not fit its header; remove it to start afresh".into())
}

fn encode(state: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(state, &mut bytes).expect("plain data serialises");
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).map_err(|_| misfit())
}

impl Checkpoints for CheckpointFile<'_> {
    fn is_due(&self) -> bool {
        self.schedule.request.load(Ordering::Relaxed)
            || self.last.get().elapsed().as_secs_f64() >= self.schedule.interval
    }

    /// The nodes' states pass through the first rank one at a time, so no rank holds them all.
    fn save(&self, State { shared, nodes }: State) -> Result<()> {
        self.schedule.request.store(false, Ordering::Relaxed);
        let header = json!({ "format_version": FORMAT_VERSION, "identity": self.identity, "data": self.fingerprint() });
        let written = self.world.collect(nodes.into_iter(), |nodes| {
            let start = [header.to_string().into_bytes(), encode(&shared)];
            records::write(
                self.schedule.path,
                start.into_iter().chain(nodes.map(|node: NodeState| encode(&node))),
            )
        });
        self.last.set(Instant::now());
        written
    }

    fn load(&self, instance: Instance) -> Result<Option<State>> {
        let Some(path) = self.to_resume() else { return Ok(None) };
        let state = self.world.agree(self.read(path, instance, self.fingerprint()));
        state.map(Some).map_err(|error| error.about(path.display()))
    }
}
