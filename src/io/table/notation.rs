//! How a text file separates its cells and writes its numbers.

use crate::error::{Result, refuse};
use crate::io::text::{cells, excerpt, is_missing, number};

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Decimal {
    /// 1.5
    Point,
    /// 1,5
    Comma,
}

/// A number with either decimal mark, or a truth value.
pub fn value(cell: &str) -> Option<f64> {
    let truth = || ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
    number(cell).or_else(|| number(&cell.replacen(',', ".", 1))).or_else(|| Some(truth()? as f64))
}

/// True for a complex number as NumPy, MATLAB, Julia or R writes it, such as `(1+2j)` or `1-2i`.
pub fn is_complex(cell: &str) -> bool {
    let Some(sum) = cell.trim_matches(['(', ')']).trim_end_matches('m').strip_suffix(['i', 'j'])
    else {
        return false;
    };
    sum.match_indices(['+', '-']).any(|(place, _)| {
        number(sum[..place].trim()).is_some() && number(sum[place + 1..].trim()).is_some()
    })
}

/// True for a number within the name of its type, such as `np.float64(0.5)` or `Decimal('0.5')`.
pub fn is_wrapped_number(cell: &str) -> bool {
    let Some((name, inside)) = cell.strip_suffix(')').and_then(|call| call.split_once('(')) else {
        return false;
    };
    let first = inside.split(',').next().unwrap_or_default().trim_matches('\'');
    let is_type = name.starts_with(char::is_alphabetic) && !name.contains(' ');
    is_type && number(first).is_some() && (name.contains('.') || first.contains('.'))
}

/// True if a cell stands for a number, or for a missing one. That includes complex numbers, and those
/// with thousands separators, an accountant's minus or full-width digits. These are refused later, but
/// must not be taken for titles.
pub fn is_datum(cell: &str) -> bool {
    let is_grouped = || cell.contains(',') && number(&cell.replace([',', '.'], "")).is_some();
    let is_debit = || {
        let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let amount = bracketed.filter(|amount| !amount.contains(',')).or(cell.strip_suffix('-'));
        amount.and_then(value).is_some()
    };
    let is_wide = || {
        let is_digit = |c| matches!(c, '０'..='９');
        cell.contains(is_digit) && !cell.contains(char::is_alphabetic)
    };
    value(cell).is_some()
        || is_missing(cell)
        || is_grouped()
        || is_debit()
        || is_wide()
        || is_complex(cell)
}

/// The separator that a line of numbers uses.
pub fn separator(line: &str, decimal: Option<Decimal>) -> Option<char> {
    let separates = |mark| cells(line, Some(mark)).nth(1).is_some();
    // In `1,5 2,5` the spaces separate, and in `1, 5` the comma does.
    let spaced = cells(line, Some(',')).any(|cell| cell.contains(char::is_whitespace))
        && cells(line, None).all(|cell| value(cell).is_some());
    let comma =
        decimal != Some(Decimal::Comma) && !spaced && !line.contains(",\t") && separates(',');
    // A semicolon or a bar may also be part of a row's name, as in `Li; Wei,0.5` or `gi|52|ref,0.5`.
    let is_name_before_commas = || {
        let later = Vec::from_iter(row(line, Some(',')).into_iter().skip(1));
        later.iter().all(|cell| number(cell).is_some())
            && (later.len() > 1 || later.iter().any(|cell| cell.contains('.')))
    };
    let holds_several_cells = |cell: &str| {
        cell.contains([',', ' '])
            && cell.contains(|c: char| c.is_ascii_digit())
            && value(cell).is_none()
    };
    let semicolon = separates(';') && !is_name_before_commas();
    let bar = separates('|') && !cells(line, Some('|')).skip(1).any(holds_several_cells);
    [
        (';', semicolon),
        ('\t', separates('\t') && !line.contains(",\t")),
        ('|', bar),
        (',', comma || line.contains(",\t")),
    ]
    .into_iter()
    .find_map(|(mark, used)| used.then_some(mark))
}

/// The cells of a line, without the empty ones at its end.
pub fn row(line: &str, separator: Option<char>) -> Vec<&str> {
    // A tab may pad a line as well as separate its cells.
    let mut row: Vec<_> = cells(line.trim_start(), separator).collect();
    while row.pop_if(|cell| cell.is_empty()).is_some() {}
    row
}

/// What a whole table shows about its decimal mark.
#[derive(Default)]
pub struct Evidence {
    /// The first number that was seen with a point in it.
    point: Option<String>,
    /// The first number that was seen with a comma in it.
    comma: Option<String>,
    /// True if some comma cannot be a thousands separator.
    sure_comma: bool,
    /// True if some point cannot be a thousands separator.
    sure_point: bool,
    /// True if some row cannot be read as a single number with a decimal comma.
    sure_columns: bool,
}

impl Evidence {
    pub fn see(&mut self, row: &[&str]) {
        let is_digits =
            |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains('.');
        self.sure_columns |= !matches!(row, [whole, fraction] if whole.parse::<i64>().is_ok() && is_digits(fraction));
        for cell in row {
            for (mark, example, sure) in [
                ('.', &mut self.point, &mut self.sure_point),
                (',', &mut self.comma, &mut self.sure_comma),
            ] {
                if !*sure
                    && let Some((whole, fraction)) = cell.split_once(mark)
                    && is_datum(cell)
                {
                    let whole = whole.trim_start_matches(['-', '+']);
                    *sure = fraction.len() != 3
                        || !(1..=3).contains(&whole.len())
                        || whole.starts_with('0');
                    example.get_or_insert_with(|| excerpt(cell));
                }
            }
        }
    }

    /// Refuses numbers that could mean two things.
    pub fn judge(&self, separator: Option<char>, decimal: Option<Decimal>) -> Result<()> {
        const MEND: &str = "say which with --decimal point or --decimal comma";
        match (&self.point, &self.comma, decimal) {
            (Some(point), Some(comma), _) if point == comma => {
                refuse!("{point} has a thousands separator; save it without")
            }
            (Some(point), Some(comma), _) => refuse!(
                "it holds both {point} and {comma}; use one decimal mark and no thousands separator"
            ),
            (Some(cell), _, Some(Decimal::Comma)) | (_, Some(cell), Some(Decimal::Point)) => {
                refuse!(
                    "{cell} lacks the decimal mark that --decimal or the format sets; save numbers with that mark, and no thousands separators"
                )
            }
            (_, Some(cell), None) if !self.sure_comma => {
                refuse!("the comma in {cell} may mark decimals or thousands; {MEND}")
            }
            (Some(cell), _, None) if !self.sure_point && separator == Some(';') => {
                refuse!("the point in {cell} may mark decimals or thousands; {MEND}")
            }
            (None, None, None) if separator == Some(',') && !self.sure_columns => {
                refuse!("its commas may mark decimals or part two columns; {MEND}")
            }
            _ => Ok(()),
        }
    }
}
