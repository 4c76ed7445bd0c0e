//! The flags of the analysis form, and how a solution records them.

use serde_json::{Value, json};

use crate::io::{AnalysisInputs, SolutionFile};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Penalise Dx in place of x, for a D such as 'swt(haar, 3, 256, 256)' or a matrix in the input. --weights and --groups then belong to the rows of D
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, help_heading = "Form")]
    analysis: Option<String>,

    /// Penalise the total variation of an x of this shape, such as 256,256
    #[arg(
        long,
        value_name = "D1,D2,…",
        value_delimiter = ',',
        conflicts_with = "analysis",
        help_heading = "Form"
    )]
    tv: Option<Vec<usize>>,

    /// Require x ≥ V, for a number or for an array in FILE[:NAME]
    #[arg(long, value_name = "V", allow_hyphen_values = true, help_heading = "Form")]
    lower: Option<String>,

    /// Require x ≤ V, for a number or for an array in FILE[:NAME]
    #[arg(long, value_name = "V", allow_hyphen_values = true, help_heading = "Form")]
    upper: Option<String>,
}

impl Flags {
    pub fn to_inputs(&self) -> AnalysisInputs {
        AnalysisInputs {
            analysis: self.analysis.clone(),
            tv: self.tv.clone(),
            lower: self.lower.clone(),
            upper: self.upper.clone(),
        }
    }

    /// The inputs, where what the flags leave unsaid is as a solution has recorded it.
    pub fn inputs_or_recorded(&self, solution: &SolutionFile) -> AnalysisInputs {
        let mut inputs = self.to_inputs();
        if !inputs.has_matrix() {
            let sizes = |text: String| text.split(',').map(|size| size.parse().ok()).collect();
            inputs.analysis = solution.text("analysis");
            inputs.tv = solution.text("tv").and_then(sizes);
        }
        inputs.lower = inputs.lower.or_else(|| solution.text("lower"));
        inputs.upper = inputs.upper.or_else(|| solution.text("upper"));
        inputs
    }
}

/// The flags as a solution records them.
pub fn attributes(AnalysisInputs { analysis, tv, lower, upper }: &AnalysisInputs) -> Value {
    let tv = tv.as_ref().map(|dims| Vec::from_iter(dims.iter().map(usize::to_string)).join(","));
    json!({ "analysis": analysis, "tv": tv, "lower": lower, "upper": upper })
}
