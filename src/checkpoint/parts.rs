//! The parts of a checkpoint. Each is two records: a label in CBOR, and its contents. A label says which
//! nodes or entries its part has, so the ranks that resume need not be those that saved.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::dealing::{Dealer, Portion, deal};
use super::records::{Bytes, Reader, misfit};
use crate::error::Result;
use crate::network::Network;
use crate::operator::Region;
use crate::problem::HostedProblem;
use crate::solver::state::{PathPoint, RunState, State};

/// A vector is saved in parts of at most this many entries.
const PART_LENGTH: usize = 1 << 16;
const DOUBLE_BYTES: usize = size_of::<f64>();

/// Says what a part holds. `rhs` is the right-hand side whose run the part belongs to.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Label {
    /// The contents of this part and of the next three are CBOR.
    Traffic,
    Shared {
        rhs: usize,
    },
    Node {
        rhs: usize,
        node: usize,
    },
    /// Some nonzeros of x at a point of a path, all of which are among these columns.
    Nonzeros {
        rhs: usize,
        point: usize,
        columns: Range<usize>,
    },
    /// Little-endian doubles: some entries of a vector over the rows or the columns of A. The parts of
    /// one vector come in order.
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
    /// The same for a vector over the rows of D, in the analysis form.
    AnalysisRows {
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

/// Parts whose contents are yet to be encoded.
#[derive(Default)]
struct Pending<'a> {
    parts: Vec<(Label, Encoder<'a>)>,
}

type Encoder<'a> = Box<dyn FnOnce() -> Vec<u8> + 'a>;

impl<'a> Pending<'a> {
    fn add(&mut self, label: Label, contents: impl FnOnce() -> Vec<u8> + 'a) {
        self.parts.push((label, Box::new(contents)));
    }

    /// Adds these `entries` of each vector, which are either all that the rank has or none.
    fn add_vectors(
        &mut self,
        vectors: &'a BTreeMap<String, Vec<f64>>,
        entries: &Range<usize>,
        label: impl Fn(String, Range<usize>) -> Label,
    ) {
        for (name, vector) in vectors {
            for (first, values) in
                entries.clone().step_by(PART_LENGTH).zip(vector.chunks(PART_LENGTH))
            {
                let bytes = || values.iter().flat_map(|value| value.to_le_bytes()).collect();
                self.add(label(name.clone(), first..first + values.len()), bytes);
            }
        }
    }

    fn add_nonzeros(&mut self, rhs: usize, points: &'a [PathPoint]) {
        for (point, PathPoint { x, .. }) in points.iter().enumerate() {
            for nonzeros in x.chunks(PART_LENGTH) {
                let (first, _) = nonzeros[0];
                let (last, _) = nonzeros[nonzeros.len() - 1];
                let label = Label::Nonzeros { rhs, point, columns: first..last + 1 };
                self.add(label, move || encode(&nonzeros));
            }
        }
    }
}

/// This rank's parts, each encoded only when its turn comes. The first rank has those that all share.
pub fn of<'a>(
    state: &'a State,
    problem: &HostedProblem,
    network: &Network,
) -> impl ExactSizeIterator<Item = Part> + 'a {
    let mut pending = Pending::default();
    let is_first = network.world.is_first();
    let Region { rows, columns } = problem.first_copies();
    if is_first {
        pending.add(Label::Traffic, || encode(&state.traffic));
    }
    for (&rhs, RunState { shared, nodes, snapshot }) in &state.runs {
        if is_first {
            pending.add(Label::Shared { rhs }, move || encode(shared));
            for (name, bytes) in &snapshot.values {
                pending.add(Label::Value { rhs, name: name.clone() }, || bytes.clone());
            }
        }
        for (node, state) in problem.nodes.clone().zip(nodes) {
            pending.add(Label::Node { rhs, node }, move || encode(state));
        }
        if let Some(path) = &shared.path {
            pending.add_nonzeros(rhs, &path.points);
        }
        let of_rows = |name, entries| Label::Rows { rhs, name, entries };
        pending.add_vectors(&snapshot.rows, &rows, of_rows);
        let of_columns = |name, entries| Label::Columns { rhs, name, entries };
        pending.add_vectors(&snapshot.columns, &columns, of_columns);
        let of_z = |name, entries| Label::AnalysisRows { rhs, name, entries };
        pending.add_vectors(&snapshot.analysis_rows, &problem.z_share(&network.world), of_z);
        if let Some(bytes) = &snapshot.root {
            pending.add(Label::Root { rhs }, || bytes.clone());
        }
    }
    let parts = pending.parts.into_iter();
    parts.map(|(label, contents)| Part { label: encode(&label), contents: Bytes(contents()) })
}

/// What one rank needs of a checkpoint.
#[derive(Serialize, Deserialize)]
struct Needs {
    nodes: Range<usize>,
    rows: Range<usize>,
    columns: Range<usize>,
    analysis_rows: Range<usize>,
    /// The columns whose nonzeros on a path the rank keeps.
    owned_columns: Range<usize>,
    hosts_root: bool,
}

impl Needs {
    /// The rank's portion of a part, if it gets any.
    fn portion(&self, rank: usize, label: &Label) -> Option<Portion> {
        let is_needed = match label {
            Label::Traffic | Label::Shared { .. } | Label::Value { .. } => true,
            Label::Node { node, .. } => self.nodes.contains(node),
            Label::Nonzeros { columns, .. } => {
                columns.start < self.owned_columns.end && self.owned_columns.start < columns.end
            }
            Label::Rows { entries, .. } => return vector_portion(rank, &self.rows, entries),
            Label::Columns { entries, .. } => return vector_portion(rank, &self.columns, entries),
            Label::AnalysisRows { entries, .. } => {
                return vector_portion(rank, &self.analysis_rows, entries);
            }
            Label::Root { .. } => self.hosts_root,
            Label::End => false,
        };
        is_needed.then(|| Portion::whole(rank))
    }
}

/// The bytes of a part with these `entries` that a rank `holds`. Every rank gets a portion of a vector's
/// first part, even if it is empty, so that a rank with no entries still has a vector of that name.
fn vector_portion(rank: usize, holds: &Range<usize>, entries: &Range<usize>) -> Option<Portion> {
    let byte = |entry: usize| entry.min(entries.end).saturating_sub(entries.start) * DOUBLE_BYTES;
    let bytes = byte(holds.start)..byte(holds.end);
    (entries.start == 0 || !bytes.is_empty()).then_some(Portion { rank, bytes })
}

/// Reads this rank's state. Only the first rank has a `reader`, which is past the header. Collective.
pub fn read(reader: Option<Reader>, problem: &HostedProblem, network: &Network) -> Result<State> {
    let world = &network.world;
    let Region { rows, columns } = problem.region();
    let own = Needs {
        nodes: problem.nodes.clone(),
        rows,
        columns,
        analysis_rows: problem.z_share(world),
        owned_columns: problem.owned_columns(world),
        hosts_root: network.direct().unwrap_or(network).hosts_root(),
    };
    let needs = world.share(&own);
    let mut state = State::default();
    let receive = |label: &[u8], contents| take_in(&mut state, &own, decode(label)?, contents);
    deal(world, reader, |dealer| hand_out(dealer, &needs), receive)?;

    // The nonzeros came in the order of the ranks that saved them.
    for path in state.runs.values_mut().flat_map(|run| &mut run.shared.path) {
        for point in &mut path.points {
            point.x.sort_unstable_by_key(|&(column, _)| column);
        }
    }
    Ok(state)
}

/// Hands each part in the file to the ranks that need it.
fn hand_out(dealer: &mut Dealer, needs: &[Needs]) -> Result<()> {
    loop {
        let encoded = dealer.reader.record()?;
        let label = decode(&encoded)?;
        let portions = needs.iter().enumerate().filter_map(|(rank, own)| own.portion(rank, &label));
        dealer.hand_out(&encoded, &Vec::from_iter(portions))?;
        if matches!(label, Label::End) {
            return Ok(());
        }
    }
}

/// Adds a rank's portion of one part to its state.
fn take_in(state: &mut State, own: &Needs, label: Label, contents: Vec<u8>) -> Result<()> {
    let runs = &mut state.runs;
    let is_owned = |(column, _): &(usize, f64)| own.owned_columns.contains(column);
    match label {
        Label::Traffic => state.traffic = decode(&contents)?,
        Label::Shared { rhs } => {
            let shared = &mut runs.entry(rhs).or_default().shared;
            *shared = decode(&contents)?;
            // In format version 2, this part has all the nonzeros of a path.
            for point in shared.path.iter_mut().flat_map(|path| &mut path.points) {
                point.x.retain(is_owned);
                point.x.shrink_to_fit();
            }
        }
        Label::Node { rhs, .. } => runs.entry(rhs).or_default().nodes.push(decode(&contents)?),
        Label::Nonzeros { rhs, point, .. } => {
            let path = runs.entry(rhs).or_default().shared.path.as_mut();
            let point = path.and_then(|path| path.points.get_mut(point)).ok_or_else(misfit)?;
            let nonzeros: Vec<(usize, f64)> = decode(&contents)?;
            point.x.extend(nonzeros.into_iter().filter(is_owned));
        }
        Label::Rows { rhs, name, .. } => {
            let vectors = &mut runs.entry(rhs).or_default().snapshot.rows;
            append(vectors, name, own.rows.len(), &contents);
        }
        Label::Columns { rhs, name, .. } => {
            let vectors = &mut runs.entry(rhs).or_default().snapshot.columns;
            append(vectors, name, own.columns.len(), &contents);
        }
        Label::AnalysisRows { rhs, name, .. } => {
            let vectors = &mut runs.entry(rhs).or_default().snapshot.analysis_rows;
            append(vectors, name, own.analysis_rows.len(), &contents);
        }
        Label::Value { rhs, name } => {
            runs.entry(rhs).or_default().snapshot.values.insert(name, contents);
        }
        Label::Root { rhs } => runs.entry(rhs).or_default().snapshot.root = Some(contents),
        Label::End => {}
    }
    Ok(())
}

/// Appends doubles to the vector of that name, which is to reach this `length`.
fn append(vectors: &mut BTreeMap<String, Vec<f64>>, name: String, length: usize, bytes: &[u8]) {
    let vector = vectors.entry(name).or_insert_with(|| Vec::with_capacity(length));
    let (doubles, _) = bytes.as_chunks();
    vector.extend(doubles.iter().map(|&double| f64::from_le_bytes(double)));
}
