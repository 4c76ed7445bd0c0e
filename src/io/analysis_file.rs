//! The analysis form, as the flags `--analysis`, `--tv`, `--lower` and `--upper` give it.

use super::arrays::{Extras, Role, find_array, fit_to_length};
use super::inputs::Inputs;
use super::matrix::Matrix;
use super::operator_file::OperatorFile;
use crate::error::Result;
use crate::network::World;
use crate::problem::Partition;
use crate::problem::analysis::{AnalysisForm, AnalysisMatrix};

/// Each field holds the value of the flag that has the same name.
#[derive(Clone, Default, Hash)]
pub struct AnalysisInputs {
    pub analysis: Option<String>,
    pub tv: Option<Vec<usize>>,
    /// A number, or a `FILE[:NAME]`.
    pub lower: Option<String>,
    pub upper: Option<String>,
}

impl AnalysisInputs {
    /// True if the flags give a matrix D.
    pub fn has_matrix(&self) -> bool {
        self.analysis.is_some() || self.tv.is_some()
    }

    /// True if the flags put the problem in the analysis form.
    pub fn is_given(&self) -> bool {
        self.has_matrix() || self.lower.is_some() || self.upper.is_some()
    }

    /// The bounds that name arrays.
    pub(super) fn arrays(&self) -> impl Iterator<Item = &String> {
        [&self.lower, &self.upper].into_iter().flatten().filter(|text| text.parse::<f64>().is_err())
    }
}

/// Reads the whole form, for an x of `n` entries. `has_parts` says whether each node has a file of its
/// own. Collective.
pub fn read(
    inputs: &Inputs,
    n: usize,
    extras: &dyn Extras,
    has_parts: bool,
    world: &World,
) -> Result<AnalysisForm> {
    let matrix = read_matrix(inputs, n, world)?;
    // The nodes' files can hold only arrays with an entry for each column of A.
    let rows = if has_parts { n } else { matrix.rows() };
    let groups = extras.array(Role::Groups, rows, &|span| span.len())?;
    let labels = world.agree(groups.map(|array| array.read_integers()).transpose())?;
    let count = |span: std::ops::Range<usize>| match &labels {
        Some(labels) if has_parts => matrix.group_count(labels.get(span)),
        None if has_parts => span.len(),
        labels => matrix.group_count(labels.as_deref()),
    };
    let weights = extras.array(Role::Weights, rows, &count)?;
    let weights = world.agree(weights.as_ref().map(Matrix::read_real).transpose())?;
    let bound = |text: &Option<String>, name| {
        text.as_deref().map(|text| read_bound(inputs, text, name, n, extras, world)).transpose()
    };
    let lower = bound(&inputs.analysis.lower, "lower")?;
    let upper = bound(&inputs.analysis.upper, "upper")?;
    Ok(AnalysisForm { matrix, labels, weights, lower, upper })
}

/// Collective.
fn read_matrix(inputs: &Inputs, n: usize, world: &World) -> Result<AnalysisMatrix> {
    if let Some(dims) = &inputs.analysis.tv {
        return AnalysisMatrix::of_total_variation(dims);
    }
    let Some(text) = &inputs.analysis.analysis else { return AnalysisMatrix::identity(n) };
    if let Ok(transforms) = AnalysisMatrix::of_transform(text) {
        transforms.warnings().iter().for_each(super::warn);
        return Ok(transforms);
    }
    let source = inputs.open_source(inputs.main_file(), world)?;
    let read = |file: OperatorFile| AnalysisMatrix::of_expression(text, file.term().clone(), &file);
    world.agree(OperatorFile::open(text, "--analysis", &source).and_then(read))
}

/// One number, or the entries of the array that the flag `--{name}` names, for an x of `n` entries.
/// Collective.
fn read_bound(
    inputs: &Inputs,
    text: &str,
    name: &str,
    n: usize,
    extras: &dyn Extras,
    world: &World,
) -> Result<Vec<f64>> {
    if let Ok(number) = text.parse() {
        return Ok(vec![number]);
    }
    let (path, array_name) = inputs.place(text);
    let source = inputs.open_source(path, world)?;
    let mut array = world.agree(find_array(&source, array_name, name, inputs, name))?;
    fit_to_length(&mut array, n, false)?;
    extras.check_names(&array, Partition::Column, n)?;
    array.limit = f64::INFINITY;
    world.agree(array.read_real())
}
