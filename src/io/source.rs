//! A file of arrays. Its contents, not its name, tell its format.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::catalog::Catalog;
use super::formats::{Format, excel, libsvm, market, mat, mat4, numpy};
#[cfg(feature = "hdf5")]
use super::hdf::Container;
use super::matrix::Matrix;
use super::table::{Decimal, Table};
use crate::error::{Error, Result, refuse};
use crate::network::World;

enum Body {
    Named(Box<dyn Catalog>),
    /// Opens the file's one array.
    Single(Box<dyn Fn() -> Result<Matrix>>),
}

impl Body {
    fn named(catalog: impl Catalog + 'static) -> Self {
        Self::Named(Box::new(catalog))
    }

    fn single(open: impl Fn() -> Result<Matrix> + 'static) -> Self {
        Self::Single(Box::new(open))
    }
}

pub struct Source {
    pub path: PathBuf,
    pub format: &'static str,
    body: Body,
}

impl Source {
    /// Opens a file of any format. Collective.
    pub fn open(path: &Path, decimal: Option<Decimal>, world: &World) -> Result<Self> {
        // A collective open would hang if only some ranks could see the file.
        let opened = world
            .agree(Format::of(path))
            .and_then(|(format, head)| world.agree(open_body(path, format, &head, decimal, world)));
        let (format, body) = opened.map_err(|error| error.about(path.display()))?;
        Ok(Self { path: path.into(), format, body })
    }

    /// The names of the file's arrays. A file of one nameless array has none.
    pub fn names(&self) -> Vec<String> {
        if let Body::Named(catalog) = &self.body { catalog.names() } else { Vec::new() }
    }

    pub fn attribute(&self, name: &str) -> Option<f64> {
        if let Body::Named(catalog) = &self.body { catalog.attribute(name) } else { None }
    }

    pub fn text(&self, name: &str) -> Option<String> {
        if let Body::Named(catalog) = &self.body { catalog.text(name) } else { None }
    }

    /// The titles of the columns of the file's A, if it holds `count` of them.
    pub fn titles(&self, count: usize) -> Option<Vec<String>> {
        if let Body::Named(catalog) = &self.body { catalog.titles(count) } else { None }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.body, Body::Single(_))
    }

    /// A name as messages show it.
    pub fn label(&self, name: &str) -> String {
        format!("{}{}", if self.format == "HDF5" { "/" } else { "" }, name.trim_start_matches('/'))
    }

    /// Gives an array that was found this file's path and this name, or adds both to the error.
    fn adopt(&self, name: &str, found: Result<Option<Matrix>>) -> Result<Option<Matrix>> {
        let mut found =
            found.map_err(|error| error.about(self.label(name)).about(self.path.display()))?;
        if let Some(matrix) = &mut found {
            (matrix.file, matrix.name) = (self.path.clone(), self.label(name));
        }
        Ok(found)
    }

    pub fn optional(&self, name: &str) -> Result<Option<Matrix>> {
        if let Body::Named(catalog) = &self.body {
            self.adopt(name, catalog.find(name))
        } else {
            Ok(None)
        }
    }

    /// The array of this name. If there is none, the error suggests naming another with `flag`,
    /// unless that is empty.
    pub fn required(&self, name: &str, flag: &str) -> Result<Matrix> {
        self.optional(name)?.ok_or_else(|| {
            let names: Vec<_> = self.names().iter().take(12).map(|name| self.label(name)).collect();
            let holds = match (self.is_single(), names.is_empty()) {
                (true, _) => "one nameless array".into(),
                (false, true) => "nothing".into(),
                (false, false) => names.join(", "),
            };
            let advice = if flag.is_empty() {
                String::new()
            } else {
                format!("; say where it is with {flag} FILE[:NAME]")
            };
            Error::Input(format!(
                "{}: there is no array {}; the file holds {holds}{advice}",
                self.path.display(),
                self.label(name)
            ))
        })
    }

    /// The array that stands for the file: its nameless one, or a workbook's first sheet.
    pub fn foremost(&self, role: &str) -> Result<Option<Matrix>> {
        match &self.body {
            Body::Single(open) => self.adopt(role, open().map(Some)),
            Body::Named(catalog) => {
                catalog.foremost().map_or(Ok(None), |name| self.optional(&name))
            }
        }
    }

    /// The array called `role`, or else the one that stands for the file, or else its only one.
    pub fn only_or(&self, role: &str, flag: &str) -> Result<Matrix> {
        match self.optional(role)?.map_or_else(|| self.foremost(role), |found| Ok(Some(found)))? {
            Some(found) => Ok(found),
            None => match &self.names()[..] {
                [only] => self.required(only, flag),
                _ => self.required(role, flag),
            },
        }
    }
}

#[cfg_attr(not(feature = "hdf5"), allow(unused_variables))]
fn open_body(
    path: &Path,
    format: Format,
    head: &[u8],
    decimal: Option<Decimal>,
    world: &World,
) -> Result<(&'static str, Body)> {
    let owned = path.to_owned();
    Ok(match format {
        #[cfg(not(feature = "hdf5"))]
        Format::Hdf5 => refuse!("this is HDF5, and the program was built without its hdf5 feature"),
        #[cfg(feature = "hdf5")]
        Format::Hdf5 => ("HDF5", Body::named(Container::open(path, head, world)?)),
        Format::Npy => ("NumPy .npy", Body::single(move || numpy::open_npy(&owned))),
        Format::Excel => ("Excel", Body::named(excel::Workbook::open(path)?)),
        Format::Npz => match numpy::Archive::open(path)? {
            archive if archive.is_sparse_matrix() => {
                ("SciPy .npz", Body::single(move || archive.sparse_matrix()))
            }
            archive => ("NumPy .npz", Body::named(archive)),
        },
        Format::Mat => ("MATLAB v6 or v7", Body::named(mat::Workspace::open(path, head)?)),
        Format::Mat4 => ("MATLAB v4", Body::named(mat4::Workspace::open(path)?)),
        Format::Market => ("Matrix Market", Body::single(move || market::open(&owned))),
        Format::Libsvm => ("LIBSVM", Body::named(libsvm::Libsvm::open(path)?)),
        Format::GraphMl => refuse!("this is a graph in GraphML; pass it with --graph"),
        Format::Text => {
            let text = Rc::new(owned);
            ("text", Body::single(move || Table::open(text.clone(), decimal).map(Matrix::of_table)))
        }
    })
}
