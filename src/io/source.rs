//! A file of arrays. Its first bytes, not its name, tell its format.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::catalog::Catalog;
use super::formats::csv::{self, Decimal};
use super::formats::{market, mat, numpy};
#[cfg(feature = "hdf5")]
use super::hdf::Container;
use super::matrix::Matrix;
use crate::error::{Error, Result, refuse};
use crate::io::text::Lines;
use crate::network::World;

enum Body {
    Named(Box<dyn Catalog>),
    /// Opens the file's one array.
    Single(Box<dyn Fn() -> Result<Matrix>>),
}

pub struct Source {
    pub path: PathBuf,
    pub format: &'static str,
    body: Body,
}

impl Source {
    /// Collective.
    pub fn open(path: &Path, decimal: Option<Decimal>, world: &World) -> Result<Self> {
        // A collective open would hang if only some ranks could see the file.
        let opened = world
            .agree(read_head(path))
            .and_then(|head| world.agree(open_body(path, &head, decimal, world)));
        let (format, body) = opened.map_err(|error| error.about(path.display()))?;
        Ok(Self { path: path.into(), format, body })
    }

    /// Empty for a file of one nameless array.
    pub fn names(&self) -> Vec<String> {
        if let Body::Named(catalog) = &self.body { catalog.names() } else { Vec::new() }
    }

    pub fn attribute(&self, name: &str) -> Option<f64> {
        if let Body::Named(catalog) = &self.body { catalog.attribute(name) } else { None }
    }

    pub fn text(&self, name: &str) -> Option<String> {
        if let Body::Named(catalog) = &self.body { catalog.text(name) } else { None }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.body, Body::Single(_))
    }

    /// A name as messages show it.
    pub fn label(&self, name: &str) -> String {
        format!("{}{}", if self.format == "HDF5" { "/" } else { "" }, name.trim_start_matches('/'))
    }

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

    /// The array of this name. `flag` is the one that could name another.
    pub fn required(&self, name: &str, flag: &str) -> Result<Matrix> {
        self.optional(name)?.ok_or_else(|| {
            let names: Vec<_> = self.names().iter().take(12).map(|name| self.label(name)).collect();
            let holds = match (self.is_single(), names.is_empty()) {
                (true, _) => "one nameless array".into(),
                (false, true) => "nothing".into(),
                (false, false) => names.join(", "),
            };
            let mend = if flag.is_empty() {
                String::new()
            } else {
                format!("; say where it is with {flag} FILE[:NAME]")
            };
            Error::Input(format!(
                "{}: there is no array {}; the file holds {holds}{mend}",
                self.path.display(),
                self.label(name)
            ))
        })
    }

    /// The file's only array, or else the one called `role`.
    pub fn only_or(&self, role: &str, flag: &str) -> Result<Matrix> {
        match (&self.body, &self.names()[..]) {
            (Body::Single(open), _) => {
                Ok(self.adopt(role, open().map(Some))?.expect("it was just opened"))
            }
            (_, [only]) => self.required(only, flag),
            _ => self.required(role, flag),
        }
    }
}

fn read_head(path: &Path) -> Result<Vec<u8>> {
    let hint = if path.to_string_lossy().contains(':') {
        "; --input takes a file, and --matrix takes FILE:NAME"
    } else {
        ""
    };
    let cannot_open = |cause| Error::Input(format!("cannot open the file: {cause}{hint}"));
    if !std::fs::metadata(path).map_err(cannot_open)?.is_file() {
        refuse!("this is not an ordinary file; name one, not a folder or a pipe");
    }
    let mut head = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(1 << 16).read_to_end(&mut head))
        .map_err(cannot_open)?;
    Ok(head)
}

/// HDF5's signature stands at the start, or after a header of 512 bytes times a power of two.
fn is_hdf5(head: &[u8]) -> bool {
    let mut offsets = [0].into_iter().chain((9..16).map(|power| 1 << power));
    offsets
        .any(|offset| head.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n")))
}

#[cfg_attr(not(feature = "hdf5"), allow(unused_variables))]
fn open_body(
    path: &Path,
    head: &[u8],
    decimal: Option<Decimal>,
    world: &World,
) -> Result<(&'static str, Body)> {
    let (owned, extension) =
        (path.to_owned(), path.extension().unwrap_or_default().to_ascii_lowercase());
    let first_line = || Some(Lines::open(path).ok()?.next()?.ok()?.1.trim().to_lowercase());
    Ok(match head {
        [] => refuse!("the file is empty"),
        #[cfg(not(feature = "hdf5"))]
        _ if is_hdf5(head) => {
            refuse!("this is HDF5, and the program was built without its hdf5 feature")
        }
        #[cfg(feature = "hdf5")]
        _ if is_hdf5(head) => ("HDF5", Body::Named(Box::new(Container::open(path, head, world)?))),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => {
            ("NumPy .npy", Body::Single(Box::new(move || numpy::open_npy(&owned))))
        }
        [b'P', b'K', ..] => match numpy::Archive::open(path)? {
            archive if archive.is_sparse_matrix() => {
                ("SciPy .npz", Body::Single(Box::new(move || archive.sparse_matrix())))
            }
            archive => ("NumPy .npz", Body::Named(Box::new(archive))),
        },
        _ if mat::has_signature(head) => {
            ("MATLAB v6 or v7", Body::Named(Box::new(mat::Workspace::open(path, head)?)))
        }
        _ if head.starts_with(super::checkpoint::SIGNATURE) => {
            refuse!("this is a checkpoint; pass it with --checkpoint and --resume")
        }
        [0x1f, 0x8b, ..] => refuse!("the file is compressed with gzip; unpack it first"),
        _ if head.starts_with(b"# Created by Octave") || head.starts_with(b"Octave-1-") => {
            refuse!("this is Octave's own format; save with -v7 or -hdf5 instead")
        }
        _ if first_line().is_some_and(|line| {
            line.starts_with("%%matrixmarket") || line.starts_with("%matrixmarket")
        }) =>
        {
            ("Matrix Market", Body::Single(Box::new(move || market::open(&owned))))
        }
        _ if ["h5", "hdf5", "mat", "npy", "npz", "mtx"].iter().any(|known| extension == *known) => {
            refuse!(
                "it does not begin as a .{} file should; it may be damaged, or of a version that is too old",
                extension.display()
            )
        }
        _ => ("text", Body::Single(Box::new(move || csv::open(&owned, decimal)))),
    })
}
