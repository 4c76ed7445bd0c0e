//! What the driver needs of a method.

use super::context::Context;
use super::history::Ending;
use super::settings::Settings;
use crate::error::Result;
use crate::network::Route;
use crate::problem::{Fit, HostedProblem, Instance, Partition, Preparation};

/// Right-hand sides are solved at most this many at a time, which bounds the memory that they take.
pub const GROUP: usize = 32;

/// What is known of a problem before its data is read. It is enough to check the settings.
#[derive(Clone, Copy)]
pub struct Outline {
    pub partition: Partition,
    pub fit: Fit,
    /// True if the penalty is a weighted ℓ1 norm, without groups.
    pub is_separable: bool,
    /// True if the user gave a known answer to compare with.
    pub has_reference: bool,
    /// True if the penalty is on D·x, or x has bounds other than x ≥ 0.
    pub has_analysis_form: bool,
}

impl Outline {
    pub fn of(problem: &HostedProblem) -> Self {
        Self {
            partition: problem.tiling.partition,
            fit: problem.embedding.form.fit,
            is_separable: problem.penalty.is_l1(),
            has_reference: problem.has_reference(),
            has_analysis_form: problem.analysis.is_some(),
        }
    }
}

/// A family of algorithms that share one loop.
pub trait Method {
    /// Refuses what the method cannot do.
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()>;

    /// The route that the method's messages must take.
    fn route(&self) -> Route;

    /// What must be measured or rescaled before the method runs.
    fn preparation(&self, outline: Outline, settings: &Settings) -> Preparation;

    /// Solves each instance, and returns their endings in order. Collective.
    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>>;
}
