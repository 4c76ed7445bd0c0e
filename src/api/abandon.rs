//! Giving up in the middle of many products, such as those that estimate an operator's norms.

use crate::operator::{Operator, OperatorError};

/// Says whether the caller has given up the solve.
pub type Condition<'a> = &'a (dyn Fn() -> bool + Sync);

struct Abandonable<'a> {
    operator: Box<dyn Operator + 'a>,
    is_abandoned: Condition<'a>,
}

/// Makes the products of a matrix-free block fail once the condition holds. A stored block is
/// returned as it is.
pub fn when<'a>(
    is_abandoned: Condition<'a>,
    operator: Box<dyn Operator + 'a>,
) -> Box<dyn Operator + 'a> {
    match operator.columns() {
        Some(_) => operator,
        None => Box::new(Abandonable { operator, is_abandoned }),
    }
}

impl Abandonable<'_> {
    fn check(&self) -> Result<(), OperatorError> {
        if (self.is_abandoned)() { Err("the solve was abandoned".into()) } else { Ok(()) }
    }
}

impl Operator for Abandonable<'_> {
    fn shape(&self) -> (usize, usize) {
        self.operator.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.check().and_then(|()| self.operator.apply(x, out))
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.check().and_then(|()| self.operator.adjoint(y, out))
    }
}
