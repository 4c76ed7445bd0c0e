//! A *row of totals* holds the sums or the means of the other rows, and so is not an observation. It
//! is known by its name or by its numbers.

use std::ops::Range;

use super::notation::value;

/// Spreadsheets and pandas give these names to a row or a column of totals.
const NAMES: [&str; 23] = [
    "total",
    "totals",
    "sum",
    "all",
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "max",
    "std",
    "stdev",
    "summe",
    "gesamt",
    "ergebnis",
    "mittelwert",
    "somme",
    "moyenne",
    "totale",
    "totaal",
    "suma",
    "合計",
    "合计",
];
/// The numbers are checked in this many columns at each end of the table.
const COLUMNS_AT_EACH_END: usize = 8;
/// A total may be off by this fraction, since it and the numbers above it may have been rounded.
const TOLERANCE: f64 = 1e-3;
/// A row among the others is suspected only if it is off by less than this fraction. A looser test would
/// be passed by chance somewhere in a long table.
const EXACT_TOLERANCE: f64 = 1e-10;
/// A row among the others is suspected only if at least this many rows come before it.
const FEWEST_IN_SUBTOTAL: usize = 4;
/// A generous guess at the chance that a number with a fraction matches a total by accident.
const CHANCE_OF_FRACTION: f64 = 0.02;
/// A row without a telling name is suspected only if the chance of all its matches is below this.
const SUSPICIOUS_CHANCE: f64 = 1e-3;

/// True for a name such as `Total`, `mean` or `Grand total:`.
pub fn is_name_of_totals(name: &str) -> bool {
    let name = name.trim_end_matches(':');
    let last_word = name.rsplit(' ').next().unwrap_or_default();
    NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
        || ["total", "subtotal"].iter().any(|known| last_word.eq_ignore_ascii_case(known))
}

/// True if the first cell with anything in it is a name of totals.
pub fn is_named_totals(row: &[&str]) -> bool {
    let name = row.iter().find(|cell| !cell.is_empty());
    name.is_some_and(|name| name.starts_with(char::is_alphabetic) && is_name_of_totals(name))
}

/// What has been seen of one column. A cell that is not a number counts as NaN.
struct Column {
    place: usize,
    first: f64,
    last: f64,
    sum: f64,
    least: f64,
    greatest: f64,
}

impl Column {
    /// The chance that `candidate` is by accident the sum or the mean of `count` numbers whose sum is
    /// `sum`. It is `None` if it is neither, within the fraction `tolerance`.
    fn chance_of_match(
        &self,
        candidate: f64,
        sum: f64,
        count: usize,
        tolerance: f64,
    ) -> Option<f64> {
        let range = self.greatest.max(candidate) - self.least.min(candidate);
        let tolerance = tolerance * range.min(candidate.abs());
        let matches = |total: f64| (candidate - total).abs() <= tolerance;
        if !matches(sum) && !matches(sum / count as f64) {
            None
        } else if tolerance == 0.0 {
            Some(1.0)
        } else if candidate.fract() == 0.0 {
            Some(1.0 / range.max(1.0))
        } else {
            Some(CHANCE_OF_FRACTION)
        }
    }
}

/// The chance that a row matches by accident as well as it does, given that chance for each of its
/// columns. It is 1 unless most of them match.
fn chance_of_row(chances: impl Iterator<Item = Option<f64>>) -> f64 {
    let mut product = 1.0;
    let mut surplus_of_matches = 0;
    for chance in chances {
        product *= chance.unwrap_or(1.0);
        surplus_of_matches += if chance.is_some() { 1 } else { -1 };
    }
    if surplus_of_matches > 0 { product } else { 1.0 }
}

/// The running sums of some of a table's columns.
pub struct Sums {
    columns: Vec<Column>,
    rows: usize,
}

fn value_at(row: &[&str], place: usize) -> f64 {
    row.get(place).and_then(|cell| value(cell)).unwrap_or(f64::NAN)
}

impl Sums {
    /// Starts the sums of the columns near the ends of this range.
    pub fn new(places: Range<usize>) -> Self {
        let is_near_end = |place: &usize| {
            *place < places.start + COLUMNS_AT_EACH_END || place + COLUMNS_AT_EACH_END >= places.end
        };
        let column = |place| Column {
            place,
            first: f64::NAN,
            last: f64::NAN,
            sum: 0.0,
            least: f64::INFINITY,
            greatest: f64::NEG_INFINITY,
        };
        Self { columns: places.clone().filter(is_near_end).map(column).collect(), rows: 0 }
    }

    pub fn add(&mut self, row: &[&str]) {
        for column in &mut self.columns {
            let value = value_at(row, column.place);
            if self.rows == 0 {
                column.first = value;
            }
            column.last = value;
            column.sum += value;
            column.least = column.least.min(value);
            column.greatest = column.greatest.max(value);
        }
        self.rows += 1;
    }

    /// True if the numbers of this row, which was not added, are totals of the rows that were.
    pub fn confirm(&self, row: &[&str]) -> bool {
        let chances = self.columns.iter().filter_map(|column| {
            let candidate = value_at(row, column.place);
            let is_comparable = !candidate.is_nan() && !column.sum.is_nan();
            is_comparable
                .then(|| column.chance_of_match(candidate, column.sum, self.rows, TOLERANCE))
        });
        chance_of_row(chances) < 1.0
    }

    /// True if the first row that was added seems to hold totals of the others.
    pub fn start_with_totals(&self) -> bool {
        self.are_totals_of_others(|column| column.first, TOLERANCE)
    }

    /// True if the last row that was added seems to hold totals of the others.
    pub fn end_with_totals(&self) -> bool {
        self.are_totals_of_others(|column| column.last, TOLERANCE)
    }

    /// True if the last row that was added holds totals of several others, to the last digits.
    pub fn end_with_exact_totals(&self) -> bool {
        self.rows > FEWEST_IN_SUBTOTAL
            && self.are_totals_of_others(|column| column.last, EXACT_TOLERANCE)
    }

    fn are_totals_of_others(&self, entry_of: fn(&Column) -> f64, tolerance: f64) -> bool {
        let numeric = self.columns.iter().filter(|column| !column.sum.is_nan());
        let chances = numeric.map(|column| {
            let candidate = entry_of(column);
            column.chance_of_match(candidate, column.sum - candidate, self.rows - 1, tolerance)
        });
        // A table needs at least three rows for this test. With only two equal rows, each would look like
        // the total of the other.
        self.rows > 2 && chance_of_row(chances) < SUSPICIOUS_CHANCE
    }
}
