//! Rows of plain words and numbers, as CSV or Markdown, and the statistics that fill them.

pub struct Table {
    /// The rows, of which the first is the header. No cell holds a comma or a bar.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// `header` is the column names, with commas between them.
    pub fn new(header: &str) -> Self {
        Self { rows: vec![header.split(',').map(String::from).collect()] }
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub fn csv(&self) -> String {
        self.rows.iter().map(|row| row.join(",") + "\n").collect()
    }

    pub fn markdown(&self) -> String {
        let width = |column: usize| {
            self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        };
        let line = |row: &Vec<String>| {
            let cells =
                row.iter().enumerate().map(|(column, cell)| format!("| {cell:0$} ", width(column)));
            cells.collect::<String>() + "|\n"
        };
        let rule = (0..self.rows[0].len()).map(|column| "-".repeat(width(column))).collect();
        [&self.rows[0], &rule].into_iter().chain(&self.rows[1..]).map(line).collect()
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation, or 0 for a single value.
pub fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / (values.len().max(2) - 1) as f64)
        .sqrt()
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    mean(&values.iter().map(|value| value.ln()).collect::<Vec<_>>()).exp()
}

/// The (c, k) for which y = c·xᵏ fits best on logarithmic axes.
pub fn power_law(points: &[(f64, f64)]) -> (f64, f64) {
    let (x, y): (Vec<_>, Vec<_>) = points.iter().map(|(x, y)| (x.ln(), y.ln())).unzip();
    let x_mean = mean(&x);
    let y_mean = mean(&y);
    let moment =
        |other: &[f64]| x.iter().zip(other).map(|(x, other)| (x - x_mean) * other).sum::<f64>();
    let exponent = moment(&y) / moment(&x);
    ((y_mean - exponent * x_mean).exp(), exponent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statistics_match_values_worked_by_hand() {
        assert!((deviation(&[1.0, 3.0, 5.0]) - 2.0).abs() < 1e-14);
        assert!((geometric_mean(&[2.0, 8.0]) - 4.0).abs() < 1e-14);
        let (factor, exponent) = power_law(&[(1.0, 3.0), (4.0, 6.0), (16.0, 12.0)]);
        assert!((factor - 3.0).abs() < 1e-12 && (exponent - 0.5).abs() < 1e-12);
    }
}
