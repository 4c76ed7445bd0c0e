//! The flags that say where a problem's arrays are.

use std::path::PathBuf;

use crate::io::{AnalysisInputs, Decimal, Inputs};

/// The tables that `--header` and `--index` can name.
const TABLES: [&str; 10] =
    ["all", "none", "matrix", "rhs", "weights", "row-weights", "groups", "lower", "upper", "graph"];

#[derive(Clone, Copy, clap::ValueEnum)]
enum DecimalMark {
    /// 1.5
    Point,
    /// 1,5
    Comma,
}

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("arrays").args(["input", "rhs"]).multiple(true))]
pub struct Flags {
    /// The problem: A and b in HDF5, .mat, .npz or LIBSVM, a table in CSV or .xlsx, or A alone in .npy or Matrix Market. 'part{node}.h5' is a file for each node
    #[arg(long, value_name = "FILE", required_unless_present_any = ["matrix", "operator"], help_heading = "Problem")]
    input: Option<PathBuf>,

    /// A, if it is in another file, has another name, or is a table's columns with these titles, such as a,b. NAME alone means in --input
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    matrix: Option<String>,

    /// The titles of a table's columns to leave out of A, such as id,notes
    #[arg(long, value_name = "TITLES", help_heading = "Problem")]
    drop: Vec<String>,

    /// A as an expression in the input's arrays, such as 'take(keep, 4096) @ dct(64, 64)' [default: the input's attribute `operator`]
    #[arg(long, value_name = "EXPR", requires = "arrays", allow_hyphen_values = true, conflicts_with_all = ["matrix", "transpose"], help_heading = "Problem")]
    operator: Option<String>,

    /// b, if it is in another file, has another name, or is a table's column with this title. With k columns, it poses k problems
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    rhs: Option<String>,

    /// A weight for each column, or for each group. 0 leaves it free, and inf leaves it out [default: the input's `weights`]
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    weights: Option<String>,

    /// A weight sᵢ for each row, as if row i of A and b were multiplied by √sᵢ. 0 leaves the row out
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    row_weights: Option<String>,

    /// A label for each column: the penalty is then Σ w_g‖x_g‖₂ [default: the input's `groups`]
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    groups: Option<String>,

    /// Swap the rows and columns of A. In plain HDF5, as Julia and h5write save it, also those of b
    #[arg(long, help_heading = "Problem")]
    transpose: bool,

    /// The decimal mark of a text file in which it is ambiguous
    #[arg(long, help_heading = "Problem")]
    decimal: Option<DecimalMark>,

    /// These tables start with a row of titles, though it holds numbers. `none`: no other does [alone: all]
    #[arg(long, value_name = "TABLES", num_args = 0..=1, default_missing_value = "all", value_delimiter = ',', value_parser = TABLES, help_heading = "Problem")]
    header: Vec<String>,

    /// In these tables the first column only labels the rows. `none`: in no other [alone: all]
    #[arg(long, value_name = "TABLES", num_args = 0..=1, default_missing_value = "all", value_delimiter = ',', value_parser = TABLES, help_heading = "Problem")]
    index: Vec<String>,
}

impl Flags {
    pub fn to_inputs(&self) -> Inputs {
        Inputs {
            analysis: AnalysisInputs::default(),
            input: self.input.clone(),
            matrix: self.matrix.clone(),
            operator: self.operator.clone(),
            rhs: self.rhs.clone(),
            weights: self.weights.clone(),
            row_weights: self.row_weights.clone(),
            groups: self.groups.clone(),
            drop: self.drop.clone(),
            transpose: self.transpose,
            decimal: self.decimal.map(|mark| match mark {
                DecimalMark::Point => Decimal::Point,
                DecimalMark::Comma => Decimal::Comma,
            }),
            header: self.header.clone(),
            index: self.index.clone(),
        }
    }
}
