//! What the driver needs of a method.

use super::context::Context;
use super::history::Ending;
use super::settings::Settings;
use crate::error::Result;
use crate::network::Route;
use crate::problem::{Fit, HostedProblem, Instance, Partition, Preparation};

/// Right-hand sides are solved this many at a time, which bounds the memory that they take.
pub const GROUP: usize = 32;

/// What is known of a problem before its numbers are.
#[derive(Clone, Copy)]
pub struct Outline {
    pub partition: Partition,
    pub fit: Fit,
    pub is_separable: bool,
    pub has_reference: bool,
}

impl Outline {
    pub fn of(problem: &HostedProblem) -> Self {
        Self {
            partition: problem.tiling.partition,
            fit: problem.embedding.form.fit,
            is_separable: problem.penalty.is_l1(),
            has_reference: problem.has_reference(),
        }
    }
}

pub trait Method {
    /// Refuses what the method cannot do.
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()>;

    fn route(&self) -> Route;

    fn preparation(&self, outline: Outline, settings: &Settings) -> Preparation;

    /// An ending for each instance. Collective.
    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>>;
}
