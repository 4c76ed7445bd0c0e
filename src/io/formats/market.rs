//! Matrix Market: coordinates (sparse) or an array (dense, column by column).

use std::path::{Path, PathBuf};

use super::raw::BEST_DEFLATE_RATIO;
use crate::error::{Result, refuse};
use crate::io::contents::{Contents, Readers};
use crate::io::matrix::Matrix;
use crate::io::text::{Lines, cells, excerpt, number};
use crate::operator::Region;
use crate::problem::Piece;

struct Market {
    path: PathBuf,
    shape: [usize; 2],
    /// The number of lines of data.
    count: usize,
    /// True if each line gives its row and column, and false for a dense array.
    coordinates: bool,
    /// The number of values in an entry: 0 for a pattern, 1 if it is real, and 2 if it is complex.
    parts: usize,
    /// Which value to take: the real part (0) or the imaginary part (1).
    part: usize,
    is_skew: bool,
    /// For a symmetric, skew or Hermitian matrix, the factor from an entry to its mirror image.
    mirror: Option<f64>,
}

/// The lines after the banner that are neither comments nor blank.
fn data_lines(lines: Lines) -> impl Iterator<Item = Result<(usize, String)>> {
    lines.filter(|line| {
        !line.as_ref().is_ok_and(|(_, text)| {
            cells(text, None).next().is_none_or(|word| word.starts_with('%'))
        })
    })
}

pub fn open(path: &Path) -> Result<Matrix> {
    Matrix::of_parts(read_head(path, 0)?.parts == 2, |part| {
        read_head(path, part).map(|market| Matrix::new(market.shape.into(), market))
    })
}

fn read_head(path: &Path, part: usize) -> Result<Market> {
    let mut lines = Lines::open(path)?;
    let banner = lines.next().transpose()?.unwrap_or_default().1.to_lowercase();
    let (coordinates, parts, symmetry) = match cells(&banner, None).collect::<Vec<_>>()[..] {
        [_, "matrix", "coordinate", "pattern", symmetry] => (true, 0, symmetry),
        [
            _,
            "matrix",
            layout @ ("coordinate" | "array"),
            field @ ("real" | "double" | "integer" | "unsigned-integer" | "complex"),
            symmetry,
        ] => (layout == "coordinate", 1 + usize::from(field == "complex"), symmetry),
        _ => refuse!("line 1 should read like `%%MatrixMarket matrix coordinate real general`"),
    };
    let mirror = match symmetry {
        "general" => None,
        "skew-symmetric" => Some(-1.0),
        "hermitian" if part == 1 => Some(-1.0),
        "symmetric" | "hermitian" => Some(1.0),
        _ => refuse!(
            "line 1 names the symmetry `{}`; it must be general, symmetric, skew-symmetric or hermitian",
            excerpt(symmetry)
        ),
    };
    let is_skew = symmetry == "skew-symmetric";
    let (line, sizes) = data_lines(lines).next().transpose()?.unwrap_or((2, String::new()));
    let numbers: Option<Vec<usize>> = cells(&sizes, None).map(|word| word.parse().ok()).collect();
    let (shape, count) = match (numbers.as_deref(), coordinates, mirror) {
        (Some(&[m, n, ..]), _, Some(_)) if m != n => {
            refuse!("line {line} gives {m}×{n}, but a symmetric matrix is square")
        }
        (Some(&[m, n, count]), true, _) => ([m, n], count),
        (Some(&[m, n]), false, None) => ([m, n], m.saturating_mul(n)),
        (Some(&[m, n]), false, Some(_)) => {
            ([m, n], n.saturating_mul(n.saturating_add_signed(if is_skew { -1 } else { 1 })) / 2)
        }
        _ => refuse!("line {line} is `{}`, but should give the matrix's size", excerpt(&sizes)),
    };
    if count as u64 / BEST_DEFLATE_RATIO > path.metadata().map_or(0, |file| file.len()) {
        refuse!(
            "line {line} promises {count} entries, more than the file can hold; it may be cut short"
        );
    }
    Ok(Market { path: path.into(), shape, count, coordinates, parts, part, is_skew, mirror })
}

impl Market {
    /// Parses a line into a row, a column and a value. In a dense array, the row and the column are
    /// the next of `places`.
    fn entry(
        &self,
        text: &str,
        places: &mut impl Iterator<Item = (usize, usize)>,
    ) -> Option<(usize, usize, f64)> {
        let mut words = cells(text, None);
        let mut index = |limit| {
            words
                .next()?
                .parse::<usize>()
                .ok()
                .filter(|index| (1..=limit).contains(index))
                .map(|index| index - 1)
        };
        let (i, j) = if self.coordinates {
            (index(self.shape[0])?, index(self.shape[1])?)
        } else {
            places.next()?
        };
        let mut values = [1.0; 2];
        for value in &mut values[..self.parts] {
            *value = number(words.next()?)?;
        }
        words.next().is_none().then_some((i, j, values[self.part]))
    }
}

impl Contents for Market {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let [m, n] = self.shape;
        let top = |j| self.mirror.map_or(0, |_| j + usize::from(self.is_skew));
        let mut places = (0..n).flat_map(|j| (top(j)..m).map(move |i| (i, j)));
        let mut seen = 0;
        let mut triangles_seen = [false; 2];
        for line in data_lines(Lines::open(&self.path)?).skip(1) {
            let (line, text) = line?;
            seen += 1;
            if seen > self.count {
                refuse!("line {line} is beyond the {} entries that the file promises", self.count);
            }
            let Some((i, j, value)) = self.entry(&text, &mut places) else {
                refuse!(
                    "line {line} is `{}`, which is no entry of a {m}×{n} matrix; indices count from 1, and decimals take a point",
                    excerpt(&text)
                );
            };
            triangles_seen[usize::from(i < j)] |= i != j;
            if self.mirror.is_some() && triangles_seen == [true; 2] {
                refuse!(
                    "line {line}: a symmetric file lists one triangle, and this has both; call it general"
                );
            }
            let image = self.mirror.filter(|_| i != j).map(|factor| (j, i, factor * value));
            let wanted = |&(i, j, _): &(usize, usize, f64)| {
                region.rows.contains(&i) && region.columns.contains(&j)
            };
            [(i, j, value)]
                .into_iter()
                .chain(image)
                .filter(wanted)
                .for_each(|(i, j, value)| sink(Piece::Entry(i, j, value)));
        }
        if seen < self.count {
            refuse!(
                "the file promises {} entries and holds {seen}; it may be cut short",
                self.count
            );
        }
        Ok(())
    }

    fn nonzeros(&self) -> Option<usize> {
        self.coordinates.then_some(self.count * if self.mirror.is_some() { 2 } else { 1 })
    }

    fn is_seekable(&self) -> bool {
        false
    }
}
