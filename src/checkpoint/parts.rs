//! The parts of a checkpoint. Each is two records: a label in CBOR, and its contents. A rank reads
//! only those that concern it, so the ranks that resume need not be those that saved.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::records::{Reader, misfit};
use crate::error::Result;
use crate::linalg::real::as_bytes;
use crate::network::Network;
use crate::operator::Region;
use crate::problem::HostedProblem;
use crate::solver::state::{RunState, State};

/// Says what a part holds. `rhs` is the right-hand side whose run the part belongs to.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Label {
    /// The contents of this part and of the next two are CBOR.
    Traffic,
    Shared {
        rhs: usize,
    },
    Node {
        rhs: usize,
        node: usize,
    },
    /// Little-endian doubles: some entries of a vector over the rows or the columns of A.
    Rows {
        rhs: usize,
        name: String,
        entries: Range<usize>,
    },
    Columns {
        rhs: usize,
        name: String,
        entries: Range<usize>,
    },
    /// This part and the next hold hints for resuming, in the solver's own encoding.
    Value {
        rhs: usize,
        name: String,
    },
    Root {
        rhs: usize,
    },
    End,
}

#[derive(Serialize, Deserialize)]
pub struct Part {
    pub label: Vec<u8>,
    pub contents: Bytes,
}

#[derive(Serialize, Deserialize)]
pub struct Bytes(#[serde(with = "as_bytes")] pub Vec<u8>);

fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("plain data serialises");
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).map_err(|_| misfit())
}

pub fn end() -> Part {
    Part { label: encode(&Label::End), contents: Bytes(Vec::new()) }
}

/// This rank's parts, each encoded only when its turn comes. The first rank has those that all share.
pub fn of<'a>(
    state: &'a State,
    problem: &HostedProblem,
    network: &Network,
) -> impl ExactSizeIterator<Item = Part> + 'a {
    type Contents<'a> = Box<dyn FnOnce() -> Vec<u8> + 'a>;
    let mut parts: Vec<(Label, Contents)> = Vec::new();
    let is_first = network.world.is_first();
    let region = problem.first_copies();
    let has_rows = !region.rows.is_empty();
    let has_columns = !region.columns.is_empty();
    let doubles = |values: &'a [f64]| {
        Box::new(move || values.iter().flat_map(|value| value.to_le_bytes()).collect())
    };
    if is_first {
        parts.push((Label::Traffic, Box::new(|| encode(&state.traffic))));
    }
    for (&rhs, RunState { shared, nodes, snapshot }) in &state.runs {
        if is_first {
            parts.push((Label::Shared { rhs }, Box::new(move || encode(shared))));
            for (name, bytes) in &snapshot.values {
                parts.push((Label::Value { rhs, name: name.clone() }, Box::new(|| bytes.clone())));
            }
        }
        for (node, state) in problem.nodes.clone().zip(nodes) {
            parts.push((Label::Node { rhs, node }, Box::new(move || encode(state))));
        }
        for (name, values) in snapshot.rows.iter().filter(|_| has_rows) {
            parts.push((
                Label::Rows { rhs, name: name.clone(), entries: region.rows.clone() },
                doubles(values),
            ));
        }
        for (name, values) in snapshot.columns.iter().filter(|_| has_columns) {
            parts.push((
                Label::Columns { rhs, name: name.clone(), entries: region.columns.clone() },
                doubles(values),
            ));
        }
        parts.extend(
            snapshot
                .root
                .iter()
                .map(|bytes| (Label::Root { rhs }, Box::new(|| bytes.clone()) as _)),
        );
    }
    parts
        .into_iter()
        .map(|(label, contents)| Part { label: encode(&label), contents: Bytes(contents()) })
}

pub fn read(mut reader: Reader, problem: &HostedProblem, network: &Network) -> Result<State> {
    let (mut state, Region { rows, columns }) = (State::default(), problem.region());
    loop {
        let runs = &mut state.runs;
        match decode(&reader.record()?)? {
            Label::Traffic => state.traffic = decode(&reader.record()?)?,
            Label::Shared { rhs } => {
                runs.entry(rhs).or_default().shared = decode(&reader.record()?)?
            }
            Label::Node { rhs, node } if problem.nodes.contains(&node) => {
                runs.entry(rhs).or_default().nodes.push(decode(&reader.record()?)?);
            }
            Label::Rows { rhs, name, entries } => {
                append(
                    &mut runs.entry(rhs).or_default().snapshot.rows,
                    name,
                    &rows,
                    entries,
                    &mut reader,
                )?;
            }
            Label::Columns { rhs, name, entries } => {
                append(
                    &mut runs.entry(rhs).or_default().snapshot.columns,
                    name,
                    &columns,
                    entries,
                    &mut reader,
                )?;
            }
            Label::Value { rhs, name } => {
                drop(runs.entry(rhs).or_default().snapshot.values.insert(name, reader.record()?))
            }
            Label::Root { rhs } if network.direct().unwrap_or(network).hosts_root() => {
                runs.entry(rhs).or_default().snapshot.root = Some(reader.record()?)
            }
            Label::Node { .. } | Label::Root { .. } => reader.skip(1)?,
            Label::End => return reader.record().map(|_| state),
        }
    }
}

/// Appends those of the `entries` that are this rank's `own` to the vector of that name.
fn append(
    vectors: &mut BTreeMap<String, Vec<f64>>,
    name: String,
    own: &Range<usize>,
    entries: Range<usize>,
    reader: &mut Reader,
) -> Result<()> {
    let vector = vectors.entry(name).or_default();
    if own.start.max(entries.start) >= own.end.min(entries.end) {
        return reader.skip(1);
    }
    let bytes = reader.record()?;
    let wanted = entries.zip(bytes.as_chunks().0).filter(|(entry, _)| own.contains(entry));
    vector.extend(wanted.map(|(_, &bytes)| f64::from_le_bytes(bytes)));
    Ok(())
}
