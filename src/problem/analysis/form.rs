//! What the user asks for beyond A, b and the fit: the matrix D, its weights and groups, and the bounds.

use std::ops::Range;

use super::group_norm::{GroupNorm, Grouping};
use crate::error::{Result, refuse};
use crate::linalg::Split;
use crate::network::World;
use crate::operator::expression::{Arrays, HeldArrays, Term, parse};
use crate::problem::{Embedding, Form, HashedArrays, hash, validate};

/// The matrix D in the penalty Ω(Dx).
pub struct AnalysisMatrix {
    pub(super) term: Term,
    pub(super) arrays: HeldArrays,
    /// The number of equal runs of rows. The rows that lie at the same place in each run form a group.
    planes: usize,
    hash: u64,
}

impl AnalysisMatrix {
    /// The expression with this text, which has been parsed as `term`.
    pub fn of_expression(text: &str, term: Term, arrays: &dyn Arrays) -> Result<Self> {
        let hashed = HashedArrays::new(text, arrays);
        let arrays = HeldArrays::read(&term, &hashed)?;
        Ok(Self { term, arrays, planes: 1, hash: hash(hashed.into_hashes().into_iter()) })
    }

    /// The gradient of an array of this shape, with each entry's differences as a group.
    pub fn of_total_variation(dims: &[usize]) -> Result<Self> {
        let sizes = Vec::from_iter(dims.iter().map(usize::to_string)).join(", ");
        let Ok(gradient) = Self::of_transform(&format!("gradient({sizes})")) else {
            refuse!(Setting: "`tv` is ({sizes}), but must be the shape of x, such as 256,256, with at most 8 sizes and 2²⁷ differences");
        };
        Ok(Self { planes: dims.len(), ..gradient })
    }

    /// The identity, for a problem that has only bounds.
    pub fn identity(size: usize) -> Result<Self> {
        Self::of_transform(&format!("eye({size})"))
    }

    /// An expression that names no array.
    pub fn of_transform(text: &str) -> Result<Self> {
        let term = parse(text, &mut |name| refuse!("there is no array {name}"))?;
        Self::of_expression(text, term, &HeldArrays::default())
    }

    pub fn rows(&self) -> usize {
        self.term.rows()
    }

    /// The bytes that the plans of D take on each of this many ranks, if an entry has `parts` doubles. For a
    /// gradient, this counts the cosine transform that diagonalises DᴴD.
    pub fn transform_bytes(&self, parts: usize, ranks: usize) -> f64 {
        let cosine = self.term.gradient_dims().map(|dims| Term::cosine(dims).memory(parts, ranks));
        self.term.memory(parts, ranks).plans + cosine.map_or(0.0, |memory| memory.plans)
    }

    /// What the user should know of the expression, although it is valid.
    pub fn warnings(&self) -> Vec<String> {
        self.term.warnings().into_iter().collect()
    }

    pub fn is_complex(&self) -> bool {
        self.term.is_complex
    }

    /// The number of groups, given the label of each row if there are any.
    pub fn group_count(&self, labels: Option<&[i64]>) -> usize {
        labels.map_or(self.rows() / self.planes, |labels| distinct(labels).len())
    }
}

/// The distinct labels, in order.
fn distinct(labels: &[i64]) -> Vec<i64> {
    let mut sorted = labels.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    sorted
}

/// The analysis form of a problem. Every rank holds all of it.
pub struct AnalysisForm {
    pub matrix: AnalysisMatrix,
    /// The label of each row of D, if the user gave groups.
    pub labels: Option<Vec<i64>>,
    /// The weight of each group, in order of label.
    pub weights: Option<Vec<f64>>,
    /// One bound for all entries of x, or one for each.
    pub lower: Option<Vec<f64>>,
    pub upper: Option<Vec<f64>>,
}

/// The rows of D that one rank works on, and the penalty on those.
pub(super) struct OwnRows {
    /// The rows, in increasing order.
    pub runs: Vec<Range<usize>>,
    pub norm: GroupNorm,
}

impl AnalysisForm {
    pub fn has_bounds(&self) -> bool {
        self.lower.is_some() || self.upper.is_some()
    }

    pub fn is_identity(&self) -> bool {
        self.matrix.term.is_identity()
    }

    pub fn has_groups(&self) -> bool {
        self.matrix.planes > 1 || self.labels.is_some()
    }

    /// The lower and the upper bound on one entry of x.
    pub(super) fn interval(&self, entry: usize, form: Form) -> (f64, f64) {
        let at = |bounds: &Vec<f64>| bounds[entry.min(bounds.len() - 1)];
        let lower = self.lower.as_ref().map_or(f64::NEG_INFINITY, at);
        let upper = self.upper.as_ref().map_or(f64::INFINITY, at);
        (if form.nonnegative { lower.max(0.0) } else { lower }, upper)
    }

    /// Refuses parts that do not fit each other, or the rest of the problem.
    pub fn check(&self, embedding: &Embedding) -> Result<()> {
        let Embedding { n, form, .. } = *embedding;
        let others = [
            ("joint", form.joint),
            ("intercept", form.intercept),
            ("standardize", form.standardize),
        ];
        if let Some((name, _)) = others.into_iter().find(|&(_, is_set)| is_set) {
            refuse!(Setting: "`{name}` cannot be combined with `analysis`, `tv`, `lower` or `upper`");
        }
        let columns = self.matrix.term.columns();
        if columns != n {
            refuse!(Setting: "A has {n} columns, but `analysis` or `tv` is for an x of {columns} entries");
        }
        self.check_penalty()?;
        self.check_bounds(n, form)
    }

    fn check_penalty(&self) -> Result<()> {
        let rows = self.matrix.rows();
        match &self.labels {
            Some(_) if self.matrix.planes > 1 => refuse!(Setting:
                "`tv` makes its own groups, so it cannot take `groups`; give `analysis` a gradient(…) instead"
            ),
            Some(labels) if labels.len() != rows => refuse!(Setting:
                "`groups` has {} entries, but needs one for each of the {rows} rows of D",
                labels.len()
            ),
            _ => {}
        }
        let Some(weights) = &self.weights else { return Ok(()) };
        let count = self.matrix.group_count(self.labels.as_deref());
        if weights.len() != count {
            let what = if self.has_groups() { "groups of rows" } else { "rows" };
            refuse!(Setting: "`weights` has {} entries, but needs one for each of the {count} {what} of D", weights.len());
        }
        if let Some(index) = weights.iter().position(|&weight| weight == f64::INFINITY) {
            refuse!(Value: "weights[{index}] is infinite (counting from 0), which cannot be combined with `analysis`, `tv`, `lower` or `upper`; use a large weight, or fix an entry of x by equal bounds");
        }
        validate::weights("weights", weights)
    }

    fn check_bounds(&self, n: usize, form: Form) -> Result<()> {
        let mut longest = 1;
        for (name, bounds, none) in
            [("lower", &self.lower, f64::NEG_INFINITY), ("upper", &self.upper, f64::INFINITY)]
        {
            let Some(bounds) = bounds else { continue };
            if bounds.len() != 1 && bounds.len() != n {
                refuse!(Setting: "`{name}` has {} entries, but must be one number or have one for each of the {n} entries of x", bounds.len());
            }
            for (entry, &bound) in bounds.iter().enumerate().filter(|&(_, &bound)| bound != none) {
                validate::entry(name, &[entry], bound, validate::LARGEST)?;
            }
            longest = longest.max(bounds.len());
        }
        for entry in 0..longest {
            let (lower, upper) = self.interval(entry, form);
            if lower > upper {
                refuse!(Value: "no x is within the bounds: entry {entry} (counting from 0) must be at least {lower} and at most {upper}");
            }
        }
        Ok(())
    }

    /// A hash of all that the form consists of.
    pub fn hash(&self) -> u64 {
        let of_numbers = |numbers: &Option<Vec<f64>>| {
            hash(numbers.iter().flatten().map(|number| number.to_bits()))
        };
        let labels = hash(self.labels.iter().flatten().map(|&label| label as u64));
        let arrays = [&self.weights, &self.lower, &self.upper].map(of_numbers);
        hash([self.matrix.hash, self.matrix.planes as u64, labels].into_iter().chain(arrays))
    }

    /// An embedding whose rows are those of D, which packs and unpacks z as it would y.
    pub fn z_embedding(&self, embedding: &Embedding) -> Embedding {
        let is_complex = self.matrix.is_complex() || embedding.x_parts == 2;
        Embedding::new(self.matrix.term.shape, Form::default(), 1).with_complex(is_complex, false)
    }

    /// The rows of D for which this rank holds z in answers and checkpoints.
    pub fn share(&self, world: &World) -> Range<usize> {
        Split { size: self.matrix.rows(), parts: world.size() }.part(world.rank())
    }

    /// The [`AnalysisForm::share`], counted in doubles.
    pub fn real_share(&self, embedding: &Embedding, world: &World) -> Range<usize> {
        let parts = self.z_embedding(embedding).b_parts;
        let rows = self.share(world);
        parts * rows.start..parts * rows.end
    }

    /// Deals the groups evenly to this many ranks, and gives one rank's. An entry has `parts` doubles.
    pub(super) fn own_rows(&self, rank: usize, ranks: usize, parts: usize) -> OwnRows {
        let count = self.matrix.group_count(self.labels.as_deref());
        let groups = Split { size: count, parts: ranks }.part(rank);
        let weights = match &self.weights {
            Some(weights) => weights[groups.clone()].to_vec(),
            None => vec![1.0; groups.len()],
        };
        let Some(labels) = &self.labels else {
            let in_plane = |plane: usize| plane * count + groups.start..plane * count + groups.end;
            let runs = (0..self.matrix.planes).map(in_plane).collect();
            return OwnRows { runs, norm: GroupNorm::new(weights, Grouping::Planes, parts) };
        };
        let own_labels = &distinct(labels)[groups];
        let mut runs: Vec<Range<usize>> = Vec::new();
        let mut group_of_row = Vec::new();
        for (row, label) in labels.iter().enumerate() {
            let Ok(group) = own_labels.binary_search(label) else { continue };
            group_of_row.push(group);
            match runs.last_mut() {
                Some(run) if run.end == row => run.end += 1,
                _ => runs.push(row..row + 1),
            }
        }
        OwnRows { runs, norm: GroupNorm::new(weights, Grouping::Listed(group_of_row), parts) }
    }
}
