//! The files of a solution: their names, and reading them back.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::matrix::Matrix;
use super::output::{extension, names_other_format};
use super::source::Source;
use super::table::Decimal;
use crate::error::{Result, refuse};
use crate::linalg::Numbers;
use crate::network::World;
use crate::operator::Region;
use crate::problem::analysis::AnalysisForm;
use crate::problem::{Embedding, HostedProblem, Pair};

const FORMAT_VERSION: u32 = 1;
/// What follows the stem of the input in the name of its solution.
pub const DEFAULT_SUFFIX: &str =
    if cfg!(feature = "hdf5") { ".solution.h5" } else { ".solution.npy" };

/// The name of the file that holds another array of a solution whose x is in `path`. For example,
/// `x.npy` has its y in `x.dual.npy`.
fn beside(path: &Path, role: &str) -> PathBuf {
    path.with_extension(format!("{role}.{}", extension(path)))
}

/// The files that a solution of this name takes.
pub fn solution_outputs(
    path: &Path,
    embedding: &Embedding,
    analysis: Option<&AnalysisForm>,
) -> Result<Vec<PathBuf>> {
    let is_complex =
        embedding.b_parts == 2 || analysis.is_some_and(|form| form.matrix.is_complex());
    match &extension(path)[..] {
        "csv" if is_complex => {
            refuse!("{}: CSV has no complex numbers; name it .h5 or .npy", path.display())
        }
        "npy" | "csv" => {
            let intercept = embedding.form.intercept.then(|| beside(path, "intercept"));
            let has_z = analysis.is_some() || embedding.form.ridge_coefficient().is_some();
            let z = has_z.then(|| beside(path, "z"));
            Ok([path.into(), beside(path, "dual")].into_iter().chain(intercept).chain(z).collect())
        }
        _ if names_other_format(path) => refuse!(
            "{}: a solution is written as .h5, .npy or .csv; choose one of those",
            path.display()
        ),
        _ if cfg!(feature = "hdf5") => Ok(vec![path.into()]),
        _ => refuse!(
            "{}: without its hdf5 feature, the program writes only .npy or .csv",
            path.display()
        ),
    }
}

/// Refuses to let a solution replace a problem, and warns of a file that would be taken for a part
/// of it.
pub fn check_solution_outputs(outputs: &[PathBuf]) -> Result<()> {
    let path = &outputs[0];
    if outputs.len() > 1 {
        let stray = beside(path, "intercept");
        if stray.exists() && !outputs.contains(&stray) {
            super::warn(format!(
                "{} is from another solve, and would be read as part of this one; remove it",
                stray.display()
            ));
        }
        return Ok(());
    }
    if Source::open(path, None, &World::alone())
        .is_ok_and(|source| source.names().iter().any(|name| name == "A" || name == "b"))
    {
        refuse!(
            "{}: this file holds a problem, which the solution would replace; choose another name",
            path.display()
        );
    }
    super::check_hdf5_name(path, "the solution")
}

/// The attributes that record the versions of the format and of the program in an HDF5 solution.
pub(super) fn versions() -> Value {
    json!({ "format_version": FORMAT_VERSION, "version": env!("CARGO_PKG_VERSION") })
}

/// An open solution or path, or an x alone. All its functions are collective.
pub struct SolutionFile<'a> {
    world: &'a World<'a>,
    source: Source,
    x: Matrix,
    y: Option<Matrix>,
    z: Option<Matrix>,
    intercept: Option<Matrix>,
    /// The values of λ, if the file holds a path.
    pub lambdas: Option<Vec<f64>>,
}

impl<'a> SolutionFile<'a> {
    /// Opens a solution or a path. With a `name`, that array is x, and the rest of the file is
    /// ignored.
    pub fn open(path: &Path, name: Option<&str>, world: &'a World) -> Result<Self> {
        let open = |path: &Path| Source::open(path, Some(Decimal::Point), world);
        let source = open(path)?;
        if let Some(version) = source
            .attribute("format_version")
            .filter(|&version| version > f64::from(FORMAT_VERSION))
        {
            refuse!(
                "{}: its format version is {version}, and this program reads up to {FORMAT_VERSION}; upgrade dbp-mpi",
                path.display()
            );
        }
        let x = world.agree(
            name.map_or_else(|| source.only_or("x", ""), |name| source.required(name, "")),
        )?;
        let other = |role: &str, suffix: &str| match beside(path, suffix) {
            _ if name.is_some() => Ok(None),
            _ if !source.is_single() => world.agree(source.optional(role)),
            path if world.share(&path.exists())[0] => {
                world.agree(open(&path)?.only_or(role, "")).map(Some)
            }
            _ => Ok(None),
        };
        let y = other("y", "dual")?;
        let z = other("z", "z")?;
        let intercept = other("intercept", "intercept")?;
        let lambdas =
            if source.attribute("lambdas").is_some() { other("lambda", "")? } else { None };
        let lambdas =
            world.agree(lambdas.map(|lambdas| lambdas.read(lambdas.whole())).transpose())?;
        let mut file = Self { world, source, x, y, z, intercept, lambdas };
        // x is of the size of b divided by A, so its exponent can be twice as large as those of the
        // data.
        [&mut file.x]
            .into_iter()
            .chain(&mut file.y)
            .chain(&mut file.z)
            .chain(&mut file.intercept)
            .for_each(|array| array.limit = 1e150);
        Ok(file)
    }

    /// A numeric setting of the solve, if the file records it.
    pub fn setting(&self, name: &str) -> Option<f64> {
        self.source.attribute(name)
    }

    /// A setting of the solve that is text, if the file records it.
    pub fn text(&self, name: &str) -> Option<String> {
        self.source.text(name)
    }

    pub fn has_intercept(&self) -> bool {
        self.intercept.is_some()
    }

    pub fn require_certificate(&self) -> Result<()> {
        match &self.y {
            None if self.source.is_single() => refuse!(
                "{}: its certificate y should be in {}, which is missing. A path has one only if it is written as .h5",
                self.source.path.display(),
                beside(&self.source.path, "dual").display()
            ),
            None => self.source.required("y", "").map(drop),
            Some(_) => Ok(()),
        }
    }

    /// This rank's entries of x and y, for one of the problems or for one point of a path.
    pub fn read(&self, problem: &HostedProblem, index: usize) -> Result<Pair> {
        let wanted = Wanted {
            embedding: &problem.embedding,
            analysis: problem.analysis.as_deref(),
            index,
            problems: problem.sides.len(),
        };
        self.world.agree(self.read_pair(
            &wanted,
            problem.region(),
            self.y.as_ref(),
            self.z.as_ref(),
        ))
    }

    /// The entries of an answer in a region, as a start. y and z are empty if the file has none that fit.
    /// Unlike the other functions, this one is not collective.
    pub(super) fn read_start(&self, wanted: &Wanted, region: Region) -> Result<Pair> {
        let count = wanted.embedding.vectors * wanted.problems;
        let z_rows = wanted.analysis.map_or(0, |form| form.matrix.rows());
        let y = self.y.as_ref().filter(|y| y.has_shape([wanted.embedding.m, count]));
        let z = self.z.as_ref().filter(|z| z.has_shape([z_rows, count]));
        self.read_pair(wanted, region, y, z)
    }

    fn read_pair(
        &self,
        wanted: &Wanted,
        region: Region,
        y: Option<&Matrix>,
        z: Option<&Matrix>,
    ) -> Result<Pair> {
        let embedding = wanted.embedding;
        let intercepts = self.intercept.as_ref().map(|array| self.vectors(wanted, array, 1, 0..1));
        let intercepts = intercepts.transpose()?;
        let x = embedding.pack_some_columns(
            region.columns,
            |entries| self.vectors(wanted, &self.x, embedding.n, entries),
            intercepts.as_deref(),
            |error| error.about(&self.x.name).about(self.x.file.display()),
        )?;
        let mut pair = Pair::new(x, Vec::new());
        if let Some(y) = y {
            let rows = region.rows.start / embedding.height()..region.rows.end / embedding.height();
            pair.y = embedding.pack_rows(&self.vectors(wanted, y, embedding.m, rows)?);
        }
        if let Some((form, z)) = wanted.analysis.zip(z) {
            let vectors = self.vectors(wanted, z, form.matrix.rows(), form.share(self.world))?;
            pair.z = form.z_embedding(embedding).pack_rows(&vectors);
        }
        Ok(pair)
    }

    /// Some `entries` of the wanted answer's vectors, from an array of vectors of this `length`.
    fn vectors(
        &self,
        wanted: &Wanted,
        array: &Matrix,
        length: usize,
        entries: Range<usize>,
    ) -> Result<Vec<Numbers>> {
        let k = wanted.embedding.vectors;
        // A solution has a column for each vector. A path has one for each λ, in which the k
        // vectors of a joint problem are stacked row by row.
        let (stacked, count) = match &self.lambdas {
            None => (1, k * wanted.problems),
            Some(lambdas) => (k, lambdas.len()),
        };
        let columns = wanted.index * k / stacked..(wanted.index + 1) * k / stacked;
        let found: Vec<Numbers> = match length * stacked {
            1 if array.vector_length() == Some(count) => {
                let all = array.read_parts(array.whole())?;
                let column = |l: usize| {
                    all.iter().map(|values| values[l..][entries.clone()].to_vec()).collect()
                };
                columns.map(column).collect()
            }
            rows if array.has_shape([rows, count]) => {
                array.read_columns(entries.start * stacked..entries.end * stacked, columns)?
            }
            rows => refuse!(
                "{}: {} is {} but should be {rows}×{count}; this solves another problem",
                array.file.display(),
                array.name,
                array.size()
            ),
        };
        let unstack = |parts: &Numbers, l: usize| {
            parts
                .iter()
                .map(|values| values.iter().skip(l).step_by(stacked).copied().collect())
                .collect()
        };
        Ok(found.iter().flat_map(|parts| (0..stacked).map(|l| unstack(parts, l))).collect())
    }
}

/// Which of a file's answers to read.
pub(super) struct Wanted<'a> {
    pub embedding: &'a Embedding,
    pub analysis: Option<&'a AnalysisForm>,
    /// The number of the problem, or of the point on a path.
    pub index: usize,
    /// How many problems share A.
    pub problems: usize,
}
