//! Excel's `.xlsx`. A sheet is streamed as lines of CSV, so it is read as any other table is.

mod markup;

use std::cell::OnceCell;
use std::collections::HashSet;
use std::fmt::Write;
use std::fs::File;
use std::io::BufReader;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::damaged;
use crate::error::{Error, Result};
use crate::io::catalog::Catalog;
use crate::io::matrix::Matrix;
use crate::io::remarks::{note, warn};
use crate::io::table::{Decimal, Table};
use crate::io::text::{NEVER_COMPUTED, Text, listed, number};

/// The most columns that a sheet has.
const WIDEST: u32 = 1 << 14;
/// Dates are counted in days since 1900. A count below this is a time, or a number in the wrong format.
const FIRST_DATE: f64 = 1000.0;

pub struct Workbook {
    path: PathBuf,
    /// The names of the sheets. Hidden sheets come last.
    sheets: Vec<String>,
}

pub struct Sheet {
    path: PathBuf,
    name: String,
    /// It is found when the first formula with the result 0 is met.
    formulas: OnceCell<Formulas>,
}

/// What shows whether a sheet's formulas were computed. A program that cannot compute them, such as
/// XlsxWriter, stores 0 as each result, and asks that the workbook be recalculated when it is opened.
struct Formulas {
    awaits_recalculation: bool,
    /// The columns in which some formula has a result other than 0.
    computed_columns: HashSet<u32>,
}

fn reader(path: &Path) -> Result<Xlsx<BufReader<File>>> {
    Xlsx::new(BufReader::new(File::open(path).map_err(damaged)?)).map_err(damaged)
}

/// Whether a ZIP archive is an Excel workbook.
pub fn is_workbook(path: &Path) -> bool {
    let zip = File::open(path).ok().and_then(|file| zip::ZipArchive::new(file).ok());
    zip.is_some_and(|zip| zip.index_for_name(markup::WORKBOOK).is_some())
}

impl Workbook {
    pub fn open(path: &Path) -> Result<Self> {
        let mut sheets = reader(path)?.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.sort_by_key(|sheet| sheet.visible != SheetVisible::Visible);
        let sheets = sheets.into_iter().map(|sheet| sheet.name).collect();
        Ok(Self { path: path.into(), sheets })
    }

    pub fn sheet(&self, name: &str) -> Option<Sheet> {
        let name = self.sheets.iter().find(|sheet| *sheet == name)?;
        Some(Sheet { path: self.path.clone(), name: name.clone(), formulas: OnceCell::new() })
    }
}

impl Catalog for Workbook {
    fn names(&self) -> Vec<String> {
        self.sheets.clone()
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        let table = |sheet| {
            let table = Table::open(Rc::new(sheet), Some(Decimal::Point))?;
            Ok(Matrix::of_table(table.with_hidden(markup::hidden_parts(&self.path, name)?)))
        };
        self.sheet(name).map(table).transpose().map_err(|error: Error| match self.sheets.len() {
            1 => error,
            _ => Error::Input(format!(
                "{error}. FILE:NAME picks one of the sheets {}",
                listed(&self.sheets)
            )),
        })
    }

    fn foremost(&self) -> Option<String> {
        if let [first, others @ ..] = &self.sheets[..]
            && !others.is_empty()
        {
            note(format!(
                "{}: took the sheet {first}, and not {}",
                self.path.display(),
                listed(others)
            ));
        }
        self.sheets.first().cloned()
    }
}

/// Appends a cell to a line of CSV. A date or a time is written after a word, so that it is never
/// taken for a number.
fn write_cell(line: &mut String, cell: &DataRef) -> std::fmt::Result {
    let mut write_text = |text: &str| match number(text.trim()) {
        Some(_) => write!(line, "{}", text.trim()),
        None => write!(line, "\"{}\"", text.replace('"', "\"\"").replace(char::is_control, " ")),
    };
    match cell {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            write_text(text)
        }
        DataRef::SharedString(text) => write_text(text),
        DataRef::Int(value) => write!(line, "{value}"),
        DataRef::Float(value) => write!(line, "{value}"),
        DataRef::Bool(value) => write!(line, "{value}"),
        DataRef::DateTime(date) if date.as_f64() < FIRST_DATE => {
            write!(line, "time {}", date.as_f64())
        }
        DataRef::DateTime(date) => write!(line, "date:{}", date.as_f64()),
        DataRef::Error(error) => write!(line, "{error}"),
        DataRef::Empty => Ok(()),
    }
}

fn is_zero(cell: &DataRef) -> bool {
    matches!(cell, DataRef::Int(0) | DataRef::Float(0.0))
}

impl Sheet {
    fn formulas(&self) -> Result<&Formulas> {
        if let Some(formulas) = self.formulas.get() {
            return Ok(formulas);
        }
        let mut workbook = reader(&self.path)?;
        let mut cells = workbook.worksheet_cells_reader(&self.name).map_err(damaged)?;
        let mut computed_columns = HashSet::new();
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (_, column) = cell.pos;
            if cell.formula.is_some() && cell.value != DataRef::Empty && !is_zero(&cell.value) {
                computed_columns.insert(column);
            }
        }
        let awaits_recalculation = markup::awaits_recalculation(&self.path)?;
        Ok(self.formulas.get_or_init(|| Formulas { awaits_recalculation, computed_columns }))
    }

    /// True if the stored result of a formula in this column only holds the place of the true one. If
    /// that is possible but not certain, the user is warned.
    fn is_placeholder(&self, result: &DataRef, column: u32) -> Result<bool> {
        if !is_zero(result) {
            return Ok(*result == DataRef::Empty);
        }
        let Formulas { awaits_recalculation, computed_columns } = self.formulas()?;
        if *awaits_recalculation && !computed_columns.contains(&column) {
            return Ok(true);
        }
        if *awaits_recalculation || computed_columns.is_empty() {
            warn(format!(
                "{}: {}: formulas in column {} were read as 0, but perhaps were never computed; recalculate the workbook in a spreadsheet program and save it",
                self.path.display(),
                self.name,
                column + 1
            ));
        }
        Ok(false)
    }
}

impl Text for Sheet {
    fn each_line(
        &self,
        visit: &mut dyn FnMut(usize, &str) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut workbook = reader(&self.path)?;
        let mut cells = workbook.worksheet_cells_reader(&self.name).map_err(damaged)?;
        // The line has a comma after each of `filled` cells. When it is complete, it is padded with
        // empty cells to the width of the widest line so far.
        let mut line = String::new();
        let mut row = 0;
        let mut filled = 0;
        let mut widest = 0;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (i, j) = cell.pos;
            if (i, j) < (row, filled) || j >= WIDEST {
                return Err(damaged("its cells are out of order"));
            } else if i > row {
                line.extend((filled..widest).map(|_| ','));
                if visit(row as usize + 1, &line)?.is_break() {
                    return Ok(());
                }
                (line, row, filled) = (String::new(), i, 0);
            }
            line.extend((filled..j).map(|_| ','));
            if cell.formula.is_some() && self.is_placeholder(&cell.value, j)? {
                line += NEVER_COMPUTED;
            } else {
                write_cell(&mut line, &cell.value).expect("writing to memory cannot fail");
            }
            line.push(',');
            filled = j + 1;
            widest = widest.max(filled);
        }
        line.extend((filled..widest).map(|_| ','));
        visit(row as usize + 1, &line).map(drop)
    }
}
