//! The analysis form as the caller states it.

use super::{Matrix, Problem};
use crate::error::Result;
use crate::linalg::Numbers;
use crate::operator::Operator;
use crate::operator::expression::{Array, Arrays, parse};
use crate::problem::analysis::{AnalysisForm, AnalysisMatrix};

/// The parts of a [`Problem`] that put it in the analysis form.
#[derive(Default)]
pub(super) struct GivenAnalysis<'a> {
    pub matrix: Option<GivenMatrix<'a>>,
    pub lower: Option<&'a [f64]>,
    pub upper: Option<&'a [f64]>,
    pub start_z: Option<&'a [f64]>,
}

pub(super) enum GivenMatrix<'a> {
    Any(Matrix<'a>),
    /// The gradient of an x of this shape, for its total variation.
    Gradient(&'a [usize]),
}

impl GivenAnalysis<'_> {
    pub fn has_bounds(&self) -> bool {
        self.lower.is_some() || self.upper.is_some()
    }

    pub fn is_given(&self) -> bool {
        self.matrix.is_some() || self.has_bounds()
    }
}

/// A stored matrix as the only array of an expression.
impl Arrays for Matrix<'_> {
    fn values(&self, _: &str) -> Result<Numbers> {
        unreachable!("the expression is the matrix alone")
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        self.copy(name)
    }
}

impl Matrix<'_> {
    fn as_analysis_matrix(&self) -> Result<AnalysisMatrix> {
        if let Some(expression) = self.as_expression() {
            return AnalysisMatrix::of_expression(
                &expression.text,
                expression.term.clone(),
                expression,
            );
        }
        const NAME: &str = "analysis";
        let (rows, columns) = self.shape()?;
        self.check_entries(NAME, 0, 0)?;
        let array = Array { shape: vec![rows, columns], is_complex: self.parts == 2 };
        AnalysisMatrix::of_expression(NAME, parse(NAME, &mut |_| Ok(array.clone()))?, self)
    }
}

impl<T> Problem<'_, T> {
    /// The analysis form, if the problem has one. All of x has `n` entries.
    pub(super) fn analysis_form(&self, n: usize) -> Result<Option<AnalysisForm>> {
        let matrix = match &self.analysis.matrix {
            Some(GivenMatrix::Any(matrix)) => matrix.as_analysis_matrix()?,
            Some(GivenMatrix::Gradient(dims)) => AnalysisMatrix::of_total_variation(dims)?,
            None if self.analysis.has_bounds() => AnalysisMatrix::identity(n)?,
            None => return Ok(None),
        };
        Ok(Some(AnalysisForm {
            matrix,
            labels: self.groups.map(Vec::from),
            weights: self.weights.map(Vec::from),
            lower: self.analysis.lower.map(Vec::from),
            upper: self.analysis.upper.map(Vec::from),
        }))
    }

    /// The weights of the columns of A. In the analysis form there are none, since they belong to D.
    pub(super) fn column_weights(&self) -> Option<&[f64]> {
        self.weights.filter(|_| !self.analysis.is_given())
    }

    /// The labels of the columns of A. In the analysis form there are none, since they belong to D.
    pub(super) fn column_groups(&self) -> Option<&[i64]> {
        self.groups.filter(|_| !self.analysis.is_given())
    }
}
