//! Settings, the choice of a method, the methods themselves, and the outcome.
//!
//! A solve passes through the modules in this order:
//!
//! 1. [`driver`] checks the [`settings`], prepares the data and chooses a [`method`].
//! 2. That method is [`global`], [`decentralised`] or [`analysis`]. Each makes a run for each right-hand side,
//!    which [`runs`] advances, saves as a [`state`], and stops when the [`context`] says so.
//! 3. A global run, and the finish of a decentralised one, is done by [`auto`]. It shares the work
//!    between [`active_set`] and [`first_order`], by their [`cost`].
//! 4. Each run ends with its [`history`]. [`conclusion`] takes the best pair back to the user's
//!    problem, [`advice`] may suggest a σ, and the user gets the [`outcome`].
//!
//! A [`path`] takes the place of steps 1 and 2 when there are many values of λ. Before any of this,
//! [`memory`] counts what the solve will allocate.

mod active_set;
mod advice;
mod analysis;
mod auto;
mod conclusion;
mod context;
mod cost;
mod decentralised;
mod driver;
mod first_order;
mod global;
mod history;
pub mod memory;
mod method;
mod outcome;
pub mod path;
mod runs;
mod settings;
pub mod state;

pub use context::Observer;
pub use cost::{Costs, SECONDS_PER_UNIT, Shape};
pub use driver::{check, preparation, route, skips_steps, solve};
pub use method::Outline;
pub use outcome::{Answer, Cause, Cost, Outcome, Progress, Status, Summary};
pub use settings::{Algorithm, Choice, Finish, LocalSolver, Settings, check_fit, positive};

#[cfg(test)]
mod tests;
