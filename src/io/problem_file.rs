//! A problem's arrays in the user's files, found and checked for shape before their numbers are read.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::analysis_file;
use super::arrays::{Extras, Files, Role, System};
use super::coefficients::Coefficients;
use super::inputs::{Inputs, part_path};
use super::matrix::{Matrix, size_in_words};
use super::names::Names;
use super::parts::Parts;
use super::table::Told;
use super::text::word;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::network::World;
use crate::problem::analysis::AnalysisForm;
use crate::problem::{Embedding, Form, Partition, validate};

/// A problem's arrays, whose shapes fit together. All its functions are collective.
pub struct ProblemFile<'a> {
    pub(super) world: &'a World<'a>,
    pub m: usize,
    pub n: usize,
    pub a: Box<dyn Coefficients>,
    pub b: Matrix,
    pub reference: Option<Matrix>,
    pub weights: Option<Matrix>,
    pub row_weights: Option<Matrix>,
    pub right_hand_sides: usize,
    /// The group of each column, if they are given.
    pub labels: Option<Vec<i64>>,
    /// The analysis form, if the flags ask for it. It then has the weights and the groups.
    pub analysis: Option<Arc<AnalysisForm>>,
    /// The titles of the columns of A, if the input has them.
    pub titles: Option<Vec<String>>,
    /// True if b was taken from the columns of the table that holds A.
    pub is_one_table: bool,
    /// What `--header` and `--index` say of the graph's file.
    pub told_of_graph: Told,
    is_transposed: bool,
    /// An embedding that holds only the groups, so that the columns are sorted by label just once.
    grouped: Embedding,
    extras: Box<dyn Extras + 'a>,
}

impl<'a> ProblemFile<'a> {
    /// Finds the arrays that the flags name, and checks their shapes. If there is a file for each
    /// node and the user asked for a `partition`, the files must be of that partition.
    pub fn open(inputs: &Inputs, partition: Option<Partition>, world: &'a World) -> Result<Self> {
        Self::open_for(world.size(), inputs, partition, world)
    }

    /// Does what [`Self::open`] does, but allows an A as large as this many ranks could hold.
    pub fn open_for(
        ranks: usize,
        inputs: &Inputs,
        partition: Option<Partition>,
        world: &'a World,
    ) -> Result<Self> {
        let (system, extras) = open_arrays(inputs, partition, world)?;
        let mut problem = Self::of_system(system, extras, inputs, world, ranks)?;
        problem.check_shape(&problem.b, Role::Rhs)?;
        problem.reference = problem.extra(Role::Reference)?;
        if inputs.row_weights.is_some() {
            problem.row_weights = problem.extra(Role::RowWeights)?;
        } else if let Ok(Some(unused)) = problem.extra(Role::RowWeights) {
            super::warn(format!(
                "{}: {} is not used; to weight the rows by it, give --row-weights row_weights",
                unused.file.display(),
                unused.name
            ));
        }
        if inputs.analysis.is_given() {
            let has_parts = problem.a.parts().is_some();
            let form = analysis_file::read(inputs, problem.n, &*problem.extras, has_parts, world)?;
            problem.analysis = Some(Arc::new(form));
        } else {
            problem.find_penalty()?;
        }
        Ok(problem)
    }

    /// The problem of A and b alone.
    fn of_system(
        System { a, b, titles, is_one_table }: System<Box<dyn Coefficients>>,
        extras: Box<dyn Extras + 'a>,
        inputs: &Inputs,
        world: &'a World,
        ranks: usize,
    ) -> Result<Self> {
        let (m, n) = matrix_shape(&*a, ranks)?;
        let right_hand_sides = match b.shape[..] {
            [rows, count @ (1..)] if rows == m => count,
            _ => 1,
        };
        Ok(Self {
            world,
            m,
            n,
            a,
            b,
            reference: None,
            weights: None,
            row_weights: None,
            right_hand_sides,
            labels: None,
            analysis: None,
            titles,
            is_one_table,
            told_of_graph: inputs.told("graph"),
            is_transposed: inputs.transpose,
            grouped: Embedding::new((m, n), Form::default(), 1),
            extras,
        })
    }

    /// The array that has this role beside A and b, if there is one.
    fn extra(&self, role: Role) -> Result<Option<Matrix>> {
        let array = self.extras.array(role, self.length_along(role.side()), &|span| span.len())?;
        if let Some(array) = &array {
            self.check_shape(array, role)?;
        }
        Ok(array)
    }

    /// The number of rows or of columns of A.
    fn length_along(&self, side: Partition) -> usize {
        match side {
            Partition::Row => self.m,
            Partition::Column => self.n,
        }
    }

    /// Finds the groups, and a weight for each.
    fn find_penalty(&mut self) -> Result<()> {
        let Some(groups) = self.extra(Role::Groups)? else {
            self.weights = self.extra(Role::Weights)?;
            return Ok(());
        };
        let labels = self.labels.insert(self.world.agree(groups.read_integers())?);
        self.grouped = self.grouped.clone().with_groups(labels);
        let distinct = |columns: Range<usize>| HashSet::<&i64>::from_iter(&labels[columns]).len();
        self.weights = self.extras.array(Role::Weights, self.n, &distinct)?;
        let count = self.grouped.groups();
        match &self.weights {
            Some(weights) if !weights.has_shape([count, 1]) => refuse!(Shape:
                "{}: {} is {}, but there are {count} groups; give one weight for each, in order of label",
                weights.file.display(),
                weights.name,
                weights.size()
            ),
            Some(weights) => self.world.agree(compare_with_labels(weights, &groups, labels)),
            None => Ok(()),
        }
    }

    pub fn embedding(&self, form: Form) -> Embedding {
        let has_bounds = self.analysis.as_ref().is_some_and(|form| form.has_bounds());
        let form = Form { real: form.real || has_bounds, ..form };
        let embedding = Embedding::new((self.m, self.n), form, self.right_hand_sides);
        embedding
            .with_complex(self.a.is_complex(), self.b.is_complex())
            .with_groups_of(&self.grouped)
    }

    /// The partition of the nodes' files if each has its own, or else the one asked for.
    pub fn partition(&self, asked: Option<Partition>) -> Partition {
        self.a.parts().map(|parts| parts.partition).or(asked).unwrap_or_default()
    }

    /// The fold of each row, if they are given.
    pub fn folds(&self) -> Result<Option<Vec<i64>>> {
        self.world.agree(self.extra(Role::Folds)?.map(|folds| folds.read_integers()).transpose())
    }

    /// Refuses an array that lacks an entry for each row or column of A, as its role demands.
    fn check_shape(&self, array: &Matrix, role: Role) -> Result<()> {
        if array.has_shape([self.length_along(role.side()), self.vector_count(role)]) {
            return Ok(());
        }
        let size = match array.vector_length() {
            Some(length) => format!("has {length} entries"),
            None => format!("is {}", array.size()),
        };
        let (_, a_name) = self.a.origin();
        refuse!(Shape:
            "{}: {a_name} is {}×{} but {} {size}; {}{}",
            array.file.display(),
            self.m,
            self.n,
            array.name,
            self.how_to_mend(array, role),
            self.how_tables_were_read(array, role)
        )
    }

    /// How many vectors the array of this role must hold.
    fn vector_count(&self, role: Role) -> usize {
        if role.is_for_each_right_hand_side() { self.right_hand_sides } else { 1 }
    }

    /// Advice for an array of the wrong shape.
    fn how_to_mend(&self, array: &Matrix, role: Role) -> String {
        let side = word(&role.side());
        let other_length = self.m + self.n - self.length_along(role.side());
        let fits_other_side = self.m != self.n && leading_length(array) == Some(other_length);
        if fits_other_side && self.is_transposed {
            "leave out --transpose".into()
        } else if fits_other_side {
            self.a.how_to_transpose().into()
        } else if array.vector_length().is_some() && self.vector_count(role) == 1 {
            format!("it needs one for each {side}")
        } else if role.is_for_each_right_hand_side() {
            format!("it needs a row for each {side} of A, and a column for each right-hand side")
        } else {
            format!(
                "it must be one vector, with an entry for each {side} of A, which all right-hand sides share"
            )
        }
    }

    /// What was skipped in those of A and `array` that are tables, which may explain a wrong shape.
    fn how_tables_were_read(&self, array: &Matrix, role: Role) -> String {
        let (arrays_of_a, _) = self.a.arrays();
        let arrays = arrays_of_a.into_iter().map(|(_, matrix)| matrix).chain([array]);
        let tables = Vec::from_iter(arrays.filter_map(|each| Some((each, each.table.as_ref()?))));
        let needed = self.length_along(role.side());
        let is_off_by_one = leading_length(array).is_some_and(|found| found.abs_diff(needed) == 1);
        let mut text = String::new();
        if is_off_by_one && !tables.is_empty() {
            text += ". If a table has titles or an index made of numbers, name it to --header or --index";
        }
        for (matrix, table) in tables {
            if let Some(summary) = table.summary() {
                text += &format!(" ({}: {summary})", matrix.file.display());
            }
        }
        text
    }

    /// The graph stored with the problem, if there is one.
    pub fn graph(&self) -> Result<Option<Graph>> {
        self.extras.graph()
    }

    /// The weights of these rows, if the rows have weights.
    pub(super) fn read_row_weights(&self, rows: Range<usize>) -> Result<Option<Vec<f64>>> {
        let Some(array) = &self.row_weights else { return Ok(None) };
        if array.is_complex() {
            refuse!(Value: "{}: {} is complex, but row weights must be real", array.file.display(), array.name);
        }
        let mut vectors = array.read_columns(rows, 0..1)?;
        Ok(Some(vectors.remove(0).remove(0)))
    }

    /// The weights, once they are known to be valid.
    pub(super) fn read_weights(&self) -> Result<Option<Vec<f64>>> {
        let Some(array) = &self.weights else { return Ok(None) };
        let weights = array.read(array.whole())?;
        validate::weights(&array.name, &weights)
            .map_err(|error| error.about(array.file.display()))?;
        Ok(Some(weights))
    }
}

/// A and b, and whatever else their files hold.
type Opened<'a> = (System<Box<dyn Coefficients>>, Box<dyn Extras + 'a>);

/// Opens the files of a whole problem, or those of this rank's nodes. Collective.
fn open_arrays<'a>(
    inputs: &Inputs,
    partition: Option<Partition>,
    world: &'a World,
) -> Result<Opened<'a>> {
    if part_path(inputs.matrix_file(), 0).is_some() {
        let (system, parts) = Parts::open(inputs, partition, world)?;
        Ok((system.boxed(), Box::new(parts)))
    } else {
        let files = Files::open(inputs.clone(), *world)?;
        Ok((files.system()?, Box::new(files)))
    }
}

/// Compares any names of the weights with the distinct labels in `groups`, in rising order.
fn compare_with_labels(weights: &Matrix, groups: &Matrix, labels: &[i64]) -> Result<()> {
    if weights.table.is_none() {
        return Ok(());
    }
    let distinct = Vec::from_iter(BTreeSet::from_iter(labels).into_iter().map(i64::to_string));
    let Some(names) = Names::of_entries(weights, distinct.len())? else { return Ok(()) };
    Names::new(format!("the sorted labels of {}", groups.file.display()), distinct)
        .compare(&names, "group")
}

/// The length of a vector, or the first dimension of any other array.
fn leading_length(array: &Matrix) -> Option<usize> {
    array.vector_length().or(array.shape.first().copied())
}

/// The numbers of rows and columns of A. It refuses an A that is empty, is not a matrix, or is too
/// large for this many ranks.
fn matrix_shape(a: &dyn Coefficients, ranks: usize) -> Result<(usize, usize)> {
    let (file, name) = a.origin();
    let shape = a.shape();
    let [m, n] = shape[..] else {
        let empty = if shape.contains(&0) { "an empty array, " } else { "" };
        refuse!(Shape:
            "{}: {name} is {empty}{}, but must be a matrix with at least one row and one column",
            file.display(),
            size_in_words(&shape)
        );
    };
    validate::shape(name, (m, n), ranks)
        .map(|()| (m, n))
        .map_err(|error| error.about(file.display()))
}
