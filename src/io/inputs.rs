//! Where a problem's arrays are, as the user names them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::analysis_file::AnalysisInputs;
use super::source::Source;
use super::table::{Decimal, Told};
use crate::error::Result;
use crate::graph::MAX_NODES;
use crate::network::World;

/// This placeholder in the name of a file stands for the number of each node.
const NODE: &str = "{node}";

/// The file of this node, or `None` if the pattern has no `{node}` in it.
pub fn part_path(pattern: &Path, node: usize) -> Option<PathBuf> {
    let pattern = pattern.to_str().filter(|pattern| pattern.contains(NODE))?;
    Some(pattern.replace(NODE, &node.to_string()).into())
}

/// The name of a file without its extension, and without the place for a node's number.
pub fn stem(path: &Path) -> OsString {
    let stem = path.file_stem().unwrap_or_default();
    let Some(pattern) = stem.to_str().filter(|stem| stem.contains(NODE)) else {
        return stem.into();
    };
    match pattern.replace(NODE, "").trim_matches(['-', '_', '.']) {
        "" => "parts".into(),
        rest => rest.into(),
    }
}

/// One more than the highest node that has a file which can be seen from here.
pub(super) fn count_parts(pattern: &Path) -> usize {
    let is_varied =
        |path: &&Path| path.file_name().is_some_and(|name| name.to_string_lossy().contains(NODE));
    let Some(varied) = pattern.ancestors().filter(is_varied).last() else { return 0 };
    let start = varied.file_name().unwrap_or_default().to_string_lossy().find(NODE).unwrap_or(0);
    let node = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let digits = name.get(start..)?.split(|c: char| !c.is_ascii_digit()).next()?;
        let mut numbers = (1..=digits.len()).filter_map(|length| digits[..length].parse().ok());
        numbers.find(|&node| {
            node < MAX_NODES && part_path(varied, node) == Some(varied.with_file_name(&name))
        })
    };
    let entries = std::fs::read_dir(varied.with_file_name(".")).into_iter().flatten().flatten();
    entries.filter_map(node).max().map_or(0, |highest| highest + 1)
}

/// A word with one of these extensions is taken for a file even if there is none. Any other word
/// with a dot, such as `Problem.b`, may name an array.
const EXTENSIONS: [&str; 16] = [
    "csv", "tsv", "txt", "dat", "gz", "xlsx", "svm", "mtx", "npy", "npz", "mat", "h5", "hdf5",
    "h5ad", "jld", "jld2",
];

/// True if there is such a file, or if only a file could be meant.
fn is_file_name(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let text = path.to_string_lossy();
    path.exists()
        || EXTENSIONS.iter().any(|known| extension == *known)
        || text.contains(NODE)
        || (text.contains('/') && text.contains('.'))
}

/// The file and the name in a `FILE:NAME`. Either may itself hold a colon.
pub fn split_name(text: &str) -> (&Path, Option<&str>) {
    let mut colons = text.match_indices(':').map(|(place, _)| place);
    match colons
        .find(|&place| place == 0 || Path::new(&text[..place]).is_file())
        .or(text.rfind(':'))
    {
        Some(place) if !Path::new(text).exists() => {
            (Path::new(&text[..place]), Some(&text[place + 1..]))
        }
        _ => (Path::new(text), None),
    }
}

/// Where a problem's arrays are, and how to read them. Each field holds the value of the flag that
/// has the same name.
#[derive(Clone, Default, Hash)]
pub struct Inputs {
    pub input: Option<PathBuf>,
    /// Where A is, as `FILE[:NAME]`. `rhs`, `weights`, `row_weights` and `groups` have the same form.
    pub matrix: Option<String>,
    /// An expression for A.
    pub operator: Option<String>,
    pub rhs: Option<String>,
    pub weights: Option<String>,
    pub row_weights: Option<String>,
    pub groups: Option<String>,
    /// The columns to leave out of A's table. Each item is a title, or titles between commas.
    pub drop: Vec<String>,
    pub analysis: AnalysisInputs,
    pub transpose: bool,
    pub decimal: Option<Decimal>,
    /// The tables whose first row holds titles, by the names of their flags, or `all` or `none`.
    pub header: Vec<String>,
    /// The tables whose first column labels the rows, named in the same way.
    pub index: Vec<String>,
}

impl Inputs {
    /// The file and array name in a `FILE[:NAME]`. Text that does not start with a file, such as `y` or
    /// `C18:1`, is a name within the main file.
    pub fn place<'a>(&'a self, text: &'a str) -> (&'a Path, Option<&'a str>) {
        let (file, name) = split_name(text);
        let file_of_matrix = || Some(split_name(self.matrix.as_deref()?).0);
        match self.input.as_deref().or_else(file_of_matrix) {
            Some(main) if file == Path::new("") && name.is_some() => (main, name),
            Some(main) if main != file && !is_file_name(file) => (main, Some(text)),
            _ => (file, name),
        }
    }

    /// The values of the flags that name an array other than A.
    pub(super) fn arrays_beside_matrix(&self) -> impl Iterator<Item = &String> {
        let named = [&self.rhs, &self.weights, &self.row_weights, &self.groups];
        named.into_iter().flatten().chain(self.analysis.arrays())
    }

    /// The file after which the problem is named. Any array that no flag locates is sought in it.
    pub fn main_file(&self) -> &Path {
        self.input.as_deref().unwrap_or_else(|| {
            self.place(self.matrix.as_deref().or(self.rhs.as_deref()).unwrap_or_default()).0
        })
    }

    /// The file of A.
    pub(super) fn matrix_file(&self) -> &Path {
        self.matrix.as_deref().map_or(self.main_file(), |text| self.place(text).0)
    }

    /// All files that are named, with those of every node that can be seen from here.
    pub fn files(&self) -> Vec<PathBuf> {
        let patterns = self
            .matrix
            .iter()
            .chain(self.arrays_beside_matrix())
            .map(|text| self.place(text).0)
            .chain([self.main_file()]);
        let expand = |pattern: &Path| match part_path(pattern, 0) {
            Some(_) => (0..count_parts(pattern).max(1))
                .filter_map(|node| part_path(pattern, node))
                .collect(),
            None => vec![pattern.to_owned()],
        };
        patterns.flat_map(expand).collect()
    }

    /// The same inputs, with this node's number in the names of the files.
    pub(super) fn of_node(&self, node: usize) -> Self {
        let mut own = self.clone();
        for text in
            [&mut own.matrix, &mut own.rhs, &mut own.weights, &mut own.row_weights, &mut own.groups]
                .into_iter()
                .flatten()
        {
            *text = text.replace(NODE, &node.to_string());
        }
        own.input = own.input.map(|path| part_path(&path, node).unwrap_or(path));
        own
    }

    /// What `--header` and `--index` say of one table.
    pub fn told(&self, table: &str) -> Told {
        let [header, index] = [&self.header, &self.index].map(|tables| {
            let names = |word: &str| tables.iter().any(|named| named == word);
            if names(table) || names("all") { Some(true) } else { names("none").then_some(false) }
        });
        Told { header, index }
    }

    /// Opens a file with the decimal mark that the user gave. Collective.
    pub fn open_source(&self, path: &Path, world: &World) -> Result<Source> {
        Source::open(path, self.decimal, world)
    }
}
